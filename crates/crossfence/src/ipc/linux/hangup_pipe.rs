//! How a reader learns that no signaller is left.
//!
//! Any holder of a file can lock it, so a reader could fake signaller slots, and is not given their
//! file. Instead each signaller keeps a pipe open for writing, which only the pipe's owner can open
//! it for. Nothing is ever written: the pipe hangs up when its last writer has gone.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use rustix::event::{PollFd, PollFlags, poll};
use rustix::fs::{self, Mode, OFlags};

use super::fork_safety;
use crate::Result;
use crate::ipc::InTransit;
use crate::ipc::wire::{Reader, Writer};
use crate::sys::linux::{During, create_empty_pipe, duplicate, fork, reopen};
use crate::types::error::err;

/// Either end of the pipe.
pub(super) struct HangupPipe(OwnedFd);

impl HangupPipe {
    pub fn create() -> Result<Self> {
        // Only this user can reopen it for writing.
        fork_safety::marked(Mode::from_raw_mode(0o644), create_empty_pipe).map(Self)
    }

    /// Takes a peer's pipe. If the peer has sent the file of the `slots`, both must have one owner.
    pub fn import(from: &mut Reader, slots: Option<BorrowedFd<'_>>) -> Result<Self> {
        const PIPEFS_MAGIC: u32 = 0x5049_5045;
        let end = from.object()?;
        let stat = fs::fstat(&end).during("fstat")?;
        let owner = slots.map(fs::fstat).transpose().during("fstat")?.map(|it| it.st_uid);
        // A peer must not have us open any other pipe of ours for it.
        if !fs::fstatfs(&end).is_ok_and(|it| it.f_type as u32 == PIPEFS_MAGIC)
            || !Mode::from_raw_mode(stat.st_mode).contains(fork_safety::MARK)
            || owner.is_some_and(|owner| owner != stat.st_uid)
        {
            return Err(err!(InvalidHandle, "the handle is not the pipe of a fence or mutex"));
        }
        Ok(Self(end))
    }

    pub fn export(&self, to: &mut Writer, in_transit: InTransit) -> Result<()> {
        to.object(match in_transit {
            InTransit::Signaller => self.open_for_writing()?,
            InTransit::Passive => reopen(&self.0, OFlags::RDONLY)?,
        });
        Ok(())
    }

    /// Reopens the pipe, so that inotify reports when this end closes. Only the owner may do that:
    /// any other user duplicates the end that they were given.
    fn open_for_writing(&self) -> Result<OwnedFd> {
        reopen(&self.0, OFlags::WRONLY).or_else(|error| match error.kind() {
            crate::ErrorKind::AccessDenied => duplicate(self.as_fd()),
            _ => Err(error),
        })
    }

    pub fn become_writer(&self) -> Result<()> {
        self.open_for_writing().map(|end| fork::replace(self.as_fd(), end))
    }

    pub fn become_reader(&self) -> Result<()> {
        reopen(&self.0, OFlags::RDONLY).map(|end| fork::replace(self.as_fd(), end))
    }

    /// Whether anyone has the pipe open for writing. Only a reading end can tell.
    pub fn has_writer(&self) -> Result<bool> {
        let mut ends = [PollFd::new(&self.0, PollFlags::empty())];
        rustix::io::retry_on_intr(|| poll(&mut ends, Some(&Default::default()))).during("poll")?;
        Ok(!ends[0].revents().contains(PollFlags::HUP))
    }
}

impl AsFd for HangupPipe {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
