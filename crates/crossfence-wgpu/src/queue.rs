//! The steps of a submission, over wgpu's queue and the device beneath it.
//!
//! wgpu runs the program's callbacks inside any submission, ours too, and a callback may drop a
//! frame. That release cannot wait for the submission around it, so it is deferred until its end.

use std::any::Any;
use std::sync::{Arc, Mutex};
use std::thread::{self, ThreadId};

use crossfence::Result;
use crossfence::internal::backend::{
    self, Allocation, Completer, CompletionThread, DeferredReleases, DeviceExt, Download, HostCopy,
    Job, Step, Submission, Timeline, Waiter, downcast, on_another_device,
};

use crate::allocation::{WgpuAllocation, WgpuHostCopy};
use crate::error::err;
use crate::gpu::Gpu;
use crate::interop::Interop;
use crate::lock;

/// A timeline of the device beneath.
pub(crate) struct WgpuTimeline(pub Arc<dyn Timeline>);

impl WgpuTimeline {
    /// The device beneath checks that the result is its own.
    fn beneath(timeline: &dyn Timeline) -> Result<&Arc<dyn Timeline>> {
        let Self(beneath) = (timeline as &dyn Any).downcast_ref().ok_or_else(on_another_device)?;
        Ok(beneath)
    }
}

impl Timeline for WgpuTimeline {
    fn raise(&self, value: u64) -> Result<()> {
        self.0.raise(value)
    }

    fn can_await(&self, value: u64) -> bool {
        self.0.can_await(value)
    }
}

/// Whose thread runs the jobs.
enum JobRunner {
    Beneath(Arc<dyn Interop>),
    /// Where no device lies beneath wgpu.
    Own(CompletionThread<u64>),
}

struct WgpuWaiter(Arc<Gpu>);

impl Waiter for WgpuWaiter {
    /// wgpu's index of a submission.
    type SyncPoint = u64;

    fn wait(&mut self, submission: u64) -> Result<()> {
        self.0.wait(Some(submission))
    }
}

pub(crate) struct Queue {
    runner: JobRunner,
    completer: Completer,
    in_order: Mutex<()>,
    /// The thread that holds `in_order`.
    submitter: Mutex<Option<ThreadId>>,
    /// The releases that callbacks have made on that thread.
    deferred: DeferredReleases,
    gpu: Arc<Gpu>,
}

impl Queue {
    pub fn new(gpu: &Arc<Gpu>, interop: Option<Arc<dyn Interop>>) -> Result<Self> {
        let runner = match interop {
            Some(interop) => JobRunner::Beneath(interop),
            None => {
                let waiter = WgpuWaiter(gpu.clone());
                JobRunner::Own(CompletionThread::start("crossfence-wgpu", Arc::default(), waiter)?)
            }
        };
        Ok(Self {
            runner,
            completer: Completer::default(),
            in_order: Mutex::default(),
            submitter: Mutex::default(),
            deferred: DeferredReleases::default(),
            gpu: gpu.clone(),
        })
    }

    pub fn submit(&self, submission: Submission<'_>) -> Result<()> {
        let this_thread = thread::current().id();
        let is_in_callback = *lock(&self.submitter) == Some(this_thread);
        if is_in_callback {
            let refusal = err!(InvalidState, "a wgpu callback may only drop frames");
            return self.deferred.defer(submission, refusal);
        }
        let prepared = self.completer.prepare(submission);
        let _in_order = lock(&self.in_order);
        let _submitting = Submitting::begin(self, this_thread);
        let result = prepared.submit(&mut LockedQueue::new(self));
        self.deferred
            .run(|release| self.completer.prepare(release).submit(&mut LockedQueue::new(self)));
        result
    }

    fn submit_beneath(&self, submission: Submission<'_>) -> Result<()> {
        let JobRunner::Beneath(interop) = &self.runner else { return Err(on_another_device()) };
        if !interop.submits_through_wgpu() {
            self.gpu.flush()?;
        }
        interop.device().backend().submit(submission)
    }
}

/// Marks a thread as the submitter, until it returns or a callback panics.
struct Submitting<'a>(&'a Queue);

impl<'a> Submitting<'a> {
    fn begin(queue: &'a Queue, thread: ThreadId) -> Self {
        *lock(&queue.submitter) = Some(thread);
        Self(queue)
    }
}

impl Drop for Submitting<'_> {
    fn drop(&mut self) {
        *lock(&self.0.submitter) = None;
    }
}

/// It collects a release and a signal, to give them to the device beneath in one submission.
struct LockedQueue<'a> {
    queue: &'a Queue,
    release: Option<Arc<dyn Allocation>>,
    signal: Option<(Arc<dyn Timeline>, u64)>,
}

impl<'a> LockedQueue<'a> {
    fn new(queue: &'a Queue) -> Self {
        Self { queue, release: None, signal: None }
    }

    fn submit_collected(&mut self, job: Option<Job>) -> Result<()> {
        let release = self.release.take();
        let signal = self.signal.take();
        self.queue.submit_beneath(Submission {
            steps: release.as_ref().map(Step::Release).as_slice(),
            signal: signal.as_ref().map(|(timeline, value)| (timeline, *value)),
            then: job.map(|job| (Arc::new(job) as _, 0)),
            ..Default::default()
        })
    }
}

impl backend::Queue for LockedQueue<'_> {
    fn wait(&mut self, timeline: &Arc<dyn Timeline>, value: u64, ended: Job) -> Result<bool> {
        self.queue.submit_beneath(Submission {
            wait: Some((WgpuTimeline::beneath(&**timeline)?, value)),
            then: Some((Arc::new(ended), 0)),
            ..Default::default()
        })?;
        Ok(true)
    }

    fn acquire(&mut self, allocation: &Arc<dyn Allocation>) -> Result<()> {
        let allocation = downcast::<WgpuAllocation>(&self.queue.gpu, &**allocation)?;
        self.flush()?;
        if let Some(shared) = allocation.shared() {
            let steps = &[Step::Acquire(shared)];
            self.queue.submit_beneath(Submission { steps, ..Default::default() })?;
        }
        allocation.acquire();
        Ok(())
    }

    fn release(&mut self, allocation: &Arc<dyn Allocation>) -> Result<()> {
        let allocation = downcast::<WgpuAllocation>(&self.queue.gpu, &**allocation)?;
        self.flush()?;
        // The memory is given up even if wgpu's part fails.
        self.release = allocation.shared().cloned();
        allocation.release()
    }

    fn upload(&mut self, copy: &dyn HostCopy) -> Result<()> {
        downcast::<WgpuHostCopy>(&self.queue.gpu, copy)?.upload()
    }

    fn download(&mut self, copy: &dyn HostCopy) -> Result<Download> {
        downcast::<WgpuHostCopy>(&self.queue.gpu, copy)?.download().map(Download::Staged)
    }

    fn signal(&mut self, timeline: &Arc<dyn Timeline>, value: u64) -> Result<()> {
        self.signal = Some((WgpuTimeline::beneath(&**timeline)?.clone(), value));
        Ok(())
    }

    fn run_after(&mut self, job: Job) -> Result<()> {
        match &self.queue.runner {
            JobRunner::Beneath(_) => self.submit_collected(Some(job)),
            JobRunner::Own(thread) => {
                thread.push(self.queue.gpu.flush()?, job);
                Ok(())
            }
        }
    }

    fn flush(&mut self) -> Result<()> {
        if self.release.is_none() && self.signal.is_none() {
            return Ok(());
        }
        self.submit_collected(None)
    }
}
