//! A device's thread, and the jobs that it does once the GPU has got far enough.

use std::collections::VecDeque;
use std::ops::ControlFlow;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Condvar, Mutex, PoisonError};
use std::thread::{self, JoinHandle};

use crate::Result;
use crate::backend::Completion;
use crate::sys::lock::lock;
use crate::types::error::err;

/// A thread that is joined on drop, unless it drops this itself. Tell it to stop first.
pub struct Worker(Option<JoinHandle<()>>);

impl Worker {
    /// Starts it.
    pub fn start(name: &str, run: impl FnOnce() + Send + 'static) -> Result<Self> {
        match thread::Builder::new().name(name.into()).spawn(run) {
            Ok(thread) => Ok(Self(Some(thread))),
            Err(error) => Err(err!(TooManyObjects, "no thread could be started: {error}")),
        }
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        let other = self.0.take().filter(|it| it.thread().id() != thread::current().id());
        _ = other.map(JoinHandle::join);
    }
}

/// Runs a completion, whose panic must not end the worker.
pub fn complete(then: &dyn Completion, token: u64, result: Result<()>) {
    _ = catch_unwind(AssertUnwindSafe(|| then.complete(token, result)));
}

/// Jobs in order. A job's number is its place in that order, counted from 1.
pub struct Jobs<J> {
    state: Mutex<State<J>>,
    added: Condvar,
    advanced: Condvar,
}

struct State<J> {
    waiting: VecDeque<J>,
    pushed: u64,
    done: u64,
    /// Threads that wait on `advanced`. Notifying it is a system call even with none.
    waiters: usize,
}

impl<J> Default for Jobs<J> {
    fn default() -> Self {
        let state = State { waiting: VecDeque::new(), pushed: 0, done: 0, waiters: 0 };
        Self { state: Mutex::new(state), added: Condvar::new(), advanced: Condvar::new() }
    }
}

impl<J> Jobs<J> {
    /// Adds a job, and gives its number.
    pub fn push(&self, job: J) -> u64 {
        let mut state = lock(&self.state);
        state.waiting.push_back(job);
        state.pushed += 1;
        self.added.notify_one();
        state.pushed
    }

    /// The number of the newest job.
    pub fn last(&self) -> u64 {
        lock(&self.state).pushed
    }

    /// Whether the jobs up to `number` are done.
    pub fn is_done(&self, number: u64) -> bool {
        lock(&self.state).done >= number
    }

    /// Waits until they are.
    pub fn await_done(&self, number: u64) {
        let mut state = lock(&self.state);
        state.waiters += 1;
        let state = self.advanced.wait_while(state, |state| state.done < number);
        state.unwrap_or_else(PoisonError::into_inner).waiters -= 1;
    }

    /// Gives each job to `work` until that breaks, and then drops those that are left.
    pub fn run(&self, mut work: impl FnMut(J) -> ControlFlow<()>) {
        while work(self.pop()).is_continue() {
            let mut state = lock(&self.state);
            state.done += 1;
            if state.waiters > 0 {
                self.advanced.notify_all();
            }
        }
        // Outside the lock, since a job's drop may push another.
        let _left = std::mem::take(&mut lock(&self.state).waiting);
    }

    fn pop(&self) -> J {
        let mut state = lock(&self.state);
        loop {
            if let Some(next) = state.waiting.pop_front() {
                return next;
            }
            state = self.added.wait(state).unwrap_or_else(PoisonError::into_inner);
        }
    }
}
