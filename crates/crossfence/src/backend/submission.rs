//! Work for a device's queue.

use std::sync::Arc;

use super::{Allocation, Completion, HostCopy, Timeline};

/// One step of a [`Submission`].
#[derive(Clone, Copy)]
pub enum Step<'a> {
    /// Takes the allocation over from whoever used it last.
    Acquire(&'a Arc<dyn Allocation>),
    /// Copies the host memory, as it is when the queue gets here, into the allocation.
    Upload(&'a Arc<dyn HostCopy>),
    /// Copies the allocation into the host memory.
    Download(&'a Arc<dyn HostCopy>),
    /// Gives the allocation up, making what was written visible to other devices.
    Release(&'a Arc<dyn Allocation>),
}

/// Work for the queue. Its parts happen in the order of the fields, after all earlier work.
#[derive(Default)]
pub struct Submission<'a> {
    /// Holds back this and all later work until the timeline reaches the value.
    pub wait: Option<(&'a Arc<dyn Timeline>, u64)>,
    /// The steps.
    pub steps: &'a [Step<'a>],
    /// Raises the timeline to the value, once every download so far is in host memory.
    pub signal: Option<(&'a Arc<dyn Timeline>, u64)>,
    /// Is completed with the token, in order of submission, unless `submit` fails.
    pub then: Option<(Arc<dyn Completion>, u64)>,
    /// Whether a device that cannot use its queue right now must [defer](super::DeferredReleases)
    /// this, and not refuse it. Releases ask for that: one may come from a drop, which has nobody
    /// to tell of an error.
    pub can_defer: bool,
}
