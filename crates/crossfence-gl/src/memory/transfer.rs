//! Copies between a texture or buffer and linear memory.

use std::ptr;

use crossfence::internal::util::copy_shared;
use crossfence::{Layout, Result};
use glow::HasContext;

use super::storage::{Shape, Storage, shapes};
use crate::context::Current;
use crate::error::err;
use crate::objects::no_name;
use crate::state::DefaultState;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum CopyDirection {
    ToDevice,
    ToHost,
}

/// Where the linear memory is.
#[derive(Clone, Copy)]
pub(super) enum Place {
    /// The driver has finished with it when the call returns.
    Client(*mut u8),
    /// The copy is queued.
    Buffer(glow::Buffer),
}

impl Storage {
    /// # Safety
    ///
    /// `layout` holds this description in whole texels, with strides that fit an `i32`, and
    /// `place` has the layout's bytes, usable as `way` needs.
    pub(super) unsafe fn copy(
        &self,
        current: &Current<'_>,
        place: Place,
        layout: &Layout,
        direction: CopyDirection,
    ) -> Result<()> {
        current.memory_barrier();
        let state = DefaultState::new(current);
        // SAFETY: the caller's promise.
        unsafe {
            match self.buffer {
                Some(own) => {
                    let (offset, size) = (layout.planes()[0].offset, self.desc.packed_len());
                    copy_buffer(&state, own, place, (offset as isize, size as isize), direction)
                }
                None => self.copy_planes(&state, place, layout, direction),
            }
        }
    }

    /// # Safety
    ///
    /// As for [`copy`](Self::copy).
    unsafe fn copy_planes(
        &self,
        state: &DefaultState<'_>,
        place: Place,
        layout: &Layout,
        direction: CopyDirection,
    ) -> Result<()> {
        let (gl, calls, target) = (&state.gl, &state.calls, glow::TEXTURE_2D);
        let (buffer_target, row_length, call) = match direction {
            CopyDirection::ToDevice => {
                (glow::PIXEL_UNPACK_BUFFER, glow::UNPACK_ROW_LENGTH, "glTexSubImage2D")
            }
            CopyDirection::ToHost => {
                (glow::PIXEL_PACK_BUFFER, glow::PACK_ROW_LENGTH, "glGetTexImage")
            }
        };
        let (buffer, start) = match place {
            Place::Client(start) => (None, start),
            Place::Buffer(buffer) => (Some(buffer), ptr::null_mut()),
        };
        let planes = self.planes.iter().zip(shapes(&self.desc));
        for ((plane, shape), (rows, size)) in
            planes.zip(layout.planes().iter().zip(self.desc.planes()))
        {
            let Shape { format, kind, width, height, .. } = shape;
            let pixels = start.wrapping_add(rows.offset as usize);
            // SAFETY: the context is current with neutral state, so the driver touches only the
            // rows of the layout, which the caller has vouched for.
            unsafe {
                gl.bind_buffer(buffer_target, buffer);
                gl.bind_texture(target, Some(plane.texture));
                gl.pixel_store_i32(row_length, (rows.stride / u64::from(size.texel_bytes)) as i32);
                match direction {
                    CopyDirection::ToDevice => {
                        calls.glTexSubImage2D(target, 0, 0, 0, width, height, format, kind, pixels)
                    }
                    CopyDirection::ToHost if state.features.is_embedded => {
                        read_as_framebuffer(state, plane.texture, shape, pixels).map_err(
                            |error| {
                                error.context(format_args!("OpenGL ES cannot read {}", self.desc))
                            },
                        )?
                    }
                    CopyDirection::ToHost => calls.glGetTexImage(target, 0, format, kind, pixels),
                }
            }
        }
        state.check(call)
    }
}

