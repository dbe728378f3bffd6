//! wgpu's Vulkan back end.
//!
//! wgpu may use its `VkQueue` from any thread, under a lock that it does not lend. So the Vulkan
//! device never touches that queue: its command buffers and semaphores ride wgpu's submissions.

// This module is a border to the driver.
#![allow(unsafe_code)]

use std::ops::Deref;

use ash::vk;
use crossfence::internal::backend::Allocation;
use crossfence::{Access, Adapter, Device, ResourceDesc, Result};
use crossfence_vulkan::internal::{self as vulkan_internal, Batch, QueueOwner};
use crossfence_vulkan::{ExistingDevice, VulkanDevice, wanted_extensions};
use wgpu::hal::{self, Device as _};

use super::Interop;
use crate::error::{err, lost};
use crate::gpu::Gpu;
use crate::objects::{self, Objects, Shape};

type Api = hal::api::Vulkan;

/// `None` on another back end, or before Vulkan 1.1.
pub(super) fn identify(adapter: &wgpu::Adapter) -> Option<Adapter> {
    // SAFETY: nothing of the adapter's is destroyed.
    let raw = unsafe { adapter.as_hal::<Api>() }?;
    let instance = raw.shared_instance();
    let version = raw.physical_device_capabilities().properties().api_version;
    // SAFETY: the physical device is the instance's, and the versions are checked.
    (version.min(instance.instance_api_version()) >= vk::API_VERSION_1_1).then(|| unsafe {
        crossfence_vulkan::identify(instance.raw_instance(), raw.raw_physical_device())
    })
}

/// Makes a device with the extensions that crossfence wants. `None` on another back end.
pub(crate) fn request_device(
    adapter: &wgpu::Adapter,
    descriptor: &wgpu::DeviceDescriptor<'_>,
) -> Result<Option<Gpu>> {
    // SAFETY: nothing of the adapter's is destroyed.
    let (Some(raw), Some(core)) = (unsafe { adapter.as_hal::<Api>() }, adapter.as_core()) else {
        return Ok(None);
    };
    // The extensions build on Vulkan 1.1.
    if identify(adapter).is_none() {
        return Ok(None);
    }
    let refused = |error: &dyn std::fmt::Display| err!(Unsupported, "wgpu made no device: {error}");
    // Opening the adapter by hand skips wgpu's own check of features and limits.
    let mut checked = descriptor.map_label(|label| label.map(Into::into));
    core.validate_device_descriptor(&mut checked).map_err(|error| refused(&error))?;
    let descriptor = wgpu::DeviceDescriptor {
        required_features: checked.required_features,
        required_limits: checked.required_limits,
        ..descriptor.clone()
    };

    // SAFETY: the physical device is the instance's.
    let wanted = unsafe {
        wanted_extensions(raw.shared_instance().raw_instance(), raw.raw_physical_device())
    }?;
    let add_wanted = Box::new(|args: hal::vulkan::CreateDeviceCallbackArgs<'_, '_, '_>| {
        for extension in wanted {
            // wgpu alone decides whether it trusts the driver's timelines.
            if !args.extensions.contains(&extension)
                && extension != ash::khr::timeline_semaphore::NAME
            {
                args.extensions.push(extension);
            }
        }
    });
    let wgpu::DeviceDescriptor { required_features, required_limits, memory_hints, .. } =
        &descriptor;
    // SAFETY: the driver has each added extension, the descriptor was checked, and the device
    // goes to the adapter that opened it.
    let (device, queue) = unsafe {
        let open = raw
            .open_with_callback(*required_features, required_limits, memory_hints, Some(add_wanted))
            .map_err(|error| refused(&error))?;
        adapter.create_device_from_hal(open, &descriptor).map_err(|error| refused(&error))?
    };
    Ok(Some(Gpu { device, queue }))
}

pub(super) struct Vulkan {
    vulkan: VulkanDevice,
    gpu: Gpu,
}

impl Vulkan {
    pub fn adopt(gpu: &Gpu) -> Result<Self> {
        let raw = hal_device(gpu)?;
        // SAFETY: the fence is never used.
        let has_timeline_semaphores = unsafe {
            // wgpu does not say whether it enabled timeline semaphores, but if it did, its fences
            // are made of them.
            let fence = raw.create_fence().map_err(|error| err!(Other, "wgpu failed: {error}"))?;
            let is_timeline = matches!(fence, hal::vulkan::Fence::TimelineSemaphore(_));
            raw.destroy_fence(fence);
            is_timeline
        };
        let existing = ExistingDevice::new(
            raw.shared_instance().raw_instance(),
            raw.raw_physical_device(),
            raw.raw_device(),
            raw.queue_family_index(),
        )
        .queue_index(raw.queue_index())
        .api_version(raw.shared_instance().instance_api_version())
        .extensions(raw.enabled_device_extensions())
        .timeline_semaphore(has_timeline_semaphores);
        // SAFETY: the facts are wgpu's own, and the queue's owner holds its device. Only wgpu's textures
        // and buffers keep `Objects`, and each of those holds the device too.
        let vulkan = unsafe { vulkan_internal::adopt(&existing, Box::new(gpu.clone())) }?;
        Ok(Self { vulkan, gpu: gpu.clone() })
    }
}

