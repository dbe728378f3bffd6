//! Taking a dma-buf. Its layout arrives intact or is refused.

use std::slice;
use std::sync::Arc;

use ash::vk;
use crossfence::{DrmModifier, NativeAllocation, NativeMemory, ResourceDesc, Result, TextureDesc};

use super::image::{DrmImage, MEMORY_PLANES, planes_of};
use super::{HANDLES, check_device, linear_planes, no_agreement};
use crate::abilities::Direction;
use crate::context::{Context, Raw};
use crate::error::{During, err};
use crate::memory::object::{Object, ObjectDesc, Unbound};
use crate::memory::parts::{Origin, Parts};
use crate::os;

type Memory = Raw<vk::DeviceMemory>;

/// An image or buffer, and the memory that it is bound to.
type Bound = (Object, Vec<Memory>);

pub(in crate::memory) fn import(
    context: &Arc<Context>,
    desc: &ResourceDesc,
    memory: &NativeMemory,
    modifier: DrmModifier,
) -> Result<Parts> {
    check_device(context, desc)?;
    let bound = match desc {
        ResourceDesc::Texture(texture) => import_texture(context, texture, memory, modifier)?,
        ResourceDesc::Buffer(_) => vec![import_buffer(context, desc, &memory.allocations()[0])?],
    };
    let (objects, memories): (Vec<_>, Vec<_>) = bound.into_iter().unzip();
    let memories = memories.into_iter().flatten().collect();
    Ok(Parts::new(*desc, objects, memories, Origin::DmaBuf { is_new: false }))
}

fn import_buffer(
    context: &Arc<Context>,
    desc: &ResourceDesc,
    plane: &NativeAllocation,
) -> Result<Bound> {
    let object_desc = ObjectDesc::whole(desc)?;
    let is_dedicated_only = object_desc.check_shared(context, HANDLES, Direction::Import)?;
    let object = object_desc.create(context, HANDLES)?;
    let is_dedicated = is_dedicated_only || object.requires_dedicated;
    bind(context, object, plane, plane.offset, is_dedicated)
}

fn import_texture(
    context: &Arc<Context>,
    texture: &TextureDesc,
    memory: &NativeMemory,
    modifier: DrmModifier,
) -> Result<Vec<Bound>> {
    let planes = memory.allocations();
    let whole = match (DrmImage::whole(texture), memory.is_disjoint()) {
        (Some(image), true) if texture.format.plane_count() > 1 => Some(image.disjoint()),
        (image, is_disjoint) => image.filter(|_| !is_disjoint),
    };
    let whole = whole.and_then(|image| {
        let supports = image.supports(context, Direction::Import);
        let needed = supports.iter().find(|it| it.modifier == modifier)?.planes;
        Some(match planes.len() {
            count if count == needed => import_image(context, &image, modifier, planes),
            count => Err(err!(
                InvalidHandle,
                "the dma-buf has {count} planes, and modifier {modifier} takes {needed}"
            )),
        })
    });
    let split = || match modifier {
        DrmModifier::LINEAR => linear_planes(context, texture, Direction::Import),
        _ => None,
    };
    let refusal = match whole {
        Some(Ok(bound)) => return Ok(vec![bound]),
        refused => refused.and_then(Result::err),
    };
    match (split().filter(|images| images.len() == planes.len()), refusal) {
        (Some(images), _) => (images.iter().zip(planes))
            .map(|(image, plane)| import_image(context, image, modifier, slice::from_ref(plane)))
            .collect(),
        (None, Some(refusal)) => Err(refusal),
        (None, None) => {
            let error = no_agreement(context, &(*texture).into(), &[modifier], Direction::Import);
            Err(if memory.is_disjoint() { error.context("in separate dma-bufs") } else { error })
        }
    }
}

fn import_image(
    context: &Arc<Context>,
    object_desc: &DrmImage,
    modifier: DrmModifier,
    planes: &[NativeAllocation],
) -> Result<Bound> {
    let (image, start) = match (create_at(context, object_desc, modifier, planes, 0), planes) {
        // lavapipe keeps no offset in an image, but linear rows can be bound where they start.
        (Err(_), [plane]) if modifier == DrmModifier::LINEAR && plane.offset != 0 => {
            (create_at(context, object_desc, modifier, planes, plane.offset)?, plane.offset)
        }
        (created, _) => (created?, 0),
    };
    if object_desc.is_disjoint() {
        return bind_disjoint(context, image, planes);
    }
    let object = Unbound::new(context, Object::Image(image))?;
    let is_dedicated = start == 0 || object.requires_dedicated;
    bind(context, object, &planes[0], start, is_dedicated)
}

