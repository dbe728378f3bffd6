//! Passing a socket to a child through `exec`.

use std::os::fd::{AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::sync::Arc;

use rustix::io::FdFlags;

use super::During;
use crate::Result;

/// How a child finds an inherited socket. The inode tells it from a later file with that number.
#[derive(Clone, Copy)]
pub(crate) struct SocketId {
    pub number: RawFd,
    pub inode: u64,
}

/// Has the child of `command`, and no other, inherit the socket if the result still lives then.
pub(crate) fn let_inherit(
    socket: OwnedFd,
    command: &mut Command,
) -> Result<(SocketId, Arc<OwnedFd>)> {
    // Above the standard streams, which the child replaces.
    let socket = Arc::new(rustix::io::fcntl_dupfd_cloexec(socket, 3).during("fcntl")?);
    let inode = rustix::fs::fstat(&socket).during("fstat")?.st_ino;
    let id = SocketId { number: socket.as_raw_fd(), inode };
    let weak = Arc::downgrade(&socket);
    let keep_open = move || match weak.upgrade() {
        Some(socket) => Ok(rustix::io::fcntl_setfd(&socket, FdFlags::empty())?),
        None => Ok(()),
    };
    // SAFETY: between fork and exec, the closure makes one system call and allocates nothing.
    unsafe { command.pre_exec(keep_open) };
    Ok((id, socket))
}

/// Finds the socket, and closes it if `take_message` succeeds. That must succeed only once for a
/// socket, as taking its only message does. Gives `None` if this process does not hold the socket.
pub(crate) fn take<T>(
    id: SocketId,
    take_message: impl FnOnce(BorrowedFd<'_>) -> Result<T>,
) -> Result<Option<T>> {
    if !is_open(id) {
        return Ok(None);
    }
    let fd = id.number;
    // SAFETY: the descriptor is open, and is the very socket that the id was made for.
    let socket = unsafe { BorrowedFd::borrow_raw(fd) };
    let message = take_message(socket)?;
    // A socket with `CLOEXEC` did not come through exec, and must not be closed: `let_inherit` made
    // it, in this process or before this process was forked.
    if rustix::io::fcntl_getfd(socket).is_ok_and(|flags| !flags.contains(FdFlags::CLOEXEC)) {
        // SAFETY: it came through exec, so it has no owner, and only one caller gets its one message.
        drop(unsafe { OwnedFd::from_raw_fd(fd) });
    }
    Ok(Some(message))
}

fn is_open(SocketId { number, inode }: SocketId) -> bool {
    let target = std::fs::read_link(format!("/proc/self/fd/{number}"));
    target.is_ok_and(|it| it.as_os_str() == format!("socket:[{inode}]").as_str())
}
