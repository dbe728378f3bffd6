//! A word in shared memory, such as a fence's value, that read-only peers follow.

use crate::Result;
use crate::atomic::{AtomicU64, Ordering, fence};
use crate::ipc::Notifier;
use crate::types::deadline::Deadline;

/// Gives a relaxed load acquire ordering. A read-only mapping allows no other kind of load.
#[inline]
pub(crate) fn acquire(loaded: u64) -> u64 {
    fence(Ordering::Acquire);
    loaded
}

/// Raises the word to `value`, and wakes its waiters. Gives the value from before.
#[inline]
pub(crate) fn raise(word: &AtomicU64, value: u64, notifier: &Notifier) -> u64 {
    // Guess the old value. A load would fetch the cache line once to read and again to write.
    let mut before = value.saturating_sub(1);
    while let Err(found) = word.compare_exchange(before, value, Ordering::AcqRel, Ordering::Acquire)
    {
        before = found;
        if before >= value {
            break;
        }
    }
    notifier.notify();
    before
}

/// Sleeps until `poll` gives a value, or gives `None` at the deadline.
///
/// `check_peers` runs before each sleep, and once more if none follows, as its argument says. Its
/// error ends the wait, unless `poll` then succeeds: a peer may signal and leave.
// Inlined, since after a switch of processes the CPU mispredicts each return from a call.
#[inline(always)]
pub(crate) fn sleep_until<T>(
    notifier: &Notifier,
    deadline: Deadline,
    mut poll: impl FnMut() -> Option<T>,
    mut check_peers: impl FnMut(bool) -> Result<()>,
) -> Result<Option<T>> {
    let mut will_sleep = !deadline.is_immediate();
    loop {
        // A wait that will not sleep must not make the next signal pay for a wake-up.
        let prepared = will_sleep.then(|| notifier.prepare_sleep()).transpose()?;
        let peers = check_peers(will_sleep);
        if let Some(value) = poll() {
            return Ok(Some(value));
        }
        peers?;
        let Some(prepared) = prepared else { return Ok(None) };
        notifier.sleep(prepared, deadline);
        if let Some(value) = poll() {
            return Ok(Some(value));
        }
        will_sleep = !deadline.has_passed();
    }
}
