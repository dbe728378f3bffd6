//! The objects and memory that make up one texture or buffer, and the commands on them.

use std::sync::Arc;

use ash::vk;
use crossfence::{HandleType, HostMemory, Layout, ResourceDesc, Result};

use super::object::{COPY_USAGE, HandleFlags, Object, ObjectDesc, check_size, plane_formats};
use crate::commands::{Commands, Recorder, WHOLE_IMAGE, record};
use crate::context::{Context, Raw};

/// One plane of a texture: what a view of it, or a copy, needs.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Plane {
    /// The image that holds it.
    pub image: vk::Image,
    /// `COLOR`, or the plane's own aspect in a multi-planar image.
    pub aspect: vk::ImageAspectFlags,
    /// The format of a view of it.
    pub format: vk::Format,
    /// Its size in texels.
    pub extent: vk::Extent3D,
}

/// Where the memory came from.
pub(crate) enum Origin {
    /// Not shared.
    Local,
    /// Made here and exported.
    Exported,
    Imported(
        #[cfg_attr(not(windows), expect(dead_code, reason = "only keyed mutexes ask"))] HandleType,
    ),
    /// Made here, or imported. Any driver or device may have had it last.
    DmaBuf { is_new: bool },
    /// The mapping must outlive the import.
    Host(#[expect(dead_code, reason = "it is only kept")] Arc<HostMemory>),
}

#[derive(Clone, Copy)]
pub(crate) enum CopyDirection {
    ToDevice,
    ToHost,
}

/// In the order in which they are destroyed.
pub(crate) struct Parts {
    objects: Vec<Object>,
    #[cfg_attr(not(windows), expect(dead_code, reason = "only keyed mutexes ask"))]
    pub memories: Vec<Raw<vk::DeviceMemory>>,
    pub origin: Origin,
    /// Empty for a buffer.
    pub planes: Vec<Plane>,
    pub desc: ResourceDesc,
}

pub(crate) fn create_local(context: &Arc<Context>, desc: &ResourceDesc) -> Result<Parts> {
    check_size(context, desc)?;
    let object_descs =
        ObjectDesc::choose(desc, |it| it.features(context, HandleFlags::empty()).map(drop))?;
    let (objects, memories) =
        object_descs.iter().map(|it| on_device(context, it)).collect::<Result<_>>()?;
    Ok(Parts::new(*desc, objects, memories, Origin::Local))
}

fn on_device(
    context: &Arc<Context>,
    object_desc: &ObjectDesc,
) -> Result<(Object, Raw<vk::DeviceMemory>)> {
    let object = object_desc.create(context, HandleFlags::empty())?;
    object.with_own_memory(vk::MemoryPropertyFlags::empty(), vk::MemoryPropertyFlags::DEVICE_LOCAL)
}

/// The commands that make new memory ready, and what they need until they have run.
pub(super) struct FirstUse {
    pub commands: Commands,
    _zeros: Option<(Object, Raw<vk::DeviceMemory>)>,
}

impl Parts {
    pub(super) fn new(
        desc: ResourceDesc,
        objects: Vec<Object>,
        memories: Vec<Raw<vk::DeviceMemory>>,
        origin: Origin,
    ) -> Self {
        let mut parts = Self { objects, memories, origin, planes: Vec::new(), desc };
        if let ResourceDesc::Texture(texture) = &desc {
            let (images, formats): (Vec<_>, _) = (parts.images().collect(), plane_formats(texture));
            let is_multi_planar = images.len() < formats.len();
            let aspects = [vk::ImageAspectFlags::PLANE_0, vk::ImageAspectFlags::PLANE_1];
            let plane = |(index, (format, extent)): (usize, _)| match is_multi_planar {
                true => Plane { image: images[0], aspect: aspects[index], format, extent },
                false => Plane {
                    image: images[index],
                    aspect: vk::ImageAspectFlags::COLOR,
                    format,
                    extent,
                },
            };
            parts.planes = formats.into_iter().enumerate().map(plane).collect();
        }
        parts
    }

    fn images(&self) -> impl Iterator<Item = vk::Image> {
        self.objects.iter().filter_map(|object| match object {
            Object::Image(image) => Some(image.handle),
            Object::Buffer(_) => None,
        })
    }

    /// Null for a texture.
    pub fn buffer_handle(&self) -> vk::Buffer {
        self.objects.first().map(Object::buffer).unwrap_or_default()
    }

    /// The queue family that owns it while it is not acquired, if it is shared.
    fn outside(&self, context: &Context) -> Option<u32> {
        match self.origin {
            Origin::Local => None,
            Origin::Exported | Origin::Imported(_) => Some(vk::QUEUE_FAMILY_EXTERNAL),
            Origin::DmaBuf { .. } | Origin::Host(_) => Some(context.foreign_family),
        }
    }

    pub(super) fn record_acquire(&self, context: &Arc<Context>) -> Result<Commands> {
        record(context, |recorder| {
            if let Some(outside) = self.outside(context) {
                self.transfer(recorder, (outside, context.queue_family));
            }
            recorder.full_barrier();
        })
    }

    pub(super) fn record_release(&self, context: &Arc<Context>) -> Result<Commands> {
        record(context, |recorder| {
            recorder.full_barrier();
            if let Some(outside) = self.outside(context) {
                self.transfer(recorder, (context.queue_family, outside));
            }
        })
    }

