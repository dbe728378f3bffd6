//! The adapter of a handle. A shared resource opens only on the one that made it.
//!
//! ```no_run
//! # fn open(handle: crossfence::NativeHandle) -> crossfence::Result<()> {
//! use crossfence_d3d::{D3d11Device, dxgi};
//!
//! let device = D3d11Device::on_adapter(&dxgi::adapter_of_native(&handle)?)?;
//! let texture = device.open_texture(&handle)?;
//! # Ok(())
//! # }
//! ```

use std::ffi::c_void;
use std::sync::Mutex;

use crossfence::{Adapter, ErrorKind, Handle, HandleType, NativeHandle, Result};
use windows::Win32::Foundation::LUID;
use windows::Win32::Graphics::Dxgi::{
    DXGI_ERROR_NOT_FOUND, IDXGIAdapter, IDXGIDevice, IDXGIFactory1, IDXGIFactory2,
};
use windows::core::{GUID, HRESULT, Interface};

use crate::error::{During, err, out};
use crate::handles::DriverHandle;
use crate::system::function;
use crate::{D3d11Device, D3d12Device, lock, made_once};

pub(crate) fn adapters() -> Result<Vec<Adapter>> {
    Ok(walk()?.into_iter().map(|(adapter, _)| adapter).collect())
}

/// DXGI's object for the adapter with the LUID of `adapter`, to make a device on.
pub fn find(adapter: &Adapter) -> Result<IDXGIAdapter> {
    let found = walk()?.into_iter().find(|(it, _)| it.luid == adapter.luid);
    found.map(|(_, raw)| raw).ok_or_else(|| {
        err!(WrongAdapter, "DXGI has no adapter with the LUID of {adapter}; a LUID ends at reboot")
    })
}

/// The adapter on which a texture or buffer of crossfence's opens.
///
/// DXGI is asked about a driver's handle. Where it cannot tell, as on Windows 7 and Wine, the
/// answer is the handle's own description.
pub fn adapter_of(handle: &Handle) -> Result<Adapter> {
    let asked = handle.native_memory().map(|memory| luid_of(&memory.allocations()[0].handle));
    match asked.transpose()?.flatten() {
        Some(luid) => with_luid(luid),
        None => (handle.adapter().cloned())
            .ok_or_else(|| err!(InvalidHandle, "the {} belongs to no adapter", handle.kind())),
    }
}

/// The adapter on which another program's shared resource opens.
///
/// Where DXGI cannot tell, as on Windows 7 and Wine or of a name, each adapter is tried in turn.
pub fn adapter_of_native(handle: &NativeHandle) -> Result<Adapter> {
    if handle.handle_type() == HandleType::D3d12Fence {
        return Err(err!(
            InvalidHandle,
            "the handle is a fence's, and only resources tell their adapter"
        ));
    }
    if let Some(luid) = luid_of(handle)? {
        return with_luid(luid);
    }
    let opens = |adapter: &Adapter| match handle.handle_type() {
        HandleType::D3d12Heap => D3d12Device::on_adapter(adapter)?.open_heap(handle).map(drop),
        HandleType::D3d12Resource => {
            D3d12Device::on_adapter(adapter)?.open_resource(handle).map(drop)
        }
        _ => D3d11Device::on_adapter(adapter)?.open_texture(handle).map(drop),
    };
    let mut first_refusal = None;
    for adapter in adapters()? {
        match opens(&adapter) {
            Ok(()) => return Ok(adapter),
            Err(error) => _ = first_refusal.get_or_insert(error),
        }
    }
    Err(first_refusal.unwrap_or_else(no_adapter).context("no adapter opens the handle"))
}

/// Checks, where DXGI can tell, that another program's resource is of `adapter`.
pub(crate) fn check_owner(handle: &NativeHandle, adapter: &Adapter) -> Result<()> {
    match luid_of(handle)? {
        Some(luid) if Some(luid) != adapter.luid => adapter.check_same_driver(&with_luid(luid)?),
        _ => Ok(()),
    }
}

