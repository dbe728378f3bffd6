use std::os::windows::io::{AsHandle, BorrowedHandle, OwnedHandle};
use std::ptr::NonNull;

use windows::Win32::Foundation::{ERROR_ALREADY_EXISTS, GetLastError, INVALID_HANDLE_VALUE};
use windows::Win32::System::Memory::{
    CreateFileMappingW, FILE_MAP_READ, FILE_MAP_WRITE, MEMORY_MAPPED_VIEW_ADDRESS, MapViewOfFile,
    OpenFileMappingW, PAGE_READWRITE, SEC_FILE, SEC_IMAGE, SEC_RESERVE, UnmapViewOfFile,
};
use windows::core::PCWSTR;

use super::descriptor::Descriptor;
use super::nt::{self, QUERY, READ_CONTROL};
use super::{During, duplicate_from, last_error, os_error, own, raw, reworded, this_process};
use crate::sys::Mapping;
use crate::types::error::err;
use crate::{Access, ErrorKind, Name, Result};

pub(crate) const MAP_READ: u32 = FILE_MAP_READ.0;
/// The rights of a reader.
pub(crate) const READ: u32 = MAP_READ | QUERY | READ_CONTROL;
/// What a writer has beyond those.
pub(crate) const WRITE: u32 = FILE_MAP_WRITE.0;

pub(crate) const PAGE: usize = 4096;
/// A view starts at a multiple of this.
const VIEW_ALIGNMENT: u64 = 64 * 1024;

/// Shared memory: a committed section of the paging file, which can neither shrink nor fault.
pub(crate) struct Section {
    handle: OwnedHandle,
    len: usize,
}

impl Section {
    /// Takes a section of which `len` bytes will be used.
    pub(crate) fn adopt(handle: OwnedHandle, len: usize) -> Result<Self> {
        Self::adopt_between(handle, len, len)
    }

    /// Takes a section of at least `least` bytes, of which up to `most` will be used.
    pub fn adopt_between(handle: OwnedHandle, least: usize, most: usize) -> Result<Self> {
        let size = checked_len(&handle)?;
        if size < least as u64 {
            return Err(err!(
                InvalidHandle,
                "the shared memory has {size} bytes, and needs {least}"
            ));
        }
        Ok(Self { handle, len: size.min(most as u64) as usize })
    }

    /// The bytes that [`map`](Self::map) maps.
    pub fn len(&self) -> usize {
        self.len
    }

    /// A handle for a peer. The kernel limits it to `access`.
    pub(crate) fn duplicate(&self, access: Access) -> Result<OwnedHandle> {
        duplicate_from(this_process(), raw(self), Some(rights(access)))
    }

    pub fn origin(&self, access: Access) -> Result<Origin> {
        self.duplicate(access).map(Origin)
    }

    pub fn map(&self, access: Access) -> Result<Mapping> {
        self.map_range(0, self.len, access)
    }

    /// Maps the end of the whole section, and gives the offset of its last page in the mapping.
    pub fn map_last_page(&self, access: Access) -> Result<(Mapping, u64)> {
        let total = checked_len(self)?;
        let last = total.saturating_sub(PAGE as u64) / PAGE as u64 * PAGE as u64;
        let start = last / VIEW_ALIGNMENT * VIEW_ALIGNMENT;
        Ok((self.map_range(start, (total - start) as usize, access)?, last - start))
    }

    fn map_range(&self, start: u64, len: usize, access: Access) -> Result<Mapping> {
        let mode = if access == Access::Read { FILE_MAP_READ } else { FILE_MAP_WRITE };
        // SAFETY: the kernel picks the address, so no existing mapping is touched.
        let view =
            unsafe { MapViewOfFile(raw(self), mode, (start >> 32) as u32, start as u32, len) };
        let view = NonNull::new(view.Value.cast()).ok_or_else(|| last_error("MapViewOfFile"))?;
        // SAFETY: the view was just mapped, and all of a checked section is committed for good.
        Ok(unsafe { Mapping::new(view, len, access) })
    }
}

