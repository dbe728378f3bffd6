//! A Vulkan program that draws 4K frames and samples them.
//!
//! Its objects last until the process ends. Every image is in layout `GENERAL`.

#![allow(unsafe_code)]

mod memory;
mod pipelines;

use std::collections::HashMap;

use anyhow::{Result, ensure};
use crossfence_vulkan::VulkanDevice;
use crossfence_vulkan::ash::vk;

pub use self::memory::HostBuffer;
use self::pipelines::Pipelines;
use super::links::{FRAME_4K, FRAME_4K_LEN};

const FORMAT: vk::Format = vk::Format::R8G8B8A8_UNORM;
const AREA: vk::Rect2D = vk::Rect2D {
    offset: vk::Offset2D { x: 0, y: 0 },
    extent: vk::Extent2D { width: FRAME_4K.width, height: FRAME_4K.height },
};
const GENERAL: vk::ImageLayout = vk::ImageLayout::GENERAL;
/// The pixels of each sampled frame that are checked.
const PROBES: [(u32, u32); 3] = [(1, 2), (1999, 1001), (FRAME_4K.width - 1, FRAME_4K.height - 1)];

pub enum Step<'a> {
    Draw(vk::Image, u64),
    /// Samples every pixel into the program's own target.
    Sample(vk::Image),
    ReadBack(vk::Image, &'a HostBuffer),
    Upload(vk::Image, &'a HostBuffer),
}

pub struct Gpu {
    device: &'static VulkanDevice,
    pipelines: Pipelines,
    attached: HashMap<vk::Image, (vk::Framebuffer, vk::DescriptorSet)>,
    commands: vk::CommandBuffer,
    done: vk::Fence,
    target: vk::Image,
    probes: HostBuffer,
    /// Images that have no layout yet.
    fresh: Vec<vk::Image>,
}

pub fn device() -> Result<&'static VulkanDevice> {
    Ok(Box::leak(Box::new(VulkanDevice::new()?)))
}

pub fn wait_idle(device: &VulkanDevice) -> Result<()> {
    device.before_present();
    // SAFETY: the queue is locked.
    Ok(unsafe { device.raw().queue_wait_idle(*device.lock_queue()) }?)
}

impl Gpu {
    pub fn new(device: &'static VulkanDevice) -> Result<Self> {
        let pool = vk::CommandPoolCreateInfo::default()
            .flags(vk::CommandPoolCreateFlags::RESET_COMMAND_BUFFER)
            .queue_family_index(device.queue_family());
        let signalled = vk::FenceCreateInfo::default().flags(vk::FenceCreateFlags::SIGNALED);
        // SAFETY: the structs are valid.
        let (commands, done) = unsafe {
            let one = vk::CommandBufferAllocateInfo::default()
                .command_pool(device.raw().create_command_pool(&pool, None)?)
                .command_buffer_count(1);
            let raw = device.raw();
            (raw.allocate_command_buffers(&one)?[0], raw.create_fence(&signalled, None)?)
        };
        let target = memory::image(device)?;
        Ok(Self {
            device,
            pipelines: Pipelines::new(device.raw())?,
            attached: HashMap::new(),
            commands,
            done,
            target,
            probes: HostBuffer::new(device, PROBES.len() * 4)?,
            fresh: vec![target],
        })
    }

    /// An image that crossfence has no part in.
    pub fn image(&mut self) -> Result<vk::Image> {
        let image = memory::image(self.device)?;
        self.fresh.push(image);
        Ok(image)
    }

    pub fn staging(&self) -> Result<HostBuffer> {
        HostBuffer::new(self.device, FRAME_4K_LEN)
    }

