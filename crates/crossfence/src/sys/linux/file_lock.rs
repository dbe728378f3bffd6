//! Locks on single bytes of a file. They belong to the open file description, and end with it.

use std::os::fd::{AsFd, AsRawFd};

use rustix::io::Errno;

use super::{During, last_errno};
use crate::Result;

/// A length that reaches to infinity.
const ALL: u32 = 0;

/// Takes a shared lock on one byte.
pub(crate) fn lock_byte(file: impl AsFd, byte: u32) -> Result<()> {
    fcntl(file, libc::F_OFD_SETLK, libc::F_RDLCK, byte, 1).map(drop).during("fcntl(F_OFD_SETLK)")
}

pub(crate) fn unlock_all(file: impl AsFd) {
    _ = fcntl(file, libc::F_OFD_SETLK, libc::F_UNLCK, 0, ALL);
}

/// Whether another description has a lock on `byte`, or with `None` on any.
pub(crate) fn is_locked_elsewhere(file: impl AsFd, byte: Option<u32>) -> Result<bool> {
    let (start, len) = byte.map_or((0, ALL), |byte| (byte, 1));
    let found = fcntl(file, libc::F_OFD_GETLK, libc::F_WRLCK, start, len);
    Ok(found.during("fcntl(F_OFD_GETLK)")? != libc::F_UNLCK)
}

/// Gives the lock type that the kernel left in the request.
fn fcntl(fd: impl AsFd, command: i32, kind: i32, start: u32, len: u32) -> Result<i32, Errno> {
    // SAFETY: `flock64` is plain data, and these commands require its other fields to be zero.
    let mut lock: libc::flock64 = unsafe { std::mem::zeroed() };
    lock.l_type = kind as _;
    lock.l_start = start.into();
    lock.l_len = len.into();
    #[cfg(target_pointer_width = "64")]
    let call = libc::SYS_fcntl;
    #[cfg(target_pointer_width = "32")]
    let call = libc::SYS_fcntl64;
    // SAFETY: the descriptor is open, and both commands take a `flock64`.
    match unsafe { libc::syscall(call, fd.as_fd().as_raw_fd(), command, &raw mut lock) } {
        -1 => Err(last_errno()),
        _ => Ok(lock.l_type.into()),
    }
}
