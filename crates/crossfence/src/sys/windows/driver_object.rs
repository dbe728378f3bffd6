//! Opening a graphics driver's shared objects by name.

use std::os::windows::io::OwnedHandle;

use windows::Win32::Foundation::{HANDLE, NTSTATUS};
use windows::Win32::System::LibraryLoader::{
    GetProcAddress, LOAD_LIBRARY_SEARCH_SYSTEM32, LoadLibraryExW,
};
use windows::core::{PCSTR, w};

use super::During;
use super::nt::{Attributes, Path};
use crate::Result;
use crate::types::error::err;

pub(crate) fn open_memory(path: &Path, access: u32) -> Result<OwnedHandle> {
    open(path, access, "D3DKMTOpenNtHandleFromName\0")
}

pub(crate) fn open_sync(path: &Path, access: u32) -> Result<OwnedHandle> {
    open(path, access, "D3DKMTOpenSyncObjectNtHandleFromName\0")
}

/// Makes one of the two calls. They are gdi32's, which is not loaded before it is needed.
fn open(path: &Path, access: u32, call: &'static str) -> Result<OwnedHandle> {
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
