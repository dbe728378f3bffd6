//! Shared fences and semaphores in the calls of a swapchain.

use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};

use ash::prelude::VkResult;
use ash::vk::{self, TaggedStructure};

use crate::chain::{self, Chain};
use crate::device::Device;
use crate::queue::Signal;
use crate::{code, lock};

type FenceInfo<'a> = vk::SwapchainPresentFenceInfoEXT<'a>;

pub unsafe extern "system" fn acquire(
    handle: vk::Device,
    swapchain: vk::SwapchainKHR,
    timeout: u64,
    semaphore: vk::Semaphore,
    fence: vk::Fence,
    index: *mut u32,
) -> vk::Result {
    // SAFETY: the arguments are valid.
    code(|| unsafe {
        let device = Device::ALL.get(handle)?;
        let acquire = device.swapchain.acquire_next_image_khr;
        lend(&device, semaphore, fence, || {
            acquire(handle, swapchain, timeout, semaphore, fence, index)
        })
    })
}

pub unsafe extern "system" fn acquire2(
    handle: vk::Device,
    info: *const vk::AcquireNextImageInfoKHR<'_>,
    index: *mut u32,
) -> vk::Result {
    // SAFETY: the arguments are valid.
    code(|| unsafe {
        let device = Device::ALL.get(handle)?;
        let acquire = device.swapchain.acquire_next_image2_khr;
        lend(&device, (*info).semaphore, (*info).fence, || acquire(handle, info, index))
    })
}

/// Vulkan defines an acquire as a temporary import, here of a payload of the driver's.
unsafe fn lend(
    device: &Device,
    semaphore: vk::Semaphore,
    fence: vk::Fence,
    acquire: impl FnOnce() -> vk::Result,
) -> VkResult<()> {
    if device.fences.get(fence).permanent.is_some() {
        // SAFETY: the driver's fence is idle, though it may be signalled from before an import.
        unsafe { device.driver.reset_fences(&[fence])? };
    }
    let result = acquire();
    if matches!(result, vk::Result::SUCCESS | vk::Result::SUBOPTIMAL_KHR) {
        device.semaphores.replace(semaphore, None, true);
        device.fences.replace(fence, None, true);
        device.mark_due(fence);
    }
    result.result()
}

pub unsafe extern "system" fn present(
    queue: vk::Queue,
    info: *const vk::PresentInfoKHR<'_>,
) -> vk::Result {
    // SAFETY: the arguments are valid, and the changed chain and arrays outlive the call.
    code(|| unsafe {
        let (device, mut info) = (Device::ALL.get(queue)?, *info);
        let mut waits = Vec::new();
        for &semaphore in chain::array(info.p_wait_semaphores, info.wait_semaphore_count) {
            match device.semaphores.payload(semaphore) {
                Some(payload) => payload.consume()?,
                None => waits.push(semaphore),
            }
            device.semaphores.restore(semaphore);
        }

        let fence_info = chain::find::<FenceInfo>(info.p_next).copied().unwrap_or_default();
        let mut fences = chain::array(fence_info.p_fences, fence_info.swapchain_count).to_vec();
        let mut stand_ins = Vec::new();
        for fence in &mut fences {
            match device.fences.payload(*fence) {
                Some(payload) => {
                    payload.check_writable()?;
                    stand_ins.push((StandIn::new(&device.driver)?, Signal::Binary(payload)));
                    *fence = stand_ins[stand_ins.len() - 1].0.fence;
                }
                None => device.mark_due(*fence),
            }
        }
        let mut chain;
        if !stand_ins.is_empty() {
            chain = Chain::without(info.p_next, &[FenceInfo::STRUCTURE_TYPE])?;
            chain.push(fence_info.fences(&fences));
            info.p_next = chain.head();
        }

        let result = (device.swapchain.queue_present_khr)(queue, &info.wait_semaphores(&waits));
        if was_queued(result) {
            stand_ins
                .into_iter()
                .try_for_each(|(it, signal)| device.present_fences.forward(it, signal))?;
        }
        result.result()
    })
}

/// A presentation that the surface rejects still waits and signals.
fn was_queued(result: vk::Result) -> bool {
    matches!(
        result,
        vk::Result::SUCCESS
            | vk::Result::SUBOPTIMAL_KHR
            | vk::Result::ERROR_OUT_OF_DATE_KHR
            | vk::Result::ERROR_SURFACE_LOST_KHR
            | vk::Result::ERROR_FULL_SCREEN_EXCLUSIVE_MODE_LOST_EXT
    )
}

/// The fence that the driver signals for a shared one.
struct StandIn {
    fence: vk::Fence,
    driver: Arc<ash::Device>,
}

impl StandIn {
    fn new(driver: &Arc<ash::Device>) -> VkResult<Self> {
        // SAFETY: the device is live.
        let fence = unsafe { driver.create_fence(&vk::FenceCreateInfo::default(), None)? };
        Ok(Self { fence, driver: driver.clone() })
    }
}

impl Drop for StandIn {
    fn drop(&mut self) {
        // SAFETY: it was never queued or has been waited for, and the device outlives its threads.
        unsafe { self.driver.destroy_fence(self.fence, None) };
    }
}

/// A thread for each shared fence of a presentation, as those come in no order and from no queue.
#[derive(Default)]
pub struct PresentFences(Mutex<Vec<JoinHandle<()>>>);

impl PresentFences {
    fn forward(&self, stand_in: StandIn, signal: Signal) -> VkResult<()> {
        signal.promise();
        let thread = thread::Builder::new().spawn(move || {
            // SAFETY: the fence is this thread's own.
            _ = unsafe { stand_in.driver.wait_for_fences(&[stand_in.fence], true, u64::MAX) };
            drop(stand_in);
            signal.deliver();
        });
        let mut threads = lock(&self.0);
        threads.retain(|thread| !thread.is_finished());
        threads.push(thread.or(Err(vk::Result::ERROR_DEVICE_LOST))?);
        Ok(())
    }

    pub fn finish(&self) {
        lock(&self.0).drain(..).for_each(|thread| _ = thread.join());
    }
}
