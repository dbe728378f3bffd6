//! Shared memory as GStreamer buffers.

#![allow(unsafe_code)]

use std::slice;
use std::sync::{Arc, Weak};

use crossfence::{
    Frame, FrameSlot, HostMemory, Layout, ResourceDesc, Result, Texture, TextureDesc,
};
use gst_video::{VideoFrameFlags, VideoInfo, VideoMeta};

use crate::video;

/// What an element has negotiated with its neighbour.
#[derive(Clone)]
pub struct Negotiated {
    pub info: VideoInfo,
    /// Whether the neighbour takes strides and offsets from a buffer's video meta.
    pub reads_meta: bool,
}

impl Negotiated {
    /// The size of a buffer over `memory`, unless the neighbour would misread that.
    fn len_in_place(&self, desc: TextureDesc, memory: &HostMemory) -> Option<usize> {
        let layout = memory.layout();
        let len = self.info.size();
        if self.reads_meta && layout.planes().iter().all(|it| i32::try_from(it.stride).is_ok()) {
            return usize::try_from(layout.size()).ok();
        }
        let usual = video::layout(desc, &self.info, None, len).ok()?;
        (usual.planes() == layout.planes() && len <= memory.mapped_len()).then_some(len)
    }

    fn buffer(&self, wrapped: gst::Memory, layout: &Layout) -> Option<gst::Buffer> {
        let mut buffer = gst::Buffer::new();
        buffer.get_mut()?.append_memory(wrapped);
        let (offsets, strides): (Vec<_>, Vec<_>) =
            layout.planes().iter().map(|it| (it.offset as usize, it.stride as i32)).unzip();
        let (info, flags) = (&self.info, VideoFrameFlags::empty());
        let (format, width, height) = (info.format(), info.width(), info.height());
        VideoMeta::add_full(buffer.get_mut()?, flags, format, width, height, &offsets, &strides)
            .ok()?;
        Some(buffer)
    }

    /// A buffer to draw in, which keeps `slot`.
    pub fn wrap_slot(&self, slot: FrameSlot) -> Option<(gst::Buffer, Weak<FrameSlot>)> {
        let slot = Arc::new(slot);
        let memory = slot.texture()?.host_memory()?;
        let len = self.len_in_place(slot.desc(), memory)?;
        // SAFETY: the slot keeps its memory mapped, a sender's own is writable, and this is the
        // slot's only buffer.
        let bytes = unsafe { Bytes::new(memory, len, slot.clone()) };
        let buffer = self.buffer(gst::Memory::from_mut_slice(bytes), memory.layout())?;
        Some((buffer, Arc::downgrade(&slot)))
    }

    /// A read-only buffer, which keeps `frame`, and `lent_counter` until it has given that back.
    pub fn wrap_frame(&self, frame: &Arc<Frame>, lent_counter: Arc<()>) -> Option<gst::Buffer> {
        let memory = frame.texture().host_memory()?;
        let len = self.len_in_place(frame.texture().desc(), memory)?;
        // SAFETY: the frame keeps its memory mapped.
        let bytes = unsafe { Bytes::new(memory, len, (frame.clone(), lent_counter)) };
        self.buffer(gst::Memory::from_slice(bytes), memory.layout())
    }

    /// A buffer of its own with the picture of `texture`, laid out as GStreamer does.
    /// `alpha_bits` are set in the last byte of each pixel.
    pub fn copy(&self, texture: &Texture, alpha_bits: Option<u8>) -> Result<gst::Buffer> {
        let (desc, len) = (texture.desc(), self.info.size());
        let layout = video::layout(desc, &self.info, None, len)?;
        let mut bytes = vec![0; len];
        if let Some(memory) = texture.host_memory() {
            memory.read_into(&mut bytes, &layout)?;
        } else {
            let mut packed = &texture.to_vec()?[..];
            for (place, size) in layout.planes().iter().zip(ResourceDesc::from(desc).planes()) {
                let rows = bytes[place.offset as usize..].chunks_mut(place.stride as usize);
                for row in rows.take(size.rows as usize) {
                    let (first, rest) = packed.split_at(size.row_bytes as usize);
                    row[..first.len()].copy_from_slice(first);
                    packed = rest;
                }
            }
        }
        if let Some(bits) = alpha_bits {
            bytes.chunks_exact_mut(4).for_each(|pixel| pixel[3] |= bits);
        }
        Ok(gst::Buffer::from_mut_slice(bytes))
    }
}

/// From now on, whoever maps the memory of `buffer` for writing gets a copy.
pub fn make_read_only(buffer: &gst::BufferRef) {
    for index in 0..buffer.n_memory() as u32 {
        // SAFETY: the buffer keeps its memory alive. Nothing else changes the flags of one that is in
        // use, and a reader sees the old ones or the new. The pointer is GStreamer's own: a write
        // through a `&MemoryRef` is undefined, and the optimiser drops it.
        unsafe {
            let memory = gst::ffi::gst_buffer_peek_memory(buffer.as_mut_ptr(), index);
            (*memory).mini_object.flags |= gst::ffi::GST_MEMORY_FLAG_READONLY;
        }
    }
}

/// The start of a mapping, and what keeps it mapped. GStreamer takes a pointer from the slices and
/// no Rust code reads through them, so it does no harm that a peer could write there.
struct Bytes<T> {
    address: usize,
    len: usize,
    _owner: T,
}

impl<T> Bytes<T> {
    /// # Safety
    ///
    /// `memory` stays mapped for as long as `owner` lives. If `owner` is a slot, which allows
    /// writing, the mapping is writable, and no other `Bytes` covers it.
    unsafe fn new(memory: &HostMemory, len: usize, owner: T) -> Self {
        let address = memory.as_ptr().expose_provenance();
        Self { address, len: len.min(memory.mapped_len()), _owner: owner }
    }
}

impl<T> AsRef<[u8]> for Bytes<T> {
    fn as_ref(&self) -> &[u8] {
        // SAFETY: by the contract of `new`, these bytes are mapped.
        unsafe { slice::from_raw_parts(std::ptr::with_exposed_provenance(self.address), self.len) }
    }
}

impl AsMut<[u8]> for Bytes<Arc<FrameSlot>> {
    fn as_mut(&mut self) -> &mut [u8] {
        let start = std::ptr::with_exposed_provenance_mut(self.address);
        // SAFETY: by the contract of `new`, these bytes are mapped, writable and ours alone.
        unsafe { slice::from_raw_parts_mut(start, self.len) }
    }
}
