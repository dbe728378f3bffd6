//! NT handles, names and KMT values. Each leads to a packed crossfence handle.

use std::ffi::c_void;
use std::os::windows::io::{BorrowedHandle, IntoRawHandle};

use ash::prelude::VkResult;
use ash::vk::{self, ExternalMemoryHandleTypeFlags as Types};
use crossfence::internal::layer::{HandleExt, PackAs};
use crossfence::{CreateOptions, Handle};
use windows::Win32::Foundation::GENERIC_ALL;
use windows::Win32::Security::SECURITY_ATTRIBUTES;
use windows::core::PCWSTR;

use crate::chain;
use crate::payload::{export_error, import_error};

/// The opaque one has the same bit for every kind of object.
pub const KMT_TYPES: u32 = Types::OPAQUE_WIN32_KMT.as_raw() | Types::D3D11_TEXTURE_KMT.as_raw();

/// What the NT handles that are exported can do.
#[derive(Clone, Copy)]
struct Rights {
    access: u32,
    is_inheritable: bool,
}

const DEFAULT_RIGHTS: Rights = Rights { access: GENERIC_ALL.0, is_inheritable: false };

pub struct ExportOptions {
    pub creation: CreateOptions,
    rights: Rights,
}

impl ExportOptions {
    /// Reads the name, access and attributes from a creation's chain. KMT values have none.
    pub unsafe fn read(chain: *const c_void, types: u32) -> Self {
        let mut options = Self { creation: CreateOptions::any_adapter(), rights: DEFAULT_RIGHTS };
        // SAFETY: the caller passes a valid chain, so the name is a string and the attributes are
        // valid, unless they are null.
        unsafe {
            let fence = chain::find::<vk::ExportFenceWin32HandleInfoKHR>(chain);
            let semaphore = chain::find::<vk::ExportSemaphoreWin32HandleInfoKHR>(chain);
            let memory = chain::find::<vk::ExportMemoryWin32HandleInfoKHR>(chain);
            let given = (fence.map(|it| (it.p_attributes, it.dw_access, it.name)))
                .or(semaphore.map(|it| (it.p_attributes, it.dw_access, it.name)))
                .or(memory.map(|it| (it.p_attributes, it.dw_access, it.name)));
            if let Some((attributes, access, name)) = given.filter(|_| types & !KMT_TYPES != 0) {
                let name = PCWSTR(name);
                let name = (!name.is_null()).then(|| name.as_wide());
                options.creation = options.creation.pack_as(name, attributes.cast());
                let attributes = attributes.cast::<SECURITY_ATTRIBUTES>().as_ref();
                options.rights = Rights {
                    // A program that only wants a name leaves this at 0.
                    access: if access == 0 { GENERIC_ALL.0 } else { access },
                    is_inheritable: attributes.is_some_and(|it| it.bInheritHandle.as_bool()),
                };
            }
        }
        options
    }
}

pub struct Shareable {
    handle: Handle,
    rights: Rights,
}

impl Shareable {
    pub fn new(handle: Handle, options: &ExportOptions) -> Self {
        Self { handle, rights: options.rights }
    }

    pub fn handle(&self) -> &Handle {
        &self.handle
    }

    /// Opens what an import gives: a handle or a name, not both. The handle stays the caller's.
    pub(super) unsafe fn open(
        handle_type: u32,
        handle: vk::HANDLE,
        name: vk::LPCWSTR,
    ) -> VkResult<Self> {
        let (is_kmt, name) = (handle_type & KMT_TYPES != 0, PCWSTR(name));
        let opened = match (handle != 0, !name.is_null()) {
            // A handle has 32 significant bits.
            (true, false) if is_kmt => Handle::unpack_kmt(handle as u32),
            // SAFETY: the program keeps it open during the call. If it is not open, using it fails.
            (true, false) => Handle::unpack(unsafe { BorrowedHandle::borrow_raw(handle as _) }),
            // SAFETY: the program's name is a string.
            (false, true) if !is_kmt => Handle::unpack_named(unsafe { name.as_wide() }),
            _ => return Err(vk::Result::ERROR_INVALID_EXTERNAL_HANDLE),
        };
        Ok(Self { handle: opened.map_err(import_error)?, rights: DEFAULT_RIGHTS })
    }

    pub(super) fn export(&self, handle_type: u32, into: &mut vk::HANDLE) -> VkResult<()> {
        let Rights { access, is_inheritable } = self.rights;
        *into = match handle_type & KMT_TYPES {
            0 => self.handle.pack_with(access, is_inheritable).map(|it| it.into_raw_handle() as _),
            _ => self.handle.pack_kmt().map(|value| value as _),
        }
        .map_err(export_error)?;
        Ok(())
    }
}

pub struct MemoryImport<'a>(&'a vk::ImportMemoryWin32HandleInfoKHR<'a>);

impl MemoryImport<'_> {
    pub unsafe fn find(chain: *const c_void) -> Option<Self> {
        // SAFETY: the caller passes a valid chain.
        unsafe { chain::find(chain).map(Self) }
    }

    pub fn handle_type(&self) -> Types {
        self.0.handle_type
    }

    pub fn open(&self) -> VkResult<Shareable> {
        // SAFETY: these are what the program gave to import.
        unsafe { Shareable::open(self.0.handle_type.as_raw(), self.0.handle, self.0.name) }
    }

    /// The handle stays the program's.
    pub fn succeed(self) {}
}
