//! The driver's own handles, from code that does not use crossfence.

use std::mem::MaybeUninit;

use crossfence::internal::util::duplicate;
use crossfence::{
    Adapter, DrmModifier, Handle, HandleType, NativeAllocation, NativeHandle, NativeMemory,
    PlaneLayout, Result, Sharing,
};

use crate::border::make;
use crate::constants::{HANDLE_TYPES, xf_handle_type};
use crate::desc::{xf_adapter, xf_desc};
use crate::error::{err, xf_result};
use crate::handle::{xf_handle, xf_os_object};
use crate::options::xf_create_options;
use crate::os;
use crate::versioned::{Versioned, end_of, read, read_array};

/// A dma-buf has up to four planes, and other memory fewer.
const MAX_ALLOCATIONS: usize = 4;

/// One allocation of a driver's, or one plane of a dma-buf, with the facts that an importer needs.
#[repr(C)]
pub struct xf_native_allocation {
    struct_size: usize,
    /// The file descriptor, NT handle or KMT value.
    object: xf_os_object,
    handle_type: xf_handle_type,
    /// Not zero if the allocation is dedicated to its one image or buffer.
    dedicated: u32,
    /// Not zero if `memory_type` is known, as it must be for an opaque handle.
    has_memory_type: u32,
    /// The exporter's Vulkan memory type index.
    memory_type: u32,
    /// The bytes that the exporter allocated. Zero for a Direct3D texture. It is ignored for a
    /// dma-buf, whose size the kernel tells.
    size: u64,
    /// The byte at which the image, the buffer or the plane starts.
    offset: u64,
    /// For a dma-buf: the bytes from the start of one row to the start of the next.
    stride: u64,
    /// For a dma-buf: its DRM format modifier, the same in each plane. Zero is linear.
    modifier: u64,
}

// SAFETY: it is as the trait asks.
unsafe impl Versioned for xf_native_allocation {
    const FIRST_SIZE: usize = end_of!(modifier);
}

impl xf_native_allocation {
    /// # Safety
    ///
    /// As for [`native_handle`].
    unsafe fn parse(&self, handle_type: HandleType) -> Result<NativeAllocation> {
        if self.stride != 0 || self.modifier != 0 {
            return Err(err!(InvalidArgument, "only a dma-buf has a stride and a modifier"));
        }
        // SAFETY: the caller's promise.
        let handle = unsafe { native_handle(handle_type, self.object) }?;
        let mut allocation = NativeAllocation::new(handle, self.size);
        allocation.offset = self.offset;
        allocation.dedicated = self.dedicated != 0;
        allocation.memory_type = (self.has_memory_type != 0).then_some(self.memory_type);
        Ok(allocation)
    }
}

/// A duplicate of the caller's handle.
///
/// # Safety
///
/// No other thread closes `object` during the call.
pub(crate) unsafe fn native_handle(
    handle_type: HandleType,
    object: xf_os_object,
) -> Result<NativeHandle> {
    if handle_type == HandleType::SyncFd && object == -1 {
        return Ok(NativeHandle::signalled());
    }
    if handle_type.is_kmt() {
        // A value has 32 bits, and a `HANDLE` may hold it with its sign extended.
        let value = u32::try_from(object).or_else(|_| i32::try_from(object).map(|it| it as u32));
        let value = value.map_err(|_| err!(InvalidHandle, "{object:#x} is no KMT value"))?;
        return NativeHandle::kmt(handle_type, value);
    }
    // SAFETY: the caller's promise.
    NativeHandle::new(handle_type, duplicate(unsafe { os::borrow(object) }?)?)
}

/// # Safety
///
/// No other thread closes the allocations' objects during the call.
unsafe fn native_memory(allocations: &[xf_native_allocation]) -> Result<NativeMemory> {
    let first =
        allocations.first().ok_or_else(|| err!(InvalidArgument, "`allocations` is empty"))?;
    let handle_type = HANDLE_TYPES.parse(first.handle_type)?;
    if allocations
        .iter()
        .any(|it| (it.handle_type, it.modifier) != (first.handle_type, first.modifier))
    {
        return Err(err!(InvalidArgument, "the allocations differ in handle type or modifier"));
    }
    if handle_type != HandleType::DmaBuf {
        // SAFETY: the caller's promise.
        let parsed = allocations.iter().map(|it| unsafe { it.parse(handle_type) });
        return NativeMemory::new(parsed.collect::<Result<_>>()?);
    }
    let plane = |&xf_native_allocation { object, offset, stride, .. }| {
        // SAFETY: the caller's promise.
        Ok((duplicate(unsafe { os::borrow(object) }?)?, PlaneLayout { offset, stride }))
    };
    let planes = allocations.iter().map(plane).collect::<Result<Vec<_>>>()?;
    NativeMemory::dma_buf(DrmModifier(first.modifier), planes)
}

/// Wraps a driver's memory that holds `desc`: one allocation, or one for each plane. A dma-buf has
/// one for each plane, even where they have the same descriptor. The objects stay yours.
///
/// `adapter` is the exporter's. It is optional for a dma-buf, which is then for any adapter.
/// `options` is optional.
///
/// An opaque handle does not tell what it holds, so only its exporter knows its size, memory type,
/// offset and adapter. A driver may misbehave in any way on false ones.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xf_handle_from_native_memory(
    desc: *const xf_desc,
    allocations: *const xf_native_allocation,
    allocation_count: usize,
    adapter: *const xf_adapter,
    options: *const xf_create_options,
    handle: Option<&mut MaybeUninit<*mut xf_handle>>,
) -> xf_result {
    // SAFETY: the header's contract.
    make(handle, "handle", || unsafe {
        let desc = xf_desc::parse(desc)?;
        if allocation_count > MAX_ALLOCATIONS {
            return Err(err!(InvalidArgument, "`allocations` cannot be {allocation_count} long"));
        }
        let memory = native_memory(&read_array(allocations, allocation_count, "allocations")?)?;
        let (adapter, sharing) = if adapter.is_null() && memory.modifier().is_some() {
            (Adapter::new(""), Sharing::AnyAdapter)
        } else {
            (read(adapter, "adapter")?.into(), Sharing::SameAdapter)
        };
        let options = xf_create_options::parse_with_default(options, sharing)?;
        Handle::from_native_memory(desc, memory, adapter, &options).map(xf_handle)
    })
}
