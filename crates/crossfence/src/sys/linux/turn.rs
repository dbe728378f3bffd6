//! The lock on one name's files, which can be taken from a process that has stopped.
//!
//! A turn is a locked directory. Its holder changes the files only by renaming them into or out of
//! that directory. Removing it therefore ends the turn: whatever its holder tries later fails.

use std::os::fd::OwnedFd;
use std::thread;
use std::time::Duration;

use rustix::fs::{self, AtFlags, FlockOperation, Mode, OFlags};
use rustix::io::Errno;

use super::{During, os_error};
use crate::types::deadline::Deadline;
use crate::{Error, Result};

const PAUSE: Duration = Duration::from_micros(500);

/// Dropping it ends the turn, whoever has it.
pub(super) struct Turn<'a> {
    folder: &'a OwnedFd,
    /// Of the directory, and of the one file that it may hold.
    pub name: String,
    pub dir: OwnedFd,
}

impl<'a> Turn<'a> {
    /// Takes the turn, from its holder if that one has kept it for `patience`.
    pub fn take(folder: &'a OwnedFd, name: String, patience: Duration) -> Result<Self> {
        loop {
            let turn = Self { folder, dir: open(folder, &name)?, name: name.clone() };
            let deadline = Deadline::after(patience);
            while !turn.has_ended() {
                if try_lock(&turn.dir)? && !turn.has_ended() {
                    return Ok(turn);
                }
                if deadline.has_passed() {
                    break;
                }
                thread::sleep(PAUSE);
            }
        }
    }

    /// Gives `None` if another process has the turn.
    pub fn try_take(folder: &'a OwnedFd, name: String) -> Result<Option<Self>> {
        let dir = open(folder, &name)?;
        Ok(try_lock(&dir)?.then(|| Self { folder, name, dir }))
    }

    /// Whether `error` is what a change gives once its turn has been taken away.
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

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        _ = fs::unlinkat(&self.dir, &self.name, AtFlags::empty());
        // If the next turn begins just after this check, its holder has to try again.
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
