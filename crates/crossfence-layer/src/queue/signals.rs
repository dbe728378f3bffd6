//! A queue's signals of shared payloads. The driver raises a timeline of the layer's, and a thread
//! that waits on that passes them on.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::thread::{self, JoinHandle};

use ash::prelude::VkResult;
use ash::vk;

use crate::device::create_timeline;
use crate::host_wait::Progress;
use crate::lock;
use crate::payload::Payload;

#[derive(Clone)]
pub enum Signal {
    Timeline(Arc<Payload>, u64),
    Binary(Arc<Payload>),
    /// The driver is about to signal a fence of its own.
    Due(Arc<AtomicBool>),
}

impl Signal {
    pub fn promise(&self) {
        match self {
            Self::Timeline(payload, value) => payload.promise(*value),
            Self::Binary(payload) => payload.promise(payload.signalled_value()),
            Self::Due(_) => {}
        }
    }

    pub fn deliver(&self) {
        match self {
            Self::Timeline(payload, value) => payload.raise(*value),
            Self::Binary(payload) => payload.raise(payload.signalled_value()),
            Self::Due(due) => due.store(true, Ordering::SeqCst),
        }
    }
}

pub struct SignalForwarder {
    pub semaphore: vk::Semaphore,
    driver: Arc<ash::Device>,
    progress: Arc<Progress>,
    state: Mutex<State>,
    submitted: Condvar,
    thread: Mutex<Option<JoinHandle<()>>>,
}

#[derive(Default)]
struct State {
    /// The last value that the driver has been told to signal.
    submitted: u64,
    pending: VecDeque<(u64, Signal)>,
    is_closed: bool,
}

impl SignalForwarder {
    pub fn start(driver: &Arc<ash::Device>, progress: &Arc<Progress>) -> VkResult<Arc<Self>> {
        let forwarder = Arc::new(Self {
            semaphore: create_timeline(driver)?,
            driver: driver.clone(),
            progress: progress.clone(),
            state: Mutex::default(),
            submitted: Condvar::new(),
            thread: Mutex::default(),
        });
        let running = forwarder.clone();
        let thread =
            thread::Builder::new().name("crossfence-layer".into()).spawn(move || running.run());
        *lock(&forwarder.thread) = Some(thread.map_err(|_| {
            forwarder.close();
            vk::Result::ERROR_OUT_OF_HOST_MEMORY
        })?);
        Ok(forwarder)
    }

    /// Delivers `signals` when the semaphore reaches the value that `submit` is given to signal.
    pub fn forward(
        &self,
        signals: &[Signal],
        submit: impl FnOnce(u64) -> VkResult<()>,
    ) -> VkResult<()> {
        // They are listed first, as another thread can see the work end before `submit` returns.
        let mut state = lock(&self.state);
        let sync_point = state.submitted + 1;
        state.pending.extend(signals.iter().map(|signal| (sync_point, signal.clone())));
        drop(state);

        let result = submit(sync_point);
        let mut state = lock(&self.state);
        if result.is_ok() {
            state.submitted = sync_point;
            let pending = state.pending.iter().rev().take_while(|it| it.0 == sync_point);
            pending.for_each(|(_, signal)| signal.promise());
            self.submitted.notify_one();
        } else {
            state.pending.retain(|it| it.0 != sync_point);
        }
        result
    }

    /// Delivers what is done by now, without waiting for the thread to wake.
    pub fn deliver_finished(&self) {
        if !lock(&self.state).pending.is_empty() {
            // SAFETY: the semaphore lives as long as the device, which the caller is using.
            self.deliver(unsafe { self.driver.get_semaphore_counter_value(self.semaphore) });
        }
    }

    fn deliver(&self, reached: VkResult<u64>) {
        // As the kernel does for a GPU that has hung, release whoever waits for a lost device.
        let reached = reached.inspect_err(|_| self.progress.mark_lost()).unwrap_or(u64::MAX);
        // Under the lock, so that whoever finds nothing pending knows it to be delivered.
        let mut state = lock(&self.state);
        let count = state.pending.iter().take_while(|it| it.0 <= reached).count();
        state.pending.drain(..count).for_each(|(_, signal)| signal.deliver());
        drop(state);
        if count > 0 {
            self.progress.announce();
        }
    }

    fn run(&self) {
        while let Some(sync_point) = self.next_value() {
            let (semaphores, values) = ([self.semaphore], [sync_point]);
            let info = vk::SemaphoreWaitInfo::default().semaphores(&semaphores).values(&values);
            // SAFETY: the semaphore is destroyed only after this thread has ended.
            match unsafe { self.driver.wait_semaphores(&info, u64::MAX) } {
                Err(vk::Result::TIMEOUT) => {}
                result => self.deliver(result.map(|()| sync_point)),
            }
        }
    }

    fn next_value(&self) -> Option<u64> {
        let next =
            |it: &State| it.pending.front().map(|it| it.0).filter(|&next| next <= it.submitted);
        let state =
            self.submitted.wait_while(lock(&self.state), |it| !it.is_closed && next(it).is_none());
        next(&state.unwrap_or_else(PoisonError::into_inner))
    }

    /// Delivers the rest, and destroys the semaphore. The queue must be idle.
    pub fn close(&self) {
        lock(&self.state).is_closed = true;
        self.submitted.notify_one();
        if let Some(thread) = lock(&self.thread).take() {
            _ = thread.join();
        }
        // SAFETY: neither the queue nor the thread uses it any more.
        unsafe { self.driver.destroy_semaphore(self.semaphore, None) };
    }
}
