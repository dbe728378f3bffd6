//! The device's one thread. It waits for tickets and does what follows them; it never uses the
//! queue.
//!
//! No thread waits in the driver for work that a host signal has yet to release. If such a wait
//! returns while `vkSignalSemaphore` has not, validation layers such as 1.3.239 deadlock.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Condvar, Mutex};
use std::time::Duration;

use crossfence::internal::backend::{self, Completion, complete};

use crate::lock;
use crate::memory::{Bridge, Way};
use crate::queue::Queue;

pub(crate) enum Job {
    Complete(Arc<dyn Completion>, u64),
    /// Copies between staging and host memory, then signals `host_copies` with the number.
    Copy(Arc<Bridge>, Way, u64),
    /// Waits until a local timeline has been raised to the value.
    AwaitRaise(Arc<Level>, u64),
    Drop(#[expect(dead_code, reason = "it is only dropped")] Box<dyn Send>),
    Stop,
}

/// A rising value that threads can wait for.
#[derive(Default)]
pub(crate) struct Level {
    value: Mutex<u64>,
    risen: Condvar,
}

impl Level {
    /// Raises the value once `signal`, which no other raise overlaps, has returned.
    pub fn raise_after<T>(&self, value: u64, signal: impl FnOnce() -> T) -> T {
        let mut level = lock(&self.value);
        let result = signal();
        *level = value.max(*level);
        self.risen.notify_all();
        result
    }

    pub fn wait(&self, value: u64) {
        drop(self.risen.wait_while(lock(&self.value), |level| *level < value));
    }
}

#[derive(Default)]
pub(crate) struct Jobs {
    /// Each with the ticket that it follows.
    waiting: backend::Jobs<(u64, Job)>,
    /// The highest ticket that the worker has seen done.
    seen: AtomicU64,
    /// The host signals that the queue waits for, counted and made.
    signals_due: AtomicU64,
    signals_made: Level,
}

impl Jobs {
    pub fn push(&self, ticket: u64, job: Job) {
        if matches!(job, Job::Copy(..) | Job::AwaitRaise(..)) {
            self.signals_due.fetch_add(1, Ordering::AcqRel);
        }
        self.waiting.push((ticket, job));
    }

    pub fn has_seen(&self, ticket: u64) -> bool {
        self.seen.load(Ordering::Acquire) >= ticket
    }

    /// How many host signals the work submitted so far depends on.
    pub fn signals_due(&self) -> u64 {
        self.signals_due.load(Ordering::Acquire)
    }

    pub fn await_signals(&self, count: u64) {
        self.signals_made.wait(count);
    }
}

pub(crate) fn run(queue: &Queue) {
    let jobs = &queue.jobs;
    // After a lost device or a failed copy, nothing that follows can be trusted.
    let mut health = Ok(());
    let mut signals = 1..;
    let mut count_signal = || jobs.signals_made.raise_after(signals.next().unwrap_or(0), || ());
    jobs.waiting.run(|(ticket, job)| {
        if !jobs.has_seen(ticket) {
            health = health.clone().and(queue.context.wait(&queue.progress, ticket, Duration::MAX));
            jobs.seen.store(ticket, Ordering::Release);
        }
        match job {
            Job::Complete(then, token) => complete(&*then, token, health.clone()),
            Job::Copy(bridge, way, number) => {
                let copied = health.clone().and_then(|()| bridge.copy_on_host(way));
                health = copied.and(queue.context.signal(&queue.host_copies, number));
                count_signal();
            }
            Job::AwaitRaise(level, value) => {
                level.wait(value);
                count_signal();
            }
            Job::Drop(_) => {}
            Job::Stop => {
                // What is retired from now on is dropped at once.
                jobs.seen.store(u64::MAX, Ordering::Release);
                return ControlFlow::Break(());
            }
        }
        ControlFlow::Continue(())
    });
}
