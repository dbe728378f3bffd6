use std::ffi::c_void;
use std::fmt;

use windows::Win32::Foundation::GENERIC_ALL;
use windows::Win32::Security::SECURITY_ATTRIBUTES;

use crate::ipc::windows::namespace::ObjectDirectory;
use crate::sys::windows::descriptor::Descriptor;
use crate::sys::windows::{random, reworded, wide};
use crate::{CreateOptions, Error, Name, Result};

/// The name and protection that a backend gives its driver for an NT handle. Windows only.
///
/// The driver's object then carries the user's own name, so that a plain Direct3D or Vulkan program
/// opens it by that. Report a name that the driver finds taken as `NameTaken`. A KMT value takes
/// none of this.
///
/// ```
/// use crossfence::CreateOptions;
/// use crossfence::internal::backend::ExportAttributes;
///
/// let attributes = ExportAttributes::new(&CreateOptions::same_adapter().name(r"Global\camera"))?;
/// let name: Vec<u16> = "Global\\camera\0".encode_utf16().collect();
/// assert_eq!(attributes.name(), Some(&name[..]));
/// assert!(ExportAttributes::new(&CreateOptions::same_adapter())?.name().is_none());
/// # Ok::<(), crossfence::Error>(())
/// ```
pub struct ExportAttributes {
    name: Option<Vec<u16>>,
    users_name: Option<Name>,
    /// Boxed, so that the pointer stays good when `self` moves.
    attributes: Box<SECURITY_ATTRIBUTES>,
    _descriptor: Descriptor,
}

impl ExportAttributes {
    /// For an object's only allocation, its first, or its fence.
    pub fn new(options: &CreateOptions) -> Result<Self> {
        Self::for_allocation(options, 0)
    }

    /// For one of several allocations, as the planes of a texture can have.
    ///
    /// If the object has a name, those after the first get made-up ones, by which another user's
    /// process can open them.
    pub fn for_allocation(options: &CreateOptions, index: usize) -> Result<Self> {
        let users_name = options.validate()?;
        let name = users_name.as_ref().map(|name| match index {
            0 => name.to_win32(),
            _ => Ok(format!("crossfence-plane-{:032x}", random())),
        });
        let mut descriptor = Descriptor::of(&options.security)?;
        if options.security.os.descriptor.is_none() {
            // A driver's handle cannot be made read-only, so readers get none.
            descriptor = descriptor.translated(0, GENERIC_ALL.0);
        }
        let name = name.transpose()?;
        let attributes = Box::new(descriptor.attributes());
        let users_name = users_name.filter(|_| index == 0);
        Ok(Self {
            name: name.as_deref().map(wide),
            users_name,
            attributes,
            _descriptor: descriptor,
        })
    }

    /// The name as Win32 takes it, with any prefix and a NUL, or `None` if the options give none.
    pub fn name(&self) -> Option<&[u16]> {
        self.name.as_deref()
    }

    /// A `SECURITY_ATTRIBUTES` that is valid while `self` lives. It is never null, and does not
    /// make the handle inheritable.
    pub fn security_attributes(&self) -> *const c_void {
        (&raw const *self.attributes).cast()
    }

    /// Makes a driver's failure `NameTaken` if the name is. Vulkan has no code that says so.
    pub fn explain(&self, failure: Error) -> Error {
        let exists = |name: &&Name| {
            ObjectDirectory::of(&name.scope).is_ok_and(|it| it.path().join(name.text()).exists())
        };
        match self.users_name.as_ref().filter(exists) {
            Some(name) => reworded(&failure, name.taken()),
            None => failure,
        }
    }
}

impl fmt::Debug for ExportAttributes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = self.name().map(String::from_utf16_lossy);
        f.debug_struct("ExportAttributes").field("name", &name).finish_non_exhaustive()
    }
}
