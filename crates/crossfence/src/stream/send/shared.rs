//! The one lock of a sender, and the waits on it.

use std::ops::{Deref, DerefMut};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use super::callbacks::FreeCallback;
use super::memory::FrameMemory;
use super::ring::Garbage;
use super::state::{CopyJob, State};
use crate::backend::Completion;
use crate::sys::Process;
use crate::sys::lock::lock;
use crate::types::deadline::Deadline;
use crate::{Mode, Result, RouteChoice};

/// What a sender shares with its frames and its threads. It outlives the stream while the user has
/// a [`FrameSlot`](crate::FrameSlot).
pub(super) struct SenderShared {
    pub mode: Mode,
    pub sync_route: RouteChoice,
    /// A forked child must leave the stream alone.
    pub process: Process,
    inner: Mutex<LockedState>,
    /// For the user's threads.
    changed: Condvar,
    /// For the watcher thread.
    work_added: Condvar,
    /// For the thread that runs callbacks.
    callback_due: Condvar,
}

struct LockedState {
    state: State,
    /// Threads that wait on `changed`. Notifying it is a system call even with none.
    waiters: usize,
    /// Those of them that wait for a slot to become free.
    slot_waiters: usize,
    watcher: Watcher,
    has_callback_thread: bool,
}

/// What the watcher thread is doing.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Watcher {
    NotStarted,
    Asleep,
    Working,
    /// It must look once more before it sleeps.
    HasWork,
}

/// The locked state. Releasing it wakes those whom its changes concern, and then drops what the
/// state has given up.
pub(super) struct StateGuard<'a> {
    // The fields drop in this order.
    inner: MutexGuard<'a, LockedState>,
    garbage: Garbage,
    shared: &'a SenderShared,
}

impl SenderShared {
    pub fn new(mode: Mode, sync_route: RouteChoice, state: State) -> Arc<Self> {
        let inner = LockedState {
            state,
            waiters: 0,
            slot_waiters: 0,
            watcher: Watcher::NotStarted,
            has_callback_thread: false,
        };
        Arc::new(Self {
            mode,
            sync_route,
            process: Process::current(),
            inner: Mutex::new(inner),
            changed: Condvar::new(),
            work_added: Condvar::new(),
            callback_due: Condvar::new(),
        })
    }

    #[inline]
    pub fn check_process(&self) -> Result<()> {
        self.process.check("sender")
    }

    #[inline]
    pub fn lock(&self) -> StateGuard<'_> {
        StateGuard { inner: lock(&self.inner), garbage: Garbage::new(), shared: self }
    }

    /// Waits until `is_ready` holds. False if the deadline comes first.
    pub fn wait(&self, deadline: Deadline, is_ready: impl Fn(&State) -> bool) -> bool {
        let mut inner = lock(&self.inner);
        inner.waiters += 1;
        let waited = self
            .changed
            .wait_timeout_while(inner, deadline.remaining(), |inner| !is_ready(&inner.state));
        let (mut inner, waited) = waited.unwrap_or_else(PoisonError::into_inner);
        inner.waiters -= 1;
        !waited.timed_out()
    }

    pub fn wake_watcher(&self) {
        self.signal_watcher(&mut lock(&self.inner));
    }

    fn signal_watcher(&self, inner: &mut LockedState) {
        if inner.watcher == Watcher::Asleep {
            self.work_added.notify_one();
        }
        if inner.watcher != Watcher::NotStarted {
            inner.watcher = Watcher::HasWork;
        }
    }

    /// The watcher thread's sleep, until there is work or `timeout` has passed. False then.
    pub fn wait_for_work(&self, timeout: Duration) -> bool {
        let mut inner = lock(&self.inner);
        if inner.watcher == Watcher::Working {
            inner.watcher = Watcher::Asleep;
        }
        let is_idle = |inner: &mut LockedState| inner.watcher == Watcher::Asleep;
        let waited = self.work_added.wait_timeout_while(inner, timeout, is_idle);
        let (mut inner, waited) = waited.unwrap_or_else(PoisonError::into_inner);
        inner.watcher = Watcher::Working;
        !waited.timed_out()
    }

    /// Waits for a callback that is due. After `None`, the calling thread must end.
    pub fn next_callback(&self) -> Option<FreeCallback> {
        let is_idle = |inner: &mut LockedState| !inner.state.ring().needs_callback_thread_awake();
        let waited = self.callback_due.wait_while(lock(&self.inner), is_idle);
        let mut inner = waited.unwrap_or_else(PoisonError::into_inner);
        let callback = inner.state.ring_mut().take_due_callback();
        inner.has_callback_thread = callback.is_some();
        callback
    }
}

