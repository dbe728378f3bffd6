//! The calls of Linux.

use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::time::Duration;

use rustix::fs::{Mode, OFlags};
use rustix::time::{ClockId, Timespec};

use crate::Result;

mod budget;
pub(crate) mod close_watch;
pub(crate) mod credentials;
pub(crate) mod dma_buf;
mod error;
mod event;
pub(crate) mod file_lock;
pub(crate) mod foreign_memory;
pub(crate) mod fork;
pub(crate) mod futex;
pub(crate) mod inherit;
mod module;
pub(crate) mod reactor;
mod section;
pub(crate) mod thread;

use error::last_errno;
pub(crate) use error::{During, os_error, remedy_for_descriptors};
pub(crate) use event::Event;
pub(super) use fork::{follow_forks, generation};
pub(super) use module::pin_module;
pub(crate) use reactor::Subscription;
pub(super) use section::unmap;
pub(crate) use section::{Origin, Section};

/// An owned OS object: a file descriptor on Linux, an NT handle on Windows.
pub type OsObject = OwnedFd;

/// A borrowed [`OsObject`].
pub type BorrowedOsObject<'a> = BorrowedFd<'a>;

/// Linux has no way to protect an object beyond grants.
#[derive(Clone, Debug, Default)]
pub(crate) struct OsSecurity {}

pub(crate) fn borrow(object: &OsObject) -> BorrowedOsObject<'_> {
    object.as_fd()
}

pub(crate) fn duplicate(object: BorrowedOsObject<'_>) -> Result<OsObject> {
    rustix::io::fcntl_dupfd_cloexec(object, 0).during("fcntl(F_DUPFD_CLOEXEC)")
}

#[inline]
pub(crate) fn monotonic_time() -> Duration {
    let now = rustix::time::clock_gettime(ClockId::Monotonic);
    Duration::new(now.tv_sec as u64, now.tv_nsec as u32)
}

pub(crate) fn random() -> Result<u128> {
    let mut bytes = [0; 16];
    rustix::rand::getrandom(&mut bytes, rustix::rand::GetRandomFlags::empty())
        .during("getrandom")?;
    Ok(u128::from_le_bytes(bytes))
}

/// A timeout for the kernel; `None` never ends.
#[inline]
pub(crate) fn timespec(timeout: Duration) -> Option<Timespec> {
    (timeout.as_secs() <= i32::MAX as u64).then(|| Timespec::try_from(timeout).ok()).flatten()
}

pub(crate) fn proc_path(fd: impl AsFd) -> String {
    format!("/proc/self/fd/{}", fd.as_fd().as_raw_fd())
}

/// A new open file description of the same file, with locks and an access mode of its own.
pub(crate) fn reopen(fd: impl AsFd, mode: OFlags) -> Result<OwnedFd> {
    rustix::fs::open(proc_path(fd), mode | OFlags::CLOEXEC, Mode::empty())
        .during("open(/proc/self/fd)")
}

/// The reading end of a new pipe that is for no data.
pub(crate) fn create_empty_pipe() -> Result<OwnedFd> {
    let end = OwnedFd::from(std::io::pipe().map_err(|_| last_errno()).during("pipe2")?.0);
    // A user's pipes share an allowance of pages, whether they are used or not.
    // SAFETY: the descriptor is open, and the command takes a size.
    unsafe { libc::fcntl(end.as_raw_fd(), libc::F_SETPIPE_SZ, 1) };
    Ok(end)
}
