//! NT handles, KMT values and names.

use std::ffi::CStr;
use std::os::windows::io::{AsRawHandle, FromRawHandle, OwnedHandle};
use std::ptr;
use std::sync::Arc;

use ash::{khr, vk};
use crossfence::internal::backend::ExportAttributes;
use crossfence::{CreateOptions, HandleType, Name, NativeHandle, Result, SyncKind};

use super::{Extension, no_such_type};
use crate::abilities::Direction;
use crate::context::{Context, Raw};
use crate::error::{During, err};

pub(crate) const EXTENSIONS: &[&CStr] = &[
    khr::external_memory_win32::NAME,
    khr::external_semaphore_win32::NAME,
    khr::external_fence_win32::NAME,
    khr::win32_keyed_mutex::NAME,
];

/// The first is the one that memory is exported by, unless another is demanded.
pub(crate) const MEMORY_TYPES: &[HandleType] = &[
    HandleType::OpaqueWin32,
    HandleType::OpaqueWin32Kmt,
    HandleType::D3d11Texture,
    HandleType::D3d11TextureKmt,
    HandleType::D3d12Heap,
    HandleType::D3d12Resource,
];
pub(crate) const SYNC_TYPES: &[HandleType] =
    &[HandleType::OpaqueWin32, HandleType::OpaqueWin32Kmt, HandleType::D3d12Fence];

pub(crate) const HOW_TO_GET_VULKAN: &str =
    "install the current driver from your GPU's maker, which includes Vulkan";

const GENERIC_ALL: u32 = 0x1000_0000;
const DXGI_SHARED_RESOURCE_READ_WRITE: u32 = 0x8000_0001;

/// True under Wine. It can import host memory, and passes on the driver's refusals, but its
/// capability queries never report support.
pub(crate) fn hides_host_memory_support() -> bool {
    libloading::os::windows::Library::open_already_loaded("ntdll.dll")
        // SAFETY: the symbol is only looked for.
        .is_ok_and(|ntdll| unsafe { ntdll.get::<*const ()>(b"wine_get_version\0") }.is_ok())
}

/// Direct3D can open a timeline only as a fence of its own type.
pub(crate) fn usual_sync_types(kind: SyncKind) -> &'static [HandleType] {
    match kind {
        SyncKind::Timeline => &[HandleType::D3d12Fence, HandleType::OpaqueWin32],
        _ => &[HandleType::OpaqueWin32],
    }
}

/// Refuses the exports that drivers claim and then crash on.
pub(crate) fn check_known_faults(
    context: &Context,
    kind: SyncKind,
    handle_type: HandleType,
    direction: Direction,
) -> Result<()> {
    let is_amd = context.properties.vendor_id == 0x1002;
    let crashes = match kind {
        SyncKind::Timeline => is_amd || handle_type.is_kmt(),
        _ => is_amd && handle_type == HandleType::D3d12Fence,
    };
    if crashes && direction == Direction::Export {
        return Err(err!(Unsupported, "drivers crash when they export a {kind} as {handle_type}"));
    }
    Ok(())
}

/// The name, security and access of an NT handle, which are fixed when its object is created.
pub(crate) struct Attributes {
    /// A KMT value has none.
    nt: Option<ExportAttributes>,
}

impl Attributes {
    /// For allocation number `index` of a texture, or with 0 for any other object.
    pub fn new(options: &CreateOptions, handle_type: HandleType, index: usize) -> Result<Self> {
        let nt = handle_type.is_nt().then(|| ExportAttributes::for_allocation(options, index));
        Ok(Self { nt: nt.transpose()? })
    }

    fn pointers(&self) -> Option<(*const vk::SECURITY_ATTRIBUTES, vk::LPCWSTR)> {
        let nt = self.nt.as_ref()?;
        Some((nt.security_attributes().cast(), nt.name().map_or(ptr::null(), <[u16]>::as_ptr)))
    }

    fn explain<T>(&self, created: Result<T>) -> Result<T> {
        created.map_err(|failure| self.nt.iter().fold(failure, |failure, nt| nt.explain(failure)))
    }

    pub fn allocate(
        &self,
        context: &Arc<Context>,
        info: vk::MemoryAllocateInfo<'_>,
    ) -> Result<Raw<vk::DeviceMemory>> {
        let Some((p_attributes, name)) = self.pointers() else { return context.allocate(&info) };
        let dw_access = DXGI_SHARED_RESOURCE_READ_WRITE | GENERIC_ALL;
        let mut nt = vk::ExportMemoryWin32HandleInfoKHR {
            p_attributes,
            dw_access,
            name,
            ..Default::default()
        };
        self.explain(context.allocate(&info.push_next(&mut nt)))
    }

