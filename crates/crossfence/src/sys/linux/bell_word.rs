//! The shared word of a bell: a count of rings, and a flag for each kind of waiter.
//!
//! A waiter sets its flag, checks its condition and sleeps; whoever changes the condition then
//! rings. A ring that finds no flag makes no system call. Flags, unlike counts, need no repair when
//! a waiter dies.
//!
//! A ringer turns the flags into *debts*, and strikes those out once it has woken the waiters. So if
//! it is stopped before its system call, the next ringer makes that call too.

use crate::atomic::Ordering::{Relaxed, SeqCst};
use crate::atomic::{AtomicU32, fence};

pub(super) const SLEEPER: u32 = 1;
pub(super) const LISTENER: u32 = 2;
/// Stands for good for listeners who cannot write the word.
pub(super) const READERS: u32 = 4;
const FLAGS: u32 = SLEEPER | LISTENER;
const FLAG_TO_DEBT: u32 = 3;
const DEBTS: u32 = FLAGS << FLAG_TO_DEBT;
const ONE_RING: u32 = 32;

/// Sets `flag`, and gives the word to sleep on.
#[inline]
pub(super) fn raise(word: &AtomicU32, flag: u32) -> u32 {
    let raised = word.fetch_or(flag, SeqCst) | flag;
    // With the fence in `ring`: either the ringer sees the flag, or the waiter sees the change.
    fence(SeqCst);
    raised
}

/// Calls `wake` with the flags of those who must be woken, if there are any.
#[inline]
pub(super) fn ring(word: &AtomicU32, wake: impl FnOnce(u32)) {
    fence(SeqCst);
    match word.load(Relaxed) & (FLAGS | READERS | DEBTS) {
        0 => {}
        found => serve(word, FLAGS, |owed| wake(owed | found & READERS)),
    }
}

/// As a ring for the sleepers, even if their flag is not set.
pub(super) fn wake_local(word: &AtomicU32, wake: impl FnOnce(u32)) {
    serve(word, SLEEPER, |owed| wake(owed | SLEEPER));
}

/// Changes the word, so that no sleep begins on its old value, and wakes all who are owed that.
#[inline]
fn serve(word: &AtomicU32, flags: u32, wake: impl FnOnce(u32)) {
    let owe = |word: u32| (word & !flags | (word & flags) << FLAG_TO_DEBT).wrapping_add(ONE_RING);
    let (Ok(before) | Err(before)) = word.fetch_update(SeqCst, Relaxed, |word| Some(owe(word)));
    let rung = owe(before);
    wake(rung >> FLAG_TO_DEBT & FLAGS);
    // After a later ring the debts are that ringer's.
    let pay = |word: u32| (word / ONE_RING == rung / ONE_RING).then_some(word & !DEBTS);
    _ = word.fetch_update(SeqCst, Relaxed, pay);
}
