use std::cell::OnceCell;
use std::ffi::{CStr, c_void};
use std::fs::File;
use std::os::windows::io::{AsHandle, AsRawHandle, BorrowedHandle, FromRawHandle, OwnedHandle};
use std::ptr;

use ash::prelude::VkResult;
use ash::{khr, vk};
use crossfence_testkit::unique_name;
use windows::Win32::Foundation::{
    DUPLICATE_SAME_ACCESS, DuplicateHandle, HANDLE, INVALID_HANDLE_VALUE,
};
use windows::Win32::Security::SECURITY_ATTRIBUTES;
use windows::Win32::System::Memory::{CreateFileMappingW, PAGE_READWRITE};
use windows::Win32::System::Threading::{
    CreateEventW, GetCurrentProcess, OpenProcess, PROCESS_DUP_HANDLE,
};
use windows::core::HSTRING;

use crate::kit::{Gpu, Kind, Memory, Sync, Via};

pub const DRIVERS: &[&str] = &["llvmpipe"];

pub const EXTENSIONS: &[&CStr] = &[
    khr::external_fence_win32::NAME,
    khr::external_semaphore_win32::NAME,
    khr::external_memory_win32::NAME,
];

pub const OPAQUE: Via = Via { bit: 2, by_name: false };
pub const NAMED: Via = Via { bit: 2, by_name: true };
pub const KMT: Via = Via { bit: 4, by_name: false };
/// A Direct3D 12 fence for a semaphore, and a Direct3D 11 texture for memory.
pub const DIRECT3D: Via = Via { bit: 8, by_name: false };
pub const DIRECT3D_NAMED: Via = Via { bit: 8, by_name: true };
pub const TEXTURE_KMT: Via = Via { bit: 16, by_name: false };

const VIAS: &[Via] = &[OPAQUE, NAMED, KMT, DIRECT3D, DIRECT3D_NAMED, TEXTURE_KMT];

pub fn sync_vias(kind: Kind) -> &'static [Via] {
    &VIAS[..if kind == Kind::Timeline { 5 } else { 3 }]
}

pub fn memory_vias(is_dedicated_image: bool) -> &'static [Via] {
    &VIAS[..if is_dedicated_image { 6 } else { 3 }]
}

fn is_kmt(via: Via) -> bool {
    via == KMT || via == TEXTURE_KMT
}

pub struct Exporter {
    pub via: Via,
    pub name: Option<HSTRING>,
    pub access: u32,
    pub security: Option<SECURITY_ATTRIBUTES>,
    /// The three structures that carry these differ only in their type.
    info: OnceCell<vk::ExportFenceWin32HandleInfoKHR<'static>>,
    /// Vulkan gives one NT handle for an object.
    exported: OnceCell<Handle>,
}

impl Exporter {
    pub fn new(via: Via) -> Self {
        let name = via.by_name.then(|| unique_name("layer-é").into());
        Self {
            via,
            name,
            access: 0,
            security: None,
            info: OnceCell::new(),
            exported: OnceCell::new(),
        }
    }

    pub(crate) fn attributes(&self, s_type: vk::StructureType) -> *const c_void {
        if self.name.is_none() && self.access == 0 && self.security.is_none() {
            return ptr::null();
        }
        let info = self.info.get_or_init(|| vk::ExportFenceWin32HandleInfoKHR {
            s_type,
            p_attributes: self.security.as_ref().map_or(ptr::null(), |it| ptr::from_ref(it).cast()),
            dw_access: self.access,
            name: self.name.as_ref().map_or(ptr::null(), |name| name.as_ptr()),
            ..Default::default()
        });
        ptr::from_ref(info).cast()
    }

    pub(crate) fn export(&self, export: impl FnOnce(Via) -> VkResult<Handle>) -> Handle {
        if is_kmt(self.via) {
            return export(self.via).unwrap();
        }
        let exported = self.exported.get_or_init(|| export(self.via).unwrap());
        match &self.name {
            Some(name) => Handle::named(self.via, name),
            None => exported.duplicate(),
        }
    }
}

/// An NT handle, a KMT value or a name.
pub struct Handle {
    pub via: Via,
    pub value: vk::HANDLE,
    pub name: Option<HSTRING>,
    object: Option<OwnedHandle>,
}

/// A handle is duplicated into a process, which needs to do nothing for that.
pub fn open_mailbox() {}

impl Handle {
    pub fn new(object: OwnedHandle) -> Self {
        Self { via: OPAQUE, value: object.as_raw_handle() as _, name: None, object: Some(object) }
    }

    /// A value that is not closed.
    pub fn bare(via: Via, value: vk::HANDLE) -> Self {
        Self { via, value, name: None, object: None }
    }

    pub fn named(via: Via, name: &HSTRING) -> Self {
        Self { name: Some(name.clone()), ..Self::bare(via, 0) }
    }

    fn own(via: Via, value: vk::HANDLE) -> Self {
        let object = (!is_kmt(via)).then(|| unsafe { OwnedHandle::from_raw_handle(value as _) });
        Self { object, ..Self::bare(via, value) }
    }

