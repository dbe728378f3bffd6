//! Submissions. The driver never sees a shared fence or semaphore in one: a [`WaitTimeline`] stands
//! in for the waits, and a [`SignalForwarder`] for the signals.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use ash::prelude::VkResult;
use ash::vk;

use crate::device::Device;
use crate::{chain, code, lock};

mod batch;
mod signals;
mod waits;

use batch::{Batch, Operation, Plan, Use};
pub use signals::Signal;
use signals::SignalForwarder;
use waits::WaitTimeline;

struct Queue {
    wait_timeline: Arc<WaitTimeline>,
    forwarder: Arc<SignalForwarder>,
    /// Whether the forwarder's last signal came from sparse binding.
    follows_binding: AtomicBool,
}

/// The queues that have had a shared fence or semaphore.
#[derive(Default)]
pub struct Queues(Mutex<HashMap<vk::Queue, Arc<Queue>>>);

impl Queues {
    fn get(&self, device: &Device, handle: vk::Queue) -> VkResult<Arc<Queue>> {
        let mut queues = lock(&self.0);
        if let Some(queue) = queues.get(&handle) {
            return Ok(queue.clone());
        }
        let forwarder = SignalForwarder::start(&device.driver, &device.progress)?;
        let wait_timeline = WaitTimeline::new(&device.driver).inspect_err(|_| forwarder.close())?;
        let queue =
            Arc::new(Queue { wait_timeline, forwarder, follows_binding: AtomicBool::new(false) });
        queues.insert(handle, queue.clone());
        Ok(queue)
    }

    fn all(&self) -> Vec<Arc<Queue>> {
        lock(&self.0).values().cloned().collect()
    }

    pub fn deliver_finished(&self) {
        self.all().iter().for_each(|queue| queue.forwarder.deliver_finished());
    }

    /// The caller is destroying the device, so the queues are its to use.
    pub unsafe fn close(&self, driver: &ash::Device) {
        let queues = self.all();
        if queues.is_empty() {
            return;
        }
        queues.iter().for_each(|queue| queue.wait_timeline.end_all());
        // SAFETY: no other thread uses the device, and once idle no queue uses a wait timeline.
        unsafe {
            // The program may wrongly think that its work is done: a peer can signal a shared fence
            // early.
            _ = driver.device_wait_idle();
            for queue in queues {
                queue.forwarder.close();
                driver.destroy_semaphore(queue.wait_timeline.semaphore, None);
            }
        }
    }
}

pub unsafe extern "system" fn wait_idle(handle: vk::Queue) -> vk::Result {
    // SAFETY: the argument is valid.
    code(|| unsafe {
        let device = Device::ALL.get(handle)?;
        device.after_observing(device.driver.queue_wait_idle(handle))
    })
}

pub unsafe extern "system" fn submit(
    handle: vk::Queue,
    count: u32,
    batches: *const vk::SubmitInfo<'_>,
    fence: vk::Fence,
) -> vk::Result {
    // SAFETY: the arguments are valid.
    unsafe { submit_any(handle, count, batches, fence) }
}

pub unsafe extern "system" fn submit2(
    handle: vk::Queue,
    count: u32,
    batches: *const vk::SubmitInfo2<'_>,
    fence: vk::Fence,
) -> vk::Result {
    // SAFETY: the arguments are valid.
    unsafe { submit_any(handle, count, batches, fence) }
}

pub unsafe extern "system" fn bind_sparse(
    handle: vk::Queue,
    count: u32,
    batches: *const vk::BindSparseInfo<'_>,
    fence: vk::Fence,
) -> vk::Result {
    // SAFETY: the arguments are valid.
    unsafe { submit_any(handle, count, batches, fence) }
}

unsafe fn submit_any<B: Batch>(
    handle: vk::Queue,
    count: u32,
    batches: *const B,
    fence: vk::Fence,
) -> vk::Result {
    // SAFETY: the arguments are valid.
    code(|| unsafe {
        let device = Device::ALL.get(handle)?;
        Submission { device: &device, handle }.run(chain::array(batches, count), fence)
    })
}

/// One call on a queue, which the calling thread has to itself.
struct Submission<'a> {
    device: &'a Device,
    handle: vk::Queue,
}

