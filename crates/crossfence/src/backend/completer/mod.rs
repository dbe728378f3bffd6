//! The order between a device's queue and the work that the CPU does for it.
//!
//! A backend gives each [`Submission`] to its [`Completer`], which turns it into calls of a
//! [`Queue`] and into [`Job`]s for the CPU. It keeps these rules:
//!
//! 1. A signal does not overtake a download, nor an earlier signal that waits for one.
//! 2. An upload reads host memory only after the waits and the downloads before it. A copy can
//!    [limit that](HostCopy::follows_other_downloads) to its own downloads.
//! 3. A download does not reuse staging memory that the CPU has yet to copy from.
//! 4. Completions run in order of submission, each after its download and its signal.
//! 5. A failure of the queue or of a job sticks. The CPU then copies and signals nothing more, and
//!    every later completion gets the error. Copies and signals that the GPU does are still queued.
//! 6. A release is submitted even if the download before it fails.
//! 7. Dropping the [`CompletionThread`] waits for every job.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::{HostCopy, Step, Submission, Timeline};
use crate::types::Result;

mod job;
mod queue;
#[cfg(test)]
mod tests;
mod thread;

use job::Progress;
pub use job::{HostWork, Job};
pub use queue::{Download, Queue};
pub use thread::{CompletionThread, JobQueue, Waiter};

/// Orders the work of one device.
#[derive(Default)]
pub struct Completer {
    progress: Arc<Progress>,
    // The two parts of the backlog. They change only under the backend's lock of its queue.
    waits: AtomicU64,
    host_jobs: AtomicU64,
}

/// Counts the jobs that later work may depend on. Each kind is numbered from 1.
#[derive(Clone, Copy, Default)]
pub struct Backlog {
    /// Jobs that report the end of a wait.
    waits: u64,
    /// Jobs that end a copy or raise a timeline.
    host_jobs: u64,
}

/// The number of the last host job that did the CPU's half of a [`HostCopy`].
#[derive(Default)]
pub struct LastJob(AtomicU64);

impl Completer {
    /// For a queue that can [wait for the host](Queue::wait_for_host), so that no caller has to.
    /// Each host job raises `timeline` to its number, even after a failure.
    pub fn with_host_timeline(timeline: Box<dyn Timeline>) -> Self {
        Self { progress: Arc::new(Progress::with_host_timeline(timeline)), ..Self::default() }
    }

    /// Waits until `submission` can be given to the queue.
    ///
    /// Call it before locking the queue: a job that this waits for may drop a frame, which submits.
    pub fn prepare<'a>(&'a self, submission: Submission<'a>) -> Prepared<'a> {
        for step in submission.steps {
            if let Step::Upload(copy) = *step
                && !self.queue_waits_for_host()
            {
                self.wait_for(self.backlog_of_upload(&**copy));
            }
        }
        Prepared { completer: self, submission }
    }

    /// The jobs that the work submitted so far may depend on.
    pub fn backlog(&self) -> Backlog {
        Backlog { waits: self.waits.load(Acquire), host_jobs: self.host_jobs.load(Acquire) }
    }

    /// Waits until those jobs have run.
    pub fn wait_for(&self, backlog: Backlog) {
        self.progress.wait_for(backlog);
    }

    /// A job that only notes a failure, for a sync point that the backend needs for itself.
    pub fn empty_job(&self) -> Job {
        Job::new(&self.progress)
    }

    /// The jobs that must have run before `copy` reads host memory.
    fn backlog_of_upload(&self, copy: &dyn HostCopy) -> Backlog {
        let mut backlog = self.backlog();
        if let Some(LastJob(number)) = copy.last_job()
            && !copy.follows_other_downloads()
        {
            backlog.host_jobs = number.load(Relaxed);
        }
        backlog
    }

    fn queue_waits_for_host(&self) -> bool {
        self.progress.has_host_timeline()
    }
}

/// A submission that can be given to the queue.
#[must_use = "nothing has been submitted yet"]
pub struct Prepared<'a> {
    completer: &'a Completer,
    submission: Submission<'a>,
}

impl Prepared<'_> {
    /// Gives it to `queue`, which the caller keeps from other threads meanwhile.
    pub fn submit(self, queue: &mut impl Queue) -> Result<()> {
        let Submission { wait, steps, signal, then, can_defer: _ } = self.submission;
        let mut sequencer = Sequencer {
            completer: self.completer,
            queue,
            next_job: self.completer.empty_job(),
            staging: None,
            own_jobs: Backlog::default(),
        };
        if let Some((timeline, value)) = wait {
            sequencer.wait(timeline, value)?;
        }
        sequencer.steps(steps)?;
        if let Some((timeline, value)) = signal {
            sequencer.signal(timeline, value)?;
        }
        sequencer.next_job.then = then;
        if sequencer.next_job.is_empty() { sequencer.queue.flush() } else { sequencer.queue_job() }
    }
}

