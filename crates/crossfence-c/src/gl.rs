//! The OpenGL device.

use std::ffi::c_void;
use std::mem::MaybeUninit;

use crossfence::{Api, Result};
use crossfence_gl::{DeviceOptions, GlDevice, glow};

use crate::border::{give, make, non_null};
use crate::device::{AnyDevice, xf_device};
use crate::error::{err, guard, xf_result};
use crate::resource::{nth_plane, xf_resource};
use crate::versioned::{Output, Versioned, end_of, read_optional};
use crate::vulkan::vulkan;

/// A flag of `xf_gl_options`: never make a Vulkan device, and so send by host memory.
pub const XF_GL_WITHOUT_VULKAN: u64 = 1;

/// OpenGL cannot export memory, so a Vulkan device on the same driver allocates what it shares. By
/// default one is made when it is first needed.
#[repr(C)]
pub struct xf_gl_options {
    struct_size: usize,
    /// Optional: the Vulkan device to use. Calls on the OpenGL device may then submit to its queue.
    vulkan: *const xf_device,
    /// Any of `XF_GL_*`.
    flags: u64,
}

// SAFETY: it is as the trait asks.
unsafe impl Versioned for xf_gl_options {
    const FIRST_SIZE: usize = end_of!(flags);
}

/// One plane of a texture, with one level. Row 0, at t = 0, is the top of the picture.
#[repr(C)]
pub struct xf_gl_plane {
    struct_size: usize,
    /// The texture's name. Do not delete it.
    texture: u32,
    /// What to bind it to: `GL_TEXTURE_2D`.
    target: u32,
    internal_format: u32,
    width: u32,
    height: u32,
    /// 1 if the red channel holds blue, and the blue one red. The texture's swizzle undoes that for
    /// sampling, but not for drawing, clearing, blitting or image stores.
    is_bgra: u32,
}

// SAFETY: it is as the trait asks.
unsafe impl Versioned for xf_gl_plane {
    const FIRST_SIZE: usize = end_of!(is_bgra);
}

fn gl(device: Option<&xf_device>) -> Result<&GlDevice> {
    match non_null(device, "device")? {
        xf_device(AnyDevice::Gl(device)) => Ok(device),
        other => Err(other.is_not(Api::OpenGl)),
    }
}

/// Uses the EGL, GLX or WGL context that is current on this thread, which must outlive all that is
/// made on `device`. `options` is optional.
///
/// Where the context is not current, a call that needs it gives `XF_ERROR_INVALID_STATE`, and
/// publishing and releasing are put off until the next call where it is.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xf_gl_adopt(
    options: *const xf_gl_options,
    device: Option<&mut MaybeUninit<*mut xf_device>>,
) -> xf_result {
    // SAFETY: the header's contract, which has all that `adopt` asks for.
    make(device, "device", || unsafe {
        let theirs = read_optional(options, "options")?;
        let options = match (theirs.flags, theirs.vulkan.as_ref()) {
            (0, None) => DeviceOptions::new(),
            (0, allocator) => DeviceOptions::new().vulkan(vulkan(allocator)?),
            (XF_GL_WITHOUT_VULKAN, None) => DeviceOptions::new().without_vulkan(),
            (XF_GL_WITHOUT_VULKAN, _) => {
                return Err(err!(
                    InvalidArgument,
                    "XF_GL_WITHOUT_VULKAN goes with no Vulkan device"
                ));
            }
            (flags, _) => {
                return Err(err!(InvalidArgument, "{flags:#x} has a flag that is no XF_GL_*"));
            }
        };
        Ok(xf_device(AnyDevice::Gl(GlDevice::adopt(&options)?)))
    })
}

/// Describes a plane of a texture on `device`: 0, or for NV12 and P010 also 1. Its name lasts as
/// long as `texture`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xf_gl_get_plane(
    device: Option<&xf_device>,
    texture: Option<&xf_resource>,
    index: u32,
    plane: *mut xf_gl_plane,
) -> xf_result {
    guard(|| {
        let found =
            nth_plane(gl(device)?.planes(non_null(texture, "texture")?.texture()?)?, index)?;
        // SAFETY: the header's contract.
        unsafe { Output::new(plane, "plane") }?.fill(xf_gl_plane {
            struct_size: 0,
            texture: found.texture.0.get(),
            target: glow::TEXTURE_2D,
            internal_format: found.internal_format,
            width: found.width,
            height: found.height,
            is_bgra: found.is_bgra.into(),
        });
        Ok(())
    })
}

/// Gives the name of a buffer on `device`, which lasts as long as `buffer`. Bind it or copy to and
/// from it, but do not map it, delete it or give it new storage.
#[unsafe(no_mangle)]
pub extern "C" fn xf_gl_get_buffer(
    device: Option<&xf_device>,
    buffer: Option<&xf_resource>,
    gl_buffer: Option<&mut MaybeUninit<u32>>,
) -> xf_result {
    give(gl_buffer, "gl_buffer", || {
        Ok(gl(device)?.buffer(non_null(buffer, "buffer")?.buffer()?)?.0.get())
    })
}

/// Does what was put off, and calls `work` (optional) with `user` (optional). A context of
/// crossfence's own is made current meanwhile, and an adopted one must be so already.
///
/// `work` may call crossfence. Other threads' calls on a context of crossfence's own wait meanwhile,
/// so `work` must not wait for them, nor use a resource, fence or stream that they are using.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xf_gl_with_context(
    device: Option<&xf_device>,
    work: Option<unsafe extern "C" fn(user: *mut c_void)>,
    user: *mut c_void,
) -> xf_result {
    guard(|| {
        gl(device)?.with_context(|_| {
            if let Some(work) = work {
                // SAFETY: the header's contract.
                unsafe { work(user) }
            }
        })
    })
}
