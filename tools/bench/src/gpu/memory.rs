//! Images and buffers that are not shared.

use anyhow::{Context, Result};
use crossfence_vulkan::VulkanDevice;
use crossfence_vulkan::ash::vk::{self, MemoryPropertyFlags as Memory};

use super::{AREA, FORMAT};

pub struct HostBuffer {
    pub(super) handle: vk::Buffer,
    bytes: *mut [u8],
}

impl HostBuffer {
    pub(super) fn new(device: &VulkanDevice, len: usize) -> Result<Self> {
        let raw = device.raw();
        let usage = vk::BufferUsageFlags::TRANSFER_SRC | vk::BufferUsageFlags::TRANSFER_DST;
        let info = vk::BufferCreateInfo::default().size(len as u64).usage(usage);
        let wanted = Memory::HOST_VISIBLE | Memory::HOST_COHERENT | Memory::HOST_CACHED;
        // SAFETY: the structs are valid, and the memory is what the buffer asks for.
        unsafe {
            let handle = raw.create_buffer(&info, None)?;
            let memory = allocate(device, raw.get_buffer_memory_requirements(handle), wanted)?;
            raw.bind_buffer_memory(handle, memory, 0)?;
            let start = raw.map_memory(memory, 0, vk::WHOLE_SIZE, Default::default())?.cast::<u8>();
            start.write_bytes(0, len);
            Ok(Self { handle, bytes: std::ptr::slice_from_raw_parts_mut(start, len) })
        }
    }

    /// # Safety
    ///
    /// The GPU is not using the buffer.
    pub unsafe fn bytes(&mut self) -> &mut [u8] {
        // SAFETY: the memory stays mapped; the rest is the caller's promise.
        unsafe { &mut *self.bytes }
    }
}

pub(super) fn image(device: &VulkanDevice) -> Result<vk::Image> {
    use vk::ImageUsageFlags as Usage;

    let raw = device.raw();
    let info = vk::ImageCreateInfo::default()
        .image_type(vk::ImageType::TYPE_2D)
        .format(FORMAT)
        .extent(AREA.extent.into())
        .mip_levels(1)
        .array_layers(1)
        .samples(vk::SampleCountFlags::TYPE_1)
        .usage(
            Usage::SAMPLED | Usage::COLOR_ATTACHMENT | Usage::TRANSFER_SRC | Usage::TRANSFER_DST,
        );
    // SAFETY: every driver has this image, and the memory is what it asks for.
    unsafe {
        let image = raw.create_image(&info, None)?;
        let memory =
            allocate(device, raw.get_image_memory_requirements(image), Memory::DEVICE_LOCAL)?;
        raw.bind_image_memory(image, memory, 0)?;
        Ok(image)
    }
}

fn allocate(
    device: &VulkanDevice,
    needs: vk::MemoryRequirements,
    wanted: Memory,
) -> Result<vk::DeviceMemory> {
    // SAFETY: the physical device is the instance's, and the memory type is one of its own.
    unsafe {
        let all = device.instance().get_physical_device_memory_properties(device.physical_device());
        let suits = |&index: &u32| {
            needs.memory_type_bits >> index & 1 != 0
                && all.memory_types[index as usize].property_flags.contains(wanted)
        };
        let index = (0..all.memory_type_count).find(suits).context("no memory type suits")?;
        let info =
            vk::MemoryAllocateInfo::default().allocation_size(needs.size).memory_type_index(index);
        Ok(device.raw().allocate_memory(&info, None)?)
    }
}