    /// Handles to things that are no fence, semaphore or memory.
    pub fn junk() -> Vec<Self> {
        let event = unsafe { CreateEventW(None, false, false, None).unwrap() };
        let section = unsafe {
            CreateFileMappingW(INVALID_HANDLE_VALUE, None, PAGE_READWRITE, 0, 1 << 20, None)
        };
        vec![
            Self::own(OPAQUE, event.0 as _),
            Self::own(OPAQUE, section.unwrap().0 as _),
            Self::new(File::open(std::env::current_exe().unwrap()).unwrap().into()),
            Self::bare(OPAQUE, 0),
            Self::bare(OPAQUE, -1),
            Self::bare(OPAQUE, 0xFF_FFF0),
            Self::bare(KMT, 0x4000_0002),
            Self::named(NAMED, &unique_name("nothing").into()),
        ]
    }

    pub fn borrow(&self) -> BorrowedHandle<'_> {
        self.object.as_ref().unwrap().as_handle()
    }

    pub fn duplicate(&self) -> Self {
        Self::receive(&self.send(std::process::id()))
    }

    /// Gives what the process passes to `receive`.
    pub fn send(&self, process: u32) -> String {
        let mut value = HANDLE(self.value as _);
        if self.object.is_some() {
            unsafe {
                let target = OpenProcess(PROCESS_DUP_HANDLE, false, process).unwrap();
                let _closed = OwnedHandle::from_raw_handle(target.0);
                DuplicateHandle(
                    GetCurrentProcess(),
                    value,
                    target,
                    &mut value,
                    0,
                    false,
                    DUPLICATE_SAME_ACCESS,
                )
                .unwrap();
            }
        }
        let name = self.name.clone().unwrap_or_default();
        format!("{}:{}:{name}", self.via.bit, value.0 as isize)
    }

    pub fn receive(token: &str) -> Self {
        let parts: Vec<_> = token.split(':').collect();
        let via = Via { bit: parts[0].parse().unwrap(), by_name: !parts[2].is_empty() };
        match via.by_name {
            true => Self::named(via, &parts[2].into()),
            false => Self::own(via, parts[1].parse().unwrap()),
        }
    }

    fn name_pointer(&self) -> vk::LPCWSTR {
        self.name.as_ref().map_or(ptr::null(), |name| name.as_ptr())
    }
}

pub fn export_sync(sync: &Sync, via: Via) -> VkResult<Handle> {
    let Gpu { instance, device, .. } = &*sync.gpu;
    let fence = vk::FenceGetWin32HandleInfoKHR::default()
        .fence(sync.fence)
        .handle_type(vk::ExternalFenceHandleTypeFlags::from_raw(via.bit));
    let semaphore = vk::SemaphoreGetWin32HandleInfoKHR::default()
        .semaphore(sync.semaphore)
        .handle_type(vk::ExternalSemaphoreHandleTypeFlags::from_raw(via.bit));
    let value = unsafe {
        match sync.kind {
            Kind::Fence => khr::external_fence_win32::Device::new(instance, device)
                .get_fence_win32_handle(&fence),
            _ => khr::external_semaphore_win32::Device::new(instance, device)
                .get_semaphore_win32_handle(&semaphore),
        }
    };
    Ok(Handle::own(via, value?))
}

pub(crate) fn import_sync(sync: &Sync, handle: &Handle, flags: u32) -> VkResult<()> {
    let Gpu { instance, device, .. } = &*sync.gpu;
    let fence = vk::ImportFenceWin32HandleInfoKHR::default()
        .fence(sync.fence)
        .flags(vk::FenceImportFlags::from_raw(flags))
        .handle_type(vk::ExternalFenceHandleTypeFlags::from_raw(handle.via.bit))
        .handle(handle.value)
        .name(handle.name_pointer());
    let semaphore = vk::ImportSemaphoreWin32HandleInfoKHR::default()
        .semaphore(sync.semaphore)
        .flags(vk::SemaphoreImportFlags::from_raw(flags))
        .handle_type(vk::ExternalSemaphoreHandleTypeFlags::from_raw(handle.via.bit))
        .handle(handle.value)
        .name(handle.name_pointer());
    unsafe {
        match sync.kind {
            Kind::Fence => khr::external_fence_win32::Device::new(instance, device)
                .import_fence_win32_handle(&fence),
            _ => khr::external_semaphore_win32::Device::new(instance, device)
                .import_semaphore_win32_handle(&semaphore),
        }
    }
}

pub fn export_memory(memory: &Memory, via: Via) -> VkResult<Handle> {
    let info = vk::MemoryGetWin32HandleInfoKHR::default()
        .memory(memory.raw)
        .handle_type(vk::ExternalMemoryHandleTypeFlags::from_raw(via.bit));
    let functions =
        khr::external_memory_win32::Device::new(&memory.gpu.instance, &memory.gpu.device);
    Ok(Handle::own(via, unsafe { functions.get_memory_win32_handle(&info)? }))
}

pub fn import_memory(
    gpu: &Gpu,
    info: vk::MemoryAllocateInfo,
    handle: &Handle,
) -> VkResult<vk::DeviceMemory> {
    let mut import = vk::ImportMemoryWin32HandleInfoKHR::default()
        .handle_type(vk::ExternalMemoryHandleTypeFlags::from_raw(handle.via.bit))
        .handle(handle.value)
        .name(handle.name_pointer());
    unsafe { gpu.device.allocate_memory(&info.push_next(&mut import), None) }
}