/// Creates an image to bind at byte `start` of the dma-buf. No plane begins before `start`.
fn create_at(
    context: &Arc<Context>,
    object_desc: &DrmImage,
    modifier: DrmModifier,
    planes: &[NativeAllocation],
    start: u64,
) -> Result<Raw<vk::Image>> {
    let layout = |plane: &NativeAllocation| {
        vk::SubresourceLayout::default().offset(plane.offset - start).row_pitch(plane.stride)
    };
    let layouts: Vec<_> = planes.iter().map(layout).collect();
    let mut explicit = vk::ImageDrmFormatModifierExplicitCreateInfoEXT::default()
        .drm_format_modifier(modifier.0)
        .plane_layouts(&layouts);
    let image = object_desc.create(context, &mut explicit)?;
    // A driver must refuse a layout that it cannot keep, but some quietly use their own.
    for (plane, (in_image, len)) in planes.iter().zip(planes_of(context, &image, planes.len())) {
        let (offset, stride) = (start.saturating_add(in_image.offset), in_image.stride);
        if (offset, stride) != (plane.offset, plane.stride) {
            return Err(err!(
                Unsupported,
                "a plane has offset {} and stride {}, and the driver would use {offset} and {stride}",
                plane.offset,
                plane.stride
            ));
        }
        check_room(plane, offset.saturating_add(len))?;
    }
    Ok(image)
}

/// Imports the dma-buf of `plane`, and binds `object` at its byte `start`.
fn bind(
    context: &Arc<Context>,
    object: Unbound,
    plane: &NativeAllocation,
    start: u64,
    is_dedicated: bool,
) -> Result<Bound> {
    if !start.is_multiple_of(object.needs.alignment) || (is_dedicated && start != 0) {
        return Err(err!(Unsupported, "the driver cannot have this start at offset {start}"));
    }
    let size = start.saturating_add(object.needs.size);
    let memory_type = memory_type(context, plane, &object.needs.size(size))?;
    let memory = object.allocate(size, memory_type, is_dedicated, |info| {
        os::import_memory(context, info, &plane.handle)
    })?;
    Ok((object.bind(&memory, start)?, vec![memory]))
}

fn check_room(plane: &NativeAllocation, needed: u64) -> Result<()> {
    match plane.size {
        size if size < needed => Err(err!(
            Unsupported,
            "the dma-buf has {size} bytes, and with its padding the driver needs {needed}"
        )),
        _ => Ok(()),
    }
}

/// Checks that the dma-buf of `plane` meets `needs`, and gives the type to import it as.
fn memory_type(
    context: &Context,
    plane: &NativeAllocation,
    needs: &vk::MemoryRequirements,
) -> Result<u32> {
    check_room(plane, needs.size)?;
    if needs.size > context.max_allocation_size {
        return Err(err!(Unsupported, "the driver cannot import {} bytes", needs.size));
    }
    let types = context.os.memory_types_of(&plane.handle)? & needs.memory_type_bits;
    context.memory_type(types, Default::default(), vk::MemoryPropertyFlags::DEVICE_LOCAL)
}

fn bind_disjoint(
    context: &Arc<Context>,
    image: Raw<vk::Image>,
    planes: &[NativeAllocation],
) -> Result<Bound> {
    let import = |(plane, aspect): (&NativeAllocation, _)| {
        let mut which = vk::ImagePlaneMemoryRequirementsInfo::default().plane_aspect(aspect);
        let query =
            vk::ImageMemoryRequirementsInfo2::default().image(image.handle).push_next(&mut which);
        let mut needs = vk::MemoryRequirements2::default();
        // SAFETY: the image is disjoint, and has this memory plane.
        unsafe { context.device.get_image_memory_requirements2(&query, &mut needs) };
        // Drivers differ on whether the size counts the plane's offset, so import all there is.
        let size = needs.memory_requirements.size.max(plane.size);
        let memory_type = memory_type(context, plane, &needs.memory_requirements.size(size))?;
        let info =
            vk::MemoryAllocateInfo::default().allocation_size(size).memory_type_index(memory_type);
        os::import_memory(context, info, &plane.handle)
    };
    let memories = planes.iter().zip(MEMORY_PLANES).map(import).collect::<Result<Vec<_>>>()?;
    let mut aspects =
        MEMORY_PLANES.map(|aspect| vk::BindImagePlaneMemoryInfo::default().plane_aspect(aspect));
    let binds: Vec<_> = (memories.iter().zip(&mut aspects))
        .map(|(memory, aspect)| {
            let bind = vk::BindImageMemoryInfo::default().image(image.handle);
            bind.memory(memory.handle).push_next(aspect)
        })
        .collect();
    // SAFETY: each memory plane gets memory of its type and size, once.
    unsafe { context.device.bind_image_memory2(&binds) }.during("vkBindImageMemory2")?;
    Ok((Object::Image(image), memories))
}
