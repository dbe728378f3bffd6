//! The `native` route: the driver's own memory, exported and imported by handle.

use std::sync::Arc;

use ash::vk;
use crossfence::internal::backend::ExportRequest;
use crossfence::{HandleType, NativeAllocation, NativeMemory, ResourceDesc, Result};

use super::dma_buf;
use super::object::{HandleFlags, Object, ObjectDesc, check_size};
use super::parts::{Origin, Parts};
use crate::abilities::{Direction, choose_type};
use crate::context::{Context, Raw};
use crate::error::err;
use crate::os;

fn object_descs(
    context: &Context,
    desc: &ResourceDesc,
    handles: HandleFlags,
    direction: Direction,
) -> Result<Vec<ObjectDesc>> {
    check_size(context, desc)?;
    ObjectDesc::choose(desc, |object_desc| {
        object_desc.check_shared(context, handles, direction).map(drop)
    })
}

pub(crate) fn check_native(
    context: &Context,
    desc: &ResourceDesc,
    handle_type: HandleType,
    direction: Direction,
) -> Result<()> {
    if handle_type == HandleType::DmaBuf {
        return dma_buf::modifiers(context, desc, direction).map(drop);
    }
    object_descs(context, desc, context.os.memory_flags(handle_type)?, direction).map(drop)
}

pub(crate) fn create_native(
    context: &Arc<Context>,
    desc: &ResourceDesc,
    request: &ExportRequest<'_>,
) -> Result<(Parts, NativeMemory)> {
    if request.handle_type == Some(HandleType::DmaBuf) {
        return dma_buf::create(context, desc, request.modifiers);
    }
    let check = |it| check_native(context, desc, it, Direction::Export);
    let handle_type = choose_type(request.handle_type, &os::MEMORY_TYPES[..1], check)?;
    let handles = context.os.memory_flags(handle_type)?;
    let (mut objects, mut memories, mut allocations) = (Vec::new(), Vec::new(), Vec::new());
    let object_descs = match request.separate_planes {
        true => ObjectDesc::split(desc, vk::ImageTiling::OPTIMAL)?,
        false => object_descs(context, desc, handles, Direction::Export)?,
    };
    for object_desc in object_descs {
        let is_dedicated_only = object_desc.check_shared(context, handles, Direction::Export)?;
        let object = object_desc.create(context, handles)?;
        // Some drivers keep an image's tiling with its dedicated allocation, and say so nowhere.
        let is_image = matches!(object_desc, ObjectDesc::Image { .. });
        let dedicated = is_image || is_dedicated_only || object.prefers_dedicated;
        // llvmpipe's OpenGL imports a buffer only if there is room for a few texels behind it.
        let spare = if dedicated { 0 } else { 64 };
        let size = (object.needs.size + spare).min(context.max_allocation_size);
        let types = object.needs.memory_type_bits;
        let memory_type = context.memory_type(
            types,
            Default::default(),
            vk::MemoryPropertyFlags::DEVICE_LOCAL,
        )?;
        let memory = object.allocate(size, memory_type, dedicated, |info| {
            let mut export = vk::ExportMemoryAllocateInfo::default().handle_types(handles);
            let attributes = os::Attributes::new(request.options, handle_type, allocations.len())?;
            attributes.allocate(context, info.push_next(&mut export))
        })?;
        objects.push(object.bind(&memory, 0)?);
        let mut allocation =
            NativeAllocation::new(context.os.export_memory(&memory, handle_type)?, size);
        (allocation.memory_type, allocation.dedicated) = (Some(memory_type), dedicated);
        allocations.push(allocation);
        memories.push(memory);
    }
    Ok((Parts::new(*desc, objects, memories, Origin::Exported), NativeMemory::new(allocations)?))
}

pub(crate) fn import_native(
    context: &Arc<Context>,
    desc: &ResourceDesc,
    memory: &NativeMemory,
) -> Result<Parts> {
    if let Some(modifier) = memory.modifier() {
        return dma_buf::import(context, desc, memory, modifier);
    }
    check_size(context, desc)?;
    let object_descs = match memory.allocations().len() {
        1 => vec![ObjectDesc::whole(desc)?],
        _ => ObjectDesc::split(desc, vk::ImageTiling::OPTIMAL)?,
    };
    if object_descs.len() != memory.allocations().len() {
        return Err(err!(InvalidHandle, "{desc} does not have a plane for each allocation"));
    }
    let import = |(object_desc, allocation)| import_one(context, object_desc, allocation);
    let (objects, memories) =
        object_descs.iter().zip(memory.allocations()).map(import).collect::<Result<_>>()?;
    Ok(Parts::new(*desc, objects, memories, Origin::Imported(memory.handle_type())))
}

/// An import with a wrong size, type or offset is undefined in Vulkan, so each is checked before
/// the driver sees it.
fn import_one(
    context: &Arc<Context>,
    object_desc: &ObjectDesc,
    allocation: &NativeAllocation,
) -> Result<(Object, Raw<vk::DeviceMemory>)> {
    use HandleType::*;
    let &NativeAllocation { ref handle, offset, .. } = allocation;
    let handle_type = handle.handle_type();
    let handles = context.os.memory_flags(handle_type)?;
    let is_dedicated_only = object_desc.check_shared(context, handles, Direction::Import)?;
    let object = object_desc.create(context, handles)?;
    let needs = object.needs;

    // A Direct3D resource is its own allocation, of a size that only the driver knows.
    let is_resource = matches!(handle_type, D3d11Texture | D3d11TextureKmt | D3d12Resource);
    let size = if is_resource { needs.size } else { allocation.size };
    let dedicated = is_resource || allocation.dedicated;
    if !dedicated && (is_dedicated_only || object.requires_dedicated) {
        return Err(err!(
            InvalidHandle,
            "the driver imports this only from a dedicated allocation"
        ));
    }
    // A dedicated opaque import must repeat its exporter's object, and so has just its size.
    let is_opaque = matches!(handle_type, OpaqueFd | OpaqueWin32 | OpaqueWin32Kmt);
    if !object.fits(offset, size)
        || (dedicated && (offset != 0 || (is_opaque && size != needs.size)))
        || size > context.max_allocation_size
    {
        return Err(err!(
            InvalidHandle,
            "the allocation has {size} bytes, and this needs {} at offset {offset}; \
             the description does not match the handle",
            needs.size
        ));
    }
    let types = match is_opaque {
        true => match allocation.memory_type {
            Some(index) => 1u32.checked_shl(index).unwrap_or(0),
            None => {
                return Err(err!(
                    InvalidHandle,
                    "an opaque handle needs its exporter's memory type"
                ));
            }
        },
        false => context.os.memory_types_of(handle)?,
    };
    let memory_type = context
        .memory_type(
            types & needs.memory_type_bits,
            Default::default(),
            vk::MemoryPropertyFlags::DEVICE_LOCAL,
        )
        .map_err(|_| {
            err!(InvalidHandle, "the handle's memory type cannot hold this image or buffer")
        })?;
    let memory = object
        .allocate(size, memory_type, dedicated, |info| os::import_memory(context, info, handle))?;
    Ok((object.bind(&memory, offset)?, memory))
}
