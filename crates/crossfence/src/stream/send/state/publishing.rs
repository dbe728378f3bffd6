//! A frame from its numbering to its hand-over. Frames are handed over in order, once complete.

use std::time::Duration;

use super::{CopyJob, State};
use crate::stream::protocol::frame_info::nanos;
use crate::stream::protocol::mailbox::FAILED;
use crate::stream::send::memory::{FrameMemory, Recipients};
use crate::stream::send::publication::{CopyCause, CopyState, InFlight, Labels, Publication};
use crate::stream::send::ring::{Purpose, SlotId};
use crate::stream::send::subscriber::Offer;
use crate::stream::send::write_fences::WriteFences;
use crate::{Error, Mode, Result};

impl State {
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

    pub(super) fn find_in_flight(&mut self, number: u64) -> Option<&mut InFlight> {
        self.in_flight.iter_mut().find(|it| it.frame.info.number == number)
    }

    /// Offers a frame that the GPU still draws to the receivers whose own GPU can wait for it.
    pub fn offer_early(&mut self, number: u64, memory: &FrameMemory) {
        // It must not overtake a frame that waits for a fence.
        let mut unfenced = self.in_flight.iter().take_while(|it| it.fences.is_none());
        let in_flight = unfenced.find(|it| it.frame.info.number == number);
        let Some(InFlight { frame, .. }) = in_flight else { return };
        if frame.original.is_some_and(|slot| !self.ring.is_copied_in_shortage(slot)) {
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
            self.has_changed = true;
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

            let is_short = outcome.is_ok() && !self.make_room_in_pool(source.id);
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
            self.has_changed = true;
            let is_unshareable = matches!(source.memory.recipients(), Recipients::Nobody);
            let goes_as_copy = is_short || is_unshareable;
            if let Some(error) = outcome.err().or(copy_failure.filter(|_| goes_as_copy)) {
                self.skip(frame, error);
                continue;
            }
            if goes_as_copy && frame.copy_slot().is_some() {
                let cause = if is_unshareable { CopyCause::NotShared } else { CopyCause::Shortage };
                frame.release_original(&mut self.ring, cause);
            }
            self.hand_over(frame, crate::now());
        }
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
    pub(super) fn release(&mut self, frame: Publication) {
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
}