/// Reads a plane through a framebuffer, which is the only way in OpenGL ES.
///
/// # Safety
///
/// `pixels` can take the plane, under the pack state that is set.
unsafe fn read_as_framebuffer(
    state: &DefaultState<'_>,
    texture: glow::Texture,
    shape: Shape,
    pixels: *mut u8,
) -> Result<()> {
    let Shape { internal_format, format, kind, width, height } = shape;
    let (gl, target, color) = (&state.gl, glow::READ_FRAMEBUFFER, glow::COLOR_ATTACHMENT0);
    // SAFETY: the caller's promise; the context is current, and the binding is saved.
    unsafe {
        // Drivers need not read RG16 as it is, and RGBA8 holds the same bytes.
        if internal_format == glow::RG16 && (gl.version().major, gl.version().minor) >= (3, 2) {
            let (as_rgba8, flat) = (gl.create_texture().map_err(no_name)?, glow::TEXTURE_2D);
            gl.bind_texture(flat, Some(as_rgba8));
            gl.tex_storage_2d(flat, 1, glow::RGBA8, width, height);
            gl.copy_image_sub_data(
                texture, flat, 0, 0, 0, 0, as_rgba8, flat, 0, 0, 0, 0, width, height, 1,
            );
            let (internal_format, format, kind) = (glow::RGBA8, glow::RGBA, glow::UNSIGNED_BYTE);
            let read = read_as_framebuffer(
                state,
                as_rgba8,
                Shape { internal_format, format, kind, ..shape },
                pixels,
            );
            gl.delete_texture(as_rgba8);
            return read;
        }
        let framebuffer = gl.create_framebuffer().map_err(no_name)?;
        gl.bind_framebuffer(target, Some(framebuffer));
        gl.framebuffer_texture_2d(target, color, glow::TEXTURE_2D, Some(texture), 0);
        state.calls.glReadPixels(0, 0, width, height, format, kind, pixels);
        gl.delete_framebuffer(framebuffer);
    }
    state.check("glReadPixels")
}

/// Client memory goes through a buffer of its own, as an imported one can only be copied.
///
/// # Safety
///
/// `own` has `size` bytes, and so has `place` at `offset`.
unsafe fn copy_buffer(
    state: &DefaultState<'_>,
    own: glow::Buffer,
    place: Place,
    (offset, size): (isize, isize),
    direction: CopyDirection,
) -> Result<()> {
    let (gl, calls) = (&state.gl, &state.calls);
    let (from, to) = (glow::COPY_READ_BUFFER, glow::COPY_WRITE_BUFFER);
    // SAFETY: the caller's promise; the context is current, and the bindings are saved.
    unsafe {
        let queue_copy = |other, offset| {
            let ((source, source_offset), (sink, sink_offset)) = match direction {
                CopyDirection::ToDevice => ((other, offset), (own, 0)),
                CopyDirection::ToHost => ((own, 0), (other, offset)),
            };
            gl.bind_buffer(from, Some(source));
            gl.bind_buffer(to, Some(sink));
            calls.glCopyBufferSubData(from, to, source_offset, sink_offset, size);
            state.check("glCopyBufferSubData")
        };
        let client = match place {
            Place::Buffer(other) => return queue_copy(other, offset),
            Place::Client(start) => start.offset(offset),
        };
        let staging = gl.create_buffer().map_err(no_name)?;
        gl.bind_buffer(to, Some(staging));
        match direction {
            CopyDirection::ToDevice => calls.glBufferData(to, size, client, glow::STREAM_DRAW),
            CopyDirection::ToHost => calls.glBufferData(to, size, ptr::null(), glow::STREAM_READ),
        }
        let mut copied = state.check("glBufferData").and_then(|()| queue_copy(staging, 0));
        if copied.is_ok() && direction == CopyDirection::ToHost {
            match calls.glMapBufferRange(to, 0, size, glow::MAP_READ_BIT) {
                bytes if bytes.is_null() => copied = Err(err!(OutOfMemory, "no room to map it")),
                bytes => copy_shared(bytes, client, size as usize),
            }
        }
        gl.delete_buffer(staging);
        copied
    }
}