fn hal_device(gpu: &Gpu) -> Result<impl Deref<Target = hal::vulkan::Device>> {
    // SAFETY: nothing here destroys the device.
    unsafe { gpu.device.as_hal::<Api>() }.ok_or_else(lost)
}

impl Interop for Vulkan {
    fn device(&self) -> &Device {
        &self.vulkan
    }

    fn submits_through_wgpu(&self) -> bool {
        true
    }

    /// wgpu keeps an image in layout `GENERAL` for this use.
    fn resting_state(&self) -> wgpu::TextureUses {
        wgpu::TextureUses::STORAGE_READ_ONLY
    }

    fn check_native(&self, desc: &ResourceDesc) -> Result<()> {
        let is_whole = matches!(desc, ResourceDesc::Texture(it) if (it.width | it.height) & 1 == 0 && {
            let (instance, device) = (self.vulkan.instance(), self.vulkan.physical_device());
            let format = vk::Format::from_raw(it.format.vulkan());
            // SAFETY: the physical device is the instance's, and Vulkan 1.1 has every format here.
            let properties = unsafe { instance.get_physical_device_format_properties(device, format) };
            properties.optimal_tiling_features.contains(vk::FormatFeatureFlags::SAMPLED_IMAGE)
        });
        let shape = if is_whole { Shape::Whole } else { Shape::TexturePerPlane };
        objects::check(&self.gpu.device, desc, shape)
    }

    fn check_host(&self, desc: &ResourceDesc) -> Result<()> {
        objects::check(&self.gpu.device, desc, Shape::TexturePerPlane)
    }

    fn wrap(
        &self,
        allocation: &dyn Allocation,
        desc: &ResourceDesc,
        access: Access,
        state: wgpu::TextureUses,
    ) -> Result<Objects> {
        let (device, objects) = (&self.gpu.device, vulkan_internal::Objects::of(allocation)?);
        let keep = || -> hal::DropCallback {
            let objects = objects.clone();
            Box::new(move || drop(objects))
        };
        let texture = match desc {
            ResourceDesc::Texture(texture) => texture,
            ResourceDesc::Buffer(buffer) => {
                let descriptor = objects::buffer_descriptor(buffer, access);
                // SAFETY: the buffer is this device's, with this size and these usages. It has
                // been acquired, so it is cleared or a peer's, and `keep` keeps it.
                return Ok(Objects::Buffer(unsafe {
                    let raw =
                        hal::vulkan::Buffer::from_raw_externally_owned(objects.buffer(), keep());
                    device.create_buffer_from_hal::<Api>(raw, &descriptor)
                }));
            }
        };
        let planes = objects.planes();
        let shape = match planes {
            [first, second] if first.image == second.image => Shape::Whole,
            _ => Shape::TexturePerPlane,
        };
        let raw = hal_device(&self.gpu)?;
        Objects::planes(texture, shape, access, |index, descriptor| {
            // Of these, wgpu reads only the size and format.
            let facts = hal::TextureDescriptor {
                label: None,
                size: descriptor.size,
                mip_level_count: 1,
                sample_count: 1,
                dimension: descriptor.dimension,
                format: descriptor.format,
                usage: wgpu::TextureUses::COPY_SRC,
                memory_flags: hal::MemoryFlags::empty(),
                texture_binding_view_dimension: None,
                view_formats: Vec::new(),
            };
            let memory = hal::vulkan::TextureMemory::External;
            // SAFETY: the image is this device's, with this size and format and at least these
            // usages. It has been acquired, so it is cleared or a peer's, and `keep` keeps it.
            Ok(unsafe {
                let image = raw.texture_from_raw(planes[index].image, &facts, Some(keep()), memory);
                device.create_texture_from_hal::<Api>(image, descriptor, state, true)
            })
        })
    }
}

/// A signal is staged for wgpu's next submission, which may be another thread's. So it is
/// staged only once the commands before it have gone.
impl QueueOwner for Gpu {
    unsafe fn submit(&self, batch: &Batch<'_>) -> Result<()> {
        // SAFETY: nothing here destroys the queue.
        let queue = unsafe { self.queue.as_hal::<Api>() }.ok_or_else(lost)?;
        let submit = || {
            if !batch.commands.is_empty() {
                // SAFETY: the caller's promise, and a new encoder is outside a render pass.
                Gpu::submit(self, |encoder| unsafe {
                    encoder.as_hal_mut::<Api, _, _>(|encoder| {
                        let primary = encoder.ok_or_else(lost)?.raw_handle();
                        queue.raw_device().cmd_execute_commands(primary, batch.commands);
                        Ok(())
                    })
                })?;
            }
            for (&semaphore, &value) in batch.signals.iter().zip(batch.signal_values) {
                queue.add_signal_semaphore(semaphore, Some(value));
            }
            self.flush().map(drop)
        };
        submit().inspect_err(|_| {
            batch.signals.iter().for_each(|&it| _ = queue.remove_signal_semaphore(it));
            _ = self.wait(None);
        })
    }
}
