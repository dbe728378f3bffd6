//! All that a sender's threads share, and the rules by which a frame gets to the receivers.
//!
//! Nothing here waits, copies, or calls a device: its callers do that outside the lock.

mod copies;
mod publishing;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

pub(super) use self::copies::CopyJob;
use super::allocator::HandleOption;
use super::memory::FrameMemory;
use super::publication::{InFlight, Publication};
use super::rate::RateMeter;
use super::ring::{Garbage, Purpose, Ring, SlotId, SlotRef, Supply};
use super::subscriber::{Offer, Subscriber};
use super::subscribers::Subscribers;
use crate::stream::protocol::frame_info::nanos;
use crate::stream::protocol::mailbox::QUEUE_LEN;
use crate::types::error::err;
use crate::{Error, Fence, HandleType, Mode, Result};

pub(super) struct State {
    mode: Mode,
    ring: Ring,
    subscribers: Subscribers,
    handle_options: Vec<HandleOption>,
    /// Counts finished frames, for receivers whose GPU waits by itself.
    fence: Option<Fence>,
    /// The `SendFrame`s that the user has. Each has room kept for it in the receivers' queues.
    acquired: usize,
    published: u64,
    in_flight: VecDeque<InFlight>,
    /// In `latest` mode, kept for receivers that attach before the next frame.
    newest: Option<Publication>,
    /// What ended the stream, such as a lost device.
    failure: Option<Error>,
    /// The last frame that could not be sent, until the user has been told.
    skipped: Option<(u64, Error)>,
    /// Whether a receiver has gone, so that the ring may have more slots than the others can use.
    may_have_surplus: bool,
    /// Whether something has happened that a thread may wait for.
    has_changed: bool,
    /// So that metadata needs no allocation.
    spare_buffers: Vec<Vec<u8>>,
    rate: RateMeter,
}

/// What should be done to the ring before its next frame.
pub(super) enum RingChange {
    ChangeType(HandleType),
    Shrink,
}

impl State {
    pub fn new(
        mode: Mode,
        ring: Ring,
        handle_options: Vec<HandleOption>,
        fence: Option<Fence>,
    ) -> Self {
        Self {
            mode,
            ring,
            subscribers: Subscribers::default(),
            handle_options,
            fence,
            acquired: 0,
            published: 0,
            in_flight: VecDeque::with_capacity(QUEUE_LEN),
            newest: None,
            failure: None,
            skipped: None,
            may_have_surplus: false,
            has_changed: false,
            spare_buffers: Vec::new(),
            rate: RateMeter::new(),
        }
    }

    pub fn ring(&self) -> &Ring {
        &self.ring
    }

    pub fn ring_mut(&mut self) -> &mut Ring {
        &mut self.ring
    }

    pub fn subscribers(&self) -> &Subscribers {
        &self.subscribers
    }

    /// The subscribers, with the ring that they pin.
    pub fn subscribers_mut(&mut self) -> (&mut Subscribers, &mut Ring) {
        (&mut self.subscribers, &mut self.ring)
    }

    pub fn handle_options(&self) -> &[HandleOption] {
        &self.handle_options
    }

    pub fn fence(&self) -> Option<&Fence> {
        self.fence.as_ref()
    }

    pub fn acquired(&self) -> usize {
        self.acquired
    }

    pub fn published(&self) -> u64 {
        self.published
    }

    pub fn in_flight(&self) -> usize {
        self.in_flight.len()
    }

    pub fn frame_interval(&self) -> Duration {
        self.rate.interval()
    }

    #[inline]
    pub fn check_failure(&self) -> Result<()> {
        self.failure.as_ref().map_or(Ok(()), |failure| Err(failure.clone()))
    }

    /// Gives the garbage, if there is any, or if anything has changed that a thread may wait for.
    #[inline]
    pub fn take_changes(&mut self) -> Option<Garbage> {
        let has_own_changes = std::mem::take(&mut self.has_changed);
        self.ring.take_changes().or_else(|| has_own_changes.then(Garbage::new))
    }

    /// Unpins what receivers have given back.
    #[inline]
    pub fn settle(&mut self) {
        self.subscribers.settle(&mut self.ring);
    }

    // Taking a frame.

    /// Whether a lossless receiver is too far behind for one more frame, as of the last
    /// [`settle`](Self::settle).
    #[inline]
    pub fn is_behind(&self, subscriber: &Subscriber) -> bool {
        subscriber.backlog(self.published) + self.acquired >= QUEUE_LEN
    }

    /// Whether one more frame can be taken with no wait and no change to the ring.
    #[inline]
    pub fn is_ready_for_frame(&self) -> bool {
        self.acquired < QUEUE_LEN
            && self.in_flight.len() < QUEUE_LEN
            && self.failure.is_none()
            && !(self.may_have_surplus && self.acquired == 0)
            && (self.mode == Mode::Latest
                || !self.subscribers.attached().any(|it| self.is_behind(it)))
            && (self.handle_options.len() < 2 || self.better_type().is_none())
    }

