//! A queue's waits on shared timelines. The driver waits on a timeline of the layer's instead, which
//! the host raises as each shared value arrives or is abandoned.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use ash::prelude::VkResult;
use ash::vk;
use crossfence::FenceCallback;

use crate::device::create_timeline;
use crate::host_wait::{Target, is_reached};
use crate::lock;

pub struct WaitTimeline {
    pub semaphore: vk::Semaphore,
    driver: Arc<ash::Device>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// The semaphore's value. The first of `waits` stands for the next value, and so on.
    reached: u64,
    waits: VecDeque<Wait>,
}

#[derive(Default)]
struct Wait {
    has_ended: bool,
    callback: Option<FenceCallback>,
}

impl State {
    fn wait(&mut self, value: u64) -> Option<&mut Wait> {
        self.waits.get_mut(usize::try_from(value.checked_sub(self.reached + 1)?).ok()?)
    }

    fn last_value(&self) -> u64 {
        self.reached + self.waits.len() as u64
    }
}

impl WaitTimeline {
    pub fn new(driver: &Arc<ash::Device>) -> VkResult<Arc<Self>> {
        let semaphore = create_timeline(driver)?;
        Ok(Arc::new(Self { semaphore, driver: driver.clone(), state: Mutex::default() }))
    }

    /// The value of this timeline that stands for `target`. A queue starts its batches in order, so
    /// it loses nothing if their waits end in order.
    pub fn value_for(self: &Arc<Self>, target: &Target) -> VkResult<u64> {
        if is_reached(target) {
            return Ok(0);
        }
        let value = {
            let mut state = lock(&self.state);
            state.waits.push_back(Wait::default());
            state.last_value()
        };
        let wait_timeline = self.clone();
        let callback = target.0.watch(target.1, move |_| wait_timeline.end(value));
        let callback = callback.inspect_err(|_| self.end(value))?;
        if let Some(wait) = lock(&self.state).wait(value) {
            wait.callback = Some(callback);
        }
        Ok(value)
    }

    /// Ends the wait that `value` stands for.
    pub fn end(&self, value: u64) {
        let mut state = lock(&self.state);
        let Some(wait) = state.wait(value) else { return };
        wait.has_ended = true;
        let count = state.waits.iter().take_while(|wait| wait.has_ended).count();
        let passed: Vec<_> = state.waits.drain(..count).collect();
        // One by one, as older validation layers lose track of a wait whose value is skipped.
        for _ in 0..count {
            state.reached += 1;
            let info =
                vk::SemaphoreSignalInfo::default().semaphore(self.semaphore).value(state.reached);
            // SAFETY: only this raises the semaphore, which lives for as long as any wait is left.
            _ = unsafe { self.driver.signal_semaphore(&info) };
        }
        drop(state);
        drop(passed);
    }

    /// Ends every wait, after which no callback touches the driver.
    pub fn end_all(&self) {
        let values = {
            let state = lock(&self.state);
            state.reached + 1..=state.last_value()
        };
        values.for_each(|value| self.end(value));
    }
}
