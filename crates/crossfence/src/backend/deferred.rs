//! Releases that come while the device's queue cannot be used.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use super::{Allocation, Completion, HostCopy, Step, Submission, Timeline};
use crate::sys::lock::lock;
use crate::types::{Error, Result};

/// Submissions that wait for the next call that can use the queue. Until then their frames stay
/// taken, since the GPU may still read them.
#[derive(Default)]
pub struct DeferredReleases(Mutex<VecDeque<OwnedSubmission>>);

impl DeferredReleases {
    /// Keeps `submission` if it [can be deferred](Submission::can_defer). Otherwise it fails with
    /// `refusal`, which says why the queue cannot be used.
    pub fn defer(&self, submission: Submission<'_>, refusal: Error) -> Result<()> {
        if !submission.can_defer {
            return Err(refusal);
        }
        lock(&self.0).push_back(OwnedSubmission::new(submission));
        Ok(())
    }

    /// Gives each to `submit`, oldest first, with those that are deferred meanwhile.
    ///
    /// Their callers have returned, so an error goes to the log and to the completion.
    pub fn run(&self, mut submit: impl FnMut(Submission<'_>) -> Result<()>) {
        while let Some(owned) = self.pop() {
            let steps: Vec<_> = owned.steps.iter().map(OwnedStep::borrow).collect();
            let submission = Submission {
                wait: owned.wait.as_ref().map(|(timeline, value)| (timeline, *value)),
                steps: &steps,
                signal: owned.signal.as_ref().map(|(timeline, value)| (timeline, *value)),
                then: owned.then.clone(),
                can_defer: false,
            };
            if let Err(error) = submit(submission) {
                tracing::warn!(%error, "a release failed");
                if let Some((then, token)) = &owned.then {
                    then.complete(*token, Err(error));
                }
            }
        }
    }

    fn pop(&self) -> Option<OwnedSubmission> {
        lock(&self.0).pop_front()
    }
}

struct OwnedSubmission {
    wait: Option<(Arc<dyn Timeline>, u64)>,
    steps: Vec<OwnedStep>,
    signal: Option<(Arc<dyn Timeline>, u64)>,
    then: Option<(Arc<dyn Completion>, u64)>,
}

impl OwnedSubmission {
    fn new(submission: Submission<'_>) -> Self {
        Self {
            wait: submission.wait.map(|(timeline, value)| (timeline.clone(), value)),
            steps: submission.steps.iter().copied().map(OwnedStep::new).collect(),
            signal: submission.signal.map(|(timeline, value)| (timeline.clone(), value)),
            then: submission.then,
        }
    }
}

enum OwnedStep {
    Acquire(Arc<dyn Allocation>),
    Upload(Arc<dyn HostCopy>),
    Download(Arc<dyn HostCopy>),
    Release(Arc<dyn Allocation>),
}

impl OwnedStep {
    fn new(step: Step<'_>) -> Self {
        match step {
            Step::Acquire(allocation) => Self::Acquire(allocation.clone()),
            Step::Upload(copy) => Self::Upload(copy.clone()),
            Step::Download(copy) => Self::Download(copy.clone()),
            Step::Release(allocation) => Self::Release(allocation.clone()),
        }
    }

    fn borrow(&self) -> Step<'_> {
        match self {
            Self::Acquire(allocation) => Step::Acquire(allocation),
            Self::Upload(copy) => Step::Upload(copy),
            Self::Download(copy) => Step::Download(copy),
            Self::Release(allocation) => Step::Release(allocation),
        }
    }
}
