//! A queue's waits on shared timelines. The driver waits on the gate, a timeline of the layer's,
//! which the host raises as each shared value arrives or is abandoned.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use ash::prelude::VkResult;
use ash::vk;
use crossfence::FenceCallback;

use crate::device::create_timeline;
use crate::host_wait::{Target, is_reached};
use crate::lock;

pub struct Gate {
    pub semaphore: vk::Semaphore,
    driver: Arc<ash::Device>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// The gate's value. The first of `waits` has the next ticket, and so on.
    opened: u64,
    waits: VecDeque<Wait>,
}

#[derive(Default)]
struct Wait {
    has_ended: bool,
    callback: Option<FenceCallback>,
}

impl State {
    fn wait(&mut self, ticket: u64) -> Option<&mut Wait> {
        self.waits.get_mut(usize::try_from(ticket.checked_sub(self.opened + 1)?).ok()?)
    }

    fn last_ticket(&self) -> u64 {
        self.opened + self.waits.len() as u64
    }
}

impl Gate {
    pub fn new(driver: &Arc<ash::Device>) -> VkResult<Arc<Self>> {
        let semaphore = create_timeline(driver)?;
        Ok(Arc::new(Self { semaphore, driver: driver.clone(), state: Mutex::default() }))
    }

    /// The value of the gate that stands for `target`. A queue starts its batches in order, so it
    /// loses nothing by a gate that opens in order.
    pub fn ticket_for(self: &Arc<Self>, target: &Target) -> VkResult<u64> {
        if is_reached(target) {
            return Ok(0);
        }
        let ticket = {
            let mut state = lock(&self.state);
            state.waits.push_back(Wait::default());
            state.last_ticket()
        };
        let gate = self.clone();
        let callback = target.0.watch(target.1, move |_| gate.end(ticket));
        let callback = callback.inspect_err(|_| self.end(ticket))?;
        if let Some(wait) = lock(&self.state).wait(ticket) {
            wait.callback = Some(callback);
        }
        Ok(ticket)
    }

    /// Stops waiting for a ticket's target.
    pub fn end(&self, ticket: u64) {
        let mut state = lock(&self.state);
        let Some(wait) = state.wait(ticket) else { return };
        wait.has_ended = true;
        let count = state.waits.iter().take_while(|wait| wait.has_ended).count();
        let passed: Vec<_> = state.waits.drain(..count).collect();
        // One by one, as older validation layers lose track of a wait whose value is skipped.
        for _ in 0..count {
            state.opened += 1;
            let info =
                vk::SemaphoreSignalInfo::default().semaphore(self.semaphore).value(state.opened);
            // SAFETY: only this raises the semaphore, which lives for as long as any wait is left.
            _ = unsafe { self.driver.signal_semaphore(&info) };
        }
        drop(state);
        drop(passed);
    }

    /// Ends every wait, after which no callback touches the driver.
    pub fn open_fully(&self) {
        let tickets = {
            let state = lock(&self.state);
            state.opened + 1..=state.last_ticket()
        };
        tickets.for_each(|ticket| self.end(ticket));
    }
}
