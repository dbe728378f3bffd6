use std::ffi::c_void;
use std::os::windows::io::{AsHandle, AsRawHandle, BorrowedHandle, IntoRawHandle, OwnedHandle};
use std::ptr::NonNull;
use std::time::Duration;

use crossfence::{Adapter, Buffer, Device, Error, FenceWatch, Handle, Result, Texture};
use crossfence_d3d::D3d11Device;
use windows::Win32::Graphics::Direct3D11::ID3D11Device;
use windows::core::{IUnknown, Interface};

use crate::error::err;

/// # Safety
///
/// No other thread closes `raw` during `'a`.
pub(crate) unsafe fn borrow<'a>(raw: isize) -> Result<BorrowedHandle<'a>> {
    if raw == 0 {
        return Err(err!(InvalidHandle, "NULL is no handle"));
    }
    // SAFETY: the caller's promise. The kernel refuses a value that is not open.
    Ok(unsafe { BorrowedHandle::borrow_raw(raw as _) })
}

pub(crate) fn into_raw(object: OwnedHandle) -> isize {
    object.into_raw_handle() as isize
}

pub(crate) fn pollable(watch: &FenceWatch) -> isize {
    watch.as_handle().as_raw_handle() as isize
}

fn no_sockets() -> Error {
    err!(Unsupported, "Windows sends no handle over a socket; use xf_handle_duplicate_into")
}

pub(crate) fn send(_: &Handle, _: BorrowedHandle<'_>, _: Duration) -> Result<()> {
    Err(no_sockets())
}

pub(crate) fn receive(_: BorrowedHandle<'_>, _: Duration) -> Result<Handle> {
    Err(no_sockets())
}

pub(crate) fn duplicate_into(handle: &Handle, process: BorrowedHandle<'_>) -> Result<String> {
    handle.duplicate_into(process)
}

pub(crate) struct D3d11(D3d11Device);

impl D3d11 {
    pub(crate) fn adapters() -> Result<Vec<Adapter>> {
        D3d11Device::adapters()
    }

    pub(crate) fn create(adapter: Option<&Adapter>) -> Result<Self> {
        adapter.map_or_else(D3d11Device::new, D3d11Device::on_adapter).map(Self)
    }

    /// # Safety
    ///
    /// `raw` is a COM object.
    pub(crate) unsafe fn adopt(raw: NonNull<c_void>) -> Result<Self> {
        let raw = raw.as_ptr();
        // SAFETY: the caller's promise.
        let object = unsafe { IUnknown::from_raw_borrowed(&raw) };
        match object.and_then(|object| object.cast::<ID3D11Device>().ok()) {
            Some(device) => D3d11Device::adopt(&device).map(Self),
            None => Err(err!(InvalidArgument, "`d3d11_device` is no ID3D11Device")),
        }
    }

    pub(crate) fn device(&self) -> &Device {
        &self.0
    }

    pub(crate) fn planes(&self, texture: &Texture) -> Result<Vec<*mut c_void>> {
        let objects = self.0.planes(texture)?.into_iter().filter(|plane| plane.slice == 0);
        Ok(objects.map(|plane| plane.texture.as_raw()).collect())
    }

    pub(crate) fn buffer(&self, buffer: &Buffer) -> Result<*mut c_void> {
        Ok(self.0.buffer(buffer)?.as_raw())
    }
}
