//! Checks memory that the user registers, and finds how it is shared and how it is copied.

use std::sync::Arc;

use super::memory::{Backing, ForeignKind, FrameMemory, Recipients};
use crate::gpu::{DeviceResource, MappedDmaBuf, UnmappedFile};
use crate::handle::Payload;
use crate::sys::{self, BorrowedOsObject};
use crate::types::error::err;
use crate::types::route::Rejection;
use crate::{
    Access, Api, Device, Handle, HandleType, HostMemory, Layout, NativeMemory, ResourceDesc,
    Result, Route, RouteChoice, Sharing,
};

/// The memory behind `handle`, for a stream of `desc` on `device`.
pub(super) fn from_handle(
    device: &Device,
    desc: ResourceDesc,
    handle: &Handle,
) -> Result<Arc<FrameMemory>> {
    let held = handle.payload().resource().ok_or_else(|| handle.wrong_kind(desc.kind()))?;
    if !have_same_contents(held, desc) {
        return Err(err!(
            InvalidArgument,
            "the handle holds {held}, and the stream carries {desc}"
        ));
    }
    if let Some(memory) = handle.native_memory() {
        return from_driver(device, held, handle, memory);
    }
    if handle.sharing() != Sharing::AnyAdapter {
        let source = handle.payload().map(Access::Read)?;
        return Ok(copied(desc, Backing::Cpu(Box::new(source)), "it was created for one adapter"));
    }
    mapped(held, handle.clone())
}

/// Whether the two differ at most in what they may be used for.
pub(super) fn have_same_contents(one: ResourceDesc, other: ResourceDesc) -> bool {
    match (one, other) {
        (ResourceDesc::Texture(one), ResourceDesc::Texture(other)) => {
            (one.width, one.height, one.format) == (other.width, other.height, other.format)
        }
        (ResourceDesc::Buffer(one), ResourceDesc::Buffer(other)) => one.size == other.size,
        _ => false,
    }
}

/// Any receiver may need a copy, so memory that cannot be copied is refused.
fn from_driver(
    device: &Device,
    desc: ResourceDesc,
    handle: &Handle,
    memory: &NativeMemory,
) -> Result<Arc<FrameMemory>> {
    let on_device = || {
        let resource = DeviceResource::import(device, handle, desc, None, Access::Read)?;
        Ok(Backing::device(resource, None))
    };
    let on_cpu = || Ok(Backing::Cpu(Box::new(MappedDmaBuf::new(&desc, memory)?)));
    let backing: Result<Backing> = match memory.handle_type() {
        HandleType::DmaBuf if device.api() == Api::Cpu => on_cpu(),
        // A GPU's memory is slow to read on the CPU, so the device comes first.
        HandleType::DmaBuf => on_device().or_else(|refusal| on_cpu().map_err(|_| refusal)),
        _ => on_device(),
    };
    let backing = backing.map_err(|error| {
        error.context("the sender could not copy this frame for receivers that need a copy")
    })?;
    let route = RouteChoice { taken: Route::Native, rejected: Vec::new() };
    let recipients = Recipients::Tried(ForeignKind::of(desc, memory));
    Ok(FrameMemory::new(desc, route, recipients, Some(handle.clone()), backing))
}

/// A frame of `desc` that lies in `object` as `layout` says.
pub(super) fn from_shared_memory(
    desc: ResourceDesc,
    object: BorrowedOsObject<'_>,
    layout: &Layout,
) -> Result<Arc<FrameMemory>> {
    layout.check_holds(&desc)?;
    let size = sys::foreign_memory::seal_and_measure(object)?;
    if size < layout.size() {
        return Err(err!(
            InvalidArgument,
            "the layout spans {} bytes, and the shared memory has only {size}",
            layout.size()
        ));
    }
    let Ok(section) = HostMemory::adopt_section(sys::duplicate(object)?, layout) else {
        let file = UnmappedFile::new(object, desc, layout.clone())?;
        let reason =
            "it is not a memfd that can be sealed, so a receiver that mapped it could crash";
        return Ok(copied(desc, Backing::Cpu(Box::new(file)), reason));
    };
    let is_writable = section.map(Access::ReadWrite).is_ok();
    let payload = Payload::HostMemory { desc, layout: layout.clone(), section };
    if let Err(refusal) = layout.validate(&desc) {
        let source = payload.map(Access::Read)?;
        return Ok(copied(desc, Backing::Cpu(Box::new(source)), &refusal.to_string()));
    }
    let access = if is_writable { Access::ReadWrite } else { Access::Read };
    mapped(desc, Handle::from_foreign(payload, access))
}

/// Host memory that receivers map themselves.
fn mapped(desc: ResourceDesc, handle: Handle) -> Result<Arc<FrameMemory>> {
    let route = RouteChoice { taken: Route::Mapped, rejected: vec![not_native()] };
    let recipients = Recipients::Writers { is_unpadded: is_unpadded(&handle)? };
    let backing = Backing::Cpu(Box::new(handle.payload().map(Access::Read)?));
    Ok(FrameMemory::new(desc, route, recipients, Some(handle), backing))
}

/// Whether host memory has less padding than release 1 demands of a peer's.
fn is_unpadded(handle: &Handle) -> Result<bool> {
    let Payload::HostMemory { layout, section, .. } = handle.payload() else { return Ok(false) };
    // The section's own length is rounded up to a page, and release 1 asks for the file's.
    let object = section.duplicate(handle.access())?;
    let size = sys::foreign_memory::seal_and_measure(sys::borrow(&object))?;
    Ok(size < HostMemory::section_len(layout)? as u64)
}

/// Host memory that no receiver is given, for `reason`.
fn copied(desc: ResourceDesc, backing: Backing, reason: &str) -> Arc<FrameMemory> {
    let not_mapped = Rejection { route: Route::Mapped, reason: reason.into() };
    let route = RouteChoice { taken: Route::Copied, rejected: vec![not_native(), not_mapped] };
    FrameMemory::new(desc, route, Recipients::Nobody, None, backing)
}

fn not_native() -> Rejection {
    Rejection { route: Route::Native, reason: "the frame's owner put it in host memory".into() }
}
