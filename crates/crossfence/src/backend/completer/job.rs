//! What the CPU does once the queue has got far enough.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, OnceLock};

use super::Backlog;
use crate::backend::{Completion, Monitor, Timeline};
use crate::types::error::err;
use crate::types::{Error, Result};

/// The CPU's half of a copy through staging memory.
pub trait HostWork: Send + Sync {
    /// Copies, without using the queue. The GPU has finished with the staging memory, and does not
    /// use it again before this returns.
    fn run(&self) -> Result<()>;
}

/// What the jobs of one device have done.
#[derive(Default)]
pub(super) struct Progress {
    done: Monitor<Backlog>,
    /// The first failure. After a lost device or a failed copy, nothing that follows can be trusted.
    failure: OnceLock<Error>,
    host_timeline: Option<Box<dyn Timeline>>,
}

impl Progress {
    pub fn with_host_timeline(timeline: Box<dyn Timeline>) -> Self {
        Self { host_timeline: Some(timeline), ..Self::default() }
    }

    pub fn has_host_timeline(&self) -> bool {
        self.host_timeline.is_some()
    }

    pub fn has_run_host_job(&self, number: u64) -> bool {
        number == 0 || self.done.lock().host_jobs >= number
    }

    pub fn wait_for(&self, Backlog { waits, host_jobs }: Backlog) {
        if waits > 0 || host_jobs > 0 {
            drop(self.done.wait_until(|done| done.waits >= waits && done.host_jobs >= host_jobs));
        }
    }

    fn note(&self, result: Result<()>) {
        if let Err(error) = result {
            _ = self.failure.set(error);
        }
    }

    fn run_unless_failed(&self, action: impl FnOnce() -> Result<()>) {
        if self.failure.get().is_none() {
            self.note(catch_panic(action));
        }
    }
}

/// All that the CPU does at one sync point: a copy, a signal and a completion, in that order.
pub struct Job {
    progress: Arc<Progress>,
    work: Option<Arc<dyn HostWork>>,
    signal: Option<(Arc<dyn Timeline>, u64)>,
    pub(super) then: Option<(Arc<dyn Completion>, u64)>,
    /// Whether it ends a copy or signals. Later uploads and signals must follow such a job.
    pub(super) is_host_job: bool,
    pub(super) host_number: u64,
    /// The wait whose end it reports.
    pub(super) wait_number: Option<u64>,
}

impl Job {
    pub(super) fn new(progress: &Arc<Progress>) -> Self {
        Self {
            progress: progress.clone(),
            work: None,
            signal: None,
            then: None,
            is_host_job: false,
            host_number: 0,
            wait_number: None,
        }
    }

    /// Makes it the end of a copy, with the CPU's half if that has one.
    pub(super) fn set_work(&mut self, work: Option<Arc<dyn HostWork>>) {
        self.work = work;
        self.is_host_job = true;
    }

    pub(super) fn set_signal(&mut self, timeline: &Arc<dyn Timeline>, value: u64) {
        self.signal = Some((timeline.clone(), value));
        self.is_host_job = true;
    }

    pub(super) fn is_empty(&self) -> bool {
        !self.is_host_job && self.then.is_none()
    }

    /// Runs it. `waited` is how the wait for its sync point ended.
    pub fn run(self, waited: Result<()>) {
        self.complete(0, waited);
    }
}

/// A device that is built on another, as wgpu's is, runs its jobs on that one's thread.
impl Completion for Job {
    fn complete(&self, _: u64, waited: Result<()>) {
        let progress = &*self.progress;
        progress.note(waited);
        if let Some(work) = &self.work {
            progress.run_unless_failed(|| work.run());
        }
        if let Some((timeline, value)) = &self.signal {
            progress.run_unless_failed(|| timeline.raise(*value));
        }
        if self.is_host_job {
            // Also after a failure, or the queue would wait for ever.
            if let Some(timeline) = &progress.host_timeline {
                progress.note(timeline.raise(self.host_number));
            }
            progress.done.update(|done| done.host_jobs = self.host_number);
        }
        if let Some(number) = self.wait_number {
            progress.done.update(|done| done.waits = number);
        }
        if let Some((then, token)) = &self.then {
            let result = progress.failure.get().cloned().map_or(Ok(()), Err);
            // Its panic must not end the thread, and says nothing about the device.
            _ = catch_unwind(AssertUnwindSafe(|| then.complete(*token, result)));
        }
    }
}

/// A call into wgpu can run the program's callbacks, and those can panic.
pub(super) fn catch_panic(action: impl FnOnce() -> Result<()>) -> Result<()> {
    catch_unwind(AssertUnwindSafe(action))
        .unwrap_or_else(|_| Err(err!(Other, "the device, or a callback that it ran, panicked")))
}
