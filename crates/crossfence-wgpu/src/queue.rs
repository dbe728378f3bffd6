//! Submissions, in order, over wgpu's queue and the device beneath it.
//!
//! wgpu runs the program's callbacks inside any submission, ours too, and a callback may drop a
//! frame. That release cannot wait for the submission around it, so it follows it.

use std::any::Any;
use std::collections::VecDeque;
use std::sync::{Arc, Mutex};
use std::thread::{self, ThreadId};

use crossfence::internal::backend::{Completion, DeviceExt, Step, Submission, Timeline};
use crossfence::{Error, Result};

use crate::allocation::{WgpuAllocation, WgpuLink};
use crate::completion::{HostWork, Poller, Sequel, Tally};
use crate::error::err;
use crate::gpu::Gpu;
use crate::interop::Interop;
use crate::lock;

/// A timeline of the device beneath.
pub(crate) struct WgpuTimeline(pub Arc<dyn Timeline>);

impl Timeline for WgpuTimeline {
    fn raise(&self, value: u64) -> Result<()> {
        self.0.raise(value)
    }

    fn can_await(&self, value: u64) -> bool {
        self.0.can_await(value)
    }
}

/// A [`Submission`] that owns its parts.
struct Work {
    wait: Option<(Arc<dyn Timeline>, u64)>,
    steps: Vec<OwnedStep>,
    signal: Option<(Arc<dyn Timeline>, u64)>,
    then: Option<(Arc<dyn Completion>, u64)>,
}

enum OwnedStep {
    Acquire(WgpuAllocation),
    Upload(WgpuLink),
    Download(WgpuLink),
    Release(WgpuAllocation),
}

/// Who tells when the GPU has finished.
enum Watcher {
    Beneath(Arc<dyn Interop>),
    Poller(Poller),
}

pub(crate) struct Queue {
    watcher: Watcher,
    in_order: Mutex<()>,
    /// The thread that holds `in_order`, and the releases that its callbacks have made.
    submitter: Mutex<(Option<ThreadId>, VecDeque<Work>)>,
    /// The waits that the queue has not passed.
    waits: Arc<Tally>,
    host_work: Arc<Tally>,
    failure: Arc<Mutex<Option<Error>>>,
    gpu: Arc<Gpu>,
}

impl Queue {
    pub fn new(gpu: &Arc<Gpu>, interop: Option<Arc<dyn Interop>>) -> Result<Self> {
        let watcher = match interop {
            Some(interop) => Watcher::Beneath(interop),
            None => Watcher::Poller(Poller::start(gpu)?),
        };
        let (in_order, submitter, waits, host_work, failure) = Default::default();
        Ok(Self { watcher, in_order, submitter, waits, host_work, failure, gpu: gpu.clone() })
    }

    pub fn submit(&self, submission: Submission<'_>) -> Result<()> {
        let (work, this_thread) = (self.own(submission)?, thread::current().id());
        let mut submitter = lock(&self.submitter);
        if submitter.0 == Some(this_thread) {
            if !matches!(work.steps.last(), Some(OwnedStep::Release(_))) {
                return Err(err!(InvalidState, "a wgpu callback may only drop frames"));
            }
            submitter.1.push_back(work);
            return Ok(());
        }
        drop(submitter);

        // An upload reads host memory at once, so that must be what the queue would find.
        for step in &work.steps {
            if let OwnedStep::Upload(link) = step {
                self.waits.wait_until_empty();
                link.downloads.wait_until_empty();
            }
        }
        let _in_order = lock(&self.in_order);
        let _submitting = Submitting::begin(self, this_thread);
        let result = self.run(work);
        loop {
            let Some(deferred) = lock(&self.submitter).1.pop_front() else { return result };
            let then = deferred.then.clone();
            if let Err(error) = self.run(deferred) {
                tracing::warn!(%error, "a release failed");
                then.into_iter().for_each(|(then, token)| then.complete(token, Err(error.clone())));
            }
        }
    }

