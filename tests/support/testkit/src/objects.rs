//! The descriptors that fixtures name, made by hand from `docs/internals/formats.md`.

use std::fs::File;
use std::io::Write;
use std::os::fd::OwnedFd;

use rustix::fs::{MemfdFlags, Mode, SealFlags, fchmod, fcntl_add_seals, memfd_create};
use rustix::net::{self, AddressFamily, SocketAddrUnix, SocketFlags, SocketType};

use crate::{Fixture, noise};

/// What [`make_object`] makes: first what fixtures name, then what only a liar sends.
pub const OBJECTS: &[&str] = &[
    "pixels",
    "fence-page",
    "keyed-mutex-page",
    "mailbox",
    "bell",
    "doorbell",
    "lifeline",
    "socket",
    "driver",
    "unsealed",
    "short",
    "write-sealed",
    "pipe",
    "file",
];

/// One of [`OBJECTS`]. The bytes of `pixels` are the [`noise`] of seed 1.
pub fn make_object(name: &str) -> OwnedFd {
    let sealed = SealFlags::SHRINK | SealFlags::GROW;
    match name {
        "pixels" | "driver" => memory(&noise(1 << 16, 1), sealed),
        "fence-page" | "keyed-mutex-page" | "mailbox" => {
            memory(&Fixture::named(name).bytes, sealed)
        }
        "bell" => memory(&[0; 64], sealed),
        "doorbell" => {
            net::socket_with(AddressFamily::UNIX, SocketType::DGRAM, SocketFlags::CLOEXEC, None)
                .expect("a socket")
        }
        "lifeline" => {
            let end = make_object("pipe");
            fchmod(&end, Mode::from_raw_mode(0o1644)).expect("the pipe is ours");
            end
        }
        "socket" => listener(&SocketAddrUnix::new_unnamed()),
        "unsealed" => memory(&noise(1 << 17, 1), SealFlags::empty()),
        "short" => memory(b"XFFE\x01\0\0\0", sealed),
        "write-sealed" => memory(&noise(1 << 17, 1), sealed | SealFlags::WRITE),
        "pipe" => std::io::pipe().expect("a pipe").1.into(),
        "file" => File::open("/proc/self/exe").expect("/proc is mounted").into(),
        _ => panic!("no object is called {name}"),
    }
}

/// A listening socket, on which `accept` blocks.
pub fn listener(address: &SocketAddrUnix) -> OwnedFd {
    let (family, kind) = (AddressFamily::UNIX, SocketType::SEQPACKET);
    let socket = net::socket_with(family, kind, SocketFlags::CLOEXEC, None).expect("a socket");
    net::bind(&socket, address).and_then(|()| net::listen(&socket, 64)).expect("it listens");
    socket
}

fn memory(bytes: &[u8], seals: SealFlags) -> OwnedFd {
    let flags = MemfdFlags::CLOEXEC | MemfdFlags::ALLOW_SEALING;
    let mut file = File::from(memfd_create("by hand", flags).expect("a memfd"));
    file.write_all(bytes).expect("there is room");
    fcntl_add_seals(&file, seals).expect("it can be sealed");
    file.into()
}
