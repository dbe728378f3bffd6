//! Win32's private namespaces.

use std::os::windows::io::{BorrowedHandle, OwnedHandle};

use windows::Win32::Foundation::HANDLE;
use windows::Win32::System::Threading::{
    AddSIDToBoundaryDescriptor, ClosePrivateNamespace, CreateBoundaryDescriptorW,
    CreatePrivateNamespaceW, DeleteBoundaryDescriptor, OpenPrivateNamespaceW,
    PRIVATE_NAMESPACE_FLAG_DESTROY,
};
use windows::core::PCWSTR;

use super::account::Sid;
use super::descriptor::Descriptor;
use super::{During, duplicate, from_bits, last_error, reworded, to_bits, wide};
use crate::Result;
use crate::types::error::err;

/// Win32's handle to a private namespace.
pub(crate) struct NamespaceHandle {
    handle: u32,
    is_creator: bool,
}

impl NamespaceHandle {
    /// Creates the namespace with the descriptor in `create`, or else opens it.
    pub fn new(boundary: &str, alias: &str, create: Option<&Descriptor>) -> Result<Self> {
        let boundary = Boundary::new(boundary)?;
        let alias = wide(alias);
        let inside = boundary.0.0.cast_const();
        let alias = PCWSTR(alias.as_ptr());
        // SAFETY: the boundary, the alias and the attributes are live.
        let (call, handle) = unsafe {
            match create.map(Descriptor::attributes) {
                Some(it) => {
                    ("CreatePrivateNamespaceW", CreatePrivateNamespaceW(Some(&it), inside, alias))
                }
                None => ("OpenPrivateNamespaceW", OpenPrivateNamespaceW(inside, alias)),
            }
        };
        if handle.is_invalid() {
            return Err(last_error(call));
        }
        Ok(Self { handle: to_bits(handle), is_creator: create.is_some() })
    }

    /// A handle of its own to the namespace's object directory.
    pub fn directory(&self) -> Result<OwnedHandle> {
        // SAFETY: the handle is open until `self` is dropped.
        duplicate(unsafe { BorrowedHandle::borrow_raw(from_bits(self.handle).0) })
    }
}

impl Drop for NamespaceHandle {
    fn drop(&mut self) {
        let flags = if self.is_creator { PRIVATE_NAMESPACE_FLAG_DESTROY } else { 0 };
        // SAFETY: this is the handle's last use.
        unsafe { ClosePrivateNamespace(from_bits(self.handle), flags) };
    }
}

struct Boundary(HANDLE);

impl Boundary {
    fn new(name: &str) -> Result<Self> {
        let name = wide(name);
        let everyone = Sid::everyone();
        // SAFETY: the name is live.
        let handle = unsafe { CreateBoundaryDescriptorW(PCWSTR(name.as_ptr()), 0) };
        if handle.is_invalid() {
            let lacking = err!(
                Unsupported,
                r"this system, like Wine, has no private namespaces; use a Local\ or Global\ name"
            );
            return Err(reworded(&last_error("CreateBoundaryDescriptorW"), lacking));
        }
        // Every user must name the same boundary. The security descriptor is what keeps others out.
        let mut boundary = Self(handle);
        // SAFETY: the boundary and the identifier are valid.
        unsafe { AddSIDToBoundaryDescriptor(&mut boundary.0, everyone.as_ptr()) }
            .during("AddSIDToBoundaryDescriptor")?;
        Ok(boundary)
    }
}

impl Drop for Boundary {
    fn drop(&mut self) {
        // SAFETY: this is the boundary's last use.
        unsafe { DeleteBoundaryDescriptor(self.0) }
    }
}

/// Makes an object directory, which is what a private namespace is. Wine has only this.
#[cfg(test)]
pub(crate) fn create_directory(path: &super::nt::Path) -> Result<OwnedHandle> {
    use windows::Win32::Foundation::NTSTATUS;

    use super::nt::Attributes;

    windows::core::link!("ntdll.dll" "system" fn NtCreateDirectoryObject(out: *mut HANDLE, access: u32, at: *const Attributes) -> NTSTATUS);
    // SAFETY: the call makes a handle.
    unsafe {
        path.call("NtCreateDirectoryObject", None, |out, at| {
            NtCreateDirectoryObject(out, 0xF000F, at)
        })
    }
}
