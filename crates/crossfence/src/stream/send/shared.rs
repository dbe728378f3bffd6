//! The one lock of a sender, and the waits on it.

use std::ops::{Deref, DerefMut};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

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
    inner: Mutex<Inner>,
    /// For the user's threads.
    changed: Condvar,
    /// For the background thread.
    work_added: Condvar,
}

struct Inner {
    state: State,
    /// Threads that wait on `changed`. Notifying it is a system call even with none.
    waiters: usize,
    /// Those of them that wait for a slot to become free.
    slot_waiters: usize,
    background: Background,
}

/// What the background thread is doing.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Background {
    NotStarted,
    Asleep,
    Working,
    /// It must look once more before it sleeps.
    HasWork,
}

/// The locked state. Releasing it wakes those whom its changes concern, and then drops what the
/// state has given up.
pub(super) struct Guard<'a> {
    // The fields drop in this order.
    inner: MutexGuard<'a, Inner>,
    garbage: Garbage,
    shared: &'a SenderShared,
}

impl SenderShared {
    pub fn new(mode: Mode, sync_route: RouteChoice, state: State) -> Arc<Self> {
        let inner =
            Inner { state, waiters: 0, slot_waiters: 0, background: Background::NotStarted };
        Arc::new(Self {
            mode,
            sync_route,
            process: Process::current(),
            inner: Mutex::new(inner),
            changed: Condvar::new(),
            work_added: Condvar::new(),
        })
    }

    #[inline]
    pub fn check_process(&self) -> Result<()> {
        self.process.check("sender")
    }

    #[inline]
    pub fn lock(&self) -> Guard<'_> {
        Guard { inner: lock(&self.inner), garbage: Garbage::new(), shared: self }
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

    pub fn wake_background(&self) {
        self.signal_background(&mut lock(&self.inner));
    }

    fn signal_background(&self, inner: &mut Inner) {
        if inner.background == Background::Asleep {
            self.work_added.notify_one();
        }
        if inner.background != Background::NotStarted {
            inner.background = Background::HasWork;
        }
    }

    /// The background thread's sleep, until there is work or `timeout` has passed. False then.
    pub fn wait_for_work(&self, timeout: Duration) -> bool {
        let mut inner = lock(&self.inner);
        if inner.background == Background::Working {
            inner.background = Background::Asleep;
        }
        let is_idle = |inner: &mut Inner| inner.background == Background::Asleep;
        let waited = self.work_added.wait_timeout_while(inner, timeout, is_idle);
        let (mut inner, waited) = waited.unwrap_or_else(PoisonError::into_inner);
        inner.background = Background::Working;
        !waited.timed_out()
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

impl<'a> Guard<'a> {
    /// Hands over the frames that are complete, and makes the copies that this takes.
    pub fn hand_over_complete_frames(mut self) -> Self {
        while let Some(job) = self.advance() {
            self = self.copy(job);
        }
        self
    }

    /// Makes a copy, with the lock released meanwhile.
    pub fn copy(self, job: CopyJob) -> Self {
        let shared = self.shared;
        drop(self);
        let source = &job.source.memory;
        let target = match &job.target {
            Some(target) => Ok(target.memory.clone()),
            None => FrameMemory::for_copies(source.desc()),
        };
        let made = target.and_then(|target| source.copy_to(&target).map(|()| target));
        let mut state = shared.lock();
        state.finish_copy(job, made);
        state
    }

    /// Whether a thread or a callback waits for a slot to become free.
    pub fn is_slot_awaited(&self) -> bool {
        self.inner.slot_waiters > 0 || self.ring().has_waiting_callbacks()
    }

    pub fn count_slot_waiter(&mut self, change: isize) {
        self.inner.slot_waiters = self.inner.slot_waiters.saturating_add_signed(change);
    }

    pub fn has_background(&self) -> bool {
        self.inner.background != Background::NotStarted
    }

    pub fn set_has_background(&mut self, is_running: bool) {
        self.inner.background =
            if is_running { Background::Working } else { Background::NotStarted };
    }

    #[cold]
    fn tell_news(&mut self, garbage: Garbage) {
        self.garbage = garbage;
        if self.inner.waiters > 0 {
            self.shared.changed.notify_all();
        }
        self.shared.signal_background(&mut self.inner);
    }
}

impl Drop for Guard<'_> {
    #[inline]
    fn drop(&mut self) {
        if let Some(garbage) = self.inner.state.take_news() {
            self.tell_news(garbage);
        }
    }
}

impl Deref for Guard<'_> {
    type Target = State;

    #[inline]
    fn deref(&self) -> &State {
        &self.inner.state
    }
}

impl DerefMut for Guard<'_> {
    #[inline]
    fn deref_mut(&mut self) -> &mut State {
        &mut self.inner.state
    }
}