    fn own(&self, submission: Submission<'_>) -> Result<Work> {
        let timeline = |(timeline, value): (&Arc<dyn Timeline>, u64)| {
            let ours = (&**timeline as &dyn Any).downcast_ref::<WgpuTimeline>();
            ours.map(|it| (it.0.clone(), value)).ok_or_else(on_another_device)
        };
        let step = |step: &Step<'_>| match *step {
            Step::Acquire(it) => ours(&self.gpu, &**it).cloned().map(OwnedStep::Acquire),
            Step::Upload(it) => ours(&self.gpu, &**it).cloned().map(OwnedStep::Upload),
            Step::Download(it) => ours(&self.gpu, &**it).cloned().map(OwnedStep::Download),
            Step::Release(it) => ours(&self.gpu, &**it).cloned().map(OwnedStep::Release),
        };
        Ok(Work {
            wait: submission.wait.map(timeline).transpose()?,
            steps: submission.steps.iter().map(step).collect::<Result<_>>()?,
            signal: submission.signal.map(timeline).transpose()?,
            then: submission.then,
        })
    }

    fn run(&self, Work { wait, steps, mut signal, then }: Work) -> Result<()> {
        if let Some((timeline, value)) = &wait {
            self.submit_beneath(&[], |it| {
                it.wait = Some((timeline, *value));
                it.then = Some((Arc::new(self.waits.count()), 0));
            })?;
        }
        let (mut deliveries, mut releases, mut result) = (Vec::new(), Vec::new(), Ok(()));
        for step in &steps {
            match step {
                OwnedStep::Acquire(allocation) => {
                    if let Some(shared) = allocation.shared() {
                        self.submit_beneath(&[Step::Acquire(shared)], |_| ())?;
                    }
                    allocation.begin_turn();
                }
                OwnedStep::Upload(link) => link.upload()?,
                // Whatever fails, the turn ends and the memory is given up.
                OwnedStep::Download(link) => {
                    result = result.and_then(|()| link.download()).map(|it| deliveries.push(it));
                }
                OwnedStep::Release(allocation) => {
                    result = result.and(allocation.end_turn());
                    releases.extend(allocation.shared().map(Step::Release));
                }
            }
        }

        let owes_work = !deliveries.is_empty() || (signal.is_some() && !self.host_work.is_empty());
        if result.is_err() || !(owes_work || signal.is_some() || then.is_some()) {
            return match releases.is_empty() {
                true => result,
                false => result.and(self.submit_beneath(&releases, |_| ())),
            };
        }
        // The GPU's signal must not overtake a download, nor an earlier signal of the CPU's.
        let host_work = owes_work.then(|| HostWork {
            deliveries,
            signal: signal.take(),
            _counted: self.host_work.count(),
        });
        let sequel = Sequel { host_work: host_work.into(), then, failure: self.failure.clone() };
        match &self.watcher {
            Watcher::Beneath(_) => self.submit_beneath(&releases, |it| {
                it.signal = signal.as_ref().map(|(timeline, value)| (timeline, *value));
                it.then = Some((Arc::new(sequel), 0));
            }),
            Watcher::Poller(poller) => self.gpu.flush().map(|it| poller.after(it, sequel)),
        }
    }

    fn submit_beneath<'a>(
        &self,
        steps: &'a [Step<'a>],
        complete: impl FnOnce(&mut Submission<'a>),
    ) -> Result<()> {
        let Watcher::Beneath(interop) = &self.watcher else { return Err(on_another_device()) };
        if !interop.submits_through_wgpu() {
            self.gpu.flush()?;
        }
        let mut submission = Submission { steps, ..Default::default() };
        complete(&mut submission);
        interop.device().backend().submit(submission)
    }
}

/// Marks a thread as the submitter, until it returns or a callback panics.
struct Submitting<'a>(&'a Queue);

impl<'a> Submitting<'a> {
    fn begin(queue: &'a Queue, thread: ThreadId) -> Self {
        lock(&queue.submitter).0 = Some(thread);
        Self(queue)
    }
}

impl Drop for Submitting<'_> {
    fn drop(&mut self) {
        lock(&self.0.submitter).0 = None;
    }
}

/// Checks that an object is this device's, since anyone can call the trait.
pub(crate) fn ours<'a, T>(gpu: &Arc<Gpu>, object: &'a dyn Any) -> Result<&'a T>
where
    T: Any + AsRef<Arc<Gpu>>,
{
    let ours = object.downcast_ref::<T>().filter(|it| Arc::ptr_eq(it.as_ref(), gpu));
    ours.ok_or_else(on_another_device)
}

fn on_another_device() -> Error {
    err!(InvalidArgument, "the object is on another device")
}
