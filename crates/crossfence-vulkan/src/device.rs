use std::fmt;
use std::ops::Deref;
use std::sync::{Arc, MutexGuard};

use ash::vk;
use crossfence::internal::backend::{DeviceExt, ResourceExt, device_type, downcast};
use crossfence::{Adapter, Buffer, Desc, Device, Resource, Result, Texture};

use crate::backend::VulkanBackend;
use crate::context::Context;
use crate::create::{DeviceOptions, Owned, adapters, create};
use crate::error::err;
use crate::memory::{Plane, VulkanAllocation};
use crate::queue::{BatchBuilder, Queue};
use crate::queue_owner::QueueOwner;
use crate::{Abilities, ExistingDevice};

/// A Vulkan device and one of its queues. It dereferences to a [`Device`]. Clones are the same one.
#[derive(Clone)]
pub struct VulkanDevice {
    device: Device,
    pub(crate) queue: Arc<Queue>,
}

impl VulkanDevice {
    /// The adapters, best first: discrete GPUs, then integrated ones, then software.
    ///
    /// Without a Vulkan loader or driver, the error says how to get one.
    pub fn adapters() -> Result<Vec<Adapter>> {
        adapters()
    }

    /// Makes a device on the best adapter.
    pub fn new() -> Result<Self> {
        Self::with_options(&DeviceOptions::new())
    }

    /// Makes a device on `adapter`, which may be another API's.
    pub fn on_adapter(adapter: &Adapter) -> Result<Self> {
        Self::with_options(&DeviceOptions::new().adapter(adapter))
    }

    /// Makes a device as `options` say.
    pub fn with_options(options: &DeviceOptions) -> Result<Self> {
        create(options)
    }

    /// Uses the program's own device and queue. See [`wanted_extensions`](crate::wanted_extensions).
    ///
    /// crossfence submits to the queue inside the calls that need it, dropping a frame among them,
    /// and never from a thread of its own.
    ///
    /// # Safety
    ///
    /// - `existing` is true: its handles are valid and belong together, the device was made with at
    ///   least what it names, and its queue was created with no flags.
    /// - The device and instance outlive this object, its clones and everything made on them.
    ///   That includes options, senders and OpenGL devices that were given one to allocate on.
    /// - No other thread uses the queue during a crossfence call on those or the drop of one,
    ///   unless it holds [`lock_queue`](Self::lock_queue). `vkDeviceWaitIdle` uses every queue. A
    ///   second adoption of the queue has another lock, so clone this object instead.
    pub unsafe fn adopt(existing: &ExistingDevice<'_>) -> Result<Self> {
        // SAFETY: the caller's promise.
        unsafe { Self::from_parts(existing, None, None) }
    }

    /// # Safety
    ///
    /// As for [`adopt`](Self::adopt).
    pub(crate) unsafe fn from_parts(
        existing: &ExistingDevice<'_>,
        owned: Option<Owned>,
        queue_owner: Option<Box<dyn QueueOwner>>,
    ) -> Result<Self> {
        // SAFETY: the caller's promise.
        let families = unsafe {
            existing.instance.get_physical_device_queue_family_properties(existing.physical_device)
        };
        let family = existing.queue_family;
        let can_clear = vk::QueueFlags::GRAPHICS | vk::QueueFlags::COMPUTE;
        if !families.get(family as usize).is_some_and(|it| it.queue_flags.intersects(can_clear)) {
            return Err(err!(
                InvalidArgument,
                "queue family {family} has neither graphics nor compute"
            ));
        }
        let command_level = match queue_owner {
            Some(_) => vk::CommandBufferLevel::SECONDARY,
            None => vk::CommandBufferLevel::PRIMARY,
        };
        // SAFETY: the caller's promise.
        let (context, raw) = unsafe {
            (
                Context::new(existing, owned, command_level)?,
                existing.device.get_device_queue(family, existing.queue_index),
            )
        };
        let queue = Queue::new(context, raw, queue_owner)?;
        Ok(Self { device: Device::from_backend(Arc::new(VulkanBackend::start(&queue)?)), queue })
    }

    /// The instance.
    pub fn instance(&self) -> &ash::Instance {
        &self.queue.context.instance
    }

    /// The physical device.
    pub fn physical_device(&self) -> vk::PhysicalDevice {
        self.queue.context.physical_device
    }

    /// The device. If crossfence made it, it is destroyed with the last clone of this object and
    /// the last thing made on them: destroy your own objects before that.
    pub fn raw(&self) -> &ash::Device {
        &self.queue.context.device
    }

    /// The family of the queue.
    pub fn queue_family(&self) -> u32 {
        self.queue.context.queue_family
    }

    /// The queue, kept from other threads. While holding it, make no crossfence call that may
    /// submit, and drop no frame or guard: that would deadlock.
    pub fn lock_queue(&self) -> QueueGuard<'_> {
        QueueGuard(self.queue.lock())
    }

    /// Waits until no work on the queue depends on a signal that the host has yet to make.
    ///
    /// Vulkan asks that of the work behind a binary semaphore which a present or a submission waits
    /// on. Such signals come from [`DeviceFence::queue_wait`](crossfence::DeviceFence::queue_wait)
    /// and from the `copied` route; with none due, this returns at once.
    pub fn before_present(&self) {
        let completer = &self.queue.completer;
        completer.wait_for(completer.backlog());
    }

    /// What the driver says that it can share, with the extensions that this device has.
    pub fn abilities(&self) -> Abilities {
        Abilities::of(&self.queue.context)
    }

    /// The image of a texture, valid as long as the texture. If it has an image for each of its
    /// [`planes`](Self::planes), the error is `Unsupported`.
    pub fn image(&self, texture: &Texture) -> Result<vk::Image> {
        match self.planes(texture)? {
            [first, rest @ ..] if rest.iter().all(|plane| plane.image == first.image) => {
                Ok(first.image)
            }
            _ => {
                Err(err!(Unsupported, "each plane of this texture is an image; ask for its planes"))
            }
        }
    }

    /// The planes of a texture, each of which can have a view of its own.
    ///
    /// NV12 and P010 are one multi-planar image where the driver, the size and the route allow it,
    /// and otherwise one image for each plane.
    pub fn planes<'a>(&self, texture: &'a Texture) -> Result<&'a [Plane]> {
        Ok(&self.allocation(texture)?.parts.planes)
    }

    /// The buffer object of a buffer, valid as long as it. Its size is rounded up to 4 bytes.
    pub fn buffer(&self, buffer: &Buffer) -> Result<vk::Buffer> {
        Ok(self.allocation(buffer)?.parts.buffer_handle())
    }

    pub(crate) fn allocation<'a, D: Desc>(
        &self,
        resource: &'a Resource<D>,
    ) -> Result<&'a VulkanAllocation> {
        downcast(&self.queue, resource.allocation())
    }
}

device_type!(VulkanDevice, device);

/// Sole use of a device's queue, from [`VulkanDevice::lock_queue`].
#[must_use = "dropping it unlocks the queue"]
pub struct QueueGuard<'a>(MutexGuard<'a, BatchBuilder>);

impl Deref for QueueGuard<'_> {
    type Target = vk::Queue;

    fn deref(&self) -> &vk::Queue {
        &self.0.raw
    }
}

impl fmt::Debug for QueueGuard<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("QueueGuard").field(&self.0.raw).finish()
    }
}
