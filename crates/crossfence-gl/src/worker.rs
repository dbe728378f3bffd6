//! The device's one thread. It waits for fences and does what follows them; it never uses the
//! program's context.

use std::ops::ControlFlow;
use std::sync::Arc;

use crossfence::internal::backend::{Completion, Jobs, Timeline, complete};

use crate::memory::Readback;
use crate::os;
use crate::relay::Baton;

pub(crate) enum Job {
    Wait(os::Mark),
    Relay(Arc<Baton>),
    Copy(Arc<Readback>),
    Raise(Arc<dyn Timeline>, u64),
    Complete(Arc<dyn Completion>, u64),
    Stop,
}

pub(crate) fn run(jobs: &Jobs<Job>) {
    // After a lost context or a failed copy, nothing that follows can be trusted.
    let mut health = Ok(());
    jobs.run(|job| {
        let before = health.clone();
        health = match job {
            Job::Wait(mark) => before.and(mark.wait()),
            Job::Relay(baton) => before.and(baton.wait()),
            Job::Copy(readback) => before.and_then(|()| readback.copy_to_host()),
            Job::Raise(timeline, value) => before.and(timeline.raise(value)),
            Job::Complete(then, token) => {
                complete(&*then, token, before.clone());
                before
            }
            Job::Stop => return ControlFlow::Break(()),
        };
        ControlFlow::Continue(())
    });
    os::leave_thread();
}
