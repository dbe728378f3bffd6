//! The objects that make up one texture or buffer.

use std::ptr;
use std::sync::Arc;

use crossfence::internal::backend::{Allocation, CheckedMemory, DeviceObject, HostCopy};
use crossfence::{Format, Layout, ResourceDesc, Result};
use glow::HasContext;

use super::host_copy::GlHostCopy;
use super::transfer::{CopyDirection, Place};
use crate::context::Context;
use crate::error::err;
use crate::objects::Objects;
use crate::semaphore::Barrier;
use crate::state::DefaultState;

/// One plane of a texture: a `GL_TEXTURE_2D` of one level.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Plane {
    /// The texture object.
    pub texture: glow::Texture,
    /// Its sized internal format.
    pub internal_format: u32,
    /// Its width in texels.
    pub width: u32,
    /// Its height in texels.
    pub height: u32,
    /// Whether OpenGL's red channel holds blue, and its blue channel red.
    ///
    /// The texture's swizzle undoes that for sampling. It does not apply to drawing, clearing,
    /// blitting or image stores: there, write `color.bgra`.
    pub is_bgra: bool,
}

/// How one plane is stored and copied.
#[derive(Clone, Copy)]
pub(crate) struct Shape {
    pub internal_format: u32,
    pub format: u32,
    pub kind: u32,
    pub width: i32,
    pub height: i32,
}

/// The shape of each plane of a texture. A buffer has none.
pub(crate) fn shapes(desc: &ResourceDesc) -> impl Iterator<Item = Shape> + use<> {
    use glow::{R8, R16, RED, RG, RG8, RG16, RGBA, UNSIGNED_BYTE, UNSIGNED_SHORT};
    let one = |format: Format, layout, kind| [format.gl().map(|it| (it, layout, kind)), None];
    let formats = match *desc {
        ResourceDesc::Buffer(_) => [None; 2],
        ResourceDesc::Texture(texture) => match texture.format {
            Format::Nv12 => [(R8, RED, UNSIGNED_BYTE), (RG8, RG, UNSIGNED_BYTE)].map(Some),
            Format::P010 => [(R16, RED, UNSIGNED_SHORT), (RG16, RG, UNSIGNED_SHORT)].map(Some),
            it @ Format::R8 => one(it, RED, UNSIGNED_BYTE),
            it @ Format::Rg8 => one(it, RG, UNSIGNED_BYTE),
            it @ (Format::Rgba8 | Format::Rgba8Srgb | Format::Bgra8 | Format::Bgra8Srgb) => {
                one(it, RGBA, UNSIGNED_BYTE)
            }
            it @ Format::Rgb10A2 => one(it, RGBA, glow::UNSIGNED_INT_2_10_10_10_REV),
            it @ Format::Rgba16F => one(it, RGBA, glow::HALF_FLOAT),
            it @ Format::Rgba32F => one(it, RGBA, glow::FLOAT),
            _ => [None; 2],
        },
    };
    formats.into_iter().flatten().zip(desc.planes()).map(
        |((internal_format, format, kind), size)| {
            let (width, height) = (size.row_bytes / u64::from(size.texel_bytes), size.rows);
            Shape { internal_format, format, kind, width: width as i32, height: height as i32 }
        },
    )
}

/// Checks what the driver would refuse without saying why.
pub(super) fn check_desc(context: &Context, desc: &ResourceDesc) -> Result<()> {
    desc.validate()?;
    if isize::try_from(desc.packed_len()).is_err() {
        return Err(err!(OutOfMemory, "{desc} does not fit this process"));
    }
    let ResourceDesc::Texture(texture) = desc else { return Ok(()) };
    let most = context.features.max_side;
    if texture.width.max(texture.height) > most {
        return Err(err!(Unsupported, "the OpenGL driver's largest texture is {most}x{most}"));
    }
    if shapes(desc).count() != texture.format.plane_count() {
        return Err(err!(Unsupported, "the OpenGL device has no {} textures", texture.format));
    }
    if texture.format == Format::P010 && context.features.is_embedded {
        context.require("GL_EXT_texture_norm16")?;
    }
    Ok(())
}

