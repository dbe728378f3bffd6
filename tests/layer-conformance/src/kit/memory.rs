use std::cell::Cell;
use std::rc::Rc;
use std::{ptr, slice, thread};

use ash::prelude::VkResult;
use ash::vk::{self, ImageLayout as Layout};

use crate::kit::os::{self, Exporter, Handle};
use crate::kit::{Gpu, Via};

const EXTENT: vk::Extent3D = vk::Extent3D { width: 333, height: 77, depth: 1 };
const COLOR: vk::ImageAspectFlags = vk::ImageAspectFlags::COLOR;

/// A buffer or an RGBA8 image, of [`Resource::LEN`] bytes. One of the two is null.
pub struct Resource {
    gpu: Rc<Gpu>,
    pub buffer: vk::Buffer,
    pub image: vk::Image,
}

impl Resource {
    pub const LEN: usize = (EXTENT.width * EXTENT.height * 4) as usize;

    pub fn new(gpu: &Rc<Gpu>, is_image: bool, handle_types: u32) -> Self {
        let types = vk::ExternalMemoryHandleTypeFlags::from_raw(handle_types);
        let mut buffer = vk::Buffer::null();
        let mut image = vk::Image::null();
        if is_image {
            let mut external = vk::ExternalMemoryImageCreateInfo::default().handle_types(types);
            let info = vk::ImageCreateInfo::default()
                .image_type(vk::ImageType::TYPE_2D)
                .format(vk::Format::R8G8B8A8_UNORM)
                .extent(EXTENT)
                .mip_levels(1)
                .array_layers(1)
                .samples(vk::SampleCountFlags::TYPE_1)
                .usage(vk::ImageUsageFlags::TRANSFER_SRC | vk::ImageUsageFlags::TRANSFER_DST)
                .push_next(&mut external);
            image = unsafe { gpu.device.create_image(&info, None).unwrap() };
        } else {
            let mut external = vk::ExternalMemoryBufferCreateInfo::default().handle_types(types);
            let info = vk::BufferCreateInfo::default()
                .size(Self::LEN as u64)
                .usage(vk::BufferUsageFlags::TRANSFER_SRC | vk::BufferUsageFlags::TRANSFER_DST)
                .push_next(&mut external);
            buffer = unsafe { gpu.device.create_buffer(&info, None).unwrap() };
        }
        Self { gpu: gpu.clone(), buffer, image }
    }

    fn is_image(&self) -> bool {
        self.image != vk::Image::null()
    }

    /// The drivers here have one memory type, which the host can map.
    pub fn allocation(&self) -> vk::MemoryAllocateInfo<'static> {
        let needs = match self.is_image() {
            true => unsafe { self.gpu.device.get_image_memory_requirements(self.image) },
            false => unsafe { self.gpu.device.get_buffer_memory_requirements(self.buffer) },
        };
        let index = needs.memory_type_bits.trailing_zeros();
        vk::MemoryAllocateInfo::default().allocation_size(needs.size).memory_type_index(index)
    }

    fn dedication(&self) -> vk::MemoryDedicatedAllocateInfo<'static> {
        vk::MemoryDedicatedAllocateInfo::default().buffer(self.buffer).image(self.image)
    }

    pub fn bind(self, memory: Memory) -> Bound {
        let (device, raw) = (&self.gpu.device, memory.raw);
        match self.is_image() {
            true => unsafe { device.bind_image_memory(self.image, raw, 0).unwrap() },
            false => unsafe { device.bind_buffer_memory(self.buffer, raw, 0).unwrap() },
        }
        let staging = Self::new(&self.gpu, false, 0);
        let host = Memory::own(
            &self.gpu,
            unsafe { device.allocate_memory(&staging.allocation(), None) }.unwrap(),
        );
        let bytes = unsafe {
            device.bind_buffer_memory(staging.buffer, host.raw, 0).unwrap();
            device.map_memory(host.raw, 0, vk::WHOLE_SIZE, Default::default()).unwrap().cast()
        };
        Bound {
            resource: self,
            memory,
            staging,
            _host: host,
            bytes,
            layout: Layout::UNDEFINED.into(),
        }
    }

    /// Acquires it from outside the instance, or releases it there.
    fn hand_over(
        &self,
        commands: vk::CommandBuffer,
        [from, to]: [u32; 2],
        [old, new]: [Layout; 2],
    ) {
        let access = vk::AccessFlags::TRANSFER_READ | vk::AccessFlags::TRANSFER_WRITE;
        let buffers = [vk::BufferMemoryBarrier {
            src_access_mask: access,
            dst_access_mask: access,
            src_queue_family_index: from,
            dst_queue_family_index: to,
            buffer: self.buffer,
            size: vk::WHOLE_SIZE,
            ..Default::default()
        }];
        let range =
            vk::ImageSubresourceRange::default().aspect_mask(COLOR).level_count(1).layer_count(1);
        let images = [vk::ImageMemoryBarrier {
            src_access_mask: access,
            dst_access_mask: access,
            old_layout: old,
            new_layout: new,
            src_queue_family_index: from,
            dst_queue_family_index: to,
            image: self.image,
            subresource_range: range,
            ..Default::default()
        }];
        let (buffers, images) =
            if self.is_image() { (&[][..], &images[..]) } else { (&buffers[..], &[][..]) };
        let (stage, flags) = (vk::PipelineStageFlags::TRANSFER, vk::DependencyFlags::empty());
        unsafe {
            self.gpu.device.cmd_pipeline_barrier(
                commands,
                stage,
                stage,
                flags,
                &[],
                buffers,
                images,
            )
        };
    }
}

