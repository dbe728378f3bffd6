//! Process-local locks that ignore poisoning: no invariant here spans a call that can panic.

use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};

use crate::types::deadline::Deadline;

/// Locks it, poisoned or not.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Waits until `ready` holds. Gives `None` if the deadline comes first.
pub(crate) fn wait_until<'a, T>(
    changed: &Condvar,
    guard: MutexGuard<'a, T>,
    deadline: Deadline,
    mut ready: impl FnMut(&T) -> bool,
) -> Option<MutexGuard<'a, T>> {
    let (guard, waited) = changed
        .wait_timeout_while(guard, deadline.remaining(), |state| !ready(state))
        .unwrap_or_else(PoisonError::into_inner);
    (!waited.timed_out()).then_some(guard)
}