pub(crate) struct Storage {
    pub desc: ResourceDesc,
    /// Empty for a buffer.
    pub planes: Vec<Plane>,
    pub buffer: Option<glow::Buffer>,
    /// For imported memory, where the context has semaphores.
    pub barrier: Option<Arc<Barrier>>,
    pub objects: Objects,
}

impl Storage {
    /// Makes the objects. `back` gives memory to each, by its index, while it is bound: a texture,
    /// which has a shape, to `TEXTURE_2D`, and a buffer to `COPY_WRITE_BUFFER`.
    pub fn new(
        context: &Arc<Context>,
        desc: &ResourceDesc,
        mut back: impl FnMut(&DefaultState<'_>, &mut Objects, usize, Option<Shape>) -> Result<()>,
    ) -> Result<Self> {
        check_desc(context, desc)?;
        let current = context.enter()?;
        let (state, mut objects) = (DefaultState::new(&current), Objects::new(context));
        let (mut planes, mut buffer) = (Vec::new(), None);
        match desc {
            ResourceDesc::Buffer(wanted) => {
                buffer = Some(objects.buffer(&state)?);
                back(&state, &mut objects, 0, None)?;
                check_buffer(&state, wanted.size)?;
            }
            ResourceDesc::Texture(wanted) => {
                let is_bgra = matches!(wanted.format, Format::Bgra8 | Format::Bgra8Srgb);
                for (index, shape) in shapes(desc).enumerate() {
                    let texture = objects.texture(&state)?;
                    back(&state, &mut objects, index, Some(shape))?;
                    finish_texture(&state, is_bgra)?;
                    let Shape { internal_format, width, height, .. } = shape;
                    let (width, height) = (width as u32, height as u32);
                    planes.push(Plane { texture, internal_format, width, height, is_bgra });
                }
            }
        }
        Ok(Self { desc: *desc, planes, buffer, barrier: None, objects })
    }

    /// Memory that is not shared, and reads as zeros.
    pub fn local(context: &Arc<Context>, desc: &ResourceDesc) -> Result<Self> {
        let current = context.enter()?;
        let storage = Self::new(context, desc, |state, _, _, shape| {
            let Some(Shape { internal_format, width, height, .. }) = shape else {
                let (target, size) = (glow::COPY_WRITE_BUFFER, desc.packed_len() as isize);
                // SAFETY: the context is current, and a new buffer is bound.
                unsafe { state.calls.glBufferData(target, size, ptr::null(), glow::DYNAMIC_COPY) };
                return state.check("glBufferData");
            };
            // SAFETY: the context is current, and a new texture is bound.
            unsafe { state.gl.tex_storage_2d(glow::TEXTURE_2D, 1, internal_format, width, height) };
            state.check("glTexStorage2D")
        })?;
        if storage.buffer.is_some() || !context.has("GL_ARB_clear_texture") {
            let (mut zeros, len) = (Vec::new(), desc.packed_len() as usize);
            zeros.try_reserve_exact(len).map_err(|_| err!(OutOfMemory, "no room for {desc}"))?;
            zeros.resize(len, 0);
            return storage.write(&zeros).map(|()| storage);
        }
        let state = DefaultState::new(&current);
        for (plane, Shape { format, kind, .. }) in storage.planes.iter().zip(shapes(desc)) {
            // SAFETY: the context is current and has the call; no texel stands for zeros.
            unsafe {
                state.calls.glClearTexImage(plane.texture.0.get(), 0, format, kind, ptr::null());
            }
        }
        state.check("glClearTexImage").map(|()| storage)
    }

    pub fn write(&self, packed: &[u8]) -> Result<()> {
        // SAFETY: the bytes are only read.
        unsafe {
            self.copy_packed(packed.as_ptr().cast_mut(), packed.len(), CopyDirection::ToDevice)
        }
    }

    pub fn read(&self, packed: &mut [u8]) -> Result<()> {
        // SAFETY: the bytes can be written.
        unsafe { self.copy_packed(packed.as_mut_ptr(), packed.len(), CopyDirection::ToHost) }
    }

    /// # Safety
    ///
    /// `len` bytes at `start` can be used as `way` needs.
    unsafe fn copy_packed(
        &self,
        start: *mut u8,
        len: usize,
        direction: CopyDirection,
    ) -> Result<()> {
        let layout = Layout::packed(self.desc);
        if len as u64 != layout.size() {
            return Err(err!(InvalidArgument, "{len} bytes are not the contents of {}", self.desc));
        }
        let current = self.objects.context.enter()?;
        // SAFETY: the caller's promise covers the layout.
        unsafe { self.copy(&current, Place::Client(start), &layout, direction) }
    }
}

/// Some drivers fail an import without an error, and a context may be made to report none.
fn left_empty() -> crossfence::Error {
    err!(InvalidHandle, "the OpenGL driver gave the object no memory, or less than it needs")
}

pub(super) fn check_buffer(state: &DefaultState<'_>, least: u64) -> Result<()> {
    let mut size = 0;
    // SAFETY: the context is current, and there is room for the one value.
    unsafe {
        state.calls.glGetBufferParameteri64v(glow::COPY_WRITE_BUFFER, glow::BUFFER_SIZE, &mut size);
    }
    if size < least as i64 { Err(left_empty()) } else { Ok(()) }
}

/// Checks the bound texture, and makes it ready to be sampled.
fn finish_texture(state: &DefaultState<'_>, is_bgra: bool) -> Result<()> {
    let (gl, target) = (&state.gl, glow::TEXTURE_2D);
    let usual = [
        (glow::TEXTURE_MIN_FILTER, glow::LINEAR),
        (glow::TEXTURE_MAX_LEVEL, 0),
        (glow::TEXTURE_WRAP_S, glow::CLAMP_TO_EDGE),
        (glow::TEXTURE_WRAP_T, glow::CLAMP_TO_EDGE),
    ];
    let swizzle = [(glow::TEXTURE_SWIZZLE_R, glow::BLUE), (glow::TEXTURE_SWIZZLE_B, glow::RED)];
    let can_ask_width = !state.features.is_embedded || state.features.has_memory_barrier;
    // SAFETY: the context is current and has the calls, and a texture of ours is bound.
    unsafe {
        if can_ask_width && gl.get_tex_level_parameter_i32(target, 0, glow::TEXTURE_WIDTH) == 0 {
            return Err(left_empty());
        }
        for (name, value) in usual.into_iter().chain(swizzle.into_iter().filter(|_| is_bgra)) {
            gl.tex_parameter_i32(target, name, value as i32);
        }
    }
    state.check("glTexParameteri")
}

/// A texture or buffer as the core sees it.
pub(crate) struct GlAllocation(pub Arc<Storage>);

impl From<Storage> for Box<dyn Allocation> {
    fn from(storage: Storage) -> Self {
        Box::new(GlAllocation(Arc::new(storage)))
    }
}

impl DeviceObject for GlAllocation {
    type Owner = Context;

    fn owner(&self) -> &Arc<Context> {
        &self.0.objects.context
    }
}

impl Allocation for GlAllocation {
    fn write(&self, packed: &[u8]) -> Result<()> {
        self.0.write(packed)
    }

    fn read(&self, packed: &mut [u8]) -> Result<()> {
        self.0.read(packed)
    }

    fn host_copy(&self, memory: CheckedMemory<'_>) -> Result<Box<dyn HostCopy>> {
        Ok(Box::new(GlHostCopy::new(&self.0, memory)?))
    }
}
