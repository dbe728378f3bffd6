//! How a reader learns that no signaller is left.
//!
//! Any holder of a file can lock it, so seats could be faked by a reader, who is not given them.
//! Each seated handle also keeps a pipe open for writing, as only the pipe's owner can open it.
//! Nothing is ever written.

use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};

use rustix::event::{PollFd, PollFlags, poll};
use rustix::fs::{self, Mode, OFlags};

use super::{During, duplicate, fork, last_errno, reopen};
use crate::Result;
use crate::ipc::wire::{Reader, Writer};
use crate::types::error::err;

/// Either end of the pipe.
pub(super) struct Lifeline(OwnedFd);

impl Lifeline {
    pub fn create() -> Result<Self> {
        let make = || Ok(std::io::pipe().map_err(|_| last_errno()).during("pipe2")?.0.into());
        let end = fork::marked(Mode::from_raw_mode(0o644), make)?;
        // A user's pipes share an allowance of pages, whether they are used or not.
        // SAFETY: the descriptor is open, and the command takes a size.
        unsafe { libc::fcntl(end.as_raw_fd(), libc::F_SETPIPE_SZ, 1) };
        Ok(Self(end))
    }

    /// Takes the lifeline that goes with `seats`, if the peer has sent those.
    pub fn import(from: &mut Reader, seats: Option<BorrowedFd<'_>>) -> Result<Self> {
        const PIPEFS_MAGIC: u32 = 0x5049_5045;
        let end = from.object()?;
        let stat = fs::fstat(&end).during("fstat")?;
        let owner = seats.map(fs::fstat).transpose().during("fstat")?.map(|it| it.st_uid);
        // A peer must not have us open any other pipe of ours for it.
        if !fs::fstatfs(&end).is_ok_and(|it| it.f_type as u32 == PIPEFS_MAGIC)
            || !Mode::from_raw_mode(stat.st_mode).contains(fork::MARK)
            || owner.is_some_and(|owner| owner != stat.st_uid)
        {
            return Err(err!(InvalidHandle, "the handle is not the pipe of a fence or mutex"));
        }
        Ok(Self(end))
    }

    /// If `held`, the message holds the line until it is dropped.
    pub fn export(&self, to: &mut Writer, held: bool) -> Result<()> {
        to.object(match held {
            true => self.open_to_hold()?,
            false => reopen(&self.0, OFlags::RDONLY)?,
        });
        Ok(())
    }

    /// A description of its own where it can be had, so that inotify tells of its end. Any user
    /// but the owner has only the end that they were given.
    fn open_to_hold(&self) -> Result<OwnedFd> {
        reopen(&self.0, OFlags::WRONLY).or_else(|error| match error.kind() {
            crate::ErrorKind::AccessDenied => duplicate(self.as_fd()),
            _ => Err(error),
        })
    }

    pub fn hold(&self) -> Result<()> {
        self.open_to_hold().map(|end| fork::replace(self.as_fd(), end))
    }

    pub fn let_go(&self) -> Result<()> {
        reopen(&self.0, OFlags::RDONLY).map(|end| fork::replace(self.as_fd(), end))
    }

    /// Whether anyone holds it. Only one who does not can tell.
    pub fn is_held(&self) -> Result<bool> {
        let mut ends = [PollFd::new(&self.0, PollFlags::empty())];
        rustix::io::retry_on_intr(|| poll(&mut ends, Some(&Default::default()))).during("poll")?;
        Ok(!ends[0].revents().contains(PollFlags::HUP))
    }
}

impl AsFd for Lifeline {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