impl Drop for Resource {
    fn drop(&mut self) {
        if !thread::panicking() {
            unsafe {
                self.gpu.device.destroy_buffer(self.buffer, None);
                self.gpu.device.destroy_image(self.image, None);
            }
        }
    }
}

pub struct Memory {
    pub gpu: Rc<Gpu>,
    pub raw: vk::DeviceMemory,
    exporter: Option<Exporter>,
}

impl Memory {
    fn own(gpu: &Rc<Gpu>, raw: vk::DeviceMemory) -> Self {
        Self { gpu: gpu.clone(), raw, exporter: None }
    }

    pub fn exportable(resource: &Resource, via: Via, is_dedicated: bool) -> Self {
        Self::create(resource, Exporter::new(via), is_dedicated).unwrap()
    }

    pub fn create(resource: &Resource, exporter: Exporter, is_dedicated: bool) -> VkResult<Self> {
        let types = vk::ExternalMemoryHandleTypeFlags::from_raw(exporter.via.bit);
        let mut export = vk::ExportMemoryAllocateInfo::default().handle_types(types);
        export.p_next = exporter.attributes(vk::StructureType::EXPORT_MEMORY_WIN32_HANDLE_INFO_KHR);
        let mut dedication = resource.dedication();
        let mut info = resource.allocation().push_next(&mut export);
        if is_dedicated {
            info = info.push_next(&mut dedication);
        }
        let raw = unsafe { resource.gpu.device.allocate_memory(&info, None)? };
        Ok(Self { gpu: resource.gpu.clone(), raw, exporter: Some(exporter) })
    }

    pub fn import(resource: &Resource, handle: &Handle, is_dedicated: bool) -> VkResult<Self> {
        let (mut info, mut dedication) = (resource.allocation(), resource.dedication());
        if is_dedicated {
            info = info.push_next(&mut dedication);
        }
        Ok(Self::own(&resource.gpu, os::import_memory(&resource.gpu, info, handle)?))
    }

    pub fn export(&self) -> Handle {
        self.exporter.as_ref().unwrap().export(|via| os::export_memory(self, via))
    }
}

impl Drop for Memory {
    fn drop(&mut self) {
        if !thread::panicking() {
            unsafe { self.gpu.device.free_memory(self.raw, None) };
        }
    }
}

/// A resource with its memory, and a staging buffer through which the queue writes and reads it.
pub struct Bound {
    resource: Resource,
    pub memory: Memory,
    staging: Resource,
    _host: Memory,
    bytes: *mut u8,
    /// Validation takes an image for undefined until its first use, even an imported one.
    layout: Cell<Layout>,
}

impl Bound {
    /// Commands that replace the contents. Earlier ones must be done.
    pub fn writing(&self, contents: &[u8]) -> vk::CommandBuffer {
        assert_eq!(contents.len(), Resource::LEN);
        unsafe { ptr::copy_nonoverlapping(contents.as_ptr(), self.bytes, Resource::LEN) };
        self.copying(true)
    }

    /// Commands after which [`staged`](Self::staged) has the contents.
    pub fn reading(&self) -> vk::CommandBuffer {
        self.copying(false)
    }

    pub fn staged(&self) -> Vec<u8> {
        unsafe { slice::from_raw_parts(self.bytes, Resource::LEN).to_vec() }
    }

    pub fn write(&self, contents: &[u8]) {
        self.resource.gpu.submit(self.writing(contents));
        self.resource.gpu.finish();
    }

    pub fn read(&self) -> Vec<u8> {
        self.resource.gpu.submit(self.reading());
        self.resource.gpu.finish();
        self.staged()
    }

    fn copying(&self, is_write: bool) -> vk::CommandBuffer {
        let Resource { gpu, buffer, image } = &self.resource;
        let (device, staging) = (&gpu.device, self.staging.buffer);
        let outside = self.layout.replace(Layout::GENERAL);
        let inside =
            if is_write { Layout::TRANSFER_DST_OPTIMAL } else { Layout::TRANSFER_SRC_OPTIMAL };
        let layers = vk::ImageSubresourceLayers::default().aspect_mask(COLOR).layer_count(1);
        let texels =
            [vk::BufferImageCopy::default().image_subresource(layers).image_extent(EXTENT)];
        let bytes = [vk::BufferCopy::default().size(Resource::LEN as u64)];
        gpu.record(|commands| unsafe {
            self.resource.hand_over(commands, [vk::QUEUE_FAMILY_EXTERNAL, 0], [outside, inside]);
            match (self.resource.is_image(), is_write) {
                (true, true) => {
                    device.cmd_copy_buffer_to_image(commands, staging, *image, inside, &texels)
                }
                (true, false) => {
                    device.cmd_copy_image_to_buffer(commands, *image, inside, staging, &texels)
                }
                (false, true) => device.cmd_copy_buffer(commands, staging, *buffer, &bytes),
                (false, false) => device.cmd_copy_buffer(commands, *buffer, staging, &bytes),
            }
            self.resource.hand_over(
                commands,
                [0, vk::QUEUE_FAMILY_EXTERNAL],
                [inside, Layout::GENERAL],
            );
        })
    }
}
