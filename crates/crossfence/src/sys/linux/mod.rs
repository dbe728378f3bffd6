use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::time::Duration;

use rustix::fs::{Mode, OFlags};
use rustix::io::Errno;
use rustix::process::{Resource, Rlimit, getrlimit};
use rustix::time::{ClockId, Timespec};

use crate::{Error, ErrorKind, Result};

mod acl;
mod bell;
mod bell_word;
mod budget;
mod channel;
mod departures;
pub(crate) mod dma_buf;
mod event;
#[cfg(test)]
mod fixtures;
mod folder;
pub(crate) mod foreign_memory;
mod fork;
mod lifeline;
mod module;
pub(crate) mod names;
mod namespace;
mod reactor;
mod section;
mod server;
pub(crate) mod thread;
pub(crate) mod transfer;
mod turn;

pub(crate) use bell::Notifier;
pub(crate) use channel::Channel;
pub(crate) use event::Event;
pub(super) use fork::{follow_forks, generation};
pub(super) use module::pin_module;
pub(crate) use namespace::Namespace;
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

fn random() -> Result<u128> {
    let mut bytes = [0; 16];
    rustix::rand::getrandom(&mut bytes, rustix::rand::GetRandomFlags::empty())
        .during("getrandom")?;
    Ok(u128::from_le_bytes(bytes))
}

/// A timeout for the kernel; `None` never ends.
#[inline]
fn timespec(timeout: Duration) -> Option<Timespec> {
    (timeout.as_secs() <= i32::MAX as u64).then(|| Timespec::try_from(timeout).ok()).flatten()
}

fn proc_path(fd: impl AsFd) -> String {
    format!("/proc/self/fd/{}", fd.as_fd().as_raw_fd())
}

/// A new open file description of the same file, with locks and an access mode of its own.
fn reopen(fd: impl AsFd, mode: OFlags) -> Result<OwnedFd> {
    rustix::fs::open(proc_path(fd), mode | OFlags::CLOEXEC, Mode::empty())
        .during("open(/proc/self/fd)")
}

/// Sets (`F_OFD_SETLK`) or tests (`F_OFD_GETLK`) a lock that belongs to the open file description,
/// and so ends with it. A `len` of 0 reaches to infinity. Gives the lock type that the kernel left.
fn file_lock(fd: impl AsFd, command: i32, kind: i32, start: u32, len: u32) -> Result<i32, Errno> {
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

fn last_errno() -> Errno {
    Errno::from_io_error(&std::io::Error::last_os_error()).unwrap_or(Errno::IO)
}

fn os_error(call: &'static str, errno: Errno) -> Error {
    let kind = match errno {
        Errno::ACCESS | Errno::PERM | Errno::ROFS => ErrorKind::AccessDenied,
        Errno::NOMEM | Errno::NOSPC | Errno::NOBUFS | Errno::FBIG => ErrorKind::OutOfMemory,
        Errno::MFILE | Errno::NFILE | Errno::TOOMANYREFS => ErrorKind::TooManyObjects,
        Errno::BADF | Errno::NOTSOCK => ErrorKind::InvalidHandle,
        Errno::NOSYS => ErrorKind::Unsupported,
        _ => ErrorKind::Other,
    };
    let remedy = match errno {
        Errno::MFILE | Errno::TOOMANYREFS => format!("; {}", remedy_for_descriptors()),
        Errno::NFILE => "; close some objects, or raise fs.file-max".into(),
        Errno::NOMEM if getrlimit(Resource::As).current.is_some() => {
            "; drop some objects, or raise `ulimit -v`".into()
        }
        _ => String::new(),
    };
    let text = errno.to_string();
    let text = text.split(" (os error").next().unwrap_or_default().to_lowercase();
    Error::new(kind, format!("{text}{remedy}")).with_call(call, errno.raw_os_error())
}

/// The library leaves the limit alone: a program that uses `select` needs it to stay at 1,024.
fn remedy_for_descriptors() -> String {
    let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
    let [soft, hard] = [current, maximum].map(|limit| limit.unwrap_or(u64::MAX));
    let how = match soft < hard {
        true => format!("with `ulimit -n {hard}`"),
        false => "(`ulimit -n`) as root, or with a service's LimitNOFILE".into(),
    };
    format!("close some objects, or raise the limit of {soft} descriptors {how}")
}

/// Turns an `errno` into an [`Error`] that names the call.
trait During<T> {
    fn during(self, call: &'static str) -> Result<T>;
}

impl<T> During<T> for Result<T, Errno> {
    fn during(self, call: &'static str) -> Result<T> {
        self.map_err(|errno| os_error(call, errno))
    }
}
