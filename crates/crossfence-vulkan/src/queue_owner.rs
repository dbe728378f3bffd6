//! For device crates whose API lies on Vulkan and owns the queue, as wgpu does.

use std::any::Any;
use std::fmt;
use std::sync::Arc;

use ash::vk;
use crossfence::Result;
use crossfence::internal::backend::Allocation;

use crate::error::err;
use crate::memory::{Parts, VulkanAllocation};
use crate::{ExistingDevice, Plane, VulkanDevice};

/// The owner of a queue, which submits for crossfence. It keeps the device alive.
pub trait QueueOwner: Send + Sync {
    /// Submits the commands and then the signals, after all earlier work.
    /// After an error, the queue no longer uses any of them.
    ///
    /// # Safety
    ///
    /// The handles are the device's, and stay valid until the signals have been made.
    unsafe fn submit(&self, batch: &Batch<'_>) -> Result<()>;
}

/// One submission.
#[derive(Debug)]
#[non_exhaustive]
pub struct Batch<'a> {
    /// Secondary command buffers, to execute outside a render pass.
    pub commands: &'a [vk::CommandBuffer],
    /// The timeline semaphores to signal.
    pub signals: &'a [vk::Semaphore],
    /// The value of each signal.
    pub signal_values: &'a [u64],
}

/// As [`VulkanDevice::adopt`], but every submission goes through `owner`. One that waits, or has a
/// `VkFence` or a keyed mutex, fails.
///
/// # Safety
///
/// - `existing` is true, and `owner` keeps its device and instance alive.
/// - `owner` does what [`QueueOwner::submit`] says, on the queue that `existing` names.
/// - Each [`Objects`] is dropped before the device is destroyed.
pub unsafe fn adopt(
    existing: &ExistingDevice<'_>,
    owner: Box<dyn QueueOwner>,
) -> Result<VulkanDevice> {
    // SAFETY: the caller's promise. Nothing but the owner uses the queue.
    unsafe { VulkanDevice::from_parts(existing, None, Some(owner)) }
}

/// The images or the buffer of an allocation, kept alive. It does not hold the queue's owner,
/// which can therefore keep it for as long as its own work needs.
#[derive(Clone)]
pub struct Objects(Arc<Parts>);

impl Objects {
    /// The objects of an allocation that a Vulkan device made.
    pub fn of(allocation: &dyn Allocation) -> Result<Self> {
        let ours = (allocation as &dyn Any).downcast_ref::<VulkanAllocation>();
        let ours = ours.ok_or_else(|| err!(InvalidArgument, "the allocation is not Vulkan's"))?;
        Ok(Self(Arc::clone(&ours.parts)))
    }

    /// The planes of a texture; none for a buffer.
    pub fn planes(&self) -> &[Plane] {
        &self.0.planes
    }

    /// The buffer; null for a texture.
    pub fn buffer(&self) -> vk::Buffer {
        self.0.buffer_handle()
    }
}

impl fmt::Debug for Objects {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Objects").field(&self.0.desc).finish()
    }
}
