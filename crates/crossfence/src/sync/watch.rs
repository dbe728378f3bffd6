//! Waits that block no thread of their own: callbacks, pollable objects, futures, any and all.

use std::fmt;
use std::future::Future;
use std::pin::Pin;
use std::sync::{Arc, Mutex, mpsc};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use super::fence::Fence;
use crate::sys::lock::lock;
use crate::sys::{BorrowedOsObject, Event, PerProcess};
use crate::types::Completion;
use crate::types::deadline::Deadline;
use crate::types::error::err;
use crate::{ErrorKind, Result};

/// A pending [`Fence::on_reached`]. Dropping it cancels the call, unless that has begun.
#[must_use = "dropping it cancels the callback"]
pub struct FenceCallback {
    fence: Fence,
    id: u64,
}

impl Drop for FenceCallback {
    fn drop(&mut self) {
        self.fence.object.cancel_watch(self.id);
    }
}

impl fmt::Debug for FenceCallback {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FenceCallback").finish_non_exhaustive()
    }
}

struct Once<F>(Mutex<Option<F>>);

impl<F: FnOnce(Result<()>) + Send> Completion for Once<F> {
    fn complete(&self, _: u64, result: Result<()>) {
        let callback = lock(&self.0).take();
        if let Some(callback) = callback {
            callback(result);
        }
    }
}

impl Fence {
    /// Calls `callback` once, when the value is at least `value` or the wait is abandoned.
    ///
    /// It runs on the library's background thread, or within this or a later call that starts a
    /// watch on the fence. It must not block.
    pub fn on_reached(
        &self,
        value: u64,
        callback: impl FnOnce(Result<()>) + Send + 'static,
    ) -> Result<FenceCallback> {
        self.notify(value, Arc::new(Once(Mutex::new(Some(callback)))), 0)
    }

    /// Starts what watches need in the background. After that, `notify` does not fail.
    pub(crate) fn listen(&self) -> Result<()> {
        self.object.listen()
    }

    pub(crate) fn notify(
        &self,
        value: u64,
        then: Arc<dyn Completion>,
        token: u64,
    ) -> Result<FenceCallback> {
        self.listen()?;
        let id = self.object.add_watch(value, then, token);
        Ok(FenceCallback { fence: self.clone(), id })
    }

    /// Starts a wait for `value` that an event loop can poll, or a task can `.await`.
    pub fn watch(&self, value: u64) -> Result<FenceWatch> {
        let outcome = Arc::new(Outcome { event: Event::new()?, state: PerProcess::default() });
        Ok(FenceWatch { _callback: self.notify(value, outcome.clone(), 0)?, outcome })
    }

    /// Waits until one of the fences reaches its value, and gives its index.
    ///
    /// It is abandoned only when all of them are.
    pub fn wait_any(fences: &[(&Self, u64)], timeout: Duration) -> Result<usize> {
        if let Some(index) = fences.iter().position(|(fence, value)| fence.value() >= *value) {
            return Ok(index);
        }
        let mut last_error = err!(InvalidArgument, "there is no fence to wait for");
        for (index, result) in Endings::of(fences, timeout)? {
            match result {
                Ok(()) => return Ok(index),
                Err(error) if error.kind() == ErrorKind::Abandoned => last_error = error,
                Err(error) => return Err(error),
            }
        }
        Err(last_error)
    }

    /// Waits until every fence reaches its value. It is abandoned as soon as one of them is.
    pub fn wait_all(fences: &[(&Self, u64)], timeout: Duration) -> Result<()> {
        if fences.iter().all(|(fence, value)| fence.value() >= *value) {
            return Ok(());
        }
        Endings::of(fences, timeout)?.try_for_each(|(_, result)| result)
    }
}

/// How several waits end, in the order that they do.
struct Endings {
    callbacks: Vec<FenceCallback>,
    ended: mpsc::Receiver<(usize, Result<()>)>,
    seen: usize,
    deadline: Deadline,
}

impl Endings {
    fn of(fences: &[(&Fence, u64)], timeout: Duration) -> Result<Self> {
        let deadline = Deadline::after(timeout);
        let (report, ended) = mpsc::channel();
        let watch = |(index, &(fence, value)): (usize, &(&Fence, u64))| {
            let report = report.clone();
            fence.on_reached(value, move |result| _ = report.send((index, result)))
        };
        let callbacks = fences.iter().enumerate().map(watch).collect::<Result<_>>()?;
        Ok(Self { callbacks, ended, seen: 0, deadline })
    }
}

impl Iterator for Endings {
    type Item = (usize, Result<()>);

    fn next(&mut self) -> Option<Self::Item> {
        self.seen += 1;
        (self.seen <= self.callbacks.len()).then(|| {
            self.ended.recv_timeout(self.deadline.remaining()).unwrap_or_else(|_| {
                (0, Err(err!(Timeout, "the fences did not reach their values in time")))
            })
        })
    }
}

/// One wait for a fence, from [`Fence::watch`].
///
/// It is a [`Future`] that needs no particular runtime. For an event loop it is a file descriptor
/// that becomes readable on Linux (`AsFd`), and an event on Windows (`AsHandle`).
///
/// ```
/// # async fn wait(fence: crossfence::Fence) -> crossfence::Result<()> {
/// fence.watch(7)?.await?;
/// # Ok(())
/// # }
/// ```
#[must_use = "a watch does nothing unless it is polled"]
pub struct FenceWatch {
    _callback: FenceCallback,
    outcome: Arc<Outcome>,
}

struct Outcome {
    event: Event,
    state: PerProcess<Mutex<State>>,
}

#[derive(Default)]
struct State {
    result: Option<Result<()>>,
    waker: Option<Waker>,
}

impl Completion for Outcome {
    fn complete(&self, _: u64, result: Result<()>) {
        let ended = State { result: Some(result), waker: None };
        let before = std::mem::replace(&mut *lock(&self.state), ended);
        self.event.set();
        if let Some(waker) = before.waker {
            waker.wake();
        }
    }
}

impl FenceWatch {
    /// How the wait ended, or `None` while it lasts.
    pub fn result(&self) -> Option<Result<()>> {
        lock(&self.outcome.state).result.clone()
    }
}

/// The descriptor is readable once the wait has ended.
#[cfg(target_os = "linux")]
impl std::os::fd::AsFd for FenceWatch {
    fn as_fd(&self) -> BorrowedOsObject<'_> {
        self.outcome.event.object()
    }
}

/// The event is set once the wait has ended, and stays set.
#[cfg(windows)]
impl std::os::windows::io::AsHandle for FenceWatch {
    fn as_handle(&self) -> BorrowedOsObject<'_> {
        self.outcome.event.object()
    }
}

impl Future for FenceWatch {
    type Output = Result<()>;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Result<()>> {
        let mut state = lock(&self.outcome.state);
        state.waker = Some(context.waker().clone());
        state.result.clone().map_or(Poll::Pending, Poll::Ready)
    }
}

impl fmt::Debug for FenceWatch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FenceWatch").field("result", &self.result()).finish()
    }
}
