//! The pool that the sink offers upstream. Its buffers are the stream's frames.

use std::sync::OnceLock;

use crossfence::TextureDesc;
use gst::glib;
use gst::prelude::*;
use gst::subclass::prelude::*;
use gst_video::{BUFFER_POOL_OPTION_VIDEO_META, VideoFrameFlags, VideoInfo, VideoMeta};
use parking_lot::Mutex;

use crate::buffers::Agreement;
use crate::outlet;
use crate::video::Picture;

glib::wrapper! {
    pub struct Object(ObjectSubclass<Pool>) @extends gst::BufferPool, gst::Object;
}

pub fn new(outlet: &outlet::Shared) -> gst::BufferPool {
    let pool: Object = glib::Object::new();
    pool.imp().outlet.get_or_init(|| outlet.clone());
    pool.upcast()
}

#[derive(Default)]
pub struct Pool {
    outlet: OnceLock<outlet::Shared>,
    config: Mutex<Option<Config>>,
}

#[derive(Clone)]
struct Config {
    desc: TextureDesc,
    agreement: Agreement,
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
        let (Some(picture), Ok(needed)) = (Picture::of(&info), u32::try_from(info.size())) else {
            return false;
        };
        let size = size.max(needed);
        config.set_params(Some(&caps), size, min, max);
        let reads_meta = config.has_option(BUFFER_POOL_OPTION_VIDEO_META);
        let agreement = Agreement { info, reads_meta };
        *self.config.lock() = Some(Config { desc: picture.desc, agreement, size });
        self.parent_set_config(config)
    }

    fn alloc_buffer(
        &self,
        params: Option<&gst::BufferPoolAcquireParams>,
    ) -> Result<gst::Buffer, gst::FlowError> {
        let config = self.config.lock().clone();
        let Config { desc, agreement, size } = config.ok_or(gst::FlowError::NotNegotiated)?;
        let shared = self.outlet.get().and_then(|it| it.lock().as_mut()?.lend(desc, &agreement));
        if let Some(buffer) = shared.filter(|it| it.size() >= size as usize) {
            return Ok(buffer);
        }
        let mut buffer = self.parent_alloc_buffer(params)?;
        // Upstream was promised one on every buffer.
        if agreement.reads_meta {
            let (flags, format) = (VideoFrameFlags::empty(), agreement.info.format());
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
