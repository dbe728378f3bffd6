//! The sink's stream, and the frames of it that upstream draws in.

use std::sync::{Arc, Weak};
use std::time::Duration;

use crossfence::{
    Device, Error, ErrorKind, FrameSlot, HostMemory, Layout, Name, Result, Sender, SenderOptions,
    TextureDesc,
};

use crate::LOG;
use crate::buffers::{self, Negotiated};

/// Each frame of the ring takes a handle and a mapping in every receiver. Upstream gets ordinary
/// memory beyond this, since making it wait could deadlock.
const MAX_LENT: usize = 64;

/// The lock is fair, or a sink that waits again and again would keep its pool out.
pub type SharedStream = Arc<parking_lot::FairMutex<Option<SinkStream>>>;

pub struct SinkStream {
    pub sender: Sender,
    /// Frames of the present size and format that a buffer holds.
    lent: Vec<Lent>,
}

struct Lent {
    frame: Weak<FrameSlot>,
    is_published: bool,
}

impl SinkStream {
    pub fn new(name: &Name, desc: TextureDesc, options: &SenderOptions) -> Result<Self> {
        let sender = Sender::with_options(&Device::cpu(), name, desc, options)?;
        Ok(Self { sender, lent: Vec::new() })
    }

    pub fn set_desc(&mut self, desc: TextureDesc) -> Result<()> {
        if desc != self.sender.desc() {
            self.sender.set_desc(desc)?;
            self.lent.clear();
        }
        Ok(())
    }

    /// A buffer over one of the stream's frames, if upstream can use one and one can be spared.
    pub fn lend(&mut self, desc: TextureDesc, negotiated: &Negotiated) -> Option<gst::Buffer> {
        self.lent.retain(|it| it.frame.strong_count() > 0);
        if desc != self.sender.desc() || self.lent.len() >= MAX_LENT {
            return None;
        }
        let (buffer, frame) = negotiated.wrap_slot(self.sender.lend(Duration::ZERO).ok()?)?;
        self.lent.push(Lent { frame, is_published: false });
        Some(buffer)
    }

    /// The frame that `buffer` was lent over, unless it has been published before. From now on
    /// nothing can write to it, and the ring lends it again only when receivers are done.
    pub fn take_lent(
        &mut self,
        buffer: &gst::BufferRef,
        layout: &Layout,
    ) -> Option<Arc<FrameSlot>> {
        // A part of a memory does not pass its flags on to the whole.
        if buffer.n_memory() != 1 || buffer.peek_memory(0).parent().is_some() {
            return None;
        }
        let bytes = buffer.map_readable().ok()?;
        let is_the_buffer_s = |frame: &Arc<FrameSlot>| {
            host_memory(frame).is_some_and(|it| {
                it.as_ptr().cast_const() == bytes.as_ptr()
                    && it.layout().planes() == layout.planes()
            })
        };
        let mut unpublished = self.lent.iter_mut().filter(|it| !it.is_published);
        unpublished.find_map(|lent| {
            let frame = lent.frame.upgrade().filter(is_the_buffer_s)?;
            lent.is_published = true;
            buffers::make_read_only(buffer);
            Some(frame)
        })
    }

    /// A frame of the stream's own with a copy of the picture in `buffer`.
    pub fn copy(&mut self, buffer: &gst::BufferRef, layout: &Layout) -> Result<Arc<FrameSlot>> {
        gst::debug!(LOG, "copying a buffer that cannot be sent in place");
        let failed = |cause| Error::new(ErrorKind::Other, cause);
        let bytes = buffer.map_readable().map_err(|_| failed("a buffer cannot be mapped"))?;
        let frame = self.sender.lend(Duration::ZERO)?;
        let memory = host_memory(&frame).ok_or_else(|| failed("a frame is not in host memory"))?;
        memory.write_from(&bytes, layout)?;
        Ok(Arc::new(frame))
    }
}

fn host_memory(frame: &FrameSlot) -> Option<&HostMemory> {
    frame.texture()?.host_memory()
}
