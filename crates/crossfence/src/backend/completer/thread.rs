//! A device's one thread. It waits for sync points and runs their jobs; it never uses the queue.

use std::collections::VecDeque;
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use super::job::{Job, catch_panic};
use crate::backend::Monitor;
use crate::types::Result;
use crate::types::error::err;

/// How a [`CompletionThread`] waits for the GPU.
pub trait Waiter: Send + 'static {
    /// A place in the queue, with anything that must live until the GPU has passed it.
    type SyncPoint: Send + 'static;

    /// Waits until the GPU has passed `point`.
    fn wait(&mut self, point: Self::SyncPoint) -> Result<()>;

    /// Frees what the driver keeps for the thread, which is about to end.
    fn leave_thread(&mut self) {}
}

/// The jobs that a [`CompletionThread`] has yet to run, each with its sync point.
pub struct JobQueue<P>(Monitor<State<P>>);

struct State<P> {
    jobs: VecDeque<(P, Job)>,
    phase: Phase,
}

#[derive(Default, PartialEq)]
enum Phase {
    #[default]
    Running,
    /// The thread ends once it has no job left.
    Draining,
    Ended,
}

impl<P> Default for State<P> {
    fn default() -> Self {
        Self { jobs: VecDeque::new(), phase: Phase::default() }
    }
}

impl<P> Default for JobQueue<P> {
    fn default() -> Self {
        Self(Monitor::default())
    }
}

impl<P> JobQueue<P> {
    /// Has `job` run after the earlier ones, once the GPU has passed `point`.
    ///
    /// After the thread's end both are dropped at once: the device is gone, and its work is done.
    pub fn push(&self, point: P, job: Job) {
        // Dropped outside the lock, since that drop may push.
        let _refused = self.0.update(|state| {
            if state.phase == Phase::Ended {
                return Some((point, job));
            }
            state.jobs.push_back((point, job));
            None
        });
    }

    fn pop(&self) -> Option<(P, Job)> {
        let mut state =
            self.0.wait_until(|state| !state.jobs.is_empty() || state.phase != Phase::Running);
        let next = state.jobs.pop_front();
        if next.is_none() {
            state.phase = Phase::Ended;
        }
        next
    }
}

/// The thread. Dropping it waits for every job, unless one of those jobs is what drops it.
pub struct CompletionThread<P> {
    pub(super) jobs: Arc<JobQueue<P>>,
    thread: Option<JoinHandle<()>>,
}

impl<P: Send + 'static> CompletionThread<P> {
    /// Starts a thread that runs `jobs`.
    pub fn start(
        name: &str,
        jobs: Arc<JobQueue<P>>,
        mut waiter: impl Waiter<SyncPoint = P>,
    ) -> Result<Self> {
        let threads_jobs = jobs.clone();
        let run = move || {
            while let Some((point, job)) = threads_jobs.pop() {
                job.run(catch_panic(|| waiter.wait(point)));
            }
            waiter.leave_thread();
        };
        match thread::Builder::new().name(name.into()).spawn(run) {
            Ok(thread) => Ok(Self { jobs, thread: Some(thread) }),
            Err(error) => Err(err!(TooManyObjects, "no thread could be started: {error}")),
        }
    }

    /// See [`JobQueue::push`].
    pub fn push(&self, point: P, job: Job) {
        self.jobs.push(point, job);
    }
}

impl<P> Drop for CompletionThread<P> {
    fn drop(&mut self) {
        self.jobs.0.update(|state| state.phase = Phase::Draining);
        if let Some(thread) = self.thread.take()
            && thread.thread().id() != thread::current().id()
        {
            _ = thread.join();
        }
    }
}
