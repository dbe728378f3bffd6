//! The `_fd` extensions. An opaque descriptor is a packed crossfence handle.

use std::ffi::{CStr, c_int, c_void};
use std::mem::transmute;
use std::os::fd::{BorrowedFd, FromRawFd, IntoRawFd, OwnedFd};

use ash::prelude::VkResult;
use ash::{khr, vk};
use crossfence::{CreateOptions, Handle};

use crate::device::Device;
use crate::dispatch::functions;
use crate::payload::{INVALID_USAGE, Payload, export_error, import_error};
use crate::support::{Extensions, HandleTypes};
use crate::{chain, code, memory};

const BAD_HANDLE: vk::Result = vk::Result::ERROR_INVALID_EXTERNAL_HANDLE;

/// The same bit for every kind of object.
const OPAQUE_FD: u32 = vk::ExternalMemoryHandleTypeFlags::OPAQUE_FD.as_raw();

pub const HANDLE_TYPES: HandleTypes =
    HandleTypes { fence: OPAQUE_FD, binary: OPAQUE_FD, timeline: OPAQUE_FD, memory: OPAQUE_FD };

pub const KMT_TYPES: u32 = 0;

pub const EXTENSIONS: Extensions = Extensions {
    fence: khr::external_fence_fd::NAME,
    semaphore: khr::external_semaphore_fd::NAME,
    memory: khr::external_memory_fd::NAME,
};

/// An entry point, and the extension that it belongs to.
pub fn extension_function(name: &CStr) -> Option<(&'static CStr, unsafe extern "system" fn())> {
    let fence = functions!(name, {
        "vkGetFenceFdKHR" => export_fence as PFN_vkGetFenceFdKHR,
        "vkImportFenceFdKHR" => import_fence as PFN_vkImportFenceFdKHR,
    });
    let semaphore = functions!(name, {
        "vkGetSemaphoreFdKHR" => export_semaphore as PFN_vkGetSemaphoreFdKHR,
        "vkImportSemaphoreFdKHR" => import_semaphore as PFN_vkImportSemaphoreFdKHR,
    });
    let memory = functions!(name, {
        "vkGetMemoryFdKHR" => export_memory as PFN_vkGetMemoryFdKHR,
        "vkGetMemoryFdPropertiesKHR" => memory_properties as PFN_vkGetMemoryFdPropertiesKHR,
    });
    EXTENSIONS.all().into_iter().zip([fence, semaphore, memory]).find_map(|it| Some((it.0, it.1?)))
}

/// A descriptor has no name and no attributes.
pub struct ExportOptions {
    pub creation: CreateOptions,
}

impl ExportOptions {
    pub unsafe fn read(_chain: *const c_void, _types: u32) -> Self {
        Self { creation: CreateOptions::any_adapter() }
    }
}

pub struct Shareable(Handle);

impl Shareable {
    pub fn new(handle: Handle, _: &ExportOptions) -> Self {
        Self(handle)
    }

    pub fn handle(&self) -> &Handle {
        &self.0
    }

    /// The descriptor stays the caller's.
    unsafe fn open(fd: c_int) -> VkResult<Self> {
        if fd < 0 {
            return Err(BAD_HANDLE);
        }
        // SAFETY: the program keeps it open during the call. If it is not open, reading it fails.
        Handle::unpack(unsafe { BorrowedFd::borrow_raw(fd) }).map(Self).map_err(import_error)
    }

    unsafe fn export(&self, fd: *mut c_int) -> VkResult<()> {
        // SAFETY: the caller passes the program's place for the descriptor.
        unsafe { *fd = self.0.pack().map_err(export_error)?.into_raw_fd() };
        Ok(())
    }
}

/// Takes the descriptor, as only an import that succeeds may.
unsafe fn close(fd: c_int) {
    // SAFETY: the caller's import succeeded, so the descriptor is open and no longer the program's.
    drop(unsafe { OwnedFd::from_raw_fd(fd) });
}

unsafe fn take_payload(fd: c_int) -> VkResult<std::sync::Arc<Payload>> {
    // SAFETY: the caller passes the descriptor of an import, which cannot fail after this.
    unsafe { Payload::import(Shareable::open(fd)?, false).inspect(|_| close(fd)) }
}

pub struct MemoryImport<'a>(&'a vk::ImportMemoryFdInfoKHR<'a>);

impl MemoryImport<'_> {
    pub unsafe fn find(chain: *const c_void) -> Option<Self> {
        // SAFETY: the caller passes a valid chain.
        unsafe { chain::find(chain).map(Self) }
    }

    pub fn handle_type(&self) -> vk::ExternalMemoryHandleTypeFlags {
        self.0.handle_type
    }

    pub fn open(&self) -> VkResult<Shareable> {
        // SAFETY: the descriptor is the one that the program gave to import.
        unsafe { Shareable::open(self.0.fd) }
    }

    pub fn succeed(self) {
        // SAFETY: the import has succeeded.
        unsafe { close(self.0.fd) };
    }
}

