//! What handles, their options and host memory can do on Windows only.

use std::ffi::c_void;
use std::os::windows::io::{AsHandle, BorrowedHandle, OwnedHandle};

use windows::Win32::Security::SECURITY_ATTRIBUTES;

use crate::ipc::transfer;
use crate::ipc::windows::packed;
use crate::sys::windows::descriptor::{self, Descriptor};
use crate::sys::windows::section::Win32Name;
use crate::sys::windows::set_inheritable;
use crate::{CreateOptions, Handle, HostMemory, Result};

impl CreateOptions {
    /// Protects the object with a security descriptor in SDDL, in place of grants. Windows only.
    ///
    /// `GR` lets someone read and wait; `GW` or `GA` also write and signal. The creating user is
    /// not added. A driver's object gets the descriptor as it is. A bad one is reported when the
    /// object is created.
    ///
    /// ```
    /// // Full access for the system and the owner; interactive users may read.
    /// let options = crossfence::CreateOptions::any_adapter()
    ///     .sddl("D:(A;;GA;;;SY)(A;;GA;;;OW)(A;;GR;;;IU)");
    /// ```
    pub fn sddl(mut self, sddl: &str) -> Self {
        self.security.os.set_sddl(sddl);
        self
    }

    /// Gives the NT handle that [`Handle::pack`] will make a Win32 name and security attributes.
    /// Windows only; it is for code that hands out NT handles as a driver does.
    ///
    /// As in Vulkan, both are fixed at creation, which gives `NameTaken` if any kernel object has
    /// the name. The name lives while a packed handle or an unpacked object does, and
    /// [`Handle::unpack_named`] opens it. It is apart from [`name`](Self::name), and is not listed.
    /// It ends at its first NUL, if it has one.
    ///
    /// Only the descriptor is read from `attributes`; see [`Handle::pack_with`] for inheritance.
    /// Without one, only this user has access.
    ///
    /// ```
    /// use crossfence::internal::layer::{HandleExt, PackAs};
    /// use crossfence::{CreateOptions, Fence, Handle};
    ///
    /// let name: Vec<u16> = "pack example".encode_utf16().collect();
    /// // SAFETY: the attributes are null.
    /// let options = unsafe { CreateOptions::any_adapter().pack_as(Some(&name), std::ptr::null()) };
    /// let packed = Fence::create(&options)?.handle()?.pack()?;
    /// let opened = Fence::import(&Handle::unpack_named(&name)?)?;
    /// # Ok::<(), crossfence::Error>(())
    /// ```
    ///
    /// # Safety
    ///
    /// `attributes` is null, or points to a valid `SECURITY_ATTRIBUTES` during this call.
    #[allow(unsafe_code)]
    pub(crate) unsafe fn pack_as(
        mut self,
        name: Option<&[u16]>,
        attributes: *const c_void,
    ) -> Self {
        // SAFETY: the caller's promise.
        let attributes = unsafe { attributes.cast::<SECURITY_ATTRIBUTES>().as_ref() };
        if let Some(source) =
            attributes.map(|it| it.lpSecurityDescriptor).filter(|it| !it.is_null())
        {
            // SAFETY: valid attributes point to a descriptor.
            self.security.os.descriptor = Some(unsafe { Descriptor::copy(source) });
        }
        match name.map(Win32Name::new).transpose() {
            Ok(name) => self.security.os.packed_name = name,
            Err(error) => self.security.os.descriptor = Some(Err(error)),
        }
        self
    }
}

impl Handle {
    /// Duplicates the handle into a running process, and gives the token that it passes to
    /// [`inherit`](Self::inherit). Windows only.
    ///
    /// `process`, such as a [`Child`](std::process::Child), needs `PROCESS_DUP_HANDLE` and no other
    /// right. The duplicate is that process's from now on, whether or not it takes it, and whether
    /// or not this one ends.
    pub fn duplicate_into(&self, process: impl AsHandle) -> Result<String> {
        transfer::duplicate_into(self.to_message()?, process.as_handle())
    }

    /// As [`pack`](Self::pack), with an access mask, and inheritable if asked. Windows only.
    ///
    /// The mask allows writing and signalling if it has `GENERIC_ALL`, `GENERIC_WRITE`, a
    /// semaphore's or section's right to modify (2), or both of DXGI's rights (`0x80000001`). Any
    /// other gives a handle that only reads and waits.
    pub(crate) fn pack_with(&self, access_mask: u32, inheritable: bool) -> Result<OwnedHandle> {
        let packed = if descriptor::writes(access_mask) {
            self.pack()?
        } else {
            self.to_read_only()?.pack()?
        };
        set_inheritable(&packed, inheritable)?;
        Ok(packed)
    }

    /// Opens the object that [`CreateOptions::pack_as`] named. Windows only.
    pub(crate) fn unpack_named(name: &[u16]) -> Result<Self> {
        Self::unpack(packed::open_named(&Win32Name::new(name)?)?.as_handle())
    }

    /// A number like a KMT value, by which [`unpack_kmt`](Self::unpack_kmt) finds the object from
    /// any process in its creator's session. It keeps nothing alive. Windows only.
    ///
    /// An object that [`CreateOptions::pack_as`] named has none.
    pub(crate) fn pack_kmt(&self) -> Result<u32> {
        packed::kmt_value(&self.pack()?)
    }

    /// Opens the object that has this [value](Self::pack_kmt). Windows only.
    pub(crate) fn unpack_kmt(value: u32) -> Result<Self> {
        Self::unpack(packed::open_kmt(value)?.as_handle())
    }
}

impl HostMemory {
    /// The file mapping that this is a view of, from its first byte. Windows only.
    pub(crate) fn file_mapping(&self) -> BorrowedHandle<'_> {
        self.origin.as_handle()
    }
}
