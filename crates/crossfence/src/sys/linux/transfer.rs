//! Handles without a name: over a Unix socket, by inheritance, or packed into one descriptor.

use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::sync::Arc;
use std::time::Duration;

use rustix::io::FdFlags;
use rustix::net::{self, AddressFamily, RecvFlags, SocketFlags, SocketType};

use super::{During, channel};
use crate::ipc::wire::{MessageType, Reader, Writer};
use crate::types::deadline::Deadline;
use crate::types::error::err;
use crate::types::name::Quoted;
use crate::{Handle, Result};

impl Handle {
    /// Sends a duplicate over a connected Unix socket of any type, for [`receive`](Self::receive).
    pub fn send(&self, socket: impl AsFd, timeout: Duration) -> Result<()> {
        // Other sockets would take the message and drop its descriptors without a word.
        if net::sockopt::socket_domain(&socket) != Ok(AddressFamily::UNIX) {
            return Err(err!(InvalidHandle, "a handle can only be sent over a Unix socket"));
        }
        channel::send(socket.as_fd(), self.to_message()?, Deadline::after(timeout))
    }

    /// Receives a handle that [`send`](Self::send) sent, and nothing that follows it.
    pub fn receive(socket: impl AsFd, timeout: Duration) -> Result<Self> {
        let (deadline, flags) = (Deadline::after(timeout), RecvFlags::empty());
        Self::from_message(channel::receive(socket.as_fd(), MessageType::Handle, deadline, flags)?)
    }
}

/// Whether a packed fence keeps the driver's timeline.
pub(crate) const PACKS_TIMELINES: bool = true;

/// Every object can be packed as it is.
pub(crate) fn prepare_pack(_: &Handle) -> Result<()> {
    Ok(())
}

pub(crate) fn pack(handle: &Handle) -> Result<OwnedFd> {
    enclose(handle.to_packed_message()?)
}

/// A socket with the message waiting in it. Peeking duplicates the descriptors and leaves it there.
fn enclose(message: Writer) -> Result<OwnedFd> {
    let (ours, theirs) =
        net::socketpair(AddressFamily::UNIX, SocketType::SEQPACKET, SocketFlags::CLOEXEC, None)
            .during("socketpair")?;
    channel::send(ours.as_fd(), message, Deadline::after(Duration::ZERO))?;
    Ok(theirs)
}

pub(crate) fn unpack(packed: BorrowedFd<'_>) -> Result<Handle> {
    Handle::from_message(read_packed(packed, RecvFlags::PEEK)?)
}

fn read_packed(packed: BorrowedFd<'_>, flags: RecvFlags) -> Result<Reader> {
    let not_packed = || err!(InvalidHandle, "the descriptor is not a packed crossfence handle");
    if net::sockopt::socket_type(packed) != Ok(SocketType::SEQPACKET)
        || net::getpeername(packed).is_err()
    {
        return Err(not_packed());
    }
    channel::receive(packed, MessageType::Handle, Deadline::after(Duration::ZERO), flags).map_err(
        |error| match error.kind() {
            crate::ErrorKind::Timeout | crate::ErrorKind::Abandoned => not_packed(),
            _ => error,
        },
    )
}

/// What a child inherits, if it starts while this lives.
pub(crate) type Estate = Arc<OwnedFd>;

/// Has the child of `command`, and no other, inherit the message. Gives the token that finds it.
pub(crate) fn bequeath(message: Writer, command: &mut Command) -> Result<(String, Estate)> {
    // Above the standard streams, which the child replaces.
    let packed = Arc::new(rustix::io::fcntl_dupfd_cloexec(enclose(message)?, 3).during("fcntl")?);
    let inode = rustix::fs::fstat(&packed).during("fstat")?.st_ino;
    let token = format!("{}:{inode}", packed.as_raw_fd());
    let weak = Arc::downgrade(&packed);
    let keep_open = move || match weak.upgrade() {
        Some(packed) => Ok(rustix::io::fcntl_setfd(&packed, FdFlags::empty())?),
        None => Ok(()),
    };
    // SAFETY: between fork and exec, the closure makes one system call and allocates nothing.
    unsafe { command.pre_exec(keep_open) };
    Ok((token, packed))
}

pub(crate) fn inherit(token: &str) -> Result<Reader> {
    let parse = || {
        let (fd, inode) = token.split_once(':')?;
        let (fd, inode) = (fd.parse::<RawFd>().ok()?, inode.parse::<u64>().ok()?);
        let target = std::fs::read_link(format!("/proc/self/fd/{fd}")).ok()?;
        (target.as_os_str() == format!("socket:[{inode}]").as_str()).then_some(fd)
    };
    let fd = parse().ok_or_else(|| {
        err!(InvalidHandle, "this process holds no inherited handle {}", Quoted(token))
    })?;
    // SAFETY: the descriptor is open, and is the very socket that the token was made for.
    let socket = unsafe { BorrowedFd::borrow_raw(fd) };
    let message = read_packed(socket, RecvFlags::empty())?;
    // One that closes on exec has an owner here: a bequest of this process, or of its fork's parent.
    if rustix::io::fcntl_getfd(socket).is_ok_and(|flags| !flags.contains(FdFlags::CLOEXEC)) {
        // SAFETY: it came through exec, so it has no owner, and only one caller gets its one message.
        drop(unsafe { OwnedFd::from_raw_fd(fd) });
    }
    Ok(message)
}
