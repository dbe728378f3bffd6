//! The user's `on_free` callbacks, and the thread that calls them.
//!
//! It is not the [watcher](super::watcher)'s thread, so that a callback may wait for the sender.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use super::shared::{SenderShared, StateGuard};
use crate::{Result, sys};

pub(super) type FreeCallback = Box<dyn FnOnce() + Send>;

/// Each callback is kept with the id of its frame's memory, which is never reused.
#[derive(Default)]
pub(super) struct Callbacks {
    /// Those whose frames are not free yet.
    waiting: Vec<(u64, FreeCallback)>,
    due: VecDeque<(u64, FreeCallback)>,
}

impl Callbacks {
    pub fn add(&mut self, memory_id: u64, callback: FreeCallback) {
        self.waiting.push((memory_id, callback));
    }

    pub fn make_due(&mut self, memory_id: u64) {
        self.due.extend(self.waiting.extract_if(.., |(id, _)| *id == memory_id));
    }

    /// Takes out a frame's callbacks, to be dropped outside the lock.
    pub fn cancel(&mut self, memory_id: u64) -> Vec<FreeCallback> {
        let mut cancelled = Vec::new();
        self.make_due(memory_id);
        while let Some(index) = self.due.iter().position(|(id, _)| *id == memory_id) {
            cancelled.extend(self.due.remove(index).map(|(_, callback)| callback));
        }
        cancelled
    }

    pub fn has_waiting(&self) -> bool {
        !self.waiting.is_empty()
    }

    pub fn has_due(&self) -> bool {
        !self.due.is_empty()
    }

    pub fn take_due(&mut self) -> Option<FreeCallback> {
        self.due.pop_front().map(|(_, callback)| callback)
    }
}

/// Starts the thread, unless it runs. It ends when the stream has ended and no callback is left.
pub(super) fn start(shared: &Arc<SenderShared>, state: &mut StateGuard<'_>) -> Result<()> {
    if !state.has_callback_thread() {
        sys::stay_loaded();
        let shared = shared.clone();
        sys::thread::spawn(move || {
            while let Some(callback) = shared.next_callback() {
                // One owner's panic must not keep the others from their frames.
                _ = catch_unwind(AssertUnwindSafe(callback));
            }
        })?;
        state.note_callback_thread();
    }
    Ok(())
}
