//! A peer that gives false facts about real memory, or shrinks it afterwards.

use std::fs::File;
use std::io::{Read, Seek, Write};
use std::os::fd::OwnedFd;

use crossfence::{
    CreateOptions, ErrorKind, Format, Handle, HandleType, NativeAllocation, NativeHandle,
    NativeMemory, Receiver, ReceiverOptions, Route, Texture, TextureDesc,
};
use crossfence_testkit::{
    Fixture, LONG, Parent, make_object, noise, receive_message, send_message,
};
use rustix::fs::{MemfdFlags, ftruncate, memfd_create};
use rustix::io::Errno;
use rustix::net::{AddressFamily, SocketFlags, SocketType, socketpair};

use super::drivers;
use crate::contents::{assert_filled, fill};
use crate::scenarios::{begin, start};
use crate::side::Side;

const DESC: TextureDesc = TextureDesc::new(333, 77, Format::Rgba8);

fn deliver(bytes: &[u8], fds: &[OwnedFd]) -> crossfence::Result<Handle> {
    let (ours, theirs) =
        socketpair(AddressFamily::UNIX, SocketType::SEQPACKET, SocketFlags::CLOEXEC, None).unwrap();
    assert!(send_message(ours, bytes, fds));
    Handle::receive(theirs, LONG)
}

/// Reads and writes whatever the device accepts of `bytes` with any one of the last changed.
fn try_lies(device: &crossfence::Device, bytes: &[u8], fds: &[OwnedFd], facts: usize) {
    let (mut accepted, mut refused) = (0, 0);
    for at in bytes.len() - facts..bytes.len() {
        for byte in [bytes[at].wrapping_add(1), bytes[at] ^ 0x40, noise(1, at as u64)[0]] {
            let mut lie = bytes.to_vec();
            lie[at] = byte;
            match deliver(&lie, fds).and_then(|handle| Texture::import(device, &handle)) {
                Ok(texture) => {
                    texture.write(&texture.to_vec().unwrap()).unwrap();
                    accepted += 1;
                }
                Err(_) => refused += 1,
            }
        }
    }
    assert!(accepted > 0 && refused > accepted, "{accepted} accepted, {refused} refused");
}

fn hold_texture(parent: &mut Parent) {
    let (device, name) = begin(parent);
    let texture =
        Texture::create(&device, DESC, &CreateOptions::same_adapter().name(name)).unwrap();
    fill(&texture, 1);
    parent.send("created").expect("read");
    assert_filled(&texture, 1);
}

#[test]
fn false_sizes_strides_and_offsets_are_refused_or_stay_within_the_memory() {
    let victim: fn(&mut Parent) = |parent| {
        let (device, name) = begin(parent);
        parent.expect("open");
        // From the description on: the size, format and usage, and the layout or the allocation.
        let (bytes, fds) = receive_message(Handle::open(name).unwrap().pack().unwrap());
        try_lies(&device, &bytes, &fds, 43);
        try_lies(&device, &Fixture::named("texture").bytes, &[make_object("pixels")], 50);
    };
    for side in drivers() {
        let (mut holder, mut victim, _) = start((side, hold_texture), (side, victim));
        holder.expect("created");
        victim.send("open");
        victim.join();
    }
}

fn memory_of(handle: &Handle) -> OwnedFd {
    let allocation = &handle.native_memory().unwrap().allocations()[0];
    allocation.handle.object().unwrap().try_clone_to_owned().unwrap()
}

/// A copy of lavapipe's memory, which the driver takes for its own.
fn forge(real: &Handle, flags: MemfdFlags) -> Handle {
    let (mut source, mut bytes) = (File::from(memory_of(real)), Vec::new());
    source.rewind().and_then(|()| source.read_to_end(&mut bytes)).unwrap();
    let mut copy = File::from(memfd_create("forged", flags | MemfdFlags::CLOEXEC).unwrap());
    copy.write_all(&bytes).unwrap();
    let facts = &real.native_memory().unwrap().allocations()[0];
    let handle = NativeHandle::new(HandleType::OpaqueFd, copy.into()).unwrap();
    let mut allocation = NativeAllocation::new(handle, facts.size);
    (allocation.memory_type, allocation.dedicated) = (facts.memory_type, facts.dedicated);
    let (memory, adapter) = (NativeMemory::new(vec![allocation]).unwrap(), real.adapter().unwrap());
    Handle::from_native_memory(DESC, memory, adapter.clone(), &CreateOptions::same_adapter())
        .unwrap()
}

#[test]
fn memory_on_lavapipe_cannot_be_shrunk_by_either_side() {
    let victim: fn(&mut Parent) = |parent| {
        let (device, name) = begin(parent);
        parent.expect("open");
        let real = Handle::open(name).unwrap();
        assert_eq!(ftruncate(memory_of(&real), 0), Err(Errno::PERM));

        let error = Texture::import(&device, &forge(&real, MemfdFlags::empty())).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::InvalidHandle);
        assert!(error.to_string().contains("shrink"), "{error}");
        let unsealed = forge(&real, MemfdFlags::ALLOW_SEALING);
        let texture = Texture::import(&device, &unsealed).unwrap();
        assert_eq!(ftruncate(memory_of(&unsealed), 0), Err(Errno::PERM));
        assert_eq!(texture.route().taken, Route::Native);
        assert_filled(&texture, 1);
    };
    for side in [Side::Lavapipe, Side::OpenGl] {
        let (mut holder, mut victim, _) = start((Side::Lavapipe, hold_texture), (side, victim));
        holder.expect("created");
        victim.send("open");
        victim.join();
        holder.send("read");
        holder.join();
    }
}

/// docs/limits.md warns of this. The first assertion fails once the driver is mended.
#[test]
fn memory_on_swiftshader_can_be_shrunk_and_the_copied_route_is_safe_from_that() {
    let sender: fn(&mut Parent) = |parent| {
        let (device, name) = begin(parent);
        let mut sender = crossfence::Sender::new(&device, name, DESC).unwrap();
        parent.send("started");
        sender.wait_for_receivers(1, LONG).unwrap();
        let frame = sender.acquire(LONG).unwrap();
        let memory = memory_of(&frame.texture().handle().unwrap());
        fill(frame.texture(), 1);
        frame.publish().and_then(|_| sender.flush(LONG)).unwrap();
        assert_eq!(ftruncate(memory, 0), Ok(()));
        parent.send("shrunk").stay();
    };
    let receiver: fn(&mut Parent) = |parent| {
        let (device, name) = begin(parent);
        parent.expect("open");
        let options = ReceiverOptions::new().route(Route::Copied);
        let mut receiver = Receiver::with_options(&device, name, &options).unwrap();
        parent.expect("read");
        assert_filled(receiver.next(LONG).unwrap().texture(), 1);
    };
    let side = Side::SwiftShader;
    let (mut sender, mut receiver, _) = start((side, sender), (side, receiver));
    sender.expect("started");
    receiver.send("open");
    sender.expect("shrunk");
    receiver.send("read");
    receiver.join();
}