/// The device has finished the frame with this number.
impl Completion for SenderShared {
    fn complete(&self, number: u64, result: Result<()>) {
        let mut state = self.lock();
        state.complete_on_device(number, result);
        state.hand_over_complete_frames();
    }
}

impl<'a> StateGuard<'a> {
    /// Hands over the frames that are complete, and makes the copies that this takes.
    pub fn hand_over_complete_frames(mut self) -> Self {
        while let Some(job) = self.advance() {
            self = self.copy(job);
        }
        self
    }

    /// Makes a copy, with the lock released meanwhile.
    pub fn copy(self, job: CopyJob) -> Self {
        self.try_copy(job).0
    }

    /// As [`copy`](Self::copy), and tells how it went.
    pub fn try_copy(self, job: CopyJob) -> (Self, Result<()>) {
        let shared = self.shared;
        drop(self);
        let source = &job.source.memory;
        let target = match &job.target {
            Some(target) => Ok(target.memory.clone()),
            None => FrameMemory::for_copies(source.desc()),
        };
        let made = target.and_then(|target| source.copy_to(&target).map(|()| target));
        let mut state = shared.lock();
        let outcome = made.as_ref().map(drop).map_err(Clone::clone);
        state.finish_copy(job, made);
        (state, outcome)
    }

    /// Whether a thread or a callback waits for a slot to become free.
    pub fn is_slot_awaited(&self) -> bool {
        self.inner.slot_waiters > 0 || self.ring().has_waiting_callbacks()
    }

    pub fn count_slot_waiter(&mut self, change: isize) {
        self.inner.slot_waiters = self.inner.slot_waiters.saturating_add_signed(change);
    }

    pub fn has_watcher(&self) -> bool {
        self.inner.watcher != Watcher::NotStarted
    }

    pub fn set_has_watcher(&mut self, is_running: bool) {
        self.inner.watcher = if is_running { Watcher::Working } else { Watcher::NotStarted };
    }

    pub fn has_callback_thread(&self) -> bool {
        self.inner.has_callback_thread
    }

    pub fn note_callback_thread(&mut self) {
        self.inner.has_callback_thread = true;
    }

    #[cold]
    fn notify_waiters(&mut self, garbage: Garbage) {
        self.garbage = garbage;
        if self.inner.waiters > 0 {
            self.shared.changed.notify_all();
        }
        if self.has_callback_thread() && self.ring().needs_callback_thread_awake() {
            self.shared.callback_due.notify_one();
        }
        self.shared.signal_watcher(&mut self.inner);
    }
}

impl Drop for StateGuard<'_> {
    #[inline]
    fn drop(&mut self) {
        if let Some(garbage) = self.inner.state.take_changes() {
            self.notify_waiters(garbage);
        }
    }
}

impl Deref for StateGuard<'_> {
    type Target = State;

    #[inline]
    fn deref(&self) -> &State {
        &self.inner.state
    }
}

impl DerefMut for StateGuard<'_> {
    #[inline]
    fn deref_mut(&mut self) -> &mut State {
        &mut self.inner.state
    }
}
