//! A device with its immediate context: the program's, or the helper device's.

use std::ffi::c_void;
use std::ptr::{null, null_mut};
use std::sync::Mutex;

use crossfence::{NativeHandle, Result};
use windows::Win32::Graphics::Direct3D::*;
use windows::Win32::Graphics::Direct3D10::ID3D10Multithread;
use windows::Win32::Graphics::Direct3D11::*;
use windows::Win32::Graphics::Dxgi::IDXGIAdapter;
use windows::core::{BOOL, HRESULT, Interface};

use crate::error::{During, err, out};
use crate::facts::not_2d;
use crate::handles::{DriverHandle, READ_AND_WRITE};
use crate::made_once;
use crate::rows::{Rows, RowsMut};
use crate::shape::Shape;
use crate::system::{function, poll};

/// The context is protected, so any thread may call it.
#[derive(Clone)]
pub(super) struct Context {
    pub device: ID3D11Device,
    pub immediate: ID3D11DeviceContext,
}

pub(super) fn create_device(adapter: &IDXGIAdapter) -> Result<ID3D11Device> {
    type Create = unsafe extern "system" fn(
        adapter: *mut c_void,
        driver_type: D3D_DRIVER_TYPE,
        software: *mut c_void,
        flags: D3D11_CREATE_DEVICE_FLAG,
        levels: *const D3D_FEATURE_LEVEL,
        level_count: u32,
        sdk_version: u32,
        device: *mut Option<ID3D11Device>,
        level: *mut D3D_FEATURE_LEVEL,
        context: *mut c_void,
    ) -> HRESULT;
    let (adapter, kind, flags) =
        (adapter.as_raw(), D3D_DRIVER_TYPE_UNKNOWN, D3D11_CREATE_DEVICE_BGRA_SUPPORT);
    // SAFETY: that is the function's type, and each null pointer is optional.
    unsafe {
        let create: Create = function(c"d3d11.dll", c"D3D11CreateDevice")?;
        let none = null_mut();
        out(|made| {
            create(
                adapter,
                kind,
                none,
                flags,
                null(),
                0,
                D3D11_SDK_VERSION,
                made,
                none.cast(),
                none,
            )
            .ok()
        })
        .during("D3D11CreateDevice")
    }
}

impl Context {
    pub fn of(device: &ID3D11Device) -> Result<Self> {
        // SAFETY: these calls take no pointers.
        unsafe {
            if device.GetCreationFlags() & D3D11_CREATE_DEVICE_SINGLETHREADED.0 != 0 {
                return Err(err!(
                    InvalidArgument,
                    "textures are released on any thread; create the device without \
                     D3D11_CREATE_DEVICE_SINGLETHREADED"
                ));
            }
            let immediate = device.GetImmediateContext().during("GetImmediateContext")?;
            // The same interface as `ID3D11Multithread`, which Windows 7 has on the device only.
            let guard = immediate.cast::<ID3D10Multithread>().or_else(|_| device.cast());
            _ = guard.during("QueryInterface(ID3D11Multithread)")?.SetMultithreadProtected(true);
            Ok(Self { device: device.clone(), immediate })
        }
    }

    pub fn level(&self) -> i32 {
        // SAFETY: there are no arguments.
        unsafe { self.device.GetFeatureLevel() }.0
    }

    pub fn check_alive(&self) -> Result<()> {
        // SAFETY: there are no arguments.
        unsafe { self.device.GetDeviceRemovedReason() }.during("GetDeviceRemovedReason")
    }

    pub fn finish(&self) -> Result<()> {
        let desc = D3D11_QUERY_DESC { Query: D3D11_QUERY_EVENT, MiscFlags: 0 };
        // SAFETY: the pointers outlive the calls, and an event query's data is a `BOOL`.
        unsafe {
            let query =
                out(|made| self.device.CreateQuery(&desc, Some(made))).during("CreateQuery")?;
            self.immediate.End(&query);
            self.immediate.Flush();
            poll(|| {
                let mut is_done = BOOL(0);
                let data = Some((&raw mut is_done).cast());
                self.immediate
                    .GetData(&query, data, 4, 0)
                    .during("ID3D11DeviceContext::GetData")?;
                Ok(is_done.as_bool())
            })?;
        }
        self.check_alive()
    }

    pub fn create_texture(&self, desc: &D3D11_TEXTURE2D_DESC) -> Result<ID3D11Texture2D> {
        // SAFETY: the pointers outlive the call.
        out(|made| unsafe { self.device.CreateTexture2D(desc, None, Some(made)) })
            .during("ID3D11Device::CreateTexture2D")
    }

    pub fn create_buffer(&self, desc: &D3D11_BUFFER_DESC) -> Result<ID3D11Buffer> {
        // SAFETY: the pointers outlive the call.
        out(|made| unsafe { self.device.CreateBuffer(desc, None, Some(made)) })
            .during("ID3D11Device::CreateBuffer")
    }

    /// Opens a texture with the call that its kind of handle takes.
    pub fn open_texture(&self, handle: &NativeHandle) -> Result<ID3D11Texture2D> {
        let device1 =
            || self.device.cast::<ID3D11Device1>().during("QueryInterface(ID3D11Device1)");
        // SAFETY: the driver vets the handle or name, which outlives the call.
        let resource: ID3D11Resource = unsafe {
            match DriverHandle::of(handle)? {
                DriverHandle::Kmt(value) => out(|made| self.device.OpenSharedResource(value, made))
                    .opening("ID3D11Device::OpenSharedResource"),
                DriverHandle::Nt(value) => (device1()?.OpenSharedResource1(value))
                    .opening("ID3D11Device1::OpenSharedResource1"),
                DriverHandle::Name(name) => (device1()?
                    .OpenSharedResourceByName(&name, READ_AND_WRITE))
                .opening("ID3D11Device1::OpenSharedResourceByName"),
            }
        }?;
        resource.cast().map_err(|_| not_2d())
    }

    /// Copies `source` to `staging`, waits for that, and copies on to `into`.
    ///
    /// # Safety
    ///
    /// Both are this device's and have `shape`, and no other thread uses `staging`.
    pub unsafe fn read(
        &self,
        shape: &Shape,
        source: &ID3D11Resource,
        staging: &ID3D11Resource,
        into: &RowsMut<'_>,
    ) -> Result<()> {
        let mut mapped = D3D11_MAPPED_SUBRESOURCE::default();
        // SAFETY: the caller's promise, and the rows are used only while they are mapped.
        unsafe {
            self.immediate.CopyResource(staging, source);
            (self.immediate.Map(staging, 0, D3D11_MAP_READ, 0, Some(&mut mapped)))
                .during("ID3D11DeviceContext::Map")?;
            Rows::mapped(shape, mapped.pData.cast(), mapped.RowPitch).copy_to(into);
            self.immediate.Unmap(staging, 0);
        }
        Ok(())
    }
}

/// A second device on the same adapter, made on first use.
///
/// Direct3D 11 signals fences and maps memory only through a context. Our own threads must not use
/// the program's, and it may itself be stuck waiting for the fence. So they use this one.
pub(super) struct HelperDevice {
    adapter: IDXGIAdapter,
    context: Mutex<Option<Context>>,
}

impl HelperDevice {
    pub fn new(adapter: IDXGIAdapter) -> Self {
        Self { adapter, context: Mutex::new(None) }
    }

    pub fn context(&self) -> Result<Context> {
        made_once(&self.context, || Context::of(&create_device(&self.adapter)?))
    }
}
