//! Submissions, and the thread that does what follows them. That thread never uses the queue.
//!
//! A device with no fences has no such thread: there the caller waits for the GPU.

use std::any::Any;
use std::ops::ControlFlow;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};

use crossfence::Result;
use crossfence::internal::backend::{Completion, Jobs, Step, Submission, Worker, complete};

use super::memory::{Bridge, D3dLink, Memory};
use super::{D3dTimeline, ours};
use crate::driver::{Driver, Fence, Queue};
use crate::lock;

pub(super) struct Submitter {
    /// First, so that it has ended before the rest goes.
    _worker: Option<Worker>,
    driver: Arc<dyn Driver>,
    /// Held while submitting, so that completions keep their order.
    latest: Mutex<Latest>,
    /// Each with the mark that it follows.
    jobs: Arc<Jobs<(u64, Job)>>,
}

/// The numbers of the last jobs that later work must not overtake.
#[derive(Default)]
struct Latest {
    wait: u64,
    /// A download, or a signal that waits for one.
    on_host: u64,
}

enum Job {
    Download(Arc<Bridge>),
    Raise(Arc<dyn Fence>, u64),
    Complete(Arc<dyn Completion>, u64),
    /// Direct3D 12 does not keep alive what its queue still uses.
    Keep(#[expect(dead_code, reason = "it is only dropped")] Arc<dyn Any + Send + Sync>),
    Stop,
}

impl Submitter {
    pub fn start(driver: &Arc<dyn Driver>) -> Result<Self> {
        let jobs = Arc::new(Jobs::default());
        let (workers_driver, workers_jobs) = (driver.clone(), jobs.clone());
        let work = move || workers_driver.queue().map_or((), |queue| run(&workers_jobs, queue));
        let _worker =
            driver.queue().ok().map(|_| Worker::start("crossfence-d3d", work)).transpose()?;
        Ok(Self { _worker, driver: driver.clone(), latest: Mutex::default(), jobs })
    }

    pub fn submit(&self, submission: Submission<'_>) -> Result<()> {
        match self.driver.queue() {
            Ok(queue) => self.submit_to(queue, submission),
            Err(error) if submission.wait.is_some() || submission.signal.is_some() => Err(error),
            Err(_) => self.run_to_end(submission),
        }
    }

    fn run_to_end(&self, submission: Submission<'_>) -> Result<()> {
        let _in_order = lock(&self.latest);
        let mut must_finish = submission.then.is_some();
        for step in submission.steps {
            match *step {
                Step::Acquire(it) => self.acquire(&**it)?,
                Step::Upload(it) => ours::<D3dLink>(&self.driver, &**it)?.0.upload()?,
                Step::Download(it) => ours::<D3dLink>(&self.driver, &**it)?.0.download()?,
                Step::Release(it) => {
                    must_finish |= ours::<Memory>(&self.driver, &**it)?.0.is_shared
                }
            }
        }
        if must_finish {
            self.driver.finish()?;
        }
        submission.then.into_iter().for_each(|(then, token)| then.complete(token, Ok(())));
        Ok(())
    }

    fn submit_to(&self, queue: &dyn Queue, submission: Submission<'_>) -> Result<()> {
        let (jobs, mut latest) = (&self.jobs, lock(&self.latest));
        let fence =
            |timeline| ours::<D3dTimeline>(&self.driver, timeline).map(|it| it.fence.clone());
        if let Some((timeline, value)) = submission.wait {
            let fence = fence(&**timeline)?;
            fence.queue_wait(value)?;
            latest.wait = jobs.push((queue.mark()?, Job::Keep(fence)));
        }
        // The end of the work so far, if it has been marked. Each mark costs a flush.
        let mut end = None;
        let mut released = None;
        for step in submission.steps {
            match *step {
                Step::Acquire(it) => self.acquire(&**it)?,
                Step::Upload(it) => {
                    // The driver takes the bytes now, so they must be what the queue would find.
                    jobs.await_done(latest.wait.max(latest.on_host));
                    ours::<D3dLink>(&self.driver, &**it)?.0.upload()?;
                    end = None;
                }
                Step::Download(it) => {
                    let bridge = &ours::<D3dLink>(&self.driver, &**it)?.0;
                    jobs.await_done(bridge.last_job.load(Relaxed));
                    if bridge.start_download()? {
                        let mark = *end.insert(queue.mark()?);
                        latest.on_host = jobs.push((mark, Job::Download(bridge.clone())));
                        bridge.last_job.store(latest.on_host, Relaxed);
                    } else {
                        bridge.download()?;
                    }
                }
                Step::Release(it) => {
                    let memory = ours::<Memory>(&self.driver, &**it)?.0.clone();
                    if let Some(earlier) = released.replace(memory) {
                        jobs.push((queue.mark()?, Job::Keep(earlier)));
                    }
                }
            }
        }
        let signal =
            submission.signal.map(|(it, value)| fence(&**it).map(|it| (it, value))).transpose()?;
        let is_behind_host = !jobs.is_done(latest.on_host);
        if let Some((fence, value)) = signal.as_ref().filter(|_| !is_behind_host) {
            fence.queue_signal(*value)?;
            end = None;
        }
        if signal.is_none() && released.is_none() && submission.then.is_none() {
            return Ok(());
        }
        let end = end.map_or_else(|| queue.mark(), Ok)?;
        match signal {
            Some((fence, value)) if is_behind_host => {
                latest.on_host = jobs.push((end, Job::Raise(fence, value)));
            }
            Some((fence, _)) => _ = jobs.push((end, Job::Keep(fence))),
            None => {}
        }
        released.map(|memory| jobs.push((end, Job::Keep(memory))));
        submission.then.map(|(then, token)| jobs.push((end, Job::Complete(then, token))));
        Ok(())
    }

    fn acquire(&self, allocation: &dyn Any) -> Result<()> {
        ours::<Memory>(&self.driver, allocation)?.0.keyed.iter().try_for_each(|it| it.check_held())
    }
}

impl Drop for Submitter {
    fn drop(&mut self) {
        self.jobs.push((0, Job::Stop));
    }
}

fn run(jobs: &Jobs<(u64, Job)>, queue: &dyn Queue) {
    // After a lost device or a failed copy, nothing that follows can be trusted.
    let (mut health, mut passed) = (Ok(()), 0);
    jobs.run(|(mark, job)| {
        if mark > passed {
            (health, passed) = (health.clone().and(queue.await_mark(mark)), mark);
        }
        match job {
            Job::Download(bridge) if health.is_ok() => health = bridge.end_download(),
            Job::Raise(fence, value) if health.is_ok() => health = fence.raise(value),
            Job::Complete(then, token) => complete(&*then, token, health.clone()),
            Job::Download(_) | Job::Raise(..) | Job::Keep(_) => {}
            Job::Stop => return ControlFlow::Break(()),
        }
        ControlFlow::Continue(())
    });
}
