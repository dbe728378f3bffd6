//! The Direct3D 11 device. Other systems than Windows have the functions too, so that there is one
//! header.

use std::mem::MaybeUninit;
use std::ptr::NonNull;

use crossfence::{Api, Result};

use crate::border::{give_pointer, make, non_null};
use crate::device::{AnyDevice, xf_device};
use crate::error::xf_result;
use crate::os::D3d11;
use crate::resource::{nth_plane, xf_resource};

pub struct ID3D11Device;
pub struct ID3D11Texture2D;
pub struct ID3D11Buffer;

fn d3d11(device: Option<&xf_device>) -> Result<&D3d11> {
    match non_null(device, "device")? {
        xf_device(AnyDevice::D3d11(device)) => Ok(device),
        other => Err(other.is_not(Api::D3d11)),
    }
}

/// Uses the program's own device, and takes a reference to it. Windows only.
///
/// It turns on the multithread protection of the immediate context; leave that on. crossfence uses
/// that context inside its calls, releasing a frame among them, and binds nothing to it. A device
/// made with `D3D11_CREATE_DEVICE_SINGLETHREADED` is refused.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xf_d3d11_adopt(
    d3d11_device: *mut ID3D11Device,
    device: Option<&mut MaybeUninit<*mut xf_device>>,
) -> xf_result {
    make(device, "device", || {
        let raw = non_null(NonNull::new(d3d11_device), "d3d11_device")?;
        // SAFETY: the header's contract.
        Ok(xf_device(AnyDevice::D3d11(unsafe { D3d11::adopt(raw.cast()) }?)))
    })
}

/// Lends the object of a texture on `device`, with no reference added, for as long as `texture`.
///
/// `index` is 0. NV12 and P010 are one object where the driver allows it, and index 1 then gives
/// `XF_ERROR_NOT_FOUND`. Otherwise each plane is one.
#[unsafe(no_mangle)]
pub extern "C" fn xf_d3d11_get_texture(
    device: Option<&xf_device>,
    texture: Option<&xf_resource>,
    index: u32,
    d3d11_texture: Option<&mut MaybeUninit<*mut ID3D11Texture2D>>,
) -> xf_result {
    give_pointer(d3d11_texture, "d3d11_texture", || {
        let planes = d3d11(device)?.planes(non_null(texture, "texture")?.texture()?)?;
        Ok(nth_plane(planes, index)?.cast())
    })
}

/// Lends the object of a buffer on `device`, with no reference added, for as long as `buffer`.
#[unsafe(no_mangle)]
pub extern "C" fn xf_d3d11_get_buffer(
    device: Option<&xf_device>,
    buffer: Option<&xf_resource>,
    d3d11_buffer: Option<&mut MaybeUninit<*mut ID3D11Buffer>>,
) -> xf_result {
    give_pointer(d3d11_buffer, "d3d11_buffer", || {
        Ok(d3d11(device)?.buffer(non_null(buffer, "buffer")?.buffer()?)?.cast())
    })
}
