//! An object as one NT handle: that of the section with its contents or state.
//!
//! The section's last page is a *label* with the rest of the message. A bell is not kept alive, and
//! whoever unpacks after its last holder has gone makes it anew.

use std::ffi::c_void;
use std::os::windows::io::{AsHandle, BorrowedHandle, OwnedHandle};

use windows::Win32::Security::SECURITY_ATTRIBUTES;
use windows::Win32::System::Memory::OpenFileMappingW;
use windows::core::PCWSTR;

use super::account::Identity;
use super::bell::{self, BELL_PREFIX};
use super::descriptor::{self, Descriptor};
use super::layouts::{Parcel, Reference};
use super::names::NameTicket;
use super::nt::{self, Path};
use super::record::read_message;
use super::section::{self, MEMORY_PREFIX, PAGE, READ, WRITE};
use super::transfer::let_inherit;
use super::{During, Section, duplicate, own, reworded};
use crate::handle::Payload;
use crate::ipc::wire::{MessageType, Reader, Writer};
use crate::types::error::err;
use crate::{Access, CreateOptions, ErrorKind, Handle, Name, Result, Sharing};

impl CreateOptions {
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
    /// use crossfence::internal::{HandleExt, PackAs};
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
        match name.map(checked_name).transpose() {
            Ok(name) => self.security.os.packed_name = name,
            Err(error) => self.security.os.descriptor = Some(Err(error)),
        }
        self
    }
}

fn checked_name(name: &[u16]) -> Result<Vec<u16>> {
    let mut name: Vec<u16> = name.iter().copied().take_while(|&unit| unit != 0).collect();
    if !(1..=Name::MAX_LEN).contains(&name.len()) {
        return Err(err!(InvalidArgument, "a name has 1 to {} UTF-16 units", Name::MAX_LEN));
    }
    name.push(0);
    Ok(name)
}

impl Handle {
    /// As [`pack`](Self::pack), with an access mask, and inheritable if asked. Windows only.
    ///
    /// The mask allows writing and signalling if it has `GENERIC_ALL`, `GENERIC_WRITE`, a
    /// semaphore's or section's right to modify (2), or both of DXGI's rights (`0x80000001`). Any
    /// other gives a handle that only reads and waits.
    pub(crate) fn pack_with(&self, access_mask: u32, inheritable: bool) -> Result<OwnedHandle> {
        let packed = match descriptor::writes(access_mask) {
            true => self.pack()?,
            false => self.to_read_only()?.pack()?,
        };
        let_inherit(&packed, inheritable)?;
        Ok(packed)
    }

    /// Opens the object that [`CreateOptions::pack_as`] named. Windows only.
    pub(crate) fn unpack_named(name: &[u16]) -> Result<Self> {
        let name = checked_name(name)?;
        // SAFETY: the name ends with a NUL, and the call makes a handle.
        unpack_with(|access| unsafe {
            let opened = OpenFileMappingW(access, false, PCWSTR(name.as_ptr()));
            Ok(own(opened.during("OpenFileMappingW")?))
        })
    }

    /// A number like a KMT value, by which [`unpack_kmt`](Self::unpack_kmt) finds the object from
    /// any process in its creator's session. It keeps nothing alive. Windows only.
    ///
    /// An object that [`CreateOptions::pack_as`] named has none.
    pub(crate) fn pack_kmt(&self) -> Result<u32> {
        let reference = Reference::to(&self.pack()?)?;
        let value = reference.id(MEMORY_PREFIX).and_then(|id| u32::from_str_radix(id, 16).ok());
        value.ok_or_else(|| {
            err!(Unsupported, "an object that is packed under a name has no KMT value")
        })
    }

    /// Opens the object that has this [value](Self::pack_kmt). Windows only.
    pub(crate) fn unpack_kmt(value: u32) -> Result<Self> {
        let path = Identity::get()?.home().join(&format!("{MEMORY_PREFIX}{value:08x}"));
        unpack_with(|access| path.open_section(access)).map_err(|cause| match cause.kind() {
            ErrorKind::NotFound => {
                reworded(&cause, err!(InvalidHandle, "no object has the value {value:#x}"))
            }
            _ => cause,
        })
    }
}

