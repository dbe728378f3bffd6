//! What a receiver shares with the frames that it has delivered.

use std::sync::Mutex;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Release};
use std::sync::atomic::{AtomicBool, AtomicU64};

use crate::Result;
use crate::backend::Completion;
use crate::ipc::Channel;
use crate::stream::protocol::mailbox::{ENDED, Mailbox, Notice};
use crate::sys::Process;
use crate::sys::lock::lock;
use crate::types::error::err;

// `Connection::frames` packs two counts and a mask, since they mostly change together.
/// Counts the frames that the user has.
const HELD: u64 = 1;
/// Counts those, and the dropped ones that the GPU may still be reading.
const IN_USE: u64 = 1 << 16;
/// From this bit on, one for each cell that is out of use and not yet given back.
const SET_ASIDE: u32 = 32;

/// In a completion's token, above the cell: the sender asks to be notified.
const AWAITED: u64 = 1 << 8;

/// The link to the sender. Frames keep it open, since its end frees their memory for reuse.
pub(super) struct Connection {
    pub channel: Channel,
    pub mailbox: Mailbox,
    /// A forked child must leave the mailbox alone.
    pub process: Process,
    has_hung_up: AtomicBool,
    frames: AtomicU64,
    /// Lent to frames, so that metadata needs no allocation.
    spare_buffers: Mutex<Vec<Vec<u8>>>,
}

impl Connection {
    pub fn new(channel: Channel, mailbox: Mailbox) -> Self {
        Self {
            channel,
            mailbox,
            process: Process::current(),
            has_hung_up: AtomicBool::new(false),
            frames: AtomicU64::new(0),
            spare_buffers: Mutex::default(),
        }
    }

    pub fn hang_up(&self) {
        self.has_hung_up.store(true, Release);
        self.mailbox.receiver_notifier.wake_local();
    }

    #[inline]
    pub fn check_sender(&self) -> Result<()> {
        match (self.has_hung_up.load(Acquire), self.mailbox.notice(Notice::Outcome)) {
            (false, 0) => Ok(()),
            (true, 0) => Err(err!(Abandoned, "the sender died")),
            (_, ENDED) => Err(err!(Ended, "the sender has closed the stream")),
            _ => Err(err!(
                Abandoned,
                "the sender could not go on serving this receiver; it may be out of descriptors or memory, or a frame was never finished"
            )),
        }
    }

    #[inline]
    pub fn held(&self) -> usize {
        (self.frames.load(Acquire) % IN_USE) as usize
    }

    /// Gives back the frames that were set aside, and counts those still in use.
    #[inline]
    pub fn give_back_set_aside(&self) -> usize {
        let mut frames = self.frames.load(Acquire);
        if frames >> SET_ASIDE != 0 {
            frames = self.frames.fetch_and((1 << SET_ASIDE) - 1, AcqRel);
            self.mailbox.cells().give_back(frames >> SET_ASIDE);
        }
        (frames as u32 as u64 / IN_USE) as usize
    }

    #[inline]
    pub fn count_delivered(&self) {
        self.frames.fetch_add(HELD + IN_USE, AcqRel);
    }

    /// The user has dropped a frame, and [`complete`](Self::complete) follows.
    pub fn count_dropped(&self) {
        self.frames.fetch_sub(HELD, AcqRel);
    }

    /// The user has dropped a frame that no GPU reads. Giving it back now would wait for a cache line
    /// that the sender has, and the next wait for a frame needs that line anyway.
    #[inline]
    pub fn set_aside(&self, cell: usize) {
        self.frames.fetch_add((1 << SET_ASIDE << cell) - HELD - IN_USE, AcqRel);
    }

    /// Gives a cell back at once, and tells the sender if it waits for that.
    pub fn give_back(&self, cell: usize, is_awaited: bool) {
        self.mailbox.cells().give_back(1 << cell);
        if is_awaited {
            self.mailbox.sender_notifier.notify();
        }
    }

    /// The token with which to [`complete`](Self::complete) a dropped frame.
    pub fn token(cell: usize, is_awaited: bool) -> u64 {
        cell as u64 | if is_awaited { AWAITED } else { 0 }
    }

    pub fn read_metadata(&self, cell: usize, len: usize) -> Result<Vec<u8>> {
        let mut buffer = lock(&self.spare_buffers).pop().unwrap_or_default();
        self.mailbox.read_metadata(cell, len, &mut buffer).map(|()| buffer)
    }

    pub fn recycle(&self, buffer: Vec<u8>) {
        lock(&self.spare_buffers).push(buffer);
    }
}

/// The device has finished with a dropped frame.
impl Completion for Connection {
    fn complete(&self, token: u64, _: Result<()>) {
        self.give_back((token % AWAITED) as usize, token & AWAITED != 0);
        self.frames.fetch_sub(IN_USE, AcqRel);
        self.mailbox.receiver_notifier.notify();
    }
}