/// One submission on its way to the queue.
struct Sequencer<'a, Q> {
    completer: &'a Completer,
    queue: &'a mut Q,
    /// What the CPU does after the work so far. It is queued as late as can be, since each job
    /// costs a flush: a download, a signal and a completion usually share one.
    next_job: Job,
    /// The staging memory that `next_job` uses.
    staging: Option<&'a LastJob>,
    /// The last jobs that this submission has queued.
    own_jobs: Backlog,
}

impl<'a, Q: Queue> Sequencer<'a, Q> {
    fn wait(&mut self, timeline: &Arc<dyn Timeline>, value: u64) -> Result<()> {
        let number = self.completer.waits.load(Relaxed) + 1;
        let mut ended = self.completer.empty_job();
        ended.wait_number = Some(number);
        if self.queue.wait(timeline, value, ended)? {
            self.completer.waits.store(number, Release);
            self.own_jobs.waits = number;
        }
        Ok(())
    }

    fn steps(&mut self, steps: &'a [Step<'a>]) -> Result<()> {
        let mut result = Ok(());
        for step in steps {
            match *step {
                Step::Release(allocation) => result = result.and(self.queue.release(allocation)),
                _ if result.is_err() => {}
                Step::Acquire(allocation) => self.queue.acquire(allocation)?,
                Step::Upload(copy) => self.upload(&**copy)?,
                Step::Download(copy) => result = self.download(&**copy),
            }
        }
        // The caller treats the allocation as released, even if this fails.
        result.inspect_err(|_| _ = self.queue.flush())
    }

    fn upload(&mut self, copy: &'a dyn HostCopy) -> Result<()> {
        self.queue_download()?;
        if !self.completer.queue_waits_for_host() {
            // The driver may read the memory at once. `prepare` has waited for earlier submissions.
            self.completer.wait_for(self.own_jobs);
            self.queue.finish_waits();
        } else if let Some(fill_staging) = self.queue.upload_work(copy)? {
            self.next_job.set_work(Some(fill_staging));
            self.staging = copy.last_job();
            self.queue_job()?;
            self.follow_host_job(self.own_jobs.host_jobs);
        }
        self.queue.upload(copy)
    }

    fn download(&mut self, copy: &'a dyn HostCopy) -> Result<()> {
        self.queue_download()?;
        // The driver may write the memory at once.
        self.queue.finish_waits();
        if let Some(LastJob(number)) = copy.last_job()
            && copy.reuses_staging()
        {
            self.follow_host_job(number.load(Relaxed));
        }
        match self.queue.download(copy)? {
            Download::InOrder => {}
            Download::BySyncPoint => self.next_job.set_work(None),
            Download::Staged(empty_staging) => {
                self.next_job.set_work(Some(empty_staging));
                self.staging = copy.last_job();
            }
        }
        Ok(())
    }

    fn signal(&mut self, timeline: &Arc<dyn Timeline>, value: u64) -> Result<()> {
        let completer = self.completer;
        if completer.queue_waits_for_host() {
            self.queue_download()?;
            self.follow_host_job(completer.backlog().host_jobs);
        } else if self.next_job.is_host_job
            || !completer.progress.has_run_host_job(completer.backlog().host_jobs)
        {
            // The GPU would signal before the CPU is done, so the CPU signals.
            self.next_job.set_signal(timeline, value);
            return Ok(());
        }
        self.queue.signal(timeline, value)
    }

    /// Makes the queue's next work follow a host job. Number 0 stands for none.
    fn follow_host_job(&mut self, number: u64) {
        if number == 0 {
            return;
        }
        if self.completer.queue_waits_for_host() {
            self.queue.wait_for_host(number);
        } else {
            self.completer.wait_for(Backlog { waits: 0, host_jobs: number });
        }
    }

    /// Queues the job of an earlier download of this submission, if there is one.
    fn queue_download(&mut self) -> Result<()> {
        if self.next_job.is_host_job { self.queue_job() } else { Ok(()) }
    }

    fn queue_job(&mut self) -> Result<()> {
        let mut job = std::mem::replace(&mut self.next_job, self.completer.empty_job());
        if !job.is_host_job {
            return self.queue.run_after(job);
        }
        let number = self.completer.host_jobs.load(Relaxed) + 1;
        job.host_number = number;
        self.queue.run_after(job)?;
        // Counted only now, so that nothing waits for a job that was refused.
        self.completer.host_jobs.store(number, Release);
        self.own_jobs.host_jobs = number;
        if let Some(LastJob(last)) = self.staging.take() {
            last.store(number, Relaxed);
        }
        Ok(())
    }
}
