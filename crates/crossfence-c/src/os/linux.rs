use std::ffi::c_void;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, IntoRawFd, OwnedFd};
use std::ptr::NonNull;
use std::time::Duration;

use crossfence::{Adapter, Buffer, Device, Error, FenceWatch, Handle, Result, Texture};

use crate::error::err;

/// # Safety
///
/// No other thread closes `raw` during `'a`.
pub(crate) unsafe fn borrow<'a>(raw: isize) -> Result<BorrowedFd<'a>> {
    match i32::try_from(raw) {
        // SAFETY: the caller's promise. The kernel refuses a number that is not open.
        Ok(fd @ 0..) => Ok(unsafe { BorrowedFd::borrow_raw(fd) }),
        _ => Err(err!(InvalidHandle, "{raw} is no file descriptor")),
    }
}

pub(crate) fn into_raw(object: OwnedFd) -> isize {
    object.into_raw_fd() as isize
}

pub(crate) fn pollable(watch: &FenceWatch) -> isize {
    watch.as_fd().as_raw_fd() as isize
}

pub(crate) fn send(handle: &Handle, socket: BorrowedFd<'_>, timeout: Duration) -> Result<()> {
    handle.send(socket, timeout)
}

pub(crate) fn receive(socket: BorrowedFd<'_>, timeout: Duration) -> Result<Handle> {
    Handle::receive(socket, timeout)
}

pub(crate) fn duplicate_into(_: &Handle, _: BorrowedFd<'_>) -> Result<String> {
    Err(err!(Unsupported, "only Windows duplicates into a process; use xf_handle_send"))
}

/// There is none.
pub(crate) enum D3d11 {}

fn no_direct3d() -> Error {
    err!(Unsupported, "only Windows has Direct3D")
}

impl D3d11 {
    pub(crate) fn adapters() -> Result<Vec<Adapter>> {
        Err(no_direct3d())
    }

    pub(crate) fn create(_: Option<&Adapter>) -> Result<Self> {
        Err(no_direct3d())
    }

    pub(crate) unsafe fn adopt(_: NonNull<c_void>) -> Result<Self> {
        Err(no_direct3d())
    }

    pub(crate) fn device(&self) -> &Device {
        match *self {}
    }

    pub(crate) fn planes(&self, _: &Texture) -> Result<Vec<*mut c_void>> {
        match *self {}
    }

    pub(crate) fn buffer(&self, _: &Buffer) -> Result<*mut c_void> {
        match *self {}
    }
}
