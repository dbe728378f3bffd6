//! The `mapped` route: linear images and buffers that lie in host shared memory itself.

use std::sync::Arc;

use ash::{ext, vk};
use crossfence::{Access, HostMemory, Layout, PlaneLayout, ResourceDesc, Result};

use super::object::{COPY_USAGE, HandleFlags, Object, ObjectDesc, Unbound, check_size};
use super::parts::{Origin, Parts};
use crate::abilities::Direction;
use crate::context::{Context, HostImport, Raw};
use crate::error::{During, err, not_enabled};

const HANDLES: HandleFlags = HandleFlags::HOST_ALLOCATION_EXT;

fn calls(context: &Context) -> Result<&HostImport> {
    context.host_import.as_ref().ok_or_else(|| not_enabled(ext::external_memory_host::NAME))
}

fn create(context: &Arc<Context>, object_desc: &ObjectDesc) -> Result<Unbound> {
    calls(context)?;
    let is_dedicated_only = object_desc.check_shared(context, HANDLES, Direction::Import)?;
    let object = object_desc.create(context, HANDLES)?;
    if is_dedicated_only || object.requires_dedicated {
        return Err(err!(
            Unsupported,
            "the driver wants a dedicated allocation, and host memory is none"
        ));
    }
    Ok(object)
}

/// One object for each plane, and where the driver puts the rows within it.
fn create_planes(
    context: &Arc<Context>,
    desc: &ResourceDesc,
) -> Result<Vec<(Unbound, PlaneLayout)>> {
    check_size(context, desc)?;
    let plane = |object_desc: &ObjectDesc| {
        let object = create(context, object_desc)?;
        let rows = match &object.object {
            Object::Buffer(_) => PlaneLayout { offset: 0, stride: object.needs.size },
            Object::Image(image) => {
                let color =
                    vk::ImageSubresource::default().aspect_mask(vk::ImageAspectFlags::COLOR);
                // SAFETY: the image is linear, and has this subresource.
                let rows =
                    unsafe { context.device.get_image_subresource_layout(image.handle, color) };
                PlaneLayout { offset: rows.offset, stride: rows.row_pitch }
            }
        };
        Ok((object, rows))
    };
    ObjectDesc::split(desc, vk::ImageTiling::LINEAR)?.iter().map(plane).collect()
}

pub(crate) fn host_layout(context: &Arc<Context>, desc: &ResourceDesc) -> Result<Layout> {
    let mut size = 0u64;
    let place = |(object, rows): (Unbound, PlaneLayout)| {
        let start = size.next_multiple_of(object.needs.alignment.max(4096));
        size = start + object.needs.size;
        PlaneLayout { offset: start + rows.offset, stride: rows.stride }
    };
    let planes = create_planes(context, desc)?.into_iter().map(place).collect();
    Layout::new(*desc, planes, size)
}

pub(crate) fn import_host(
    context: &Arc<Context>,
    desc: &ResourceDesc,
    host: &Arc<HostMemory>,
) -> Result<Parts> {
    let (planes, places) = (create_planes(context, desc)?, host.layout().planes());
    if planes.len() != places.len() {
        return Err(err!(InvalidArgument, "the host memory does not hold {desc}"));
    }
    let ends = places.iter().skip(1).map(|next| next.offset).chain([host.mapped_len() as u64]);
    let mut types = u32::MAX;
    let mut with_offsets = Vec::new();
    for (((object, rows), place), (end, size)) in
        planes.into_iter().zip(places).zip(ends.zip(desc.planes()))
    {
        if size.rows > 1 && rows.stride != place.stride {
            return Err(err!(
                Unsupported,
                "the rows lie {} bytes apart, and the driver's linear images have {}",
                place.stride,
                rows.stride
            ));
        }
        let offset = place.offset.checked_sub(rows.offset).filter(|&it| object.fits(it, end));
        let offset = offset.ok_or_else(|| {
            err!(
                Unsupported,
                "the driver's linear images need more room than the memory's layout leaves"
            )
        })?;
        types &= object.needs.memory_type_bits;
        with_offsets.push((object, offset));
    }
    let memory = import_pointer(context, host, types)?;
    let objects = with_offsets.into_iter().map(|(object, offset)| object.bind(&memory, offset));
    Ok(Parts::new(*desc, objects.collect::<Result<_>>()?, vec![memory], Origin::Host(host.clone())))
}

/// The whole of `host` as one buffer, for the GPU to copy from and to with no staging.
pub(super) fn import_as_buffer(context: &Arc<Context>, host: &Arc<HostMemory>) -> Result<Parts> {
    let is_copyable =
        |it: &PlaneLayout| it.offset.is_multiple_of(4) && it.stride <= i32::MAX as u64;
    if !host.layout().planes().iter().all(is_copyable) {
        return Err(err!(Unsupported, "the GPU cannot copy rows that lie so"));
    }
    let size = host.layout().size();
    let object = create(context, &ObjectDesc::Buffer { size, usage: COPY_USAGE })?;
    if !object.fits(0, host.mapped_len() as u64) {
        return Err(err!(Unsupported, "the driver's buffers need more room than the memory has"));
    }
    let memory = import_pointer(context, host, object.needs.memory_type_bits)?;
    let desc = crossfence::BufferDesc::new(size).into();
    Ok(Parts::new(desc, vec![object.bind(&memory, 0)?], vec![memory], Origin::Host(host.clone())))
}

fn import_pointer(
    context: &Arc<Context>,
    host: &HostMemory,
    types: u32,
) -> Result<Raw<vk::DeviceMemory>> {
    let &HostImport { ref calls, alignment } = calls(context)?;
    let (pointer, size) = (host.as_ptr().cast(), host.mapped_len() as u64);
    if host.access() == Access::Read {
        return Err(err!(
            Unsupported,
            "the memory is read-only, and drivers import only writable memory"
        ));
    }
    if !(pointer as u64).is_multiple_of(alignment) || !size.is_multiple_of(alignment) {
        return Err(err!(
            Unsupported,
            "the driver imports only memory aligned to {alignment} bytes"
        ));
    }
    if size > context.max_allocation_size {
        return Err(err!(Unsupported, "the driver cannot import {size} bytes"));
    }
    let mut properties = vk::MemoryHostPointerPropertiesEXT::default();
    let query = calls.fp().get_memory_host_pointer_properties_ext;
    // SAFETY: the pointer is an aligned mapping of host memory.
    unsafe { query(calls.device(), HANDLES, pointer, &mut properties) }
        .result()
        .during("vkGetMemoryHostPointerPropertiesEXT")?;
    // Peers neither flush nor invalidate.
    let coherent = vk::MemoryPropertyFlags::HOST_COHERENT;
    let memory_type =
        context.memory_type(types & properties.memory_type_bits, coherent, coherent)?;
    let mut import =
        vk::ImportMemoryHostPointerInfoEXT::default().handle_type(HANDLES).host_pointer(pointer);
    let info =
        vk::MemoryAllocateInfo::default().allocation_size(size).memory_type_index(memory_type);
    context.allocate(&info.push_next(&mut import))
}
