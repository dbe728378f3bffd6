//! Messages that travel without a name: over a Unix socket, by inheritance, or packed into one
//! descriptor.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::process::Command;
use std::sync::Arc;

use rustix::net::{self, AddressFamily, RecvFlags, SocketFlags, SocketType};

use super::channel;
use super::names::NameTicket;
use crate::ipc::Unpacked;
use crate::ipc::wire::{MessageType, Reader, Writer};
use crate::sys::linux::During;
use crate::sys::linux::inherit::{self, SocketId};
use crate::types::deadline::Deadline;
use crate::types::error::err;
use crate::types::name::Quoted;
use crate::{Access, ErrorKind, Result};

/// Sends a handle's message over the user's own socket.
pub(crate) fn send(socket: BorrowedFd<'_>, message: Writer, deadline: Deadline) -> Result<()> {
    // Other sockets would take the message and drop its descriptors without a word.
    if net::sockopt::socket_domain(socket) != Ok(AddressFamily::UNIX) {
        return Err(err!(InvalidHandle, "a handle can only be sent over a Unix socket"));
    }
    channel::send(socket, message, deadline)
}

pub(crate) fn receive(socket: BorrowedFd<'_>, deadline: Deadline) -> Result<Reader> {
    channel::receive(socket, MessageType::Handle, deadline, RecvFlags::empty())
}

/// Whether a packed handle can hold a driver's handles.
pub(crate) const PACKS_DRIVER_HANDLES: bool = true;

/// Every object can be packed as it is.
pub(crate) fn prepare_pack(_: impl FnOnce() -> Result<Writer>) -> Result<()> {
    Ok(())
}

/// A socket with the message waiting in it. Peeking duplicates the descriptors and leaves it there.
pub(crate) fn pack(message: Writer) -> Result<OwnedFd> {
    let (ours, theirs) =
        net::socketpair(AddressFamily::UNIX, SocketType::SEQPACKET, SocketFlags::CLOEXEC, None)
            .during("socketpair")?;
    channel::send(ours.as_fd(), message, Deadline::Immediate)?;
    Ok(theirs)
}

pub(crate) fn unpack(packed: BorrowedFd<'_>) -> Result<Unpacked> {
    let mut contents = read_packed(packed, RecvFlags::PEEK)?;
    let ticket = NameTicket::import(&mut contents)?;
    Ok(Unpacked { contents, ticket, access: Access::ReadWrite })
}

fn read_packed(packed: BorrowedFd<'_>, flags: RecvFlags) -> Result<Reader> {
    let not_packed = || err!(InvalidHandle, "the descriptor is not a packed crossfence handle");
    if net::sockopt::socket_type(packed) != Ok(SocketType::SEQPACKET)
        || net::getpeername(packed).is_err()
    {
        return Err(not_packed());
    }
    let message = channel::receive(packed, MessageType::Handle, Deadline::Immediate, flags);
    message.map_err(|error| match error.kind() {
        ErrorKind::Timeout | ErrorKind::Abandoned => not_packed(),
        _ => error,
    })
}

/// What a child inherits, if it starts while this lives.
pub(crate) type InheritedObjects = Arc<OwnedFd>;

/// Has the child of `command`, and no other, inherit the message. Gives the token that finds it.
pub(crate) fn let_inherit(
    message: Writer,
    command: &mut Command,
) -> Result<(String, InheritedObjects)> {
    let (SocketId { number, inode }, socket) = inherit::let_inherit(pack(message)?, command)?;
    Ok((format!("{number}:{inode}"), socket))
}

pub(crate) fn inherit(token: &str) -> Result<Reader> {
    let not_held =
        || err!(InvalidHandle, "this process holds no inherited handle {}", Quoted(token));
    let id = parse_token(token).ok_or_else(not_held)?;
    inherit::take(id, |socket| read_packed(socket, RecvFlags::empty()))?.ok_or_else(not_held)
}

fn parse_token(token: &str) -> Option<SocketId> {
    let (number, inode) = token.split_once(':')?;
    Some(SocketId { number: number.parse().ok()?, inode: inode.parse().ok()? })
}
