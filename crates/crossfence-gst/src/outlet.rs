//! The sink's stream, and the frames of it that upstream draws in.

use std::sync::{Arc, Weak};
use std::time::Duration;

use crossfence::{
    Device, Error, ErrorKind, FrameSlot, Name, Result, Sender, SenderOptions, TextureDesc,
};
use gst_video::{VideoInfo, VideoMeta};

use crate::buffers::{self, Agreement};
use crate::{LOG, video};

/// Each frame of the ring takes a handle and a mapping in every receiver. Upstream gets ordinary
/// memory beyond this, since making it wait could deadlock.
const MAX_LENT: usize = 64;

/// The lock is fair, or a sink that waits in short turns would keep its pool out.
pub type Shared = Arc<parking_lot::FairMutex<Option<Outlet>>>;

pub struct Outlet {
    pub sender: Sender,
    /// Frames of the present size and format that a buffer holds.
    lent: Vec<Lent>,
}

struct Lent {
    frame: Weak<FrameSlot>,
    is_published: bool,
}

impl Outlet {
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
    pub fn lend(&mut self, desc: TextureDesc, agreement: &Agreement) -> Option<gst::Buffer> {
        self.lent.retain(|it| it.frame.strong_count() > 0);
        if desc != self.sender.desc() || self.lent.len() >= MAX_LENT {
            return None;
        }
        let frame = Arc::new(self.sender.lend(Duration::ZERO).ok()?);
        self.lent.push(Lent { frame: Arc::downgrade(&frame), is_published: false });
        agreement.wrap_slot(&frame, desc)
    }

    /// A frame with the picture of `buffer`, which nothing can write to: its own, or else a copy.
    pub fn frame_for(
        &mut self,
        buffer: &gst::BufferRef,
        info: &VideoInfo,
    ) -> Result<Arc<FrameSlot>> {
        let failed = |cause| Error::new(ErrorKind::Other, cause);
        let bytes = buffer.map_readable().map_err(|_| failed("a buffer cannot be mapped"))?;
        let meta = buffer.meta::<VideoMeta>();
        let layout = video::layout(self.sender.desc(), info, meta.as_deref(), bytes.len())
            .map_err(|error| error.context("a buffer does not match its caps"))?;

        // A part of a memory does not pass its flags on to the whole.
        if buffer.n_memory() == 1 && buffer.peek_memory(0).parent().is_none() {
            for lent in self.lent.iter_mut().filter(|it| !it.is_published) {
                let Some(frame) = lent.frame.upgrade() else { continue };
                if frame.texture().and_then(|it| it.host_memory()).is_some_and(|it| {
                    it.as_ptr().cast_const() == bytes.as_ptr()
                        && it.layout().planes() == layout.planes()
                }) {
                    lent.is_published = true;
                    buffers::make_read_only(buffer);
                    return Ok(frame);
                }
            }
        }
        gst::debug!(LOG, "copying a buffer that is not a new one from the sink's pool");
        let frame = self.sender.lend(Duration::ZERO)?;
        let memory = frame
            .texture()
            .and_then(|it| it.host_memory())
            .ok_or_else(|| failed("a frame is not in host memory"))?;
        memory.write_from(&bytes, &layout)?;
        Ok(Arc::new(frame))
    }
}