    /// Queues `steps` as one submission, once the last one is done.
    pub fn submit(&mut self, steps: &[Step<'_>]) -> Result<()> {
        self.wait()?;
        let (raw, commands) = (self.device.raw(), self.commands);
        // SAFETY: the GPU is done with the commands, and every image is 4K and of `FORMAT`.
        unsafe {
            raw.reset_fences(&[self.done])?;
            raw.begin_command_buffer(commands, &Default::default())?;
            self.barrier();
            for step in steps {
                match *step {
                    Step::Draw(image, number) => self.pass(image, None, number as u32)?,
                    Step::Sample(image) => {
                        self.pass(self.target, Some(image), 0)?;
                        self.barrier();
                        let (to, regions) = (self.probes.handle, probe_regions());
                        raw.cmd_copy_image_to_buffer(commands, self.target, GENERAL, to, &regions);
                    }
                    Step::ReadBack(image, to) => raw.cmd_copy_image_to_buffer(
                        commands,
                        image,
                        GENERAL,
                        to.handle,
                        &[whole()],
                    ),
                    Step::Upload(image, from) => raw.cmd_copy_buffer_to_image(
                        commands,
                        from.handle,
                        image,
                        GENERAL,
                        &[whole()],
                    ),
                }
                self.barrier();
            }
            raw.end_command_buffer(commands)?;
            let commands = [commands];
            let batch = [vk::SubmitInfo::default().command_buffers(&commands)];
            Ok(raw.queue_submit(*self.device.lock_queue(), &batch, self.done)?)
        }
    }

    pub fn wait(&self) -> Result<()> {
        // SAFETY: the fence is this device's.
        Ok(unsafe { self.device.raw().wait_for_fences(&[self.done], true, u64::MAX) }?)
    }

    /// Waits for the sampling, and checks that it saw what was drawn for frame `number`.
    pub fn check_sampled(&mut self, number: u64) -> Result<()> {
        self.wait()?;
        let drawn = PROBES.map(|(x, y)| [x as u8, y as u8, number as u8, (number >> 8) as u8]);
        let expected = drawn.as_flattened().iter().map(|byte| !byte);
        // SAFETY: the GPU is done.
        let found = unsafe { self.probes.bytes() };
        ensure!(expected.eq(found.iter().copied()), "frame {number} was sampled as {found:?}");
        Ok(())
    }

    /// # Safety
    ///
    /// The commands are being recorded.
    unsafe fn barrier(&mut self) {
        let access = vk::AccessFlags::MEMORY_READ | vk::AccessFlags::MEMORY_WRITE;
        let memory = [vk::MemoryBarrier::default()
            .src_access_mask(access)
            .dst_access_mask(access | vk::AccessFlags::HOST_READ)];
        let first_use = |image| {
            vk::ImageMemoryBarrier::default()
                .dst_access_mask(access)
                .new_layout(GENERAL)
                .image(image)
                .subresource_range(pipelines::COLOR)
        };
        let images: Vec<_> = self.fresh.drain(..).map(first_use).collect();
        let from = vk::PipelineStageFlags::ALL_COMMANDS;
        let (to, flags) = (from | vk::PipelineStageFlags::HOST, Default::default());
        let raw = self.device.raw();
        // SAFETY: the caller's promise.
        unsafe { raw.cmd_pipeline_barrier(self.commands, from, to, flags, &memory, &[], &images) }
    }

    /// # Safety
    ///
    /// As for `barrier`.
    unsafe fn pass(&mut self, to: vk::Image, from: Option<vk::Image>, number: u32) -> Result<()> {
        let (framebuffer, _) = self.attach(to)?;
        let source = from.map(|image| self.attach(image)).transpose()?;
        let (raw, commands, graphics) =
            (self.device.raw(), self.commands, vk::PipelineBindPoint::GRAPHICS);
        let Pipelines { render_pass, layout, draw, invert, .. } = self.pipelines;
        let begin = vk::RenderPassBeginInfo::default()
            .render_pass(render_pass)
            .framebuffer(framebuffer)
            .render_area(AREA);
        // SAFETY: the caller's promise.
        unsafe {
            raw.cmd_begin_render_pass(commands, &begin, vk::SubpassContents::INLINE);
            raw.cmd_bind_pipeline(commands, graphics, if from.is_some() { invert } else { draw });
            if let Some((_, set)) = source {
                raw.cmd_bind_descriptor_sets(commands, graphics, layout, 0, &[set], &[]);
            }
            raw.cmd_draw(commands, 3, 1, 0, number);
            raw.cmd_end_render_pass(commands);
        }
        Ok(())
    }

    /// A stream keeps its images while their size stays, so their handles can be the key.
    fn attach(&mut self, image: vk::Image) -> Result<(vk::Framebuffer, vk::DescriptorSet)> {
        if !self.attached.contains_key(&image) {
            self.attached.insert(image, self.pipelines.attach(self.device.raw(), image)?);
        }
        Ok(self.attached[&image])
    }
}

fn whole() -> vk::BufferImageCopy {
    let color = vk::ImageSubresourceLayers::default()
        .aspect_mask(vk::ImageAspectFlags::COLOR)
        .layer_count(1);
    vk::BufferImageCopy::default().image_subresource(color).image_extent(AREA.extent.into())
}

fn probe_regions() -> [vk::BufferImageCopy; PROBES.len()] {
    std::array::from_fn(|index| {
        let (x, y) = PROBES[index];
        whole()
            .buffer_offset(index as u64 * 4)
            .image_offset(vk::Offset3D { x: x as i32, y: y as i32, z: 0 })
            .image_extent(vk::Extent3D { width: 1, height: 1, depth: 1 })
    })
}