impl Submission<'_> {
    unsafe fn run<B: Batch>(&self, batches: &[B], fence: vk::Fence) -> VkResult<()> {
        let (fence_signal, driver_fence) = self.fence_signal(fence)?;
        // SAFETY: the caller passes valid batches.
        let uses: Vec<_> = batches.iter().map(|batch| unsafe { batch.uses() }).collect();
        let is_shared = |it: &Use| {
            let object = self.device.semaphores.get(it.semaphore);
            object.permanent.is_some() || object.temporary.is_some()
        };
        if fence_signal.is_none() && !uses.iter().flatten().flatten().any(is_shared) {
            // SAFETY: these are the caller's own arguments.
            return unsafe { B::submit(&self.device.driver, self.handle, batches, fence) };
        }

        // One at a time, since a batch may wait on the host for the signal of the one before.
        let mut steps: Vec<_> = batches.iter().zip(uses).map(|it| (it, None)).collect();
        let last = B::default();
        if fence_signal.is_some() || steps.is_empty() {
            steps.push(((&last, [Vec::new(), Vec::new()]), fence_signal));
        }
        let count = steps.len();
        for (index, ((batch, uses), signal)) in steps.into_iter().enumerate() {
            let fence = if index + 1 == count { driver_fence } else { vk::Fence::null() };
            // SAFETY: the batch is valid, and `uses` are its own.
            unsafe { self.submit_batch(batch, uses, signal, fence) }.map_err(|error| {
                // Any other error promises that nothing was submitted.
                if index == 0 { error } else { vk::Result::ERROR_DEVICE_LOST }
            })?;
        }
        Ok(())
    }

    /// What the forwarder must do for the submission's fence, and the fence that the driver gets.
    fn fence_signal(&self, fence: vk::Fence) -> VkResult<(Option<Signal>, vk::Fence)> {
        if let Some(payload) = self.device.fences.payload(fence) {
            payload.check_writable()?;
            return Ok((Some(Signal::Binary(payload)), vk::Fence::null()));
        }
        if fence == vk::Fence::null() || self.device.added.fence == 0 {
            return Ok((None, fence));
        }
        let due = Arc::new(AtomicBool::new(false));
        self.device.fences.set_due(fence, due.clone());
        Ok((Some(Signal::Due(due)), fence))
    }

    unsafe fn submit_batch<B: Batch>(
        &self,
        batch: &B,
        [waits, signals]: [Vec<Use>; 2],
        fence_signal: Option<Signal>,
        fence: vk::Fence,
    ) -> VkResult<()> {
        let queue = self.device.queues.get(self.device, self.handle)?;
        let driver_has_direct3d_fences = self.device.driver_has_direct3d_fences;
        let mut plan = Plan { driver_has_direct3d_fences, ..Plan::default() };
        let result = (|| {
            self.check_signals(&signals)?;
            self.plan_waits(&waits, &queue.wait_timeline, &mut plan)?;
            let mut forwarded = self.plan_signals(&signals, &mut plan);
            forwarded.extend(fence_signal);
            // SAFETY: the batch is valid, and the plan was made from its uses.
            let send = |plan: &Plan| unsafe {
                batch.submit_as(plan, &self.device.driver, self.handle, fence)
            };
            // A fence covers every binding of its call, and those may finish in any order.
            if forwarded.is_empty() && !B::IS_BINDING {
                return send(&plan);
            }
            queue.forwarder.forward(&forwarded, |sync_point| {
                let forwarder =
                    |value| Operation { semaphore: queue.forwarder.semaphore, value, from: None };
                if B::IS_BINDING || queue.follows_binding.load(Ordering::Relaxed) {
                    plan.waits.push(forwarder(sync_point - 1));
                }
                plan.signals.push(forwarder(sync_point));
                send(&plan)
                    .inspect(|()| queue.follows_binding.store(B::IS_BINDING, Ordering::Relaxed))
            })
        })();
        result.inspect_err(|_| {
            let own_waits =
                plan.waits.iter().filter(|wait| wait.semaphore == queue.wait_timeline.semaphore);
            own_waits.for_each(|wait| queue.wait_timeline.end(wait.value));
        })
    }

    fn check_signals(&self, signals: &[Use]) -> VkResult<()> {
        let mut payloads =
            signals.iter().filter_map(|it| self.device.semaphores.payload(it.semaphore));
        payloads.try_for_each(|payload| payload.check_writable())
    }

    fn plan_waits(
        &self,
        waits: &[Use],
        wait_timeline: &Arc<WaitTimeline>,
        plan: &mut Plan,
    ) -> VkResult<()> {
        for (index, wait) in waits.iter().enumerate() {
            let object = self.device.semaphores.get(wait.semaphore);
            let (semaphore, value) = match (wait.shared_value(&object), object.payload()) {
                (_, None) => (wait.semaphore, wait.value),
                (Some(value), Some(payload)) => {
                    (wait_timeline.semaphore, wait_timeline.value_for(&(payload, value))?)
                }
                // The wait ends here on the host. The driver still gets one, on value 0, to make
                // memory visible to the batch.
                (None, Some(payload)) => {
                    payload.consume().map(|()| (wait_timeline.semaphore, 0))?
                }
            };
            plan.waits.push(Operation { semaphore, value, from: Some(index) });
            self.device.semaphores.restore(wait.semaphore);
        }
        Ok(())
    }

    fn plan_signals(&self, signals: &[Use], plan: &mut Plan) -> Vec<Signal> {
        let mut forwarded = Vec::new();
        for (index, signal) in signals.iter().enumerate() {
            let (semaphore, value) = (signal.semaphore, signal.value);
            let object = self.device.semaphores.get(semaphore);
            match (signal.shared_value(&object), object.payload()) {
                (_, None) => plan.signals.push(Operation { semaphore, value, from: Some(index) }),
                (Some(value), Some(payload)) => forwarded.push(Signal::Timeline(payload, value)),
                (None, Some(payload)) => forwarded.push(Signal::Binary(payload)),
            }
        }
        forwarded
    }
}
