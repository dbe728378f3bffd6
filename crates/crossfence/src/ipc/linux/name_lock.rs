//! The lock on one name's files, which can be taken from a process that has stopped.
//!
//! The lock is a directory under `flock`. Its holder changes the files only by renaming them into or
//! out of that directory. Removing it therefore ends the lock: whatever its holder tries later fails.

use std::os::fd::OwnedFd;
use std::thread;
use std::time::Duration;

use rustix::fs::{self, AtFlags, FlockOperation, Mode, OFlags};
use rustix::io::Errno;

use crate::sys::linux::{During, os_error};
use crate::types::deadline::Deadline;
use crate::{Error, Result};

const PAUSE: Duration = Duration::from_micros(500);

/// Dropping it removes the directory, and so ends the lock even if another process holds it.
pub(super) struct NameLock<'a> {
    folder: &'a OwnedFd,
    /// The name of the directory, and also of the one file that it may hold.
    pub name: String,
    pub dir: OwnedFd,
}

impl<'a> NameLock<'a> {
    /// Takes the lock, from its holder if that one has kept it for `timeout`.
    pub fn take(folder: &'a OwnedFd, name: String, timeout: Duration) -> Result<Self> {
        loop {
            let lock = Self { folder, dir: open(folder, &name)?, name: name.clone() };
            let deadline = Deadline::after(timeout);
            while !lock.has_ended() {
                if try_lock(&lock.dir)? && !lock.has_ended() {
                    return Ok(lock);
                }
                if deadline.has_passed() {
                    break;
                }
                thread::sleep(PAUSE);
            }
        }
    }

    /// Gives `None` if another process has the lock.
    pub fn try_take(folder: &'a OwnedFd, name: String) -> Result<Option<Self>> {
        let dir = open(folder, &name)?;
        Ok(try_lock(&dir)?.then(|| Self { folder, name, dir }))
    }

    /// Whether `error` is what a change gives once its lock has been taken away.
    pub fn may_be_lost(error: &Error) -> bool {
        error.native_code() == Some(Errno::NOENT.raw_os_error())
    }

    fn has_ended(&self) -> bool {
        match fs::statat(self.folder, &self.name, AtFlags::SYMLINK_NOFOLLOW) {
            Ok(named) => fs::fstat(&self.dir).is_ok_and(|ours| ours.st_ino != named.st_ino),
            Err(errno) => errno == Errno::NOENT,
        }
    }
}

impl Drop for NameLock<'_> {
    fn drop(&mut self) {
        _ = fs::unlinkat(&self.dir, &self.name, AtFlags::empty());
        // If the next lock begins just after this check, its holder has to try again.
        if !self.has_ended() {
            _ = fs::unlinkat(self.folder, &self.name, AtFlags::REMOVEDIR);
        }
    }
}

fn open(folder: &OwnedFd, name: &str) -> Result<OwnedFd> {
    loop {
        match fs::mkdirat(folder, name, Mode::RWXU) {
            Ok(()) | Err(Errno::EXIST) => {}
            Err(errno) => return Err(os_error("mkdir", errno)),
        }
        let flags = OFlags::DIRECTORY | OFlags::NOFOLLOW | OFlags::CLOEXEC;
        match fs::openat(folder, name, flags, Mode::empty()) {
            Err(Errno::NOENT) => {}
            opened => return opened.during("open"),
        }
    }
}

fn try_lock(dir: &OwnedFd) -> Result<bool> {
    match fs::flock(dir, FlockOperation::NonBlockingLockExclusive) {
        Err(Errno::WOULDBLOCK) => Ok(false),
        locked => locked.map(|()| true).during("flock"),
    }
}
