//! Waits of a GPU's queue for a fence, each with a way out.
//!
//! The queue waits on a timeline: the driver's shared one, or a local one that counts tickets. The
//! host fence is watched meanwhile, and when that wait ends, for whatever reason, the timeline is
//! raised from the CPU. So a dead peer, or one with no GPU, never leaves the queue stuck.

use std::collections::VecDeque;
use std::sync::{Arc, Condvar, Mutex};
use std::time::Duration;

use crate::backend::{Backend, Completion, Submission, Timeline};
use crate::sys::lock::{lock, wait_until};
use crate::types::deadline::{ANSWER_TIME, Deadline};
use crate::types::error::err;
use crate::{Error, Fence, FenceCallback, Result};

#[derive(Default)]
pub(super) struct QueueWaits {
    /// Held while submitting, so that tickets reach the queue in order.
    tickets: Mutex<Tickets>,
    state: Mutex<State>,
    ended: Condvar,
}

#[derive(Default)]
struct Tickets {
    last: u64,
    timeline: Option<Arc<dyn Timeline>>,
}

#[derive(Default)]
struct State {
    pending: VecDeque<Pending>,
    /// The last wait that the queue is known to have got to.
    arrived: u64,
    failure: Option<Error>,
    /// Threads that wait on `ended`. Notifying it is a system call even with none.
    waiters: usize,
}

/// Marks the token that says the queue has got as far as the wait with this ticket.
const ARRIVAL: u64 = 1 << 63;

/// A driver's shared timeline to wait on.
#[derive(Clone, Copy)]
pub(crate) struct Native<'a> {
    pub timeline: &'a Arc<dyn Timeline>,
    /// Whether this queue has yet to signal it, which a raise must not overtake.
    pub has_own_signal: bool,
}

struct Pending {
    ticket: u64,
    timeline: Arc<dyn Timeline>,
    value: u64,
    /// If peers share the timeline, the host fence that follows it.
    shared: Option<Fence>,
    needs_arrival: bool,
    has_ended: bool,
    watch: Option<FenceCallback>,
}

impl QueueWaits {
    pub fn add(
        self: &Arc<Self>,
        backend: &dyn Backend,
        fence: &Fence,
        native: Option<Native<'_>>,
        value: u64,
    ) -> Result<()> {
        // Whatever can fail comes before the queue is made to wait.
        fence.listen()?;
        // One that was raised to release some queue is ahead of its fence, and would hold nothing.
        let native = native.filter(|native| native.timeline.can_await(value));
        let mut tickets = lock(&self.tickets);
        if native.is_none() && tickets.timeline.is_none() {
            tickets.timeline = backend.create_local_timeline()?;
        }
        tickets.last += 1;
        let ticket = tickets.last;
        let (timeline, timeline_value) = match (native, &tickets.timeline) {
            (Some(native), _) => (native.timeline.clone(), value),
            (None, Some(local)) => (local.clone(), ticket),
            (None, None) => {
                drop(tickets);
                return fence.wait(value, Duration::MAX).map(drop);
            }
        };
        let needs_arrival = native.is_some_and(|native| native.has_own_signal);
        if needs_arrival {
            let then = Some((self.clone() as _, ticket | ARRIVAL));
            backend.submit(Submission { then, ..Default::default() })?;
        }
        let wait = Some((&*timeline, timeline_value));
        backend.submit(Submission { wait, ..Default::default() })?;
        let (shared, has_ended) = (native.map(|_| fence.clone()), false);
        let pending = Pending {
            ticket,
            timeline,
            value: timeline_value,
            shared,
            needs_arrival,
            has_ended,
            watch: None,
        };
        lock(&self.state).pending.push_back(pending);
        drop(tickets);

        let watch = fence.notify(value, self.clone(), ticket);
        let watch = watch.inspect_err(|_| self.complete(ticket, Ok(())))?;
        if let Some(pending) = lock(&self.state).find(ticket) {
            pending.watch = Some(watch);
        }
        Ok(())
    }

    pub fn last_ticket(&self) -> u64 {
        lock(&self.tickets).last
    }

    /// Fails if a wait was released without its value since the last call.
    ///
    /// A driver may itself release a queue whose signaller has died. So that the queue has passed
    /// the waits up to `ticket` proves nothing, until their host fences agree.
    pub fn verdict(&self, ticket: u64, deadline: Deadline) -> Result<()> {
        let mut state = lock(&self.state);
        state.waiters += 1;
        let is_settled = |state: &State| state.pending.front().is_none_or(|it| it.ticket > ticket);
        let waited = wait_until(&self.ended, state, deadline, is_settled);
        let mut state = waited.unwrap_or_else(|| lock(&self.state));
        state.waiters -= 1;
        if !is_settled(&state) {
            return Err(err!(Timeout, "a fence that the queue waited for is not yet signalled"));
        }
        state.failure.take().map_or(Ok(()), Err)
    }

    /// Lets the queue drain, for a device that is going away.
    pub fn release_all(&self) {
        let deadline = Deadline::after(ANSWER_TIME);
        let summary = |it: &Pending| (it.ticket, it.shared.clone(), it.value);
        let waits: Vec<_> = lock(&self.state).pending.iter().map(summary).collect();
        for (ticket, shared, value) in waits {
            // Raising a shared timeline releases the peers' queues too, onto unfinished work, and
            // overtakes the signaller's own signal. So the signaller goes first, unless it is stuck.
            if let Some(fence) = shared {
                _ = fence.wait(value, deadline.remaining());
            }
            self.complete(ticket, Ok(()));
        }
        lock(&self.tickets).timeline = None;
    }
}

impl State {
    fn find(&mut self, ticket: u64) -> Option<&mut Pending> {
        self.pending.iter_mut().find(|pending| pending.ticket == ticket)
    }
}

impl Completion for QueueWaits {
    fn complete(&self, token: u64, result: Result<()>) {
        let mut state = lock(&self.state);
        match state.find(token) {
            Some(pending) => pending.has_ended = true,
            None if token & ARRIVAL != 0 => state.arrived = token & !ARRIVAL,
            None => return,
        }
        let (mut failure, arrived) = (result.err(), state.arrived);
        let is_due = |it: &Pending| it.has_ended && (!it.needs_arrival || it.ticket <= arrived);
        // Raising a later ticket would release the earlier ones too.
        while state.pending.front().is_some_and(is_due) {
            let raised = state.pending.pop_front().map(|it| it.timeline.raise(it.value));
            failure = failure.or(raised.and_then(Result::err));
        }
        if let Some(error) = failure {
            state.failure = Some(error.context("the queue was released from a wait"));
        }
        if state.waiters > 0 {
            self.ended.notify_all();
        }
    }
}
