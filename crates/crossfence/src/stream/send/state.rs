//! All that a sender's threads share, and the rules by which a frame gets to the receivers.
//!
//! Nothing here waits, copies, or calls a device: its callers do that outside the lock.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use super::allocator::HandleOption;
use super::memory::{Audience, FrameMemory};
use super::publication::{CopyState, InFlight, Labels, Publication};
use super::rate::RateMeter;
use super::ring::{Garbage, Purpose, Ring, SlotId, SlotRef, Supply};
use super::subscriber::{Offer, Subscriber};
use super::subscribers::Subscribers;
use super::write_fences::WriteFences;
use crate::stream::protocol::frame_info::nanos;
use crate::stream::protocol::mailbox::{FAILED, QUEUE_LEN};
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
    has_news: bool,
    /// So that metadata needs no allocation.
    spare_buffers: Vec<Vec<u8>>,
    rate: RateMeter,
}

/// A copy for the CPU to make outside the lock. Its slots are pinned.
pub(super) struct CopyJob {
    pub number: u64,
    pub source: SlotRef,
    /// `None` if new memory is needed.
    pub target: Option<SlotRef>,
}

/// What should be done to the ring before its next frame.
pub(super) enum Upkeep {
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
            has_news: false,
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

    /// Gives the garbage, if there is that or any other news.
    #[inline]
    pub fn take_news(&mut self) -> Option<Garbage> {
        let has_own_news = std::mem::take(&mut self.has_news);
        self.ring.take_news().or_else(|| has_own_news.then(Garbage::new))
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
    pub fn upkeep(&mut self) -> Option<Upkeep> {
        if self.acquired > 0 {
            return None;
        }
        if let Some(better) = self.better_type() {
            return Some(Upkeep::ChangeType(better));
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
        (self.ring.count(Supply::Growing) > most_in_use).then_some(Upkeep::Shrink)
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

    // Publishing.

    #[inline]
    fn number(
        &mut self,
        slot: SlotId,
        purpose: Purpose,
        labels: Labels,
        now: Duration,
    ) -> Publication {
        if let Purpose::Acquire = purpose {
            self.acquired -= 1;
        }
        self.published += 1;
        Publication::new(&mut self.ring, slot, self.published, labels, now)
    }

    /// Whether an acquired frame in host memory can go to [`publish_at_once`](Self::publish_at_once).
    #[inline]
    pub fn can_publish_at_once(&self, slot: SlotId) -> bool {
        self.failure.is_none() && self.in_flight.is_empty() && !self.ring.is_awaited(slot)
    }

    #[inline]
    pub fn publish_at_once(&mut self, slot: SlotId, labels: Labels) -> u64 {
        let now = crate::now();
        let frame = self.number(slot, Purpose::Acquire, labels, now);
        self.hand_over(frame, now);
        self.published
    }

    /// Numbers a frame, which is handed over once it and all before it are complete.
    pub fn enqueue(
        &mut self,
        (slot, purpose): (SlotId, Purpose),
        labels: Labels,
        is_on_device: bool,
        fences: Option<WriteFences>,
    ) -> u64 {
        let frame = self.number(slot, purpose, labels, crate::now());
        self.in_flight.push_back(InFlight::new(frame, is_on_device, fences));
        self.published
    }

    /// Whether the next frame needs a copy by the device. That is decided at publishing, since only
    /// the user's thread may use the queue. Unless the frame `is_complete` and next in line, a
    /// shortage is judged by the worst that receivers can do until it is handed over.
    pub fn needs_device_copy(&mut self, slot: &SlotRef, is_complete: bool) -> bool {
        if !slot.memory.is_copied_by_device() {
            return false;
        }
        if self.subscribers.need_copy(&slot.memory, self.published + 1) {
            return true;
        }
        if is_complete && self.in_flight.is_empty() {
            return self.is_short(slot.id);
        }
        self.settle();
        self.can_run_short(slot.id) && !self.ring.can_spare(slot.id, |_| true)
    }

    fn can_run_short(&self, slot: SlotId) -> bool {
        let is_kept = self.mode == Mode::Latest || self.subscribers.attached().next().is_some();
        is_kept && self.ring.is_rationed(slot)
    }

    /// Whether the frame that is next in line must be copied, so that its owner does not run out.
    /// Before it says so, it lets go of the frames that this one is about to replace.
    fn is_short(&mut self, slot: SlotId) -> bool {
        if !self.can_run_short(slot) {
            return false;
        }
        self.settle();
        if self.can_spare(slot) {
            return false;
        }
        self.subscribers.iter_mut().for_each(|subscriber| subscriber.retract(&mut self.ring));
        if let Some(newest) = &mut self.newest
            && newest.original.is_some_and(|original| self.ring.is_rationed(original))
        {
            newest.release_original(&mut self.ring);
            newest.is_shortage_copy = true;
        }
        !self.can_spare(slot)
    }

    fn can_spare(&self, slot: SlotId) -> bool {
        let is_in_flight = |other| self.in_flight.iter().any(|it| it.frame.original == Some(other));
        self.ring.can_spare(slot, |other| !is_in_flight(other))
    }

    fn find_in_flight(&mut self, number: u64) -> Option<&mut InFlight> {
        self.in_flight.iter_mut().find(|it| it.frame.info.number == number)
    }

    /// Gives frame `number` its copy, whose pin it takes over, or the reason that it has none.
    pub fn set_copy(&mut self, number: u64, copy: Result<SlotId>) {
        let state = copy.as_ref().map_or(CopyState::Failed, |&slot| CopyState::Made(slot));
        if let Err(error) = &copy {
            tracing::warn!(%error, "a frame could not be copied");
        }
        if let Some(in_flight) = self.find_in_flight(number) {
            in_flight.frame.copy = state;
            in_flight.copy_failure = copy.err();
        } else if let Some(newest) = self.newest.as_mut().filter(|it| it.info.number == number) {
            newest.copy = state;
            self.offer_newest();
        } else if let Ok(slot) = copy {
            self.ring.unpin(slot);
        }
    }

    /// Offers a frame that the GPU still draws to the receivers whose own GPU can wait for it.
    pub fn offer_early(&mut self, number: u64, memory: &FrameMemory) {
        let in_flight = self.in_flight.iter().find(|it| it.frame.info.number == number);
        let Some(InFlight { frame, fences: None, .. }) = in_flight else { return };
        if frame.original.is_some_and(|slot| !self.ring.is_rationed(slot)) {
            let offer = Offer { frame, is_early: true, handed_over_ns: nanos(crate::now()) };
            self.subscribers.offer(&mut self.ring, &offer, |it| it.takes_early(memory, number));
        }
    }

    /// The device has finished frame `number`, or has failed for good.
    pub fn complete_on_device(&mut self, number: u64, result: Result<()>) {
        let Some(in_flight) = self.find_in_flight(number) else { return };
        in_flight.is_on_device = false;
        in_flight.failure = result.clone().err();
        if let Some(fence) = &self.fence {
            fence.completion().complete(number, result.clone());
        }
        if let Err(error) = result {
            self.subscribers.close(FAILED);
            self.failure.get_or_insert(error);
            self.has_news = true;
        }
    }

    /// Frame `number` could not be given to the device. The stream goes on without it.
    pub fn cancel_on_device(&mut self, number: u64, error: Error) {
        if let Some(in_flight) = self.find_in_flight(number) {
            in_flight.is_on_device = false;
            in_flight.failure = Some(error);
        }
    }

    /// Hands over the frames that are complete, in order, up to one that the CPU must copy first.
    pub fn advance(&mut self) -> Option<CopyJob> {
        loop {
            let next = self.in_flight.front()?;
            let (number, copy) = (next.frame.info.number, next.frame.copy);
            let outcome = next.outcome()?;
            let source = self.source_of(&next.frame)?;

            let is_short = outcome.is_ok() && self.is_short(source.id);
            let is_wanted = outcome.is_ok() && self.subscribers.need_copy(&source.memory, number);
            if (is_short || is_wanted)
                && copy == CopyState::NotMade
                && !source.memory.is_copied_by_device()
            {
                self.in_flight[0].frame.copy = CopyState::Running;
                return Some(self.begin_copy(number, source));
            }

            let InFlight { mut frame, fences, copy_failure, .. } = self.in_flight.pop_front()?;
            if fences.is_some() {
                self.ring.drop_later(fences);
            }
            self.has_news = true;
            let is_unshareable = matches!(source.memory.audience(), Audience::Nobody);
            let goes_as_copy = is_short || is_unshareable;
            if let Some(error) = outcome.err().or(copy_failure.filter(|_| goes_as_copy)) {
                self.skip(frame, error);
                continue;
            }
            if goes_as_copy && frame.copy_slot().is_some() {
                frame.release_original(&mut self.ring);
                frame.is_shortage_copy = !is_unshareable;
            }
            self.hand_over(frame, crate::now());
        }
    }

    fn source_of(&self, frame: &Publication) -> Option<SlotRef> {
        let id = frame.original?;
        Some(SlotRef { id, memory: self.ring.memory(id)?.clone() })
    }

    fn begin_copy(&mut self, number: u64, source: SlotRef) -> CopyJob {
        self.ring.pin(source.id);
        CopyJob { number, target: self.ring.take_copy_target(source.memory.desc()), source }
    }

    /// Starts a copy of the newest frame, if a receiver that came after it needs one.
    pub fn copy_newest(&mut self) -> Option<CopyJob> {
        let source = self.newest_to_copy()?;
        let newest = self.newest.as_mut()?;
        newest.copy = CopyState::Running;
        let number = newest.info.number;
        Some(self.begin_copy(number, source))
    }

    pub fn newest_to_copy(&self) -> Option<SlotRef> {
        let newest = self.newest.as_ref().filter(|it| it.copy == CopyState::NotMade)?;
        self.source_of(newest).filter(|source| {
            !source.memory.is_copied_by_device()
                && self.subscribers.need_copy(&source.memory, newest.info.number)
        })
    }

    /// Ends a job. `made` is the memory that holds the copy.
    pub fn finish_copy(&mut self, job: CopyJob, made: Result<Arc<FrameMemory>>) {
        let slot = match (made, &job.target) {
            (Ok(_), Some(target)) => Ok(target.id),
            (Ok(memory), None) => self.ring.add_copy(memory).ok_or_else(ended),
            (Err(error), target) => {
                target.iter().for_each(|target| self.ring.unpin(target.id));
                Err(error)
            }
        };
        self.set_copy(job.number, slot);
        self.ring.unpin(job.source.id);
    }

    /// Offers a complete frame to every receiver that does not have it yet.
    #[inline]
    fn hand_over(&mut self, frame: Publication, now: Duration) {
        let offer = Offer { frame: &frame, is_early: false, handed_over_ns: nanos(now) };
        self.subscribers.offer(&mut self.ring, &offer, |_| true);
        let done = match self.mode {
            Mode::Latest => self.newest.replace(frame),
            Mode::Lossless => Some(frame),
        };
        if let Some(done) = done {
            self.release(done);
        }
        self.rate.record(now);
    }

    #[inline]
    fn release(&mut self, frame: Publication) {
        let buffer = frame.release(&mut self.ring);
        self.recycle(buffer);
    }

    #[cold]
    fn skip(&mut self, frame: Publication, error: Error) {
        let number = frame.info.number;
        tracing::warn!(%error, "frame {number} is not sent");
        self.skipped = Some((number, error.context(format_args!("frame {number} was not sent"))));
        self.release(frame);
        if self.mode == Mode::Lossless {
            self.subscribers.iter_mut().for_each(|subscriber| subscriber.pass_over(number));
            self.subscribers.wake_sender();
        }
    }

    /// Reports, once, why a frame was not sent, if `is_meant` picks its number.
    pub fn check_skipped(&mut self, is_meant: impl FnOnce(u64) -> bool) -> Result<()> {
        let skipped = self.skipped.take_if(|(number, _)| is_meant(*number));
        skipped.map_or(Ok(()), |(_, error)| Err(error))
    }

    // Receivers that come and go.

    /// Offers the newest frame to the receivers that have yet to get it.
    pub fn offer_newest(&mut self) {
        if let Some(frame) = &self.newest {
            let offer = Offer { frame, is_early: false, handed_over_ns: nanos(crate::now()) };
            self.subscribers.offer(&mut self.ring, &offer, |_| true);
        }
        self.has_news = true;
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