unsafe extern "system" fn export_fence(
    handle: vk::Device,
    info: *const vk::FenceGetFdInfoKHR<'_>,
    fd: *mut c_int,
) -> vk::Result {
    // SAFETY: the arguments are valid, and the driver's function has the type of its name.
    code(|| unsafe {
        let (device, info) = (Device::ALL.get(handle)?, &*info);
        let is_ours = info.handle_type.as_raw() & device.added.fence != 0;
        device.fences.export(info.fence, is_ours.then_some(|it: &Shareable| it.export(fd)), || {
            let export: vk::PFN_vkGetFenceFdKHR =
                device.driver_extension(c"vkGetFenceFdKHR", INVALID_USAGE)?;
            export(handle, info, fd).result()?;
            if info.handle_type == vk::ExternalFenceHandleTypeFlags::SYNC_FD {
                // Exporting a sync file resets the fence, which ends a temporary import.
                device.fences.restore(info.fence);
                device.fences.payload(info.fence).inspect(|payload| payload.reset());
            }
            Ok(())
        })
    })
}

unsafe extern "system" fn import_fence(
    handle: vk::Device,
    info: *const vk::ImportFenceFdInfoKHR<'_>,
) -> vk::Result {
    // SAFETY: the arguments are valid, and the driver's function has the type of its name.
    code(|| unsafe {
        let (device, info) = (Device::ALL.get(handle)?, &*info);
        let is_ours = info.handle_type.as_raw() & device.added.fence != 0;
        let is_temporary = info.flags.contains(vk::FenceImportFlags::TEMPORARY);
        device.import_fence(
            info.fence,
            is_temporary,
            is_ours.then_some(|| take_payload(info.fd)),
            || {
                let import: vk::PFN_vkImportFenceFdKHR =
                    device.driver_extension(c"vkImportFenceFdKHR", BAD_HANDLE)?;
                import(handle, info).result()
            },
        )
    })
}

unsafe extern "system" fn export_semaphore(
    handle: vk::Device,
    info: *const vk::SemaphoreGetFdInfoKHR<'_>,
    fd: *mut c_int,
) -> vk::Result {
    // SAFETY: the arguments are valid, and the driver's function has the type of its name.
    code(|| unsafe {
        let (device, info) = (Device::ALL.get(handle)?, &*info);
        let is_ours = device.serves_semaphore(info.semaphore, info.handle_type);
        let export = is_ours.then_some(|it: &Shareable| it.export(fd));
        device.semaphores.export(info.semaphore, export, || {
            let export: vk::PFN_vkGetSemaphoreFdKHR =
                device.driver_extension(c"vkGetSemaphoreFdKHR", INVALID_USAGE)?;
            export(handle, info, fd).result()?;
            if info.handle_type == vk::ExternalSemaphoreHandleTypeFlags::SYNC_FD {
                // Exporting a sync file counts as a wait, which ends a temporary import.
                device.semaphores.restore(info.semaphore);
            }
            Ok(())
        })
    })
}

unsafe extern "system" fn import_semaphore(
    handle: vk::Device,
    info: *const vk::ImportSemaphoreFdInfoKHR<'_>,
) -> vk::Result {
    // SAFETY: the arguments are valid, and the driver's function has the type of its name.
    code(|| unsafe {
        let (device, info) = (Device::ALL.get(handle)?, &*info);
        let is_ours = device.serves_semaphore(info.semaphore, info.handle_type);
        let is_temporary = info.flags.contains(vk::SemaphoreImportFlags::TEMPORARY);
        let open = is_ours.then_some(|| take_payload(info.fd));
        device.semaphores.import(info.semaphore, is_temporary, open, || {
            let import: vk::PFN_vkImportSemaphoreFdKHR =
                device.driver_extension(c"vkImportSemaphoreFdKHR", BAD_HANDLE)?;
            import(handle, info).result()
        })
    })
}

unsafe extern "system" fn export_memory(
    handle: vk::Device,
    info: *const vk::MemoryGetFdInfoKHR<'_>,
    fd: *mut c_int,
) -> vk::Result {
    // SAFETY: the arguments are valid, and the driver's function has the type of its name.
    code(|| unsafe {
        let (device, info) = (Device::ALL.get(handle)?, &*info);
        let pass_down = || {
            let export: vk::PFN_vkGetMemoryFdKHR =
                device.driver_extension(c"vkGetMemoryFdKHR", INVALID_USAGE)?;
            export(handle, info, fd).result()
        };
        memory::export(&device, info.memory, info.handle_type, |it| it.export(fd), pass_down)
    })
}

/// Vulkan does not let this be asked of an opaque descriptor, so only the driver has an answer.
unsafe extern "system" fn memory_properties(
    handle: vk::Device,
    handle_type: vk::ExternalMemoryHandleTypeFlags,
    fd: c_int,
    answer: *mut vk::MemoryFdPropertiesKHR<'_>,
) -> vk::Result {
    // SAFETY: the arguments are valid, and the driver's function has the type of its name.
    code(|| unsafe {
        let query: vk::PFN_vkGetMemoryFdPropertiesKHR =
            Device::ALL.get(handle)?.driver_extension(c"vkGetMemoryFdPropertiesKHR", BAD_HANDLE)?;
        query(handle, handle_type, fd, answer).result()
    })
}
