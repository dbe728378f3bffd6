//! When a frame is copied, and the account of those copies. Others do the copying.

use std::sync::Arc;

use super::{State, ended};
use crate::stream::send::memory::FrameMemory;
use crate::stream::send::publication::{CopyCause, CopyState, Publication};
use crate::stream::send::ring::{Ring, SlotId, SlotRef};
use crate::{Mode, Result};

/// A copy for the CPU to make outside the lock. Its slots are pinned.
pub(in crate::stream::send) struct CopyJob {
    pub number: u64,
    pub source: SlotRef,
    /// `None` if new memory is needed.
    pub target: Option<SlotRef>,
}

impl State {
    // Keeping a pool from running out.

    /// Decides whether the device must copy the next frame. That happens at publishing, since only
    /// the user's thread may use the queue. Unless the frame `is_complete` and next in line, a
    /// shortage is judged by the worst that receivers can do until it is handed over.
    pub fn decide_device_copy(&mut self, slot: &SlotRef, is_complete: bool) -> bool {
        if !slot.memory.is_copied_by_device() {
            return false;
        }
        if self.subscribers.need_copy(&slot.memory, self.published + 1) {
            return true;
        }
        if is_complete && self.in_flight.is_empty() {
            return !self.make_room_in_pool(slot.id);
        }
        if !self.can_run_short(slot.id) {
            return false;
        }
        self.settle();
        if !self.ring.can_spare(slot.id, |_| true) {
            self.release_newest_in_shortage();
        }
        !self.ring.can_spare(slot.id, |_| true)
    }

    fn can_run_short(&self, slot: SlotId) -> bool {
        let is_kept = self.mode == Mode::Latest || self.subscribers.attached().next().is_some();
        is_kept && self.ring.is_copied_in_shortage(slot)
    }

    /// Lets go of the frames that the one in `slot` is about to replace, if its pool needs that.
    /// False if the pool still cannot spare it, so that it must be copied.
    pub(super) fn make_room_in_pool(&mut self, slot: SlotId) -> bool {
        if !self.can_run_short(slot) {
            return true;
        }
        self.settle();
        if self.can_spare(slot) {
            return true;
        }
        self.retract_offers(Ring::is_copied_in_shortage);
        self.release_newest_in_shortage();
        self.can_spare(slot)
    }

    fn retract_offers(&mut self, is_meant: fn(&Ring, SlotId) -> bool) {
        for subscriber in self.subscribers.iter_mut() {
            subscriber.retract(&mut self.ring, is_meant);
        }
    }

    fn release_newest_in_shortage(&mut self) {
        if let Some(newest) = &mut self.newest
            && newest.original.is_some_and(|original| self.ring.is_copied_in_shortage(original))
        {
            newest.release_original(&mut self.ring, CopyCause::Shortage);
        }
    }

    fn can_spare(&self, slot: SlotId) -> bool {
        let is_in_flight = |other| self.in_flight.iter().any(|it| it.frame.original == Some(other));
        self.ring.can_spare(slot, |other| !is_in_flight(other))
    }

    // Copies of the newest frame.

    /// The newest frame, if a receiver that came after it needs a copy that the CPU can make.
    pub fn newest_to_copy(&self) -> Option<(u64, SlotRef)> {
        let newest = self.newest.as_ref().filter(|it| it.copy == CopyState::NotMade)?;
        let number = newest.info.number;
        let source = self.source_of(newest).filter(|source| {
            !source.memory.is_copied_by_device()
                && self.subscribers.need_copy(&source.memory, number)
        })?;
        Some((number, source))
    }

    /// The newest frame, if it must be copied before its owner can have it back.
    pub fn newest_to_reclaim(&self) -> Option<(u64, SlotRef)> {
        let newest = self.newest.as_ref().filter(|it| it.copy_slot().is_none())?;
        let source = self.source_of(newest).filter(|source| self.ring.is_awaited(source.id))?;
        Some((newest.info.number, source))
    }

    pub fn is_copying_newest(&self) -> bool {
        self.newest.as_ref().is_some_and(|newest| newest.copy == CopyState::Running)
    }

    pub fn begin_copy_of_newest(&mut self, number: u64, source: SlotRef) -> CopyJob {
        if let Some(newest) = &mut self.newest {
            newest.copy = CopyState::Running;
        }
        self.begin_copy(number, source)
    }

    /// Takes back the untaken offers of awaited slots, and offers the newest frame's copy instead.
    pub fn release_newest_original(&mut self) {
        self.retract_offers(Ring::is_awaited);
        if let Some(newest) = &mut self.newest
            && newest.original.is_some_and(|original| self.ring.is_awaited(original))
        {
            newest.release_original(&mut self.ring, CopyCause::Reclaimed);
        }
        self.offer_newest();
    }

    // Any copy.

    pub(super) fn source_of(&self, frame: &Publication) -> Option<SlotRef> {
        let id = frame.original?;
        Some(SlotRef { id, memory: self.ring.memory(id)?.clone() })
    }

    pub(super) fn begin_copy(&mut self, number: u64, source: SlotRef) -> CopyJob {
        self.ring.pin(source.id);
        CopyJob { number, target: self.ring.take_copy_target(source.memory.desc()), source }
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
        self.has_changed = true;
    }
}
