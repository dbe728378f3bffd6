//! The calls that share any kind of object.

use crossfence::internal::backend::ExportAttributes;
use crossfence::{HandleType, NativeHandle, Result};
use windows::Win32::Foundation::GENERIC_ALL;
use windows::Win32::Graphics::Direct3D12::{ID3D12Device, ID3D12DeviceChild};
use windows::core::Interface;

use crate::error::{During, out};
use crate::handles::{DriverHandle, arguments, take};

pub(super) fn export(
    device: &ID3D12Device,
    object: &ID3D12DeviceChild,
    handle_type: HandleType,
    attributes: &ExportAttributes,
) -> Result<NativeHandle> {
    let (security, name) = arguments(attributes);
    // SAFETY: the pointers outlive the call, which gives a new handle. It takes no other access.
    unsafe {
        let exported = device.CreateSharedHandle(object, security, GENERIC_ALL.0, name);
        take(handle_type, "ID3D12Device::CreateSharedHandle", exported)
    }
}

pub(super) fn open<T: Interface>(device: &ID3D12Device, handle: &NativeHandle) -> Result<T> {
    match DriverHandle::of(handle)? {
        DriverHandle::Name(_) => open(device, &look_up(device, handle)?),
        DriverHandle::Nt(value) | DriverHandle::Kmt(value) => {
            // SAFETY: the driver vets the handle, which outlives the call.
            out(|made| unsafe { device.OpenSharedHandle(value, made) })
                .opening("ID3D12Device::OpenSharedHandle")
        }
    }
}

/// The NT handle that a name stands for.
pub(super) fn look_up(device: &ID3D12Device, handle: &NativeHandle) -> Result<NativeHandle> {
    const CALL: &str = "ID3D12Device::OpenSharedHandleByName";
    let DriverHandle::Name(name) = DriverHandle::of(handle)? else { return handle.try_clone() };
    // SAFETY: the name outlives the call, which gives a new handle.
    unsafe {
        let found = device.OpenSharedHandleByName(&name, GENERIC_ALL.0).opening(CALL)?;
        take(handle.handle_type(), CALL, Ok(found))
    }
}