/// Unpacks a section with the most access that `open` gives.
fn unpack_with(open: impl Fn(u32) -> Result<OwnedHandle>) -> Result<Handle> {
    let section = open(section::rights(Access::ReadWrite)).or_else(|error| match error.kind() {
        ErrorKind::AccessDenied => open(section::rights(Access::Read)),
        _ => Err(error),
    })?;
    unpack(section.as_handle())
}

/// Whether a packed fence keeps the driver's timeline. No NT handle can hold another.
pub(crate) const PACKS_TIMELINES: bool = false;

/// Writes the label of a new object. A holder that may only read could not do that later.
pub(crate) fn prepare_pack(handle: &Handle) -> Result<()> {
    match handle.payload() {
        _ if handle.sharing() == Sharing::Unshared => Ok(()),
        Payload::NativeMemory { .. } | Payload::NativeSync(_) => Ok(()),
        _ => {
            let (parcel, objects) = Parcel::new(handle.to_packed_message()?)?;
            let mut label = Writer::new(MessageType::Answer);
            label.put(&parcel);
            let (page, at) =
                Section::adopt(first(objects)?, PAGE)?.map_last_page(Access::ReadWrite)?;
            page.write(at, &label.finish()?.0)
        }
    }
}

pub(crate) fn pack(handle: &Handle) -> Result<OwnedHandle> {
    if let Payload::NativeMemory { .. } | Payload::NativeSync(_) = handle.payload() {
        return Err(err!(
            Unsupported,
            "one NT handle cannot hold both a driver's handle and its description; use a name or \
             duplicate_into, or pass the driver's handle itself"
        ));
    }
    first(handle.to_packed_message()?.finish()?.1)
}

fn first(objects: Vec<OwnedHandle>) -> Result<OwnedHandle> {
    objects.into_iter().next().ok_or_else(|| err!(InvalidHandle, "the object has no section"))
}

pub(crate) fn unpack(packed: BorrowedHandle<'_>) -> Result<Handle> {
    let read_label = || {
        let (page, at) = Section::adopt(duplicate(packed)?, PAGE)?.map_last_page(Access::Read)?;
        let mut magic = [0; 4];
        page.read(at, &mut magic)?;
        match &magic {
            b"XFNC" => read_message(&page, at),
            _ => Err(err!(InvalidHandle, "it has no label")),
        }
    };
    let label = read_label().map_err(|cause| match cause.kind() {
        ErrorKind::InvalidHandle => {
            reworded(&cause, err!(InvalidHandle, "the handle is not a packed crossfence handle"))
        }
        _ => cause,
    })?;
    let parcel = Reader::new(MessageType::Answer, label, Vec::new())?.get::<Parcel>()?;
    let mut objects = vec![duplicate(packed)?];
    objects.extend(parcel.references.get(1).map(|bell| open_bell(bell, packed)).transpose()?);

    let mut message = Reader::new(MessageType::Handle, parcel.bytes, objects)?;
    if NameTicket::import(&mut message)?.is_some() {
        return Err(err!(Protocol, "a packed handle claims a name"));
    }
    let may_write = nt::access_of(packed)? & WRITE != 0;
    Handle::adopt(message, None, None, if may_write { Access::ReadWrite } else { Access::Read })
}

fn open_bell(reference: &Reference, packed: BorrowedHandle<'_>) -> Result<OwnedHandle> {
    if reference.id(BELL_PREFIX).is_none() {
        return Err(err!(Protocol, "the packed handle names something else for its bell"));
    }
    let path = Path::parse(&reference.path)?;
    let attempt = || match path.open_section(READ | WRITE) {
        Err(error) if error.kind() == ErrorKind::NotFound => {
            bell::create_section(&path, &Descriptor::of_object(packed)?.owned_here()?)
        }
        opened => opened,
    };
    // Others may make it, and let go of it, between the two calls.
    let is_race = |it: &Result<_>| it.as_ref().is_err_and(|it| it.kind() == ErrorKind::NameTaken);
    let opened = std::iter::repeat_with(attempt).take(100).find(|it| !is_race(it));
    opened.unwrap_or_else(attempt).map_err(|cause| match cause.kind() {
        ErrorKind::AccessDenied => cause.context(
            "another user needs a grant to unpack it, and another session a holder that is alive",
        ),
        _ => cause,
    })
}
