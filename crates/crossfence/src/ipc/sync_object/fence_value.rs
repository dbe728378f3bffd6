//! The state of a fence: a value that only rises, and the watches that wait for it with no thread.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::{STATE, SyncObject};
use crate::Result;
use crate::ipc::shared_word;
use crate::sys::lock::lock;
use crate::types::Completion;

/// The offset of the value in the state, in words.
const VALUE: usize = 0;

pub(super) struct Watch {
    id: u64,
    value: u64,
    then: Arc<dyn Completion>,
    token: u64,
}

impl SyncObject {
    #[inline]
    pub fn value(&self) -> u64 {
        self.load(STATE + VALUE)
    }

    /// Raises the value, and gives the one from before.
    #[inline]
    pub fn raise(&self, value: u64) -> Result<u64> {
        let (_, state) = self.writable()?;
        Ok(shared_word::raise(&state[VALUE], value, self.notifier()))
    }

    /// Completes `then` with `token` when the value is reached or the wait is abandoned, which may
    /// be within this call. Gives the watch's id. The object must [listen](Self::listen) already.
    pub fn add_watch(&self, value: u64, then: Arc<dyn Completion>, token: u64) -> u64 {
        // A static, since a forked child starts with no watches and still has its parent's ids.
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);
        let id = NEXT_ID.fetch_add(1, Relaxed);
        lock(&self.watches).push(Watch { id, value, then, token });
        self.complete_watches();
        id
    }

    pub fn cancel_watch(&self, id: u64) {
        let mut watches = lock(&self.watches);
        let index = watches.iter().position(|watch| watch.id == id);
        let cancelled = index.map(|index| watches.remove(index));
        // Unlocked first, since the callback may own other watches of this fence.
        drop(watches);
        drop(cancelled);
    }

    /// Completes the watches whose wait has ended, and asks to be called again if any are left.
    pub(super) fn complete_watches(&self) {
        while let Some((watch, result)) = self.take_ended_watch() {
            // A user's callback that panics must not strand the watches behind it.
            _ = catch_unwind(AssertUnwindSafe(|| watch.then.complete(watch.token, result)));
        }
    }

    fn take_ended_watch(&self) -> Option<(Watch, Result<()>)> {
        let mut pending = lock(&self.watches);
        let lowest = (0..pending.len()).min_by_key(|&index| pending[index].value)?;
        let is_reached = || self.value() >= pending[lowest].value;
        let mut result = Ok(());
        if !is_reached() {
            self.presence.prepare_callback();
            let peers = self.check_peers(false);
            if !is_reached() {
                result = Err(peers.err()?);
            }
        }
        Some((pending.remove(lowest), result))
    }
}

/// Signals the fence once a device's queue gets there. A lost device never will.
impl Completion for SyncObject {
    fn complete(&self, value: u64, result: Result<()>) {
        match result {
            Ok(()) => _ = self.raise(value),
            Err(_) => self.abandon(),
        }
    }
}