/// What host memory keeps of its section.
pub(crate) struct Origin(OwnedHandle);

impl AsHandle for Origin {
    fn as_handle(&self) -> BorrowedHandle<'_> {
        self.0.as_handle()
    }
}

impl AsHandle for Section {
    fn as_handle(&self) -> BorrowedHandle<'_> {
        self.handle.as_handle()
    }
}

pub(crate) fn rights(access: Access) -> u32 {
    if access == Access::Read { READ } else { READ | WRITE }
}

pub(crate) fn checked_len(section: impl AsHandle) -> Result<u64> {
    let not_memory = || err!(InvalidHandle, "the handle is not committed shared memory");
    let facts = nt::section_facts(section).map_err(|cause| reworded(&cause, not_memory()))?;
    // A file can fail to be read, and a reserved page faults.
    match facts.flags & (SEC_FILE | SEC_IMAGE | SEC_RESERVE).0 {
        0 => Ok(facts.len),
        _ => Err(not_memory()),
    }
}

/// A name that Win32 resolves, with its NUL.
#[derive(Clone, Debug)]
pub(crate) struct Win32Name(Vec<u16>);

impl Win32Name {
    /// Takes `name` up to its first NUL, if it has one.
    pub fn new(name: &[u16]) -> Result<Self> {
        let mut name: Vec<u16> = name.iter().copied().take_while(|&unit| unit != 0).collect();
        if !(1..=Name::MAX_LEN).contains(&name.len()) {
            return Err(err!(InvalidArgument, "a name has 1 to {} UTF-16 units", Name::MAX_LEN));
        }
        name.push(0);
        Ok(Self(name))
    }

    fn as_ptr(&self) -> PCWSTR {
        PCWSTR(self.0.as_ptr())
    }
}

/// Creates a section with no name, or with one that Win32 resolves.
pub(crate) fn create_by_win32(
    name: Option<&Win32Name>,
    len: u64,
    descriptor: &Descriptor,
) -> Result<OwnedHandle> {
    const CALL: &str = "CreateFileMappingW";
    let attributes = descriptor.attributes();
    let high = (len >> 32) as u32;
    let low = len as u32;
    let name = name.map_or(PCWSTR::null(), Win32Name::as_ptr);
    // SAFETY: the name and the attributes are live, and the call makes a handle.
    let created = unsafe {
        CreateFileMappingW(INVALID_HANDLE_VALUE, Some(&attributes), PAGE_READWRITE, high, low, name)
            .map(|handle| (GetLastError(), own(handle)))
    };
    let error = match created.during(CALL) {
        Ok((code @ ERROR_ALREADY_EXISTS, _)) => os_error(CALL, code),
        Ok((_, handle)) => return Ok(handle),
        Err(error) => error,
    };
    Err(match error.kind() {
        ErrorKind::NameTaken | ErrorKind::InvalidHandle => {
            reworded(&error, err!(NameTaken, "another kernel object has the name; choose another"))
        }
        ErrorKind::AccessDenied => error.context(
            r"the name is another user's, or is a Global\ one, which takes SeCreateGlobalPrivilege",
        ),
        _ => error,
    })
}

/// Opens a section by a name that Win32 resolves.
pub(crate) fn open_by_win32(name: &Win32Name, access: u32) -> Result<OwnedHandle> {
    // SAFETY: the name ends with a NUL, and the call makes a handle.
    unsafe { Ok(own(OpenFileMappingW(access, false, name.as_ptr()).during("OpenFileMappingW")?)) }
}

/// # Safety
///
/// The range is one whole view from [`Section::map`], and is not used again.
pub(in crate::sys) unsafe fn unmap(start: NonNull<u8>, _: usize) {
    // SAFETY: the caller's promise.
    _ = unsafe { UnmapViewOfFile(MEMORY_MAPPED_VIEW_ADDRESS { Value: start.as_ptr().cast() }) };
}
