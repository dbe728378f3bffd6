//! What the CPU does once the GPU has finished a submission.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Condvar, Mutex, mpsc};

use crossfence::internal::backend::{Completion, Timeline, Worker, complete};
use crossfence::{Error, Result};

use crate::allocation::Delivery;
use crate::error::err;
use crate::gpu::Gpu;
use crate::lock;

/// A count of unfinished work.
#[derive(Default)]
pub(crate) struct Tally {
    count: Mutex<usize>,
    emptied: Condvar,
}

/// One of a [`Tally`]'s count, until it is dropped.
pub(crate) struct Counted(Arc<Tally>);

impl Tally {
    pub fn count(self: &Arc<Self>) -> Counted {
        *lock(&self.count) += 1;
        Counted(self.clone())
    }

    pub fn is_empty(&self) -> bool {
        *lock(&self.count) == 0
    }

    pub fn wait_until_empty(&self) {
        drop(self.emptied.wait_while(lock(&self.count), |count| *count > 0));
    }
}

/// The device beneath drops a completion once it has run it.
impl Completion for Counted {
    fn complete(&self, _: u64, _: Result<()>) {}
}

impl Drop for Counted {
    fn drop(&mut self) {
        *lock(&self.0.count) -= 1;
        self.0.emptied.notify_all();
    }
}

/// The work that the CPU owes before a timeline may rise.
pub(crate) struct HostWork {
    pub deliveries: Vec<Delivery>,
    pub signal: Option<(Arc<dyn Timeline>, u64)>,
    pub _counted: Counted,
}

/// Everything that follows one submission.
pub(crate) struct Sequel {
    pub host_work: Mutex<Option<HostWork>>,
    pub then: Option<(Arc<dyn Completion>, u64)>,
    /// The device's first failure, after which nothing that follows can be trusted.
    pub failure: Arc<Mutex<Option<Error>>>,
}

impl Completion for Sequel {
    fn complete(&self, _: u64, mut result: Result<()>) {
        if let Some(HostWork { deliveries, signal, _counted }) = lock(&self.host_work).take() {
            // A delivery polls wgpu, which runs the program's callbacks.
            let deliver = || deliveries.into_iter().try_for_each(|deliver| deliver());
            result = result
                .and_then(|()| contain(deliver))
                .and_then(|()| signal.map_or(Ok(()), |(timeline, value)| timeline.raise(value)));
        }
        let mut failure = lock(&self.failure);
        *failure = failure.take().or(result.err());
        let result = failure.clone().map_or(Ok(()), Err);
        drop(failure);
        if let Some((then, token)) = &self.then {
            then.complete(*token, result);
        }
    }
}

fn contain(action: impl FnOnce() -> Result<()>) -> Result<()> {
    catch_unwind(AssertUnwindSafe(action))
        .unwrap_or_else(|_| Err(err!(Other, "wgpu, or a callback that it ran, panicked")))
}

/// The thread that runs sequels where no device lies beneath wgpu. It never uses the queue.
pub(crate) struct Poller {
    /// First, since its drop ends the thread.
    jobs: mpsc::Sender<(u64, Sequel)>,
    _worker: Worker,
}

impl Poller {
    pub fn start(gpu: &Arc<Gpu>) -> Result<Self> {
        let (jobs, waiting) = mpsc::channel::<(_, Sequel)>();
        let gpu = gpu.clone();
        let run = move || {
            for (submission, sequel) in waiting {
                complete(&sequel, 0, contain(|| gpu.wait(Some(submission))));
            }
        };
        Ok(Self { jobs, _worker: Worker::start("crossfence-wgpu", run)? })
    }

    pub fn after(&self, submission: u64, sequel: Sequel) {
        // The thread ends only when this is dropped.
        _ = self.jobs.send((submission, sequel));
    }
}
