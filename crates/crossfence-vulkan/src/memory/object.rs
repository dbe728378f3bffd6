//! One image or buffer: asking the driver about it, creating it and binding it.

use std::sync::Arc;

use ash::vk;
use crossfence::{Format, ResourceDesc, Result, TextureDesc, Usage};

use crate::abilities::Direction;
use crate::context::{Context, Raw};
use crate::error::{During, err};
use crate::os;

pub(super) type HandleFlags = vk::ExternalMemoryHandleTypeFlags;

/// How an image or buffer is created. Both sides of an opaque handle must agree on all of it.
#[derive(Clone, Copy)]
pub(super) enum ObjectDesc {
    Image { format: vk::Format, extent: vk::Extent3D, usage: Usage, tiling: vk::ImageTiling },
    Buffer { size: u64, usage: vk::BufferUsageFlags },
}

pub(super) const COPY_USAGE: vk::BufferUsageFlags = vk::BufferUsageFlags::from_raw(
    vk::BufferUsageFlags::TRANSFER_SRC.as_raw() | vk::BufferUsageFlags::TRANSFER_DST.as_raw(),
);

/// The format and size of each plane, as an image or a view of its own.
pub(super) fn plane_formats(texture: &TextureDesc) -> Vec<(vk::Format, vk::Extent3D)> {
    let formats = match texture.format {
        Format::Nv12 => vec![vk::Format::R8_UNORM, vk::Format::R8G8_UNORM],
        Format::P010 => vec![vk::Format::R16_UNORM, vk::Format::R16G16_UNORM],
        format => vec![vk::Format::from_raw(format.vulkan())],
    };
    let extents = ResourceDesc::from(*texture).planes().map(|plane| vk::Extent3D {
        width: (plane.row_bytes / u64::from(plane.texel_bytes)) as u32,
        height: plane.rows,
        depth: 1,
    });
    formats.into_iter().zip(extents).collect()
}

impl ObjectDesc {
    /// The whole of `desc` as one object.
    pub fn whole(desc: &ResourceDesc) -> Result<Self> {
        desc.validate()?;
        match *desc {
            ResourceDesc::Texture(TextureDesc { width, height, format, usage, .. }) => {
                if format.plane_count() > 1 && (width | height) & 1 != 0 {
                    return Err(err!(Unsupported, "one {format} image cannot have an odd size"));
                }
                let (format, extent) = (
                    vk::Format::from_raw(format.vulkan()),
                    vk::Extent3D { width, height, depth: 1 },
                );
                Ok(Self::Image { format, extent, usage, tiling: vk::ImageTiling::OPTIMAL })
            }
            // A fill covers whole words only.
            ResourceDesc::Buffer(buffer) => Ok(Self::Buffer {
                size: buffer.size.next_multiple_of(4),
                usage: COPY_USAGE
                    | vk::BufferUsageFlags::STORAGE_BUFFER
                    | vk::BufferUsageFlags::UNIFORM_BUFFER
                    | vk::BufferUsageFlags::VERTEX_BUFFER
                    | vk::BufferUsageFlags::INDEX_BUFFER
                    | vk::BufferUsageFlags::INDIRECT_BUFFER,
            }),
        }
    }

    /// `desc` as one object for each plane.
    pub fn split(desc: &ResourceDesc, tiling: vk::ImageTiling) -> Result<Vec<Self>> {
        let ResourceDesc::Texture(texture) = desc else { return Ok(vec![Self::whole(desc)?]) };
        desc.validate()?;
        let image = |(format, extent)| Self::Image { format, extent, usage: texture.usage, tiling };
        Ok(plane_formats(texture).into_iter().map(image).collect())
    }

    /// One object if that passes `check`, or else one for each plane.
    pub fn choose(desc: &ResourceDesc, check: impl Fn(&Self) -> Result<()>) -> Result<Vec<Self>> {
        if let Ok(whole) = Self::whole(desc)
            && check(&whole).is_ok()
        {
            return Ok(vec![whole]);
        }
        let planes = Self::split(desc, vk::ImageTiling::OPTIMAL)?;
        planes.iter().try_for_each(check).map_err(|error| error.context(desc))?;
        Ok(planes)
    }