/// `None` where DXGI cannot tell.
fn luid_of(handle: &NativeHandle) -> Result<Option<u64>> {
    let (DriverHandle::Nt(value) | DriverHandle::Kmt(value)) = DriverHandle::of(handle)? else {
        return Ok(None);
    };
    let Ok(factory) = factory()?.cast::<IDXGIFactory2>() else { return Ok(None) };
    // SAFETY: DXGI vets the handle.
    let luid = unsafe { factory.GetSharedResourceAdapterLuid(value) };
    match luid.opening("IDXGIFactory2::GetSharedResourceAdapterLuid") {
        Ok(luid) => Ok(Some(luid_bits(luid))),
        // DXGI promises an answer only for NT handles.
        Err(it) if it.kind() == ErrorKind::Unsupported || handle.handle_type().is_kmt() => Ok(None),
        Err(error) => Err(error),
    }
}

fn with_luid(luid: u64) -> Result<Adapter> {
    adapters()?.into_iter().find(|it| it.luid == Some(luid)).ok_or_else(|| {
        err!(WrongAdapter, "the handle's adapter, with LUID {luid:#x}, is not among DXGI's")
    })
}

pub(crate) fn luid_bits(luid: LUID) -> u64 {
    u64::from(luid.HighPart as u32) << 32 | u64::from(luid.LowPart)
}

/// Makes a device on the first adapter that can have one.
pub(crate) fn on_best<T>(
    adapters: Vec<Adapter>,
    make: impl Fn(&Adapter) -> Result<T>,
) -> Result<T> {
    let mut attempts = adapters.iter().map(make);
    let first = attempts.next().unwrap_or_else(|| Err(no_adapter()));
    first.or_else(|error| attempts.find_map(Result::ok).ok_or(error))
}

fn no_adapter() -> crossfence::Error {
    err!(Unsupported, "Direct3D finds no adapter")
}

/// The adapter of a Direct3D 10 or 11 device.
pub(crate) fn of_device(device: &impl Interface) -> Result<(Adapter, IDXGIAdapter)> {
    let device = device.cast::<IDXGIDevice>().during("QueryInterface(IDXGIDevice)")?;
    // SAFETY: there are no arguments.
    let raw = unsafe { device.GetAdapter() }.during("IDXGIDevice::GetAdapter")?;
    Ok((describe(&raw)?, raw))
}

fn describe(raw: &IDXGIAdapter) -> Result<Adapter> {
    // SAFETY: there are no arguments.
    let desc = unsafe { raw.GetDesc() }.during("IDXGIAdapter::GetDesc")?;
    let name = desc.Description.split(|&unit| unit == 0).next().unwrap_or_default();
    let mut adapter = Adapter::new(String::from_utf16_lossy(name));
    adapter.luid = Some(luid_bits(desc.AdapterLuid));
    Ok(adapter)
}

fn walk() -> Result<Vec<(Adapter, IDXGIAdapter)>> {
    let (factory, mut found) = (factory()?, Vec::new());
    loop {
        // SAFETY: any index may be asked for.
        match unsafe { factory.EnumAdapters(found.len() as u32) } {
            Err(error) if error.code() == DXGI_ERROR_NOT_FOUND => return Ok(found),
            raw => {
                let raw = raw.during("IDXGIFactory::EnumAdapters")?;
                found.push((describe(&raw)?, raw));
            }
        }
    }
}

fn factory() -> Result<IDXGIFactory1> {
    static FACTORY: Mutex<Option<IDXGIFactory1>> = Mutex::new(None);
    // SAFETY: there are no arguments. A factory never sees an adapter that came after it.
    lock(&FACTORY).take_if(|it| !unsafe { it.IsCurrent() }.as_bool());
    made_once(&FACTORY, create_factory)
}

fn create_factory() -> Result<IDXGIFactory1> {
    type Create = unsafe extern "system" fn(*const GUID, *mut c_void) -> HRESULT;
    // SAFETY: that is the function's type, and it stores the interface that is asked for.
    unsafe {
        let create: Create = function(c"dxgi.dll", c"CreateDXGIFactory1")?;
        out(|made| create(&IDXGIFactory1::IID, std::ptr::from_mut(made).cast()).ok())
            .during("CreateDXGIFactory1")
    }
}
