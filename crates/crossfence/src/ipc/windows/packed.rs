//! An object as one NT handle: that of the section with its contents or state.
//!
//! The section's last page is a *trailer* with the rest of the message. A notifier is not kept alive,
//! and whoever unpacks after its last holder has gone makes it anew.

use std::os::windows::io::{BorrowedHandle, OwnedHandle};

use super::messages::{PullMessage, Reference};
use super::names::NameTicket;
use super::notifier::{self, NOTIFIER_PREFIX};
use super::record::read_message;
use super::section::{MEMORY_PREFIX, memory_path};
use crate::ipc::Unpacked;
use crate::ipc::wire::{MessageType, Reader, Writer};
use crate::sys::windows::descriptor::Descriptor;
use crate::sys::windows::nt::{self, Path};
use crate::sys::windows::reworded;
use crate::sys::windows::section::{self, PAGE, READ, WRITE, Win32Name};
use crate::sys::{Section, duplicate};
use crate::types::error::err;
use crate::{Access, ErrorKind, Result};

/// Whether a packed handle can hold a driver's handles. No NT handle can hold another.
pub(crate) const PACKS_DRIVER_HANDLES: bool = false;

/// Writes the trailer of a new object. A holder that may only read could not do that later.
pub(crate) fn prepare_pack(message: impl FnOnce() -> Result<Writer>) -> Result<()> {
    let (message, objects) = PullMessage::new(message()?)?;
    let mut trailer = Writer::new(MessageType::Answer);
    trailer.put(&message);
    let (page, at) = Section::adopt(first(objects)?, PAGE)?.map_last_page(Access::ReadWrite)?;
    page.write(at, &trailer.finish()?.0)
}

pub(crate) fn pack(message: Writer) -> Result<OwnedHandle> {
    first(message.finish()?.1)
}

fn first(objects: Vec<OwnedHandle>) -> Result<OwnedHandle> {
    objects.into_iter().next().ok_or_else(|| err!(InvalidHandle, "the object has no section"))
}

/// Opens the packed handle that was created with this name.
pub(crate) fn open_named(name: &Win32Name) -> Result<OwnedHandle> {
    with_most_access(|access| section::open_by_win32(name, access))
}

/// The id in the name of a packed handle's section, which has the form of a KMT value.
pub(crate) fn kmt_value(packed: &OwnedHandle) -> Result<u32> {
    let reference = Reference::to(packed)?;
    let value = reference.id(MEMORY_PREFIX).and_then(|id| u32::from_str_radix(id, 16).ok());
    value.ok_or_else(|| err!(Unsupported, "an object that is packed under a name has no KMT value"))
}

/// Opens the packed handle that has this [`kmt_value`].
pub(crate) fn open_kmt(value: u32) -> Result<OwnedHandle> {
    let path = memory_path(value)?;
    with_most_access(|access| path.open_section(access)).map_err(|cause| match cause.kind() {
        ErrorKind::NotFound => {
            reworded(&cause, err!(InvalidHandle, "no object has the value {value:#x}"))
        }
        _ => cause,
    })
}

fn with_most_access(open: impl Fn(u32) -> Result<OwnedHandle>) -> Result<OwnedHandle> {
    open(section::rights(Access::ReadWrite)).or_else(|error| match error.kind() {
        ErrorKind::AccessDenied => open(section::rights(Access::Read)),
        _ => Err(error),
    })
}

pub(crate) fn unpack(packed: BorrowedHandle<'_>) -> Result<Unpacked> {
    let trailer = read_trailer(packed).map_err(|cause| match cause.kind() {
        ErrorKind::InvalidHandle => {
            reworded(&cause, err!(InvalidHandle, "the handle is not a packed crossfence handle"))
        }
        _ => cause,
    })?;
    let message = Reader::new(MessageType::Answer, trailer, Vec::new())?.get::<PullMessage>()?;
    let mut objects = vec![duplicate(packed)?];
    if let Some(notifier) = message.references.get(1) {
        objects.push(open_notifier(notifier, packed)?);
    }

    let mut contents = Reader::new(MessageType::Handle, message.bytes, objects)?;
    if NameTicket::import(&mut contents)?.is_some() {
        return Err(err!(Protocol, "a packed handle claims a name"));
    }
    let may_write = nt::access_of(packed)? & WRITE != 0;
    let access = if may_write { Access::ReadWrite } else { Access::Read };
    Ok(Unpacked { contents, ticket: None, access })
}

fn read_trailer(packed: BorrowedHandle<'_>) -> Result<Vec<u8>> {
    let (page, at) = Section::adopt(duplicate(packed)?, PAGE)?.map_last_page(Access::Read)?;
    let mut magic = [0; 4];
    page.read(at, &mut magic)?;
    match &magic {
        b"XFNC" => read_message(&page, at),
        _ => Err(err!(InvalidHandle, "it has no trailer")),
    }
}

fn open_notifier(reference: &Reference, packed: BorrowedHandle<'_>) -> Result<OwnedHandle> {
    if reference.id(NOTIFIER_PREFIX).is_none() {
        return Err(err!(Protocol, "the packed handle names something else for its notifier"));
    }
    let path = Path::parse(&reference.path)?;
    let attempt = || match path.open_section(READ | WRITE) {
        Err(error) if error.kind() == ErrorKind::NotFound => {
            notifier::create_section(&path, &Descriptor::of_object(packed)?.owned_here()?)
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