    pub fn chain_semaphore<T>(
        &self,
        info: vk::SemaphoreCreateInfo<'_>,
        create: impl FnOnce(vk::SemaphoreCreateInfo<'_>) -> Result<T>,
    ) -> Result<T> {
        let Some((p_attributes, name)) = self.pointers() else { return create(info) };
        let dw_access = GENERIC_ALL;
        let mut nt = vk::ExportSemaphoreWin32HandleInfoKHR {
            p_attributes,
            dw_access,
            name,
            ..Default::default()
        };
        self.explain(create(info.push_next(&mut nt)))
    }

    pub fn chain_fence<T>(
        &self,
        info: vk::FenceCreateInfo<'_>,
        create: impl FnOnce(vk::FenceCreateInfo<'_>) -> Result<T>,
    ) -> Result<T> {
        let Some((p_attributes, name)) = self.pointers() else { return create(info) };
        let dw_access = DXGI_SHARED_RESOURCE_READ_WRITE | GENERIC_ALL;
        let mut nt = vk::ExportFenceWin32HandleInfoKHR {
            p_attributes,
            dw_access,
            name,
            ..Default::default()
        };
        self.explain(create(info.push_next(&mut nt)))
    }
}

pub(crate) struct Calls {
    memory: Extension<khr::external_memory_win32::Device>,
    semaphore: Extension<khr::external_semaphore_win32::Device>,
    fence: Extension<khr::external_fence_win32::Device>,
    keyed_mutex: Extension<()>,
}

impl Calls {
    pub fn new(
        instance: &ash::Instance,
        device: &ash::Device,
        has: impl Fn(&CStr) -> bool,
    ) -> Self {
        use khr::{
            external_fence_win32 as fence, external_memory_win32 as memory,
            external_semaphore_win32 as semaphore,
        };
        Self {
            memory: Extension::load(memory::NAME, &has, || memory::Device::new(instance, device)),
            semaphore: Extension::load(semaphore::NAME, &has, || {
                semaphore::Device::new(instance, device)
            }),
            fence: Extension::load(fence::NAME, &has, || fence::Device::new(instance, device)),
            keyed_mutex: Extension::load(khr::win32_keyed_mutex::NAME, &has, || ()),
        }
    }

    pub fn check_keyed_mutexes(&self) -> Result<()> {
        self.keyed_mutex.get().copied()
    }

    pub fn memory_flags(
        &self,
        handle_type: HandleType,
    ) -> Result<vk::ExternalMemoryHandleTypeFlags> {
        use vk::ExternalMemoryHandleTypeFlags as Flags;
        self.memory.get()?;
        match handle_type {
            HandleType::OpaqueWin32 => Ok(Flags::OPAQUE_WIN32),
            HandleType::OpaqueWin32Kmt => Ok(Flags::OPAQUE_WIN32_KMT),
            HandleType::D3d11Texture => Ok(Flags::D3D11_TEXTURE),
            HandleType::D3d11TextureKmt => Ok(Flags::D3D11_TEXTURE_KMT),
            HandleType::D3d12Heap => Ok(Flags::D3D12_HEAP),
            HandleType::D3d12Resource => Ok(Flags::D3D12_RESOURCE),
            _ => Err(no_such_type(handle_type, "memory")),
        }
    }

    pub fn semaphore_flags(
        &self,
        handle_type: HandleType,
    ) -> Result<vk::ExternalSemaphoreHandleTypeFlags> {
        use vk::ExternalSemaphoreHandleTypeFlags as Flags;
        self.semaphore.get()?;
        match handle_type {
            HandleType::OpaqueWin32 => Ok(Flags::OPAQUE_WIN32),
            HandleType::OpaqueWin32Kmt => Ok(Flags::OPAQUE_WIN32_KMT),
            HandleType::D3d12Fence => Ok(Flags::D3D12_FENCE),
            _ => Err(no_such_type(handle_type, "semaphores")),
        }
    }

    pub fn fence_flags(&self, handle_type: HandleType) -> Result<vk::ExternalFenceHandleTypeFlags> {
        self.fence.get()?;
        match handle_type {
            HandleType::OpaqueWin32 => Ok(vk::ExternalFenceHandleTypeFlags::OPAQUE_WIN32),
            HandleType::OpaqueWin32Kmt => Ok(vk::ExternalFenceHandleTypeFlags::OPAQUE_WIN32_KMT),
            _ => Err(no_such_type(handle_type, "fences")),
        }
    }

    pub fn export_memory(
        &self,
        memory: &Raw<vk::DeviceMemory>,
        handle_type: HandleType,
    ) -> Result<NativeHandle> {
        let info = vk::MemoryGetWin32HandleInfoKHR::default()
            .memory(memory.handle)
            .handle_type(self.memory_flags(handle_type)?);
        // SAFETY: the memory was allocated for export by this type, and this is its one export.
        unsafe {
            take(
                handle_type,
                self.memory
                    .get()?
                    .get_memory_win32_handle(&info)
                    .during("vkGetMemoryWin32HandleKHR")?,
            )
        }
    }

    pub fn export_semaphore(
        &self,
        semaphore: &Raw<vk::Semaphore>,
        handle_type: HandleType,
    ) -> Result<NativeHandle> {
        let flags = self.semaphore_flags(handle_type)?;
        let info = vk::SemaphoreGetWin32HandleInfoKHR::default()
            .semaphore(semaphore.handle)
            .handle_type(flags);
        // SAFETY: the semaphore was created for export by this type, and this is its one export.
        unsafe {
            take(
                handle_type,
                self.semaphore
                    .get()?
                    .get_semaphore_win32_handle(&info)
                    .during("vkGetSemaphoreWin32HandleKHR")?,
            )
        }
    }

    pub fn export_fence(
        &self,
        fence: &Raw<vk::Fence>,
        handle_type: HandleType,
    ) -> Result<NativeHandle> {
        let info = vk::FenceGetWin32HandleInfoKHR::default()
            .fence(fence.handle)
            .handle_type(self.fence_flags(handle_type)?);
        // SAFETY: the fence was created for export by this type, and this is its one export.
        unsafe {
            take(
                handle_type,
                self.fence
                    .get()?
                    .get_fence_win32_handle(&info)
                    .during("vkGetFenceWin32HandleKHR")?,
            )
        }
    }

    /// The memory types that a handle which is not opaque can be imported as.
    pub fn memory_types_of(&self, handle: &NativeHandle) -> Result<u32> {
        let source = ImportHandle::of(handle)?;
        // The query takes no name. The driver refuses a type that does not suit.
        if source.name.is_some() {
            return Ok(u32::MAX);
        }
        let (flags, mut answer) = (self.memory_flags(handle.handle_type())?, Default::default());
        // SAFETY: the type is not opaque, and the driver vets the handle.
        unsafe {
            self.memory.get()?.get_memory_win32_handle_properties(flags, source.handle, &mut answer)
        }
        .during("vkGetMemoryWin32HandlePropertiesKHR")?;
        Ok(answer.memory_type_bits)
    }
}

/// # Safety
///
/// The driver has just given `handle` to the caller.
unsafe fn take(handle_type: HandleType, handle: vk::HANDLE) -> Result<NativeHandle> {
    match handle {
        _ if handle_type.is_kmt() => NativeHandle::kmt(handle_type, handle as u32),
        0 | -1 => Err(err!(Other, "the driver exported no handle")),
        // SAFETY: the caller's promise; an exported NT handle is ours to close.
        _ => NativeHandle::new(handle_type, unsafe { OwnedHandle::from_raw_handle(handle as _) }),
    }
}

/// Exactly one of a handle and a name. An import takes over neither.
struct ImportHandle {
    handle: vk::HANDLE,
    name: Option<Vec<u16>>,
}

impl ImportHandle {
    fn of(native: &NativeHandle) -> Result<Self> {
        let nt = native.object().map(|it| it.as_raw_handle() as vk::HANDLE);
        let kmt = native.kmt_value().map(|it| it as i32 as vk::HANDLE);
        let name = native.name().map(Name::to_win32).transpose()?;
        let name = name.map(|name| name.encode_utf16().chain([0]).collect());
        Ok(Self { handle: nt.or(kmt).unwrap_or(0), name })
    }

    fn name(&self) -> vk::LPCWSTR {
        self.name.as_ref().map_or(ptr::null(), Vec::as_ptr)
    }
}

pub(crate) fn import_memory(
    context: &Arc<Context>,
    info: vk::MemoryAllocateInfo<'_>,
    handle: &NativeHandle,
) -> Result<Raw<vk::DeviceMemory>> {
    let source = ImportHandle::of(handle)?;
    let mut import = vk::ImportMemoryWin32HandleInfoKHR::default()
        .handle_type(context.os.memory_flags(handle.handle_type())?)
        .handle(source.handle)
        .name(source.name());
    context.allocate(&info.push_next(&mut import))
}

pub(crate) fn import_semaphore(
    context: &Context,
    semaphore: &Raw<vk::Semaphore>,
    handle: &NativeHandle,
    flags: vk::SemaphoreImportFlags,
) -> Result<()> {
    let source = ImportHandle::of(handle)?;
    let info = vk::ImportSemaphoreWin32HandleInfoKHR::default()
        .semaphore(semaphore.handle)
        .flags(flags)
        .handle_type(context.os.semaphore_flags(handle.handle_type())?)
        .handle(source.handle)
        .name(source.name());
    // SAFETY: the caller has checked the rules of import, and the driver vets the handle.
    unsafe { context.os.semaphore.get()?.import_semaphore_win32_handle(&info) }
        .during("vkImportSemaphoreWin32HandleKHR")
}

pub(crate) fn import_fence(
    context: &Context,
    fence: &Raw<vk::Fence>,
    handle: &NativeHandle,
    flags: vk::FenceImportFlags,
) -> Result<()> {
    let source = ImportHandle::of(handle)?;
    let info = vk::ImportFenceWin32HandleInfoKHR::default()
        .fence(fence.handle)
        .flags(flags)
        .handle_type(context.os.fence_flags(handle.handle_type())?)
        .handle(source.handle)
        .name(source.name());
    // SAFETY: the caller has checked the rules of import, and the driver vets the handle.
    unsafe { context.os.fence.get()?.import_fence_win32_handle(&info) }
        .during("vkImportFenceWin32HandleKHR")
}
