//! Messages whose objects stay with the writer, for the reader to fetch.

use std::os::windows::io::{AsHandle, BorrowedHandle, OwnedHandle};

use windows::Win32::Foundation::{
    DUPLICATE_CLOSE_SOURCE, DUPLICATE_SAME_ACCESS, DuplicateHandle, HANDLE, NTSTATUS,
};
use windows::Win32::System::LibraryLoader::{
    GetProcAddress, LOAD_LIBRARY_SEARCH_SYSTEM32, LoadLibraryExW,
};
use windows::core::{PCSTR, w};

use super::account::{Identity, Sid};
use super::bell::BELL_PREFIX;
use super::descriptor::Descriptor;
use super::layouts::{Class, Parcel, Reference};
use super::nt::{self, Attributes, Path, READ_CONTROL};
use super::section::{MEMORY_PREFIX, READ, WRITE};
use super::{During, duplicate_from, from_bits, raw, this_process, to_bits};
use crate::Result;
use crate::ipc::wire::Writer;
use crate::types::error::err;

/// More than any message has.
pub(super) const MAX_OBJECTS: usize = 10;

impl Parcel {
    /// The references lead somewhere for as long as the objects are kept.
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
        let (handle, access) = (to_bits(raw(object)), nt::access_of(object)?);
        Ok(Self { handle, access, class, path: path.unwrap_or_default() })
    }

    /// The rest of the object's name, if it starts with `prefix`.
    pub fn id(&self, prefix: &str) -> Option<&str> {
        self.path.rsplit('\\').next()?.strip_prefix(prefix)
    }

    /// Whether it is a section of the library's, whose name is enough to open it.
    pub fn is_ours(&self) -> bool {
        self.class == Class::Section && self.id(MEMORY_PREFIX).or(self.id(BELL_PREFIX)).is_some()
    }

    pub fn has_way_by_name(&self) -> bool {
        self.class != Class::Other && !self.path.is_empty()
    }

    /// Opens the object by its name. It must belong to `owner`, or a peer of another user could
    /// pass this user's own memory off as shared.
    pub fn open(&self, owner: &Sid) -> Result<OwnedHandle> {
        let (path, access) = (Path::parse(&self.path)?, self.access | READ_CONTROL);
        let object = match self.class {
            Class::Section => path.open_section(access & (READ | WRITE)),
            Class::DriverMemory => open_drivers(&path, access, "D3DKMTOpenNtHandleFromName\0"),
            Class::DriverSync => {
                open_drivers(&path, access, "D3DKMTOpenSyncObjectNtHandleFromName\0")
            }
            Class::Other => Err(err!(InvalidHandle, "the peer's object cannot be opened by name")),
        }?;
        if *owner != Identity::get()?.user && Descriptor::of_object(&object)?.owner()? != *owner {
            return Err(err!(AccessDenied, "the peer offers an object that is not its own"));
        }
        Ok(object)
    }
}

/// Opens a graphics driver's object with a call of gdi32's, which is loaded only now.
fn open_drivers(path: &Path, access: u32, call: &'static str) -> Result<OwnedHandle> {
    /// The argument of both calls.
    #[repr(C)]
    struct Request {
        access: u32,
        attributes: *const Attributes,
        handle: HANDLE,
    }
    type Open = unsafe extern "system" fn(*mut Request) -> NTSTATUS;

    let name = call.trim_end_matches('\0');
    // SAFETY: the names end with a NUL, both calls have this type, and both make a handle.
    unsafe {
        let gdi = LoadLibraryExW(w!("gdi32.dll"), None, LOAD_LIBRARY_SEARCH_SYSTEM32)
            .during("LoadLibraryExW")?;
        let open = GetProcAddress(gdi, PCSTR(call.as_ptr()))
            .ok_or_else(|| err!(Unsupported, "this system lacks {name}"))?;
        let open = std::mem::transmute::<unsafe extern "system" fn() -> isize, Open>(open);
        path.call(name, None, |out, attributes| {
            let mut request = Request { access, attributes, handle: HANDLE::default() };
            let status = open(&mut request);
            *out = request.handle;
            status
        })
    }
}

/// Copies a handle that a peer says `process` has.
pub(super) fn pull(process: impl AsHandle, handle: u32) -> Result<OwnedHandle> {
    // A negative value would stand for the process itself, or for a thread.
    if handle as i32 <= 0 {
        return Err(err!(InvalidHandle, "the peer gave {handle:#x} for a handle"));
    }
    duplicate_from(process.as_handle(), from_bits(handle), None)
}

/// Handles that were duplicated into a process. Unless it is told of them, they are closed again.
pub(super) struct Pushed<'a> {
    process: BorrowedHandle<'a>,
    pub handles: Vec<u32>,
}

impl<'a> Pushed<'a> {
    pub fn new(process: BorrowedHandle<'a>) -> Self {
        Self { process, handles: Vec::new() }
    }

    pub fn push(&mut self, object: impl AsHandle) -> Result<u32> {
        let (source, target, mut copy) =
            (raw(this_process()), raw(self.process), HANDLE::default());
        // SAFETY: the handles are open, and the source stays so.
        unsafe {
            DuplicateHandle(
                source,
                raw(&object),
                target,
                &mut copy,
                0,
                false,
                DUPLICATE_SAME_ACCESS,
            )
        }
        .during("DuplicateHandle")?;
        self.handles.push(to_bits(copy));
        Ok(to_bits(copy))
    }

    /// Leaves the handles with the process.
    pub fn hand_over(mut self) {
        self.handles.clear();
    }
}

impl Drop for Pushed<'_> {
    fn drop(&mut self) {
        let (process, nowhere) = (raw(self.process), HANDLE::default());
        for handle in self.handles.iter().map(|&handle| from_bits(handle)) {
            let no_copy = std::ptr::null_mut();
            // SAFETY: `push` made the handle, and nothing in that process knows of it.
            _ = unsafe {
                DuplicateHandle(process, handle, nowhere, no_copy, 0, false, DUPLICATE_CLOSE_SOURCE)
            };
        }
    }
}
