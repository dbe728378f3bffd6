//! dma-bufs, imported as one EGL image for each plane.

use std::os::fd::AsRawFd;
use std::sync::Arc;

use crossfence::{DrmModifier, NativeAllocation, NativeMemory, ResourceDesc, Result};
use khronos_egl as egl;

use super::egl::Context as Egl;
use crate::context::Context;
use crate::error::err;
use crate::memory::{Shape, Storage, shapes};
use crate::state::DefaultState;

const FOURCC: usize = 0x3271;
/// For each plane, the names of its descriptor, offset, stride and the halves of its modifier.
const PLANES: [[usize; 5]; 4] = [
    [0x3272, 0x3273, 0x3274, 0x3443, 0x3444],
    [0x3275, 0x3276, 0x3277, 0x3445, 0x3446],
    [0x3278, 0x3279, 0x327A, 0x3447, 0x3448],
    [0x3440, 0x3441, 0x3442, 0x3449, 0x344A],
];

const IMAGE_STORAGE: &str = "GL_EXT_EGL_image_storage";

/// The DRM format that gives a plane's internal format. So BGRA is RGBA, as on the other routes.
fn fourcc(shape: &Shape) -> u32 {
    u32::from_le_bytes(*match shape.internal_format {
        glow::R8 => b"R8  ",
        glow::RG8 => b"GR88",
        glow::R16 => b"R16 ",
        glow::RG16 => b"GR32",
        glow::RGB10_A2 => b"AB30",
        glow::RGBA16F => b"AB4H",
        glow::RGBA32F => b"AB8F",
        _ => b"AB24",
    })
}

fn is_srgb(shape: &Shape) -> bool {
    shape.internal_format == glow::SRGB8_ALPHA8
}

/// The modifiers with which `desc` imports. There is at least one.
pub(crate) fn dma_buf_modifiers(
    context: &Context,
    desc: &ResourceDesc,
) -> Result<Vec<DrmModifier>> {
    let egl = context.binding.egl()?;
    egl.require("EGL_EXT_image_dma_buf_import")?;
    context.require("GL_OES_EGL_image").or_else(|_| context.require(IMAGE_STORAGE))?;
    if shapes(desc).any(|shape| is_srgb(&shape)) {
        egl.require("EGL_EXT_image_gl_colorspace")?;
    }
    let common = shapes(desc).map(|shape| egl.modifiers(fourcc(&shape))).reduce(|mut all, next| {
        all.retain(|it| next.contains(it));
        all
    });
    match common {
        None => Err(err!(Unsupported, "OpenGL imports a dma-buf only as a texture")),
        Some(none) if none.is_empty() => {
            Err(err!(Unsupported, "the EGL driver imports no dma-buf of {desc}"))
        }
        Some(modifiers) => Ok(modifiers),
    }
}

pub(crate) fn import_dma_buf(
    context: &Arc<Context>,
    desc: &ResourceDesc,
    memory: &NativeMemory,
    modifier: DrmModifier,
) -> Result<Storage> {
    let known = dma_buf_modifiers(context, desc)?;
    if !known.contains(&modifier) {
        return Err(err!(
            Unsupported,
            "the dma-buf's modifier is {modifier}, and the EGL driver takes {known:?} for {desc}"
        ));
    }
    // The planes that a modifier adds belong to the whole picture.
    let (planes, count) = (memory.allocations(), desc.planes().count());
    if count > 1 && planes.len() != count {
        return Err(err!(
            Unsupported,
            "the planes of this {modifier} dma-buf cannot be used apart"
        ));
    }
    let egl = context.binding.egl()?;
    Storage::new(context, desc, |state, objects, index, shape| {
        let planes = if count > 1 { planes.get(index..=index) } else { Some(planes) };
        let (shape, planes) = shape.zip(planes).ok_or_else(|| err!(InvalidHandle, "no plane"))?;
        check_reach(state, &shape, planes)?;
        let image = create_image(egl, &shape, planes, modifier)?;
        let (target, calls) = (glow::TEXTURE_2D, &state.os_calls);
        // SAFETY: the context is current and has the call, and a new texture is bound.
        unsafe {
            match state.has(IMAGE_STORAGE) {
                true => {
                    calls.glEGLImageTargetTexStorageEXT(target, image.as_ptr(), std::ptr::null())
                }
                false => calls.glEGLImageTargetTexture2DOES(target, image.as_ptr()),
            }
        }
        objects.keep(image);
        state.check("glEGLImageTargetTexStorageEXT")
    })
}

/// llvmpipe draws in blocks of four rows, and checks nothing against the end of the mapping.
fn check_reach(state: &DefaultState<'_>, shape: &Shape, planes: &[NativeAllocation]) -> Result<()> {
    let rows = (shape.height as u64).next_multiple_of(4);
    let is_short = |it: &NativeAllocation| {
        it.stride.saturating_mul(rows).saturating_add(it.offset) > it.size
            || !(it.stride | it.offset).is_multiple_of(16)
    };
    if state.adapter.name.starts_with("llvmpipe") && planes.iter().any(is_short) {
        return Err(err!(
            Unsupported,
            "llvmpipe needs rows that start on 16 bytes, and room for {rows} of them"
        ));
    }
    Ok(())
}

fn create_image(
    egl: &Egl,
    shape: &Shape,
    planes: &[NativeAllocation],
    modifier: DrmModifier,
) -> Result<super::egl::Image> {
    let mut attributes = vec![
        [egl::WIDTH as usize, shape.width as usize],
        [egl::HEIGHT as usize, shape.height as usize],
        [FOURCC, fourcc(shape) as usize],
    ];
    if is_srgb(shape) {
        attributes.push([egl::GL_COLORSPACE as usize, egl::GL_COLORSPACE_SRGB as usize]);
    }
    let [low, high] = [modifier.0 as u32, (modifier.0 >> 32) as u32].map(|it| it as usize);
    for (plane, names) in planes.iter().zip(PLANES) {
        // EGL takes a reference of its own, and leaves the descriptor with us.
        let fd = plane.handle.object().map_or(-1, |it| it.as_raw_fd());
        let values = [fd as usize, plane.offset as usize, plane.stride as usize, low, high];
        let count = if modifier == DrmModifier::IMPLICIT { 3 } else { 5 };
        attributes.extend(names.into_iter().zip(values).take(count).map(<[usize; 2]>::from));
    }
    attributes.push([egl::ATTRIB_NONE; 2]);
    egl.import_dma_buf(attributes.as_flattened())
}
