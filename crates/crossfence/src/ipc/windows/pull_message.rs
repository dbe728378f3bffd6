//! Messages whose objects stay with the writer, for the reader to fetch.

use std::os::windows::io::OwnedHandle;

use super::messages::{Class, PullMessage, Reference};
use super::notifier::NOTIFIER_PREFIX;
use super::section::MEMORY_PREFIX;
use crate::Result;
use crate::ipc::wire::Writer;
use crate::sys::windows::account::{Identity, Sid};
use crate::sys::windows::descriptor::Descriptor;
use crate::sys::windows::nt::{self, Path, READ_CONTROL};
use crate::sys::windows::section::{READ, WRITE};
use crate::sys::windows::{driver_object, raw, to_bits};
use crate::types::error::err;

/// More than any message has.
pub(super) const MAX_OBJECTS: usize = 10;

impl PullMessage {
    /// Also gives the objects, which the caller must keep for as long as a reader may fetch them.
    pub fn new(message: Writer) -> Result<(Self, Vec<OwnedHandle>)> {
        let (bytes, objects) = message.finish()?;
        let references = objects.iter().map(Reference::to).collect::<Result<_>>()?;
        Ok((Self { bytes, references }, objects))
    }
}

impl Reference {
    pub fn to(object: &OwnedHandle) -> Result<Self> {
        let kind = nt::type_of(object)?;
        let class = match kind.as_str() {
            "Section" => Class::Section,
            "DxgkSharedSyncObject" => Class::DriverSync,
            _ if kind.starts_with("Dxgk") => Class::DriverMemory,
            _ => Class::Other,
        };
        let path = (kind != "File").then(|| nt::path_of(object).ok()).flatten();
        let handle = to_bits(raw(object));
        let access = nt::access_of(object)?;
        Ok(Self { handle, access, class, path: path.unwrap_or_default() })
    }

    /// The rest of the object's name, if it starts with `prefix`.
    pub fn id(&self, prefix: &str) -> Option<&str> {
        self.path.rsplit('\\').next()?.strip_prefix(prefix)
    }

    /// Whether it is a section of the library's, whose name is enough to open it.
    pub fn is_ours(&self) -> bool {
        self.class == Class::Section
            && self.id(MEMORY_PREFIX).or(self.id(NOTIFIER_PREFIX)).is_some()
    }

    pub fn has_way_by_name(&self) -> bool {
        self.class != Class::Other && !self.path.is_empty()
    }

    /// Opens the object by its name. It must belong to `owner`, or a peer of another user could
    /// pass this user's own memory off as shared.
    pub fn open(&self, owner: &Sid) -> Result<OwnedHandle> {
        let path = Path::parse(&self.path)?;
        let access = self.access | READ_CONTROL;
        let object = match self.class {
            Class::Section => path.open_section(access & (READ | WRITE)),
            Class::DriverMemory => driver_object::open_memory(&path, access),
            Class::DriverSync => driver_object::open_sync(&path, access),
            Class::Other => Err(err!(InvalidHandle, "the peer's object cannot be opened by name")),
        }?;
        if *owner != Identity::get()?.user && Descriptor::of_object(&object)?.owner()? != *owner {
            return Err(err!(AccessDenied, "the peer offers an object that is not its own"));
        }
        Ok(object)
    }
}