    #[inline]
    pub fn take_free(&mut self, purpose: Purpose) -> Option<(SlotId, &Arc<FrameMemory>)> {
        let taken = self.ring.take_free(purpose)?;
        if let Purpose::Acquire = purpose {
            self.acquired += 1;
        }
        Some(taken)
    }

    /// Ends an acquired frame that will not be published.
    pub fn discard(&mut self, slot: SlotId) {
        self.acquired -= 1;
        self.ring.discard(slot);
        // A lossless sender may be waiting for the room that was kept for it.
        self.subscribers.wake_sender();
    }

    /// An empty buffer for a frame's metadata.
    pub fn spare_buffer(&mut self) -> Vec<u8> {
        self.spare_buffers.pop().unwrap_or_default()
    }

    #[inline]
    pub fn recycle(&mut self, mut buffer: Vec<u8>) {
        if buffer.capacity() > 0 {
            buffer.clear();
            self.spare_buffers.push(buffer);
        }
    }

    // Keeping the ring suited to the receivers.

    fn better_type(&self) -> Option<HandleType> {
        self.subscribers.better_type(self.ring.template(), &self.handle_options)
    }

    /// Gives up copies that nobody needs, and names what is left for the caller to do.
    pub fn plan_ring_change(&mut self) -> Option<RingChange> {
        if self.acquired > 0 {
            return None;
        }
        if let Some(better) = self.better_type() {
            return Some(RingChange::ChangeType(better));
        }
        if !std::mem::take(&mut self.may_have_surplus) {
            return None;
        }
        // Beside the receivers' frames, the user has up to three, and the newest is kept.
        let most_in_use = self.subscribers.cell_count() + QUEUE_LEN + 1;
        let sample = self.ring.foreign_sample().or(self.ring.own_sample());
        let needs_copies = sample.is_some_and(|it| self.subscribers.need_copy(it, u64::MAX));
        let copies = self.ring.count(Supply::Copies);
        if copies > most_in_use || (copies > 0 && !needs_copies) {
            self.ring.retire_copies();
        }
        (self.ring.count(Supply::Growing) > most_in_use).then_some(RingChange::Shrink)
    }

    pub fn set_handle_options(&mut self, options: Vec<HandleOption>) {
        let earlier = std::mem::replace(&mut self.handle_options, options);
        self.ring.drop_later(earlier);
    }

    /// The frames could not be made with this type of handle.
    pub fn rule_out(&mut self, handle_type: HandleType) {
        for option in self.handle_options.iter_mut().filter(|it| it.handle_type == handle_type) {
            self.ring.drop_later(option.sample.take());
        }
    }

    pub fn register(&mut self, memory: Arc<FrameMemory>) -> SlotRef {
        let epoch = self.ring.epoch();
        self.subscribers.iter_mut().for_each(|subscriber| subscriber.begin_trial(&memory, epoch));
        self.ring.register(memory)
    }

    // Receivers that come and go.

    /// Offers the newest frame to the receivers that have yet to get it.
    pub fn offer_newest(&mut self) {
        if let Some(frame) = &self.newest {
            let offer = Offer { frame, is_early: false, handed_over_ns: nanos(crate::now()) };
            self.subscribers.offer(&mut self.ring, &offer, |_| true);
        }
        self.has_changed = true;
    }

    pub fn remove_subscriber(&mut self, id: u64) {
        self.subscribers.remove(&mut self.ring, |subscriber, _| subscriber.peer().id == id);
        self.may_have_surplus = true;
    }

    /// Ends the stream, and gives up all that belongs to the device. Receivers stay connected only
    /// while they hold frames whose owners want to know when they are free.
    pub fn close(&mut self, outcome: u64) {
        self.subscribers.close(outcome);
        self.failure.get_or_insert_with(ended);
        while let Some(InFlight { frame, fences, .. }) = self.in_flight.pop_front() {
            self.ring.drop_later(fences);
            self.release(frame);
        }
        if let Some(newest) = self.newest.take() {
            self.release(newest);
        }
        self.ring.drop_later(self.fence.take());
        self.set_handle_options(Vec::new());
        self.subscribers.remove_pending(&mut self.ring);
        self.settle();
        self.ring.close();
        self.remove_idle_subscribers();
    }

    /// Once the stream has ended, closes the connections that pin nothing of an owner's.
    pub fn remove_idle_subscribers(&mut self) {
        let is_idle = |subscriber: &Subscriber, ring: &Ring| {
            !subscriber.pinned().any(|slot| ring.is_awaited(slot))
        };
        if self.ring.is_closed() && self.subscribers.iter().any(|it| is_idle(it, &self.ring)) {
            self.subscribers.remove(&mut self.ring, is_idle);
        }
    }
}

pub(super) fn ended() -> Error {
    err!(Ended, "the stream has ended")
}
