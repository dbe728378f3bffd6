//! A fence's sleep and wake.

use std::sync::Arc;

use crossfence::{Error, ErrorKind};
use loom::cell::Cell;
use loom::thread::{JoinHandle, spawn};

use crate::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::atomic::{AtomicBool, AtomicU64};
use crate::notifier_word::{self, LISTENER};
use crate::shared_word::{acquire, raise, sleep_until};
use crate::sys::Notifier;
use crate::time::Deadline;
use crate::{Result, check};

/// As a fence reads its value.
fn load(word: &AtomicU64) -> u64 {
    acquire(word.load(Relaxed))
}

#[derive(Default)]
struct Fence {
    value: AtomicU64,
    notifier: Notifier,
    is_abandoned: AtomicBool,
    /// What the fence guards. Loom fails a use that is not ordered after the write.
    contents: Cell<u32>,
}

impl Fence {
    #[expect(clippy::arc_with_non_send_sync, reason = "loom's threads share one real thread")]
    fn new() -> Arc<Self> {
        Arc::new(Self::default())
    }

    fn signal(&self, value: u64) {
        raise(&self.value, value, &self.notifier);
    }

    fn wait(&self, value: u64) -> Result<u64> {
        let reached = || Some(load(&self.value)).filter(|&now| now >= value);
        let check_peers = |_| match self.is_abandoned.load(Acquire) {
            true => Err(Error::new(ErrorKind::Abandoned, "the signaller has gone")),
            false => Ok(()),
        };
        sleep_until(&self.notifier, Deadline, reached, check_peers).map(Option::unwrap)
    }

    /// What the waiter's process does when the kernel reports the signaller's end.
    fn notice_departure(&self) {
        self.is_abandoned.store(true, Release);
        self.notifier.wake_local();
    }

    fn run(self: &Arc<Self>, role: impl FnOnce(&Self) + 'static) -> JoinHandle<()> {
        let fence = self.clone();
        spawn(move || role(&fence))
    }
}

#[test]
fn a_signal_wakes_its_waiter_and_shows_what_was_written() {
    check(6, || {
        let fence = Fence::new();
        fence.run(|fence| {
            fence.signal(1);
            fence.contents.set(7);
            fence.signal(2);
        });
        assert_eq!(fence.wait(2).unwrap(), 2);
        assert_eq!(fence.contents.get(), 7);
    });
}

#[test]
fn waiters_for_different_values_share_one_flag() {
    check(3, || {
        let fence = Fence::new();
        let waiters =
            [1, 2].map(|value| fence.run(move |it| assert!(it.wait(value).unwrap() >= value)));
        fence.signal(1);
        fence.signal(2);
        waiters.into_iter().for_each(|waiter| waiter.join().unwrap());
    });
}

#[test]
fn racing_signallers_leave_the_higher_value_and_nobody_asleep() {
    check(3, || {
        let fence = Fence::new();
        let signallers = [1, 2].map(|value| fence.run(move |fence| fence.signal(value)));
        assert_eq!(fence.wait(2).unwrap(), 2);
        signallers.into_iter().for_each(|signaller| signaller.join().unwrap());
        assert_eq!(load(&fence.value), 2);
    });
}

#[test]
fn a_listener_sees_the_value_or_is_called_back() {
    check(6, || {
        let fence = Fence::new();
        let signaller = fence.run(|fence| fence.signal(1));
        notifier_word::set_flag(&fence.notifier.word, LISTENER);
        let seen = load(&fence.value);
        signaller.join().unwrap();
        assert!(seen == 1 || fence.notifier.callbacks() == 1);
    });
}

#[test]
fn a_signaller_that_dies_before_its_system_call_leaves_nobody_asleep() {
    check(6, || {
        let fence = Fence::new();
        fence.run(|fence| {
            fence.value.store(1, Release);
            notifier_word::notify(&fence.notifier.word, |_| ());
            fence.notice_departure();
        });
        assert_eq!(fence.wait(1).unwrap(), 1, "its last signal counts");
        assert_eq!(fence.wait(2).unwrap_err().kind(), ErrorKind::Abandoned);
    });
}

#[test]
fn a_signaller_that_stops_before_its_system_call_keeps_no_other_from_waking() {
    check(6, || {
        let fence = Fence::new();
        let mut waiter = Some(fence.run(|fence| assert_eq!(fence.wait(2).unwrap(), 2)));
        let mut another_signals = || {
            fence.signal(2);
            waiter.take().into_iter().for_each(|waiter| waiter.join().unwrap());
        };
        fence.value.store(1, Release);
        notifier_word::notify(&fence.notifier.word, |_| another_signals());
        // For where the first had nobody to wake.
        another_signals();
    });
}
