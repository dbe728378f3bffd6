//! What the completer needs of a graphics API.

use std::sync::Arc;

use super::{HostWork, Job};
use crate::backend::{Allocation, HostCopy, Timeline};
use crate::types::Result;

/// A device's queue, locked for one submission.
///
/// It may collect the work until [`run_after`](Self::run_after) or [`flush`](Self::flush). It runs
/// jobs one at a time and in the order given, usually by a [`CompletionThread`](super::CompletionThread).
/// A job that came with a call that failed is dropped, not run.
pub trait Queue {
    /// Holds back all later work until the timeline reaches the value, and runs `ended` after that.
    ///
    /// It gives `false` if it has dropped the job instead. Uploads must then be held back in another
    /// way: by [`finish_waits`](Self::finish_waits), or because they happen in the queue's order.
    fn wait(&mut self, timeline: &Arc<dyn Timeline>, value: u64, ended: Job) -> Result<bool>;

    /// Blocks until the queue has passed the waits whose jobs it dropped. It comes before each copy.
    fn finish_waits(&mut self) {}

    /// Holds back all later work until the host timeline reaches `number`. Only a completer
    /// [that has one](super::Completer::with_host_timeline) calls this.
    fn wait_for_host(&mut self, _number: u64) {}

    /// Does a [`Step::Acquire`](crate::backend::Step::Acquire).
    fn acquire(&mut self, allocation: &Arc<dyn Allocation>) -> Result<()>;

    /// Does a [`Step::Release`](crate::backend::Step::Release).
    fn release(&mut self, allocation: &Arc<dyn Allocation>) -> Result<()>;

    /// The CPU's copy into staging memory that an upload starts with, if it has one. Only a
    /// completer with a host timeline calls this.
    fn upload_work(&mut self, _copy: &dyn HostCopy) -> Result<Option<Arc<dyn HostWork>>> {
        Ok(None)
    }

    /// Copies into the allocation. Unless the completer has a host timeline, the host memory is
    /// ready and may be read at once.
    fn upload(&mut self, copy: &dyn HostCopy) -> Result<()>;

    /// Starts a copy out of the allocation.
    fn download(&mut self, copy: &dyn HostCopy) -> Result<Download>;

    /// Has the GPU raise the timeline after the work so far.
    fn signal(&mut self, timeline: &Arc<dyn Timeline>, value: u64) -> Result<()>;

    /// Sends the work so far to the GPU, the program's too, and runs `job` once that is done.
    fn run_after(&mut self, job: Job) -> Result<()>;

    /// Sends what it has collected to the GPU, at the end of a submission that has no job.
    fn flush(&mut self) -> Result<()>;
}

/// When a download is in host memory.
pub enum Download {
    /// Before any later work of the queue, a signal included.
    InOrder,
    /// Once the CPU has seen the queue get this far.
    BySyncPoint,
    /// Once the CPU has then done this copy out of staging memory.
    Staged(Arc<dyn HostWork>),
}
