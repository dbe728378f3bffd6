//! Calls back in the background when a notifier is notified.
//!
//! All the listeners of a process share one semaphore, so that neither waits nor threads grow with
//! the number of objects.

use std::sync::{Arc, Mutex, OnceLock, Weak};
use std::time::Duration;

use super::sleepers::{SleeperEntry, Sleepers, Waker};
use crate::Result;
use crate::sys::Callback;
use crate::sys::lock::lock;
use crate::sys::windows::pool::{self, Timer, Wait};

/// How often to call back while a proper wait cannot be had.
pub(super) const RETRY_INTERVAL: Duration = Duration::from_millis(10);

/// Waits on the process's semaphore, and finds the listeners that it was released for.
struct Dispatcher {
    waker: Waker,
    wait: Wait,
    armed: Mutex<Vec<Weak<Listener>>>,
    /// Swapped with `armed`, so that dispatching allocates nothing.
    spare: Mutex<Vec<Weak<Listener>>>,
}

impl Dispatcher {
    fn get() -> Result<&'static Self> {
        static DISPATCHER: OnceLock<Dispatcher> = OnceLock::new();
        if let Some(dispatcher) = DISPATCHER.get() {
            return Ok(dispatcher);
        }
        let waker = Waker::new()?;
        let dispatch = Arc::new(|| DISPATCHER.get().map_or((), Self::dispatch));
        let wait = Wait::new(waker.semaphore.clone(), dispatch)?;
        let new = Self { waker, wait, armed: Mutex::default(), spare: Mutex::default() };
        let is_first = DISPATCHER.set(new).is_ok();
        let dispatcher = DISPATCHER.wait();
        if is_first {
            dispatcher.wait.arm();
        }
        Ok(dispatcher)
    }

    fn add(&self, listener: &Arc<Listener>) {
        let mut armed = lock(&self.armed);
        if armed.len() == armed.capacity() {
            armed.retain(|listener| listener.strong_count() > 0);
        }
        armed.push(Arc::downgrade(listener));
    }

    fn dispatch(&self) {
        let mut listeners = lock(&self.spare);
        std::mem::swap(&mut *listeners, &mut *lock(&self.armed));
        for listener in listeners.drain(..).filter_map(|listener| listener.upgrade()) {
            let has_changed = |wakes: &mut u64| *wakes != listener.sleepers.wakes();
            let was_notified = lock(&listener.state).armed_at.take_if(has_changed).is_some();
            if was_notified {
                pool::call(|| (listener.callback)());
            } else {
                self.add(&listener);
            }
        }
        self.wait.arm();
    }
}

pub(super) struct Listener {
    dispatcher: &'static Dispatcher,
    sleepers: Arc<Sleepers>,
    callback: Callback,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    slot: Option<SleeperEntry>,
    /// While the listener is armed, the notifier's count of wake-ups from when it was armed.
    armed_at: Option<u64>,
    /// Calls back instead while the table of sleepers is full.
    retry: Option<Timer>,
}

impl Listener {
    pub fn new(sleepers: Arc<Sleepers>, callback: Callback) -> Result<Arc<Self>> {
        let dispatcher = Dispatcher::get()?;
        Ok(Arc::new(Self { dispatcher, sleepers, callback, state: Mutex::default() }))
    }

    /// Asks for the callback at the next notification.
    pub fn arm(self: &Arc<Self>) {
        let mut state = lock(&self.state);
        if state.armed_at.is_none() {
            state.armed_at = Some(self.sleepers.wakes());
            self.dispatcher.add(self);
        }
        let slot = self.sleepers.add(&self.dispatcher.waker).ok();
        if let Some(earlier) = std::mem::replace(&mut state.slot, slot) {
            self.sleepers.remove(earlier);
        }
        if slot.is_some() {
            state.retry = None;
        } else if state.retry.is_none() {
            state.retry = Timer::every(RETRY_INTERVAL, self.callback.clone()).ok();
        }
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        if let Some(slot) = lock(&self.state).slot {
            self.sleepers.remove(slot);
        }
    }
}
