//! WGL contexts, NT handles, KMT values and names.

use std::ffi::c_void;
use std::os::windows::io::AsRawHandle;
use std::ptr;
use std::sync::Arc;

use crossfence::{
    Adapter, DrmModifier, HandleType, NativeHandle, NativeMemory, ResourceDesc, Result,
};

use super::no_such_type;
use crate::calls::calls;
use crate::context::{Context, Current};
use crate::memory::Storage;

mod wgl;
mod window;

pub(crate) use wgl::{Binding, Fence, FenceMaker, Previous, leave_thread};

/// The first is the one that memory is exported by, unless another is demanded.
pub(crate) const MEMORY_TYPES: &[HandleType] = &[
    HandleType::OpaqueWin32,
    HandleType::OpaqueWin32Kmt,
    HandleType::D3d11Texture,
    HandleType::D3d11TextureKmt,
    HandleType::D3d12Heap,
    HandleType::D3d12Resource,
];
pub(crate) const TIMELINE_TYPES: &[HandleType] = &[HandleType::D3d12Fence];

pub(crate) const HOW_TO_GET_OPENGL: &str =
    "install the current driver from your GPU's maker, which includes OpenGL";

calls!(Calls {
    fn glImportMemoryWin32HandleEXT(memory: u32, size: u64, handle_type: u32, handle: *mut c_void);
    fn glImportMemoryWin32NameEXT(memory: u32, size: u64, handle_type: u32, name: *const u16);
    fn glImportSemaphoreWin32HandleEXT(semaphore: u32, handle_type: u32, handle: *mut c_void);
    fn glImportSemaphoreWin32NameEXT(semaphore: u32, handle_type: u32, name: *const u16);
});

/// Direct3D knows an adapter only by its LUID. Where OpenGL does not tell it, Vulkan may.
pub(crate) fn complete_identity(adapter: &Adapter) -> Adapter {
    let mut adapter = adapter.clone();
    if adapter.luid.is_none() && adapter.device_uuid.is_some() {
        let known = crossfence_vulkan::VulkanDevice::adapters().unwrap_or_default();
        let same = known.iter().find(|it| it.device_uuid == adapter.device_uuid);
        adapter.luid = same.and_then(|it| it.luid);
    }
    adapter
}

pub(crate) fn memory_type(context: &Context, handle_type: HandleType) -> Result<u32> {
    let token = match handle_type {
        HandleType::OpaqueWin32 => 0x9587,
        HandleType::OpaqueWin32Kmt => 0x9588,
        HandleType::D3d12Heap => 0x9589,
        HandleType::D3d12Resource => 0x958A,
        HandleType::D3d11Texture => 0x958B,
        HandleType::D3d11TextureKmt => 0x958C,
        _ => return Err(no_such_type(handle_type, "memory")),
    };
    context.require("GL_EXT_memory_object_win32").map(|()| token)
}

pub(crate) fn semaphore_type(context: &Context, handle_type: HandleType) -> Result<u32> {
    let token = match handle_type {
        HandleType::OpaqueWin32 => 0x9587,
        HandleType::OpaqueWin32Kmt => 0x9588,
        HandleType::D3d12Fence => 0x9594,
        _ => return Err(no_such_type(handle_type, "semaphores")),
    };
    context.require("GL_EXT_semaphore_win32").map(|()| token)
}

pub(crate) fn dma_buf_modifiers(_: &Context, _: &ResourceDesc) -> Result<Vec<DrmModifier>> {
    Err(no_such_type(HandleType::DmaBuf, "memory"))
}

pub(crate) fn import_dma_buf(
    _: &Arc<Context>,
    _: &ResourceDesc,
    _: &NativeMemory,
    _: DrmModifier,
) -> Result<Storage> {
    Err(no_such_type(HandleType::DmaBuf, "memory"))
}

/// What an import is given. The driver takes over none of it.
enum VulkanSource {
    Handle(*mut c_void),
    Name(Vec<u16>),
}

impl VulkanSource {
    fn of(handle: &NativeHandle) -> Result<Self> {
        if let Some(name) = handle.name() {
            return Ok(Self::Name(name.to_win32()?.encode_utf16().chain([0]).collect()));
        }
        // A handle has 32 bits, and is widened with its sign.
        let kmt = handle.kmt_value().map_or(0, |value| value as i32 as usize);
        let nt = handle.object().map(|it| it.as_raw_handle());
        Ok(Self::Handle(nt.unwrap_or(ptr::without_provenance_mut(kmt))))
    }
}

pub(crate) fn import_memory(
    current: &Current<'_>,
    memory: u32,
    size: u64,
    handle: &NativeHandle,
) -> Result<()> {
    let (calls, token) = (&current.os_calls, memory_type(current, handle.handle_type())?);
    // SAFETY: the context is current and has the extension, and the driver vets the handle.
    unsafe {
        match VulkanSource::of(handle)? {
            VulkanSource::Handle(it) => calls.glImportMemoryWin32HandleEXT(memory, size, token, it),
            VulkanSource::Name(it) => {
                calls.glImportMemoryWin32NameEXT(memory, size, token, it.as_ptr())
            }
        }
    }
    current.check("glImportMemoryWin32HandleEXT")
}

pub(crate) fn import_semaphore(
    current: &Current<'_>,
    semaphore: u32,
    handle: &NativeHandle,
) -> Result<()> {
    let (calls, token) = (&current.os_calls, semaphore_type(current, handle.handle_type())?);
    // SAFETY: the context is current and has the extension, and the driver vets the handle.
    unsafe {
        match VulkanSource::of(handle)? {
            VulkanSource::Handle(it) => calls.glImportSemaphoreWin32HandleEXT(semaphore, token, it),
            VulkanSource::Name(it) => {
                calls.glImportSemaphoreWin32NameEXT(semaphore, token, it.as_ptr())
            }
        }
    }
    current.check("glImportSemaphoreWin32HandleEXT")
}
