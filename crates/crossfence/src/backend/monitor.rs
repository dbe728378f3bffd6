//! State that threads wait on.
//!
//! These are built on the standard library's locks. Those of `parking_lot` share a global table,
//! which a `fork` can leave locked.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use super::Completion;
use crate::sys::lock::lock;
use crate::types::Result;

/// A value under a lock, with a condition variable for its changes. It ignores poisoning.
#[derive(Default)]
pub struct Monitor<T> {
    state: Mutex<T>,
    changed: Condvar,
    /// The threads that wait, counted under the lock. A notification is a system call even with none.
    waiters: AtomicUsize,
}

impl<T> Monitor<T> {
    /// Locks the value, to read it or for a change that no thread waits for.
    pub fn lock(&self) -> MutexGuard<'_, T> {
        lock(&self.state)
    }

    /// Changes the value, and wakes the threads that wait.
    pub fn update<R>(&self, change: impl FnOnce(&mut T) -> R) -> R {
        let mut state = self.lock();
        let result = change(&mut state);
        if self.waiters.load(Relaxed) > 0 {
            self.changed.notify_all();
        }
        result
    }

    /// Waits until `is_ready` holds.
    pub fn wait_until(&self, mut is_ready: impl FnMut(&T) -> bool) -> MutexGuard<'_, T> {
        let state = self.lock();
        self.waiters.fetch_add(1, Relaxed);
        let waited = self.changed.wait_while(state, |state| !is_ready(state));
        self.waiters.fetch_sub(1, Relaxed);
        waited.unwrap_or_else(PoisonError::into_inner)
    }

    /// As [`wait_until`](Self::wait_until), but gives `None` if the time runs out first.
    pub fn wait_timeout(
        &self,
        timeout: Duration,
        mut is_ready: impl FnMut(&T) -> bool,
    ) -> Option<MutexGuard<'_, T>> {
        let state = self.lock();
        self.waiters.fetch_add(1, Relaxed);
        let waited = self.changed.wait_timeout_while(state, timeout, |state| !is_ready(state));
        self.waiters.fetch_sub(1, Relaxed);
        let (state, outcome) = waited.unwrap_or_else(PoisonError::into_inner);
        if outcome.timed_out() { None } else { Some(state) }
    }
}

/// A [`Completion`] that one thread waits for. It can be used again once that wait has returned.
#[derive(Default)]
pub struct Latch(Monitor<Option<Result<()>>>);

impl Latch {
    /// Takes the result that it was completed with. Gives `None` if the time runs out first.
    pub fn wait(&self, timeout: Duration) -> Option<Result<()>> {
        self.0.wait_timeout(timeout, Option::is_some)?.take()
    }
}

impl Completion for Latch {
    fn complete(&self, _: u64, result: Result<()>) {
        self.0.update(|slot| *slot = Some(result));
    }
}

#[cfg(test)]
mod tests {
    use std::thread;

    use super::*;

    #[test]
    fn an_update_wakes_every_waiter() {
        let monitor = Monitor::<u32>::default();
        thread::scope(|scope| {
            let patient = scope.spawn(|| *monitor.wait_until(|&value| value > 0));
            let timed = scope.spawn(|| {
                monitor.wait_timeout(Duration::MAX, |&value| value > 0).map(|value| *value)
            });
            while monitor.waiters.load(Relaxed) < 2 {
                thread::yield_now();
            }
            monitor.update(|value| *value = 7);
            assert_eq!(patient.join().unwrap(), 7);
            assert_eq!(timed.join().unwrap(), Some(7));
        });
        assert_eq!(monitor.waiters.load(Relaxed), 0);
    }

    #[test]
    fn a_latch_gives_each_result_once() {
        let latch = Latch::default();
        assert!(latch.wait(Duration::ZERO).is_none());
        latch.complete(0, Ok(()));
        assert!(matches!(latch.wait(Duration::ZERO), Some(Ok(()))));
        assert!(latch.wait(Duration::ZERO).is_none());
    }
}