    /// Asks the driver whether it can make this, and share it by `handles` if that is not empty.
    pub fn features(
        &self,
        context: &Context,
        handles: HandleFlags,
    ) -> Result<vk::ExternalMemoryFeatureFlags> {
        let (instance, device) = (&context.instance, context.physical_device);
        let unsaid =
            match handles == HandleFlags::HOST_ALLOCATION_EXT && os::hides_host_memory_support() {
                true => vk::ExternalMemoryFeatureFlags::IMPORTABLE,
                false => vk::ExternalMemoryFeatureFlags::empty(),
            };
        match *self {
            Self::Image { format, extent, usage, tiling } => {
                let mut external =
                    vk::PhysicalDeviceExternalImageFormatInfo::default().handle_type(handles);
                let mut info = vk::PhysicalDeviceImageFormatInfo2::default()
                    .format(format)
                    .ty(vk::ImageType::TYPE_2D)
                    .tiling(tiling)
                    .usage(image_usage(usage))
                    .flags(image_flags(format));
                let mut shared = vk::ExternalImageFormatProperties::default();
                let mut answer = vk::ImageFormatProperties2::default();
                if !handles.is_empty() {
                    (info, answer) = (info.push_next(&mut external), answer.push_next(&mut shared));
                }
                // SAFETY: the structs are valid, and the handle type's extension is enabled.
                match unsafe {
                    instance.get_physical_device_image_format_properties2(
                        device,
                        &info,
                        &mut answer,
                    )
                } {
                    Err(vk::Result::ERROR_FORMAT_NOT_SUPPORTED) if !handles.is_empty() => {
                        return self
                            .features(context, HandleFlags::empty())
                            .map(|_| Default::default());
                    }
                    Err(vk::Result::ERROR_FORMAT_NOT_SUPPORTED) => {
                        return Err(err!(
                            Unsupported,
                            "the driver has no {tiling:?} {format:?} image for {:?}",
                            image_usage(usage)
                        ));
                    }
                    answered => answered.during("vkGetPhysicalDeviceImageFormatProperties2")?,
                }
                let vk::Extent3D { width, height, .. } = answer.image_format_properties.max_extent;
                if extent.width > width || extent.height > height {
                    return Err(err!(
                        Unsupported,
                        "the driver's largest image is {width}x{height}"
                    ));
                }
                Ok(shared.external_memory_properties.external_memory_features | unsaid)
            }
            Self::Buffer { .. } if handles.is_empty() => Ok(Default::default()),
            Self::Buffer { usage, .. } => {
                let info = vk::PhysicalDeviceExternalBufferInfo::default()
                    .usage(usage)
                    .handle_type(handles);
                let mut answer = vk::ExternalBufferProperties::default();
                // SAFETY: the structs are valid, and the handle type's extension is enabled.
                unsafe {
                    instance.get_physical_device_external_buffer_properties(
                        device,
                        &info,
                        &mut answer,
                    )
                };
                Ok(answer.external_memory_properties.external_memory_features | unsaid)
            }
        }
    }

    /// Checks that the driver shares this by `handles`, and tells if only with a dedicated allocation.
    pub fn check_shared(
        &self,
        context: &Context,
        handles: HandleFlags,
        direction: Direction,
    ) -> Result<bool> {
        let features = self.features(context, handles)?;
        if !features.contains(direction.memory_feature()) {
            let what = if matches!(self, Self::Image { .. }) { "image" } else { "buffer" };
            return Err(err!(
                Unsupported,
                "the driver cannot {} this {what} as {handles:?}",
                direction.verb()
            ));
        }
        Ok(features.contains(vk::ExternalMemoryFeatureFlags::DEDICATED_ONLY))
    }

