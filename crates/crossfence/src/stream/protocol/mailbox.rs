//! The page that a sender shares with one receiver: the [`Cells`], their metadata, and notices.

use std::sync::atomic::Ordering::{Acquire, Release};

use super::cells::Cells;
use super::frame_info::MAX_METADATA_LEN;
use crate::ipc::Notifier;
use crate::ipc::page::Magic;
use crate::ipc::wire::{Reader, Writer};
use crate::sys::Security;
use crate::sys::{Mapping, Section};
use crate::types::error::err;
use crate::{Access, Result};

const MAGIC: Magic = Magic(*b"XFMB");

pub(crate) const MAX_CELLS: usize = 16;
/// How far a sender gets ahead of its own GPU, and of a receiver in `lossless` mode.
pub(crate) const QUEUE_LEN: usize = 3;
/// The most frames that one receiver may hold.
pub(crate) const MAX_FRAMES: usize = MAX_CELLS - QUEUE_LEN;

/// In words.
const CELLS: usize = 48;
const METADATA_OFFSET: usize = 4096;
const LEN: usize = METADATA_OFFSET + MAX_CELLS * MAX_METADATA_LEN;
const _: () = assert!((CELLS + Cells::words(MAX_CELLS)) * 8 <= METADATA_OFFSET);

/// Words that one side writes and the other reads. Each side has a cache line.
#[derive(Clone, Copy)]
pub(crate) enum Notice {
    /// From the sender: [`ENDED`] or [`FAILED`], once no more frames will come.
    Outcome = 16,
    /// From the sender: how many slots it has introduced over the connection.
    Introduced = 17,
    /// From the receiver: how many of those it has read.
    Acknowledged = 32,
    /// From the receiver: not 0 once it could not import the driver's memory.
    WantsHostMemory = 33,
    /// From the receiver: not 0 once it wants no more frames.
    Detached = 34,
    /// From the receiver: the id of the last slot on trial that it could import.
    PassedTrial = 35,
}

pub(crate) const ENDED: u64 = 1;
pub(crate) const FAILED: u64 = 2;

pub(crate) struct Mailbox {
    page: Mapping,
    pub cell_count: usize,
    /// Wakes the receiver.
    pub receiver_notifier: Notifier,
    /// Wakes the sender.
    pub sender_notifier: Notifier,
}

impl Mailbox {
    /// Makes a mailbox for a receiver that holds up to `max_frames` frames, and writes its other end.
    pub fn create(max_frames: usize, to: &mut Writer) -> Result<Self> {
        let private = Security::default();
        let section = Section::create(LEN, &private)?;
        let mailbox = Self::new(
            &section,
            max_frames,
            Notifier::create(&private)?,
            Notifier::create(&private)?,
        )?;
        MAGIC.stamp(&mailbox.page);
        section.export(to, Access::ReadWrite)?;
        mailbox.receiver_notifier.export(to)?;
        mailbox.sender_notifier.export(to)?;
        Ok(mailbox)
    }

    pub fn import(max_frames: usize, from: &mut Reader) -> Result<Self> {
        let section = Section::import(from, LEN)?;
        let mailbox =
            Self::new(&section, max_frames, Notifier::import(from)?, Notifier::import(from)?)?;
        MAGIC.check(&mailbox.page)?;
        Ok(mailbox)
    }

    fn new(
        section: &Section,
        max_frames: usize,
        receiver_notifier: Notifier,
        sender_notifier: Notifier,
    ) -> Result<Self> {
        check_max_frames(max_frames)?;
        let page = section.map(Access::ReadWrite)?;
        Ok(Self { page, cell_count: max_frames + QUEUE_LEN, receiver_notifier, sender_notifier })
    }

    #[inline]
    pub fn cells(&self) -> Cells<'_> {
        Cells(&self.page.words()[CELLS..][..Cells::words(self.cell_count)])
    }

    #[inline]
    pub fn notice(&self, notice: Notice) -> u64 {
        self.page.words()[notice as usize].load(Acquire)
    }

    pub fn post(&self, notice: Notice, value: u64) {
        self.page.words()[notice as usize].store(value, Release);
    }

    pub fn write_metadata(&self, cell: usize, metadata: &[u8]) -> Result<()> {
        self.page.write(metadata_offset(cell), metadata)
    }

    pub fn read_metadata(&self, cell: usize, len: usize, into: &mut Vec<u8>) -> Result<()> {
        if len > MAX_METADATA_LEN {
            return Err(err!(Protocol, "the sender claims {len} bytes of metadata"));
        }
        into.resize(len, 0);
        self.page.read(metadata_offset(cell), into)
    }
}

fn metadata_offset(cell: usize) -> u64 {
    (METADATA_OFFSET + cell * MAX_METADATA_LEN) as u64
}

pub(crate) fn check_max_frames(max_frames: usize) -> Result<()> {
    if !(1..=MAX_FRAMES).contains(&max_frames) {
        return Err(err!(
            InvalidArgument,
            "a receiver holds 1 to {MAX_FRAMES} frames, not {max_frames}"
        ));
    }
    Ok(())
}
