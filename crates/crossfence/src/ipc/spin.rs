//! Waiting on shared memory: spin while that pays, then sleep on a notifier.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use crate::Result;
use crate::ipc::Notifier;
use crate::ipc::shared_word::sleep_until;
use crate::types::deadline::Deadline;

/// Longer than a sleeping peer takes to wake and answer. Otherwise two peers that had both gone to
/// sleep would never return to spinning.
const SPIN_TIME: Duration = Duration::from_micros(40);
const CHECKS_PER_CLOCK_READ: u32 = 64;
const GROWTH: u32 = 16;
const MOST_SKIPS: u32 = 1024;

/// Remembers whether spinning has paid. Each spin that ends with no result multiplies the number of
/// waits that go straight to sleep. So spinning costs next to nothing with a peer on the same core,
/// or one at a display's frame rate.
#[derive(Default)]
pub(crate) struct Spinner {
    skips_left: AtomicU32,
    penalty: AtomicU32,
}

impl Spinner {
    /// As [`sleep_until`], after a spin.
    #[inline(always)]
    pub fn wait<T>(
        &self,
        notifier: &Notifier,
        deadline: Deadline,
        mut poll: impl FnMut() -> Option<T>,
        check_peers: impl FnMut(bool) -> Result<()>,
    ) -> Result<Option<T>> {
        match self.spin(deadline, &mut poll) {
            None => sleep_until(notifier, deadline, poll, check_peers),
            found => Ok(found),
        }
    }

    #[inline(always)]
    fn spin<T>(&self, deadline: Deadline, poll: &mut impl FnMut() -> Option<T>) -> Option<T> {
        if let found @ Some(_) = poll() {
            return found;
        }
        if deadline.is_immediate() {
            return None;
        }
        if let Some(left) = self.skips_left.load(Relaxed).checked_sub(1) {
            self.skips_left.store(left, Relaxed);
            return None;
        }
        let mut end = None;
        loop {
            for _ in 0..CHECKS_PER_CLOCK_READ {
                std::hint::spin_loop();
                if let found @ Some(_) = poll() {
                    self.penalty.store(0, Relaxed);
                    return found;
                }
            }
            if end.get_or_insert_with(|| deadline.at_most(SPIN_TIME)).has_passed() {
                let penalty = self.penalty.load(Relaxed);
                self.skips_left.store(penalty, Relaxed);
                self.penalty.store((penalty * GROWTH).clamp(GROWTH, MOST_SKIPS), Relaxed);
                return None;
            }
        }
    }
}