    /// Creates it, without memory. The caller has asked [`features`](Self::features).
    pub fn create(&self, context: &Arc<Context>, handles: HandleFlags) -> Result<Unbound> {
        let device = &context.device;
        let object = match *self {
            Self::Image { format, extent, usage, tiling } => {
                let mut external =
                    vk::ExternalMemoryImageCreateInfo::default().handle_types(handles);
                let mut info = vk::ImageCreateInfo::default()
                    .flags(image_flags(format))
                    .image_type(vk::ImageType::TYPE_2D)
                    .format(format)
                    .extent(extent)
                    .mip_levels(1)
                    .array_layers(1)
                    .samples(vk::SampleCountFlags::TYPE_1)
                    .tiling(tiling)
                    .usage(image_usage(usage));
                if !handles.is_empty() {
                    info = info.push_next(&mut external);
                }
                // SAFETY: the driver has said that it supports this image.
                let image = unsafe { device.create_image(&info, None) };
                Object::Image(context.own(image.during("vkCreateImage")?))
            }
            Self::Buffer { size, .. } if size > context.max_allocation_size => {
                return Err(too_large(context, size));
            }
            Self::Buffer { size, usage } => {
                let mut external =
                    vk::ExternalMemoryBufferCreateInfo::default().handle_types(handles);
                let mut info = vk::BufferCreateInfo::default().size(size).usage(usage);
                if !handles.is_empty() {
                    info = info.push_next(&mut external);
                }
                // SAFETY: the driver has said that it supports this buffer.
                let buffer = unsafe { device.create_buffer(&info, None) };
                Object::Buffer(context.own(buffer.during("vkCreateBuffer")?))
            }
        };
        Unbound::new(context, object)
    }
}

fn too_large(context: &Context, size: u64) -> crossfence::Error {
    let most = context.max_allocation_size;
    err!(Unsupported, "it takes {size} bytes, and the driver allocates at most {most}")
}

/// Checks the size before the driver sees it: some overflow on an image that they cannot allocate.
pub(super) fn check_size(context: &Context, desc: &ResourceDesc) -> Result<()> {
    let (size, most) = (desc.packed_len(), context.max_allocation_size);
    if size > most {
        return Err(err!(
            Unsupported,
            "{desc} takes {size} bytes, and the driver allocates at most {most}"
        ));
    }
    Ok(())
}

pub(super) fn image_usage(usage: Usage) -> vk::ImageUsageFlags {
    [
        (Usage::SAMPLED, vk::ImageUsageFlags::SAMPLED),
        (Usage::RENDER_TARGET, vk::ImageUsageFlags::COLOR_ATTACHMENT),
        (Usage::STORAGE, vk::ImageUsageFlags::STORAGE),
    ]
    .into_iter()
    .filter(|(ours, _)| usage.contains(*ours))
    .fold(vk::ImageUsageFlags::TRANSFER_SRC | vk::ImageUsageFlags::TRANSFER_DST, |all, (_, it)| {
        all | it
    })
}

/// A view of one plane has another format than its image.
pub(super) fn image_flags(format: vk::Format) -> vk::ImageCreateFlags {
    match [Format::Nv12, Format::P010].iter().any(|it| it.vulkan() == format.as_raw()) {
        true => vk::ImageCreateFlags::MUTABLE_FORMAT,
        false => vk::ImageCreateFlags::empty(),
    }
}

pub(super) enum Object {
    Image(Raw<vk::Image>),
    Buffer(Raw<vk::Buffer>),
}

/// An image or buffer that has no memory yet.
pub(super) struct Unbound {
    pub object: Object,
    pub needs: vk::MemoryRequirements,
    pub requires_dedicated: bool,
    pub prefers_dedicated: bool,
    context: Arc<Context>,
}

