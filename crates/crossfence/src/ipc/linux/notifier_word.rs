//! The shared word of a notifier: a count of notifications, and a flag for each kind of waiter.
//!
//! A waiter sets its flag, checks its condition and sleeps; whoever changes the condition then
//! notifies. A notification that finds no flag makes no system call. Flags, unlike counts, need no
//! repair when a waiter dies.
//!
//! A notifying thread turns the flags into *pending* bits, and clears those once it has woken the
//! waiters. So if it is stopped before its system call, the next one to notify makes that call too.

use crate::atomic::Ordering::{Relaxed, SeqCst};
use crate::atomic::{AtomicU32, fence};

/// A thread sleeps on the futex.
pub(super) const SLEEPER: u32 = 1;
/// A process wants its callback.
pub(super) const LISTENER: u32 = 2;
/// There may be listeners who cannot write the word. It is never cleared.
pub(super) const READERS: u32 = 4;
const FLAGS: u32 = SLEEPER | LISTENER;
const PENDING_SHIFT: u32 = 3;
const PENDING: u32 = FLAGS << PENDING_SHIFT;
const ONE_NOTIFICATION: u32 = 32;

/// Sets `flag`, and gives the word to sleep on.
#[inline]
pub(super) fn set_flag(word: &AtomicU32, flag: u32) -> u32 {
    let flagged = word.fetch_or(flag, SeqCst) | flag;
    // With the fence in `notify`: either that sees the flag, or the waiter sees the change.
    fence(SeqCst);
    flagged
}

/// Calls `wake` with the flags of those who must be woken, if there are any.
#[inline]
pub(super) fn notify(word: &AtomicU32, wake: impl FnOnce(u32)) {
    fence(SeqCst);
    match word.load(Relaxed) & (FLAGS | READERS | PENDING) {
        0 => {}
        found => advance(word, FLAGS, |pending| wake(pending | found & READERS)),
    }
}

/// Notifies the sleepers, even if their flag is not set.
pub(super) fn wake_local(word: &AtomicU32, wake: impl FnOnce(u32)) {
    advance(word, SLEEPER, |pending| wake(pending | SLEEPER));
}

/// Changes the word, so that no sleep begins on its old value, and wakes all who are pending.
#[inline]
fn advance(word: &AtomicU32, flags: u32, wake: impl FnOnce(u32)) {
    let next = |word: u32| {
        (word & !flags | (word & flags) << PENDING_SHIFT).wrapping_add(ONE_NOTIFICATION)
    };
    let (Ok(before) | Err(before)) = word.fetch_update(SeqCst, Relaxed, |word| Some(next(word)));
    let ours = next(before);
    wake(ours >> PENDING_SHIFT & FLAGS);
    // After a later notification, the pending bits are that one's to clear.
    let clear =
        |word: u32| (word / ONE_NOTIFICATION == ours / ONE_NOTIFICATION).then_some(word & !PENDING);
    _ = word.fetch_update(SeqCst, Relaxed, clear);
}
