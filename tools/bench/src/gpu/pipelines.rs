//! The two pipelines of `shaders.wgsl`.

use anyhow::Result;
use crossfence_vulkan::ash::{Device, vk};

use super::{AREA, FORMAT, GENERAL};

const SHADERS: &[u32] = &include!(concat!(env!("OUT_DIR"), "/shaders.rs"));
const BINDINGS: [vk::DescriptorType; 2] =
    [vk::DescriptorType::SAMPLED_IMAGE, vk::DescriptorType::SAMPLER];
const MOST_IMAGES: u32 = 32;

pub const COLOR: vk::ImageSubresourceRange = vk::ImageSubresourceRange {
    aspect_mask: vk::ImageAspectFlags::COLOR,
    base_mip_level: 0,
    level_count: 1,
    base_array_layer: 0,
    layer_count: 1,
};

pub struct Pipelines {
    pub render_pass: vk::RenderPass,
    pub layout: vk::PipelineLayout,
    pub draw: vk::Pipeline,
    pub invert: vk::Pipeline,
    set_layout: [vk::DescriptorSetLayout; 1],
    pool: vk::DescriptorPool,
    nearest: vk::Sampler,
}

impl Pipelines {
    pub fn new(device: &Device) -> Result<Self> {
        let bindings = [0, 1].map(|index| vk::DescriptorSetLayoutBinding {
            binding: index,
            descriptor_type: BINDINGS[index as usize],
            descriptor_count: 1,
            stage_flags: vk::ShaderStageFlags::FRAGMENT,
            ..Default::default()
        });
        let sizes = BINDINGS.map(|ty| vk::DescriptorPoolSize { ty, descriptor_count: MOST_IMAGES });
        let attachment = [vk::AttachmentDescription {
            format: FORMAT,
            samples: vk::SampleCountFlags::TYPE_1,
            load_op: vk::AttachmentLoadOp::DONT_CARE,
            initial_layout: GENERAL,
            final_layout: GENERAL,
            ..Default::default()
        }];
        let color = [vk::AttachmentReference { attachment: 0, layout: GENERAL }];
        let subpass = [vk::SubpassDescription::default().color_attachments(&color)];
        let pass = vk::RenderPassCreateInfo::default().attachments(&attachment).subpasses(&subpass);
        // SAFETY: the structs are valid, and naga has validated the shaders.
        unsafe {
            let info = vk::DescriptorSetLayoutCreateInfo::default().bindings(&bindings);
            let set_layout = [device.create_descriptor_set_layout(&info, None)?];
            let info = vk::PipelineLayoutCreateInfo::default().set_layouts(&set_layout);
            let layout = device.create_pipeline_layout(&info, None)?;
            let info = vk::DescriptorPoolCreateInfo::default().max_sets(MOST_IMAGES);
            let pool = device.create_descriptor_pool(&info.pool_sizes(&sizes), None)?;
            let nearest = device.create_sampler(&Default::default(), None)?;
            let render_pass = device.create_render_pass(&pass, None)?;
            let info = vk::ShaderModuleCreateInfo::default().code(SHADERS);
            let shaders = device.create_shader_module(&info, None)?;
            let base = vk::GraphicsPipelineCreateInfo { layout, render_pass, ..Default::default() };
            let draw = pipeline(device, base, shaders, c"draw")?;
            let invert = pipeline(device, base, shaders, c"invert")?;
            Ok(Self { render_pass, layout, draw, invert, set_layout, pool, nearest })
        }
    }

    /// What it takes to draw into `image`, and to sample it.
    pub fn attach(
        &self,
        device: &Device,
        image: vk::Image,
    ) -> Result<(vk::Framebuffer, vk::DescriptorSet)> {
        let view = vk::ImageViewCreateInfo {
            image,
            view_type: vk::ImageViewType::TYPE_2D,
            format: FORMAT,
            subresource_range: COLOR,
            ..Default::default()
        };
        let vk::Extent2D { width, height } = AREA.extent;
        let render_pass = self.render_pass;
        let framebuffer = vk::FramebufferCreateInfo {
            render_pass,
            width,
            height,
            layers: 1,
            ..Default::default()
        };
        let set = vk::DescriptorSetAllocateInfo::default()
            .descriptor_pool(self.pool)
            .set_layouts(&self.set_layout);
        // SAFETY: the structs are valid, and the image has this size and format.
        unsafe {
            let image_view = device.create_image_view(&view, None)?;
            let set = device.allocate_descriptor_sets(&set)?[0];
            let both = [vk::DescriptorImageInfo {
                sampler: self.nearest,
                image_view,
                image_layout: GENERAL,
            }];
            let writes = [0, 1].map(|index| {
                let write = vk::WriteDescriptorSet::default().dst_set(set).dst_binding(index);
                write.descriptor_type(BINDINGS[index as usize]).image_info(&both)
            });
            device.update_descriptor_sets(&writes, &[]);
            Ok((device.create_framebuffer(&framebuffer.attachments(&[image_view]), None)?, set))
        }
    }
}

/// # Safety
///
/// `base` has a layout and a render pass that suit the shaders.
unsafe fn pipeline(
    device: &Device,
    base: vk::GraphicsPipelineCreateInfo<'_>,
    shaders: vk::ShaderModule,
    fragment: &std::ffi::CStr,
) -> Result<vk::Pipeline> {
    let stages =
        [(vk::ShaderStageFlags::VERTEX, c"corners"), (vk::ShaderStageFlags::FRAGMENT, fragment)]
            .map(|(stage, name)| {
                vk::PipelineShaderStageCreateInfo::default().module(shaders).stage(stage).name(name)
            });
    let (width, height) = (AREA.extent.width as f32, AREA.extent.height as f32);
    let whole = [vk::Viewport { width, height, ..Default::default() }];
    let opaque = [vk::PipelineColorBlendAttachmentState::default()
        .color_write_mask(vk::ColorComponentFlags::RGBA)];
    let states = (
        vk::PipelineVertexInputStateCreateInfo::default(),
        vk::PipelineInputAssemblyStateCreateInfo::default()
            .topology(vk::PrimitiveTopology::TRIANGLE_LIST),
        vk::PipelineViewportStateCreateInfo::default().viewports(&whole).scissors(&[AREA]),
        vk::PipelineRasterizationStateCreateInfo::default().line_width(1.0),
        vk::PipelineMultisampleStateCreateInfo::default()
            .rasterization_samples(vk::SampleCountFlags::TYPE_1),
        vk::PipelineColorBlendStateCreateInfo::default().attachments(&opaque),
    );
    let info = base
        .stages(&stages)
        .vertex_input_state(&states.0)
        .input_assembly_state(&states.1)
        .viewport_state(&states.2)
        .rasterization_state(&states.3)
        .multisample_state(&states.4)
        .color_blend_state(&states.5);
    // SAFETY: the caller's promise.
    let made = unsafe { device.create_graphics_pipelines(Default::default(), &[info], None) };
    Ok(made.map_err(|(_, error)| error)?[0])
}