impl Unbound {
    /// Asks what memory a new buffer, or a new image that is not disjoint, needs.
    pub fn new(context: &Arc<Context>, object: Object) -> Result<Self> {
        let mut dedicated = vk::MemoryDedicatedRequirements::default();
        let mut needs = vk::MemoryRequirements2::default().push_next(&mut dedicated);
        // SAFETY: the object is this device's.
        unsafe {
            match &object {
                Object::Image(it) => context.device.get_image_memory_requirements2(
                    &vk::ImageMemoryRequirementsInfo2::default().image(it.handle),
                    &mut needs,
                ),
                Object::Buffer(it) => context.device.get_buffer_memory_requirements2(
                    &vk::BufferMemoryRequirementsInfo2::default().buffer(it.handle),
                    &mut needs,
                ),
            }
        }
        let needs = needs.memory_requirements;
        if needs.size > context.max_allocation_size {
            return Err(too_large(context, needs.size));
        }
        let requires_dedicated = dedicated.requires_dedicated_allocation != 0;
        let prefers_dedicated = requires_dedicated || dedicated.prefers_dedicated_allocation != 0;
        Ok(Self { object, needs, requires_dedicated, prefers_dedicated, context: context.clone() })
    }

    /// Allocates `size` bytes through `allocate`, which may chain more onto the request.
    pub fn allocate(
        &self,
        size: u64,
        memory_type: u32,
        is_dedicated: bool,
        allocate: impl FnOnce(vk::MemoryAllocateInfo<'_>) -> Result<Raw<vk::DeviceMemory>>,
    ) -> Result<Raw<vk::DeviceMemory>> {
        let mut dedicated = match &self.object {
            Object::Image(image) => vk::MemoryDedicatedAllocateInfo::default().image(image.handle),
            Object::Buffer(buffer) => {
                vk::MemoryDedicatedAllocateInfo::default().buffer(buffer.handle)
            }
        };
        let info =
            vk::MemoryAllocateInfo::default().allocation_size(size).memory_type_index(memory_type);
        allocate(if is_dedicated { info.push_next(&mut dedicated) } else { info })
    }

    /// Gives it memory that is not shared.
    pub fn with_own_memory(
        self,
        required: vk::MemoryPropertyFlags,
        preferred: vk::MemoryPropertyFlags,
    ) -> Result<(Object, Raw<vk::DeviceMemory>)> {
        let memory_type =
            self.context.memory_type(self.needs.memory_type_bits, required, preferred)?;
        let memory =
            self.allocate(self.needs.size, memory_type, self.prefers_dedicated, |info| {
                self.context.allocate(&info)
            })?;
        Ok((self.bind(&memory, 0)?, memory))
    }

    /// The caller has checked the memory's type, and that the object fits at `offset`.
    pub fn bind(self, memory: &Raw<vk::DeviceMemory>, offset: u64) -> Result<Object> {
        let device = &self.context.device;
        // SAFETY: the object has no memory yet, and the caller has checked this one.
        unsafe {
            match &self.object {
                Object::Image(it) => device
                    .bind_image_memory(it.handle, memory.handle, offset)
                    .during("vkBindImageMemory"),
                Object::Buffer(it) => device
                    .bind_buffer_memory(it.handle, memory.handle, offset)
                    .during("vkBindBufferMemory"),
            }?;
        }
        Ok(self.object)
    }

    /// Whether it may lie at `offset` of memory that ends at `end`.
    pub fn fits(&self, offset: u64, end: u64) -> bool {
        offset.is_multiple_of(self.needs.alignment)
            && offset.checked_add(self.needs.size).is_some_and(|it| it <= end)
    }
}

impl Context {
    pub(crate) fn allocate(
        self: &Arc<Self>,
        info: &vk::MemoryAllocateInfo<'_>,
    ) -> Result<Raw<vk::DeviceMemory>> {
        // SAFETY: callers check the size, the memory type and what they chain on.
        let memory =
            unsafe { self.device.allocate_memory(info, None) }.during("vkAllocateMemory")?;
        Ok(self.own(memory))
    }
}
