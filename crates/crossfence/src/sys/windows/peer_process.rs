//! Opening another process, and duplicating handles out of it and into it.

use std::os::windows::io::{AsHandle, BorrowedHandle, OwnedHandle};

use windows::Win32::Foundation::{
    DUPLICATE_CLOSE_SOURCE, DUPLICATE_SAME_ACCESS, DuplicateHandle, HANDLE,
};
use windows::Win32::System::Threading::{
    GetProcessId, OpenProcess, PROCESS_ACCESS_RIGHTS, PROCESS_DUP_HANDLE,
    PROCESS_QUERY_LIMITED_INFORMATION,
};

use super::nt::SYNCHRONIZE;
use super::{During, duplicate_from, from_bits, own, raw, this_process, to_bits};
use crate::Result;
use crate::types::error::err;

/// Opens a process with the right to duplicate handles, and no other.
pub(crate) fn open_for_handles(pid: u32) -> Result<OwnedHandle> {
    open_process(pid, PROCESS_DUP_HANDLE.0)
}

fn open_process(pid: u32, access: u32) -> Result<OwnedHandle> {
    // SAFETY: the call makes a handle.
    unsafe {
        Ok(own(OpenProcess(PROCESS_ACCESS_RIGHTS(access), false, pid).during("OpenProcess")?))
    }
}

/// Opens a process to wait for its end, by way of its own handle table if that is all that is allowed.
pub(crate) fn open_for_waiting(pid: u32) -> Option<OwnedHandle> {
    open_process(pid, SYNCHRONIZE).ok().or_else(|| {
        // In the other process's table, the pseudo-handle stands for that process.
        let table = open_for_handles(pid).ok()?;
        let access = SYNCHRONIZE | PROCESS_QUERY_LIMITED_INFORMATION.0;
        let process = duplicate_from(table.as_handle(), raw(this_process()), Some(access)).ok()?;
        // SAFETY: the handle is open. Under Wine it is to this process, and of no use.
        (unsafe { GetProcessId(raw(&process)) } == pid).then_some(process)
    })
}

/// Copies a handle that a peer says `process` has.
pub(crate) fn pull(process: impl AsHandle, handle: u32) -> Result<OwnedHandle> {
    // A negative value would stand for the process itself, or for a thread.
    if handle as i32 <= 0 {
        return Err(err!(InvalidHandle, "the peer gave {handle:#x} for a handle"));
    }
    duplicate_from(process.as_handle(), from_bits(handle), None)
}

/// Handles that were duplicated into a process. Unless it is told of them, they are closed again.
pub(crate) struct Pushed<'a> {
    process: BorrowedHandle<'a>,
    pub handles: Vec<u32>,
}

impl<'a> Pushed<'a> {
    pub fn new(process: BorrowedHandle<'a>) -> Self {
        Self { process, handles: Vec::new() }
    }

    pub fn push(&mut self, object: impl AsHandle) -> Result<u32> {
        let source = raw(this_process());
        let target = raw(self.process);
        let mut copy = HANDLE::default();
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
        let process = raw(self.process);
        let nowhere = HANDLE::default();
        for handle in self.handles.iter().map(|&handle| from_bits(handle)) {
            let no_copy = std::ptr::null_mut();
            // SAFETY: `push` made the handle, and nothing in that process knows of it.
            _ = unsafe {
                DuplicateHandle(process, handle, nowhere, no_copy, 0, false, DUPLICATE_CLOSE_SOURCE)
            };
        }
    }
}