    /// Shared images stay in `GENERAL`: a transition from `UNDEFINED` may discard a peer's pixels.
    fn transfer(&self, recorder: &Recorder<'_>, families: (u32, u32)) {
        for object in &self.objects {
            match object {
                Object::Image(it) => {
                    recorder.transfer_image(it.handle, vk::ImageLayout::GENERAL, families)
                }
                Object::Buffer(it) => recorder.transfer_buffer(it.handle, families),
            }
        }
    }

    /// For memory made here, which this side owns from the start and which may hold old contents.
    pub(super) fn record_first_use(&self, context: &Arc<Context>) -> Result<Option<FirstUse>> {
        if !matches!(
            self.origin,
            Origin::Local | Origin::Exported | Origin::DmaBuf { is_new: true }
        ) {
            return Ok(None);
        }
        // A multi-planar image cannot be cleared, only copied to.
        let layout = super::staging::layout_for(&self.desc)?;
        let zeros = ObjectDesc::Buffer { size: layout.size(), usage: COPY_USAGE };
        let is_multi_planar = self.planes.len() > self.objects.len();
        let zeros = is_multi_planar.then(|| on_device(context, &zeros)).transpose()?;
        let commands = record(context, |recorder| {
            let same_family = (vk::QUEUE_FAMILY_IGNORED, vk::QUEUE_FAMILY_IGNORED);
            for object in &self.objects {
                match (object, &zeros) {
                    (Object::Buffer(buffer), _) => recorder.zero(buffer.handle),
                    (Object::Image(image), Some((zeros, _))) => {
                        recorder.transfer_image(
                            image.handle,
                            vk::ImageLayout::UNDEFINED,
                            same_family,
                        );
                        recorder.zero(zeros.buffer());
                        self.copy(recorder, zeros.buffer(), &layout, CopyDirection::ToDevice);
                    }
                    (Object::Image(image), None) => {
                        recorder.transfer_image(
                            image.handle,
                            vk::ImageLayout::UNDEFINED,
                            same_family,
                        );
                        let (general, black) = (vk::ImageLayout::GENERAL, Default::default());
                        // SAFETY: the image is a transfer destination in `GENERAL`, of one plane.
                        unsafe {
                            let Recorder { device, commands } = recorder;
                            device.cmd_clear_color_image(
                                *commands,
                                image.handle,
                                general,
                                &black,
                                &[WHOLE_IMAGE],
                            );
                        }
                    }
                }
            }
            recorder.full_barrier();
        })?;
        Ok(Some(FirstUse { commands, _zeros: zeros }))
    }

    /// Records a copy of the whole contents to or from `buffer`, which holds them as `layout` says.
    pub(super) fn record_copy(
        &self,
        context: &Arc<Context>,
        buffer: vk::Buffer,
        layout: &Layout,
        direction: CopyDirection,
    ) -> Result<Commands> {
        record(context, |recorder| self.copy(recorder, buffer, layout, direction))
    }

    /// Images are copied in `GENERAL`: a change of layout is a write, and others may be reading.
    pub(super) fn copy(
        &self,
        recorder: &Recorder<'_>,
        buffer: vk::Buffer,
        layout: &Layout,
        direction: CopyDirection,
    ) {
        let (device, commands, general) =
            (recorder.device, recorder.commands, vk::ImageLayout::GENERAL);
        recorder.full_barrier();
        for (index, (place, size)) in layout.planes().iter().zip(self.desc.planes()).enumerate() {
            let Some(plane) = self.planes.get(index) else {
                let (own, region) =
                    (self.buffer_handle(), vk::BufferCopy::default().size(size.row_bytes));
                let (from, to, region) = match direction {
                    CopyDirection::ToDevice => (buffer, own, region.src_offset(place.offset)),
                    CopyDirection::ToHost => (own, buffer, region.dst_offset(place.offset)),
                };
                // SAFETY: the layout was checked against both buffers' sizes.
                unsafe { device.cmd_copy_buffer(commands, from, to, &[region]) };
                continue;
            };
            let regions = [vk::BufferImageCopy::default()
                .buffer_offset(place.offset)
                .buffer_row_length((place.stride / u64::from(size.texel_bytes)) as u32)
                .image_subresource(
                    vk::ImageSubresourceLayers::default().aspect_mask(plane.aspect).layer_count(1),
                )
                .image_extent(plane.extent)];
            // SAFETY: the layout was checked against the texture and the buffer's size.
            unsafe {
                match direction {
                    CopyDirection::ToDevice => device.cmd_copy_buffer_to_image(
                        commands,
                        buffer,
                        plane.image,
                        general,
                        &regions,
                    ),
                    CopyDirection::ToHost => device.cmd_copy_image_to_buffer(
                        commands,
                        plane.image,
                        general,
                        buffer,
                        &regions,
                    ),
                }
            }
        }
        recorder.full_barrier();
    }
}

impl Object {
    /// Null for an image.
    pub(super) fn buffer(&self) -> vk::Buffer {
        match self {
            Self::Buffer(buffer) => buffer.handle,
            Self::Image(_) => vk::Buffer::null(),
        }
    }
}
