use std::collections::VecDeque;

use crossfence::{Frame, Mode, Receiver, ReceiverOptions, Route};

use super::stamp::Stamp;
use super::{FOREVER, RoleRunner};
use crate::plan::{Gpu, Role};
use crate::status::{Activity, Word};

impl RoleRunner {
    /// One attachment, which for a follower never ends.
    pub(super) fn receive(&mut self) {
        let (status, max_frames) = (self.status.clone(), self.rng.usize(1..=4));
        let follows = self.config.role == Role::Follower;
        let options = ReceiverOptions::new().max_frames(max_frames).follow(follows);
        let open =
            |runner: &Self| Receiver::with_options(&runner.device, &runner.config.name, &options);
        let Some(mut receiver) = self.try_open(open) else { return };
        let (mut held, mut last) = (VecDeque::new(), None);
        for _ in 0..self.iterations() {
            give_back(&mut held, self.rng.usize(..max_frames));
            status.enter(if held.is_empty() { Activity::Wait } else { Activity::Hold });
            let next = receiver.next(FOREVER).and_then(|frame| {
                status.enter(Activity::Hold);
                Ok((Stamp::check(&frame)?, frame))
            });
            let (stamp, frame) = match next {
                Ok(next) => next,
                Err(error) => {
                    assert!(!follows, "{error}");
                    self.owner_has_gone(error);
                    break;
                }
            };
            assert_eq!((receiver.memory_route().taken, receiver.sync_route().taken), self.routes());
            if let Some(last) = last.replace(stamp) {
                self.check_order(last, stamp, frame.missed());
            }
            held.push_back(frame);
            status.count(Word::Progress);
            if stamp.checkpoint != 0 {
                give_back(&mut held, 0);
                // This may still tell of a frame that an earlier sender never finished.
                self.device.finish(FOREVER).or_else(|_| self.device.finish(FOREVER)).unwrap();
                status.set(Word::CheckpointReached, stamp.checkpoint);
            }
            self.sleep_sometimes(16);
        }
        // Half the time the frames outlive their receiver.
        give_back(&mut held, if self.rng.bool() { max_frames } else { 0 });
        status.during(Activity::Close, || {
            drop(receiver);
            give_back(&mut held, 0);
        });
    }

    fn check_order(&self, last: Stamp, next: Stamp, missed: u64) {
        let is_in_order = match self.config.scenario.mode() {
            _ if next.run != last.run => self.config.role == Role::Follower && next.run > last.run,
            Some(Mode::Lossless) => next.number == last.number + 1 && missed == 0,
            _ => next.number == last.number + 1 + missed,
        };
        assert!(is_in_order, "{next:?}, with {missed} missed, is out of order after {last:?}");
    }

    /// Of memory and of synchronisation.
    fn routes(&self) -> (Route, Route) {
        let exports = match self.config.gpu {
            Gpu::Cpu => false,
            Gpu::Vulkan => cfg!(target_os = "linux"),
            Gpu::Layered => true,
        };
        match self.config.device() {
            _ if !exports => (Route::Mapped, Route::Mapped),
            Gpu::Cpu => (Route::Copied, Route::Mapped),
            Gpu::Vulkan => (Route::Native, Route::Mapped),
            Gpu::Layered => (Route::Native, Route::Native),
        }
    }
}

/// Drops the oldest frames, each after checking that it has not changed while it was held.
fn give_back(held: &mut VecDeque<Frame>, keep: usize) {
    for frame in held.drain(..held.len().saturating_sub(keep)) {
        Stamp::check(&frame).unwrap();
    }
}
