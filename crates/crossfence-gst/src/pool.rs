//! The pool that the sink offers upstream. Its buffers are the stream's frames.

use std::sync::OnceLock;

use crossfence::TextureDesc;
use gst::glib;
use gst::prelude::*;
use gst::subclass::prelude::*;
use gst_video::{BUFFER_POOL_OPTION_VIDEO_META, VideoFrameFlags, VideoInfo, VideoMeta};
use parking_lot::Mutex;

use crate::buffers::Negotiated;
use crate::sink_stream::SharedStream;
use crate::video::FrameFormat;

glib::wrapper! {
    pub struct Object(ObjectSubclass<Pool>) @extends gst::BufferPool, gst::Object;
}

pub fn new(stream: &SharedStream) -> gst::BufferPool {
    let pool: Object = glib::Object::new();
    pool.imp().stream.get_or_init(|| stream.clone());
    pool.upcast()
}

#[derive(Default)]
pub struct Pool {
    stream: OnceLock<SharedStream>,
    config: Mutex<Option<Config>>,
}

#[derive(Clone)]
struct Config {
    desc: TextureDesc,
    negotiated: Negotiated,
    /// The least that a buffer has, which may be more than its picture takes.
    size: u32,
}

#[glib::object_subclass]
impl ObjectSubclass for Pool {
    const NAME: &'static str = "GstCrossfencePool";
    type Type = Object;
    type ParentType = gst::BufferPool;
}

impl ObjectImpl for Pool {}
impl GstObjectImpl for Pool {}

impl BufferPoolImpl for Pool {
    fn options() -> &'static [&'static str] {
        &["GstBufferPoolOptionVideoMeta"]
    }

    fn set_config(&self, config: &mut gst::BufferPoolConfigRef) -> bool {
        let Some((Some(caps), size, min, max)) = config.params() else { return false };
        let Ok(info) = VideoInfo::from_caps(&caps) else { return false };
        let (Some(format), Ok(needed)) = (FrameFormat::of(&info), u32::try_from(info.size()))
        else {
            return false;
        };
        let size = size.max(needed);
        config.set_params(Some(&caps), size, min, max);
        let reads_meta = config.has_option(BUFFER_POOL_OPTION_VIDEO_META);
        let negotiated = Negotiated { info, reads_meta };
        *self.config.lock() = Some(Config { desc: format.desc, negotiated, size });
        self.parent_set_config(config)
    }

    fn alloc_buffer(
        &self,
        params: Option<&gst::BufferPoolAcquireParams>,
    ) -> Result<gst::Buffer, gst::FlowError> {
        let config = self.config.lock().clone();
        let Config { desc, negotiated, size } = config.ok_or(gst::FlowError::NotNegotiated)?;
        let shared = self.stream.get().and_then(|it| it.lock().as_mut()?.lend(desc, &negotiated));
        if let Some(buffer) = shared.filter(|it| it.size() >= size as usize) {
            return Ok(buffer);
        }
        let mut buffer = self.parent_alloc_buffer(params)?;
        // Upstream was promised one on every buffer.
        if negotiated.reads_meta {
            let (flags, format) = (VideoFrameFlags::empty(), negotiated.info.format());
            VideoMeta::add(buffer.make_mut(), flags, format, desc.width, desc.height)
                .map_err(|_| gst::FlowError::Error)?;
        }
        Ok(buffer)
    }

    /// Has every returned buffer freed. Only the stream knows when receivers are done with a frame.
    fn reset_buffer(&self, buffer: &mut gst::BufferRef) {
        self.parent_reset_buffer(buffer);
        buffer.set_flags(gst::BufferFlags::TAG_MEMORY);
    }
}
