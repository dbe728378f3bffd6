//! Sets the program's state aside for the time of a call, and puts it back.

use std::num::NonZeroU32;
use std::ops::Deref;
use std::sync::atomic::Ordering::Relaxed;

use glow::HasContext;

use crate::context::Current;

const PACK_INVERT_MESA: u32 = 0x8758;
const PACK_REVERSE_ROW_ORDER_ANGLE: u32 = 0x93A4;
const MAP_COLOR: u32 = 0x0D10;

/// Each buffer target that is used, and the name under which its binding is asked for.
const BUFFERS: [(u32, u32); 4] = [
    (glow::PIXEL_PACK_BUFFER, glow::PIXEL_PACK_BUFFER_BINDING),
    (glow::PIXEL_UNPACK_BUFFER, glow::PIXEL_UNPACK_BUFFER_BINDING),
    (glow::COPY_READ_BUFFER, glow::COPY_READ_BUFFER_BINDING),
    (glow::COPY_WRITE_BUFFER, glow::COPY_WRITE_BUFFER_BINDING),
];

/// The pixel storage modes that bear on a 2D copy, with their neutral values.
const STORE: [(u32, i32); 14] = [
    (glow::PACK_ALIGNMENT, 1),
    (glow::PACK_ROW_LENGTH, 0),
    (glow::PACK_SKIP_ROWS, 0),
    (glow::PACK_SKIP_PIXELS, 0),
    (glow::UNPACK_ALIGNMENT, 1),
    (glow::UNPACK_ROW_LENGTH, 0),
    (glow::UNPACK_SKIP_ROWS, 0),
    (glow::UNPACK_SKIP_PIXELS, 0),
    // Not by the specification, but drivers apply these to 2D textures too.
    (glow::UNPACK_SKIP_IMAGES, 0),
    (glow::PACK_SKIP_IMAGES, 0),
    (glow::PACK_SWAP_BYTES, 0),
    (glow::UNPACK_SWAP_BYTES, 0),
    (PACK_INVERT_MESA, 0),
    (PACK_REVERSE_ROW_ORDER_ANGLE, 0),
];

/// The compatibility profile's colour map, and its scale and bias of each channel.
const TRANSFER: [(u32, f32); 9] = [
    (MAP_COLOR, 0.0),
    (0x0D14, 1.0),
    (0x0D15, 0.0),
    (0x0D18, 1.0),
    (0x0D19, 0.0),
    (0x0D1A, 1.0),
    (0x0D1B, 0.0),
    (0x0D1C, 1.0),
    (0x0D1D, 0.0),
];

/// While this lives, pixels are copied as they are, and these may be changed: the buffers above,
/// the active unit's 2D texture, the read framebuffer and the row lengths.
pub(crate) struct DefaultState<'a> {
    current: &'a Current<'a>,
    texture: Option<NonZeroU32>,
    read_framebuffer: Option<NonZeroU32>,
    buffers: [Option<NonZeroU32>; BUFFERS.len()],
    store: [Option<i32>; STORE.len()],
    transfer: [Option<f32>; TRANSFER.len()],
}

impl<'a> DefaultState<'a> {
    pub fn new(current: &'a Current<'a>) -> Self {
        if let Some(code) = current.take_error() {
            tracing::warn!(code, "the program left an OpenGL error unread, and it is now cleared");
        }
        current.saved_states.fetch_add(1, Relaxed);
        let (gl, features) = (&current.gl, &current.features);
        let exists = |mode| match mode {
            PACK_INVERT_MESA => current.has("GL_MESA_pack_invert"),
            PACK_REVERSE_ROW_ORDER_ANGLE => current.has("GL_ANGLE_pack_reverse_row_order"),
            glow::PACK_SKIP_IMAGES | glow::PACK_SWAP_BYTES | glow::UNPACK_SWAP_BYTES => {
                !features.is_embedded
            }
            _ => true,
        };
        // SAFETY: the context is current, and has each piece of state that is touched.
        unsafe {
            let bound = |name| NonZeroU32::new(gl.get_parameter_i32(name) as u32);
            Self {
                current,
                texture: bound(glow::TEXTURE_BINDING_2D),
                read_framebuffer: bound(glow::READ_FRAMEBUFFER_BINDING),
                buffers: BUFFERS
                    .map(|(target, name)| bound(name).inspect(|_| gl.bind_buffer(target, None))),
                store: STORE.map(|(mode, neutral)| {
                    let saved = exists(mode).then(|| gl.get_parameter_i32(mode));
                    saved.inspect(|_| gl.pixel_store_i32(mode, neutral))
                }),
                transfer: TRANSFER.map(|(mode, neutral)| {
                    let saved = features.is_compatibility.then(|| gl.get_parameter_f32(mode));
                    let saved = saved.filter(|&value| value != neutral);
                    saved.inspect(|_| current.calls.glPixelTransferf(mode, neutral))
                }),
            }
        }
    }
}

impl<'a> Deref for DefaultState<'a> {
    type Target = Current<'a>;

    fn deref(&self) -> &Current<'a> {
        self.current
    }
}

impl Drop for DefaultState<'_> {
    fn drop(&mut self) {
        let gl = &self.gl;
        // SAFETY: the context is current, and these values were read from it.
        unsafe {
            gl.bind_texture(glow::TEXTURE_2D, self.texture.map(glow::NativeTexture));
            if self.features.is_embedded {
                let framebuffer = self.read_framebuffer.map(glow::NativeFramebuffer);
                gl.bind_framebuffer(glow::READ_FRAMEBUFFER, framebuffer);
            }
            for ((target, _), buffer) in BUFFERS.into_iter().zip(self.buffers) {
                gl.bind_buffer(target, buffer.map(glow::NativeBuffer));
            }
            for ((mode, _), saved) in STORE.into_iter().zip(self.store) {
                saved.inspect(|&value| gl.pixel_store_i32(mode, value));
            }
            for ((mode, _), saved) in TRANSFER.into_iter().zip(self.transfer) {
                saved.inspect(|&value| self.calls.glPixelTransferf(mode, value));
            }
        }
        // The program must not find an error of ours.
        self.take_error();
        self.saved_states.fetch_sub(1, Relaxed);
    }
}
