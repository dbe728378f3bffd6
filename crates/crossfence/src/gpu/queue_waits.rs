//! Makes a GPU's queue wait for a fence, in a way that the CPU can always end.
//!
//! The queue waits on a timeline: the driver's shared one, or a local one that counts the waits. The
//! host fence is watched meanwhile, and when that wait ends, for whatever reason, the timeline is
//! raised from the CPU. So a dead peer, or one with no GPU, never leaves the queue stuck.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use crate::backend::{Backend, Completion, Monitor, Submission, Timeline};
use crate::sys::lock::lock;
use crate::types::deadline::{ANSWER_TIME, Deadline};
use crate::types::error::err;
use crate::{Error, Fence, FenceCallback, Result};

#[derive(Default)]
pub(super) struct QueueWaits {
    /// Held while submitting, so that the waits reach the queue in order.
    numbering: Mutex<Numbering>,
    state: Monitor<State>,
}

#[derive(Default)]
struct Numbering {
    last: u64,
    timeline: Option<Arc<dyn Timeline>>,
}

#[derive(Default)]
struct State {
    pending: VecDeque<Pending>,
    /// The last wait that the queue is known to have got to.
    arrived: u64,
    failure: Option<Error>,
}

/// Marks the token that says the queue has got as far as the wait with this number.
const ARRIVAL: u64 = 1 << 63;

/// A driver's shared timeline to wait on.
#[derive(Clone, Copy)]
pub(crate) struct SharedTimeline<'a> {
    pub timeline: &'a Arc<dyn Timeline>,
    /// Whether this queue has a signal of it pending, which a signal from the CPU must not
    /// overtake.
    pub has_own_signal: bool,
}

struct Pending {
    number: u64,
    timeline: Arc<dyn Timeline>,
    value: u64,
    /// If peers share the timeline, the host fence that follows it.
    shared: Option<Fence>,
    /// Whether the timeline may be raised only once the queue has got to this wait.
    needs_arrival: bool,
    /// Whether the wait for the host fence has ended.
    has_ended: bool,
    watch: Option<FenceCallback>,
}

impl QueueWaits {
    pub fn add(
        self: &Arc<Self>,
        backend: &dyn Backend,
        fence: &Fence,
        native: Option<SharedTimeline<'_>>,
        value: u64,
    ) -> Result<()> {
        // Do all that can fail before the queue is made to wait.
        fence.listen()?;
        // A timeline that was raised to release some queue is ahead of its fence, and would not
        // hold this queue back.
        let native = native.filter(|native| native.timeline.can_await(value));
        let mut numbering = lock(&self.numbering);
        if native.is_none() && numbering.timeline.is_none() {
            numbering.timeline = backend.create_local_timeline()?;
        }
        numbering.last += 1;
        let number = numbering.last;
        let (timeline, timeline_value) = match (native, &numbering.timeline) {
            (Some(native), _) => (native.timeline.clone(), value),
            (None, Some(local)) => (local.clone(), number),
            (None, None) => {
                drop(numbering);
                return fence.wait(value, Duration::MAX).map(drop);
            }
        };
        let needs_arrival = native.is_some_and(|native| native.has_own_signal);
        if needs_arrival {
            let then = Some((self.clone() as _, number | ARRIVAL));
            backend.submit(Submission { then, ..Default::default() })?;
        }
        let wait = Some((&timeline, timeline_value));
        backend.submit(Submission { wait, ..Default::default() })?;
        let pending = Pending {
            number,
            timeline,
            value: timeline_value,
            shared: native.map(|_| fence.clone()),
            needs_arrival,
            has_ended: false,
            watch: None,
        };
        self.state.lock().pending.push_back(pending);
        drop(numbering);

        let watch = fence.notify(value, self.clone(), number);
        let watch = watch.inspect_err(|_| self.complete(number, Ok(())))?;
        if let Some(pending) = self.state.lock().find(number) {
            pending.watch = Some(watch);
        }
        Ok(())
    }

    pub fn last_number(&self) -> u64 {
        lock(&self.numbering).last
    }

    /// Fails if a wait was released without its value since the last call.
    ///
    /// A driver may itself release a queue whose signaller has died. So it is not enough that the
    /// queue has passed the waits up to `number`: this also waits for their host fences.
    pub fn check(&self, number: u64, deadline: Deadline) -> Result<()> {
        let have_ended = |state: &State| state.pending.front().is_none_or(|it| it.number > number);
        let Some(mut state) = self.state.wait_timeout(deadline.remaining(), have_ended) else {
            return Err(err!(Timeout, "a fence that the queue waited for is not yet signalled"));
        };
        state.failure.take().map_or(Ok(()), Err)
    }

    /// Lets the queue drain, for a device that is going away.
    pub fn release_all(&self) {
        let deadline = Deadline::after(ANSWER_TIME);
        let summary = |it: &Pending| (it.number, it.shared.clone(), it.value);
        let waits: Vec<_> = self.state.lock().pending.iter().map(summary).collect();
        for (number, shared, value) in waits {
            // Raising a shared timeline releases the peers' queues too, onto unfinished work, and
            // overtakes the signaller's own signal. So the signaller goes first, unless it is stuck.
            if let Some(fence) = shared {
                _ = fence.wait(value, deadline.remaining());
            }
            self.complete(number, Ok(()));
        }
        lock(&self.numbering).timeline = None;
    }
}

impl State {
    fn find(&mut self, number: u64) -> Option<&mut Pending> {
        self.pending.iter_mut().find(|pending| pending.number == number)
    }

    /// Notes that a wait has ended or been reached, and releases the queue from those that are due.
    fn advance(&mut self, token: u64, result: Result<()>) {
        match self.find(token) {
            Some(pending) => pending.has_ended = true,
            None if token & ARRIVAL != 0 => self.arrived = token & !ARRIVAL,
            None => return,
        }
        let mut failure = result.err();
        let arrived = self.arrived;
        let is_due = |it: &Pending| it.has_ended && (!it.needs_arrival || it.number <= arrived);
        // In order, since raising the timeline for a later wait would end the earlier ones too.
        while self.pending.front().is_some_and(is_due) {
            let raised = self.pending.pop_front().map(|it| it.timeline.raise(it.value));
            failure = failure.or(raised.and_then(Result::err));
        }
        if let Some(error) = failure {
            self.failure = Some(error.context("the queue was released from a wait"));
        }
    }
}

impl Completion for QueueWaits {
    fn complete(&self, token: u64, result: Result<()>) {
        self.state.update(|state| state.advance(token, result));
    }
}
