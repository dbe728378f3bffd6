//! Upstream's buffers that sinks keep out of their pools.

use std::sync::{Arc, Weak};

use crossfence::FrameSlot;
use parking_lot::Mutex;

use crate::pool_size::BufferOrigin;

/// Those of every sink in the process, since sinks behind a `tee` hold buffers of one pool.
pub static ALL_HELD: Mutex<Vec<Weak<HeldBuffer>>> = Mutex::new(Vec::new());

/// A buffer that stays out of its pool until receivers are done with its frame.
pub struct HeldBuffer {
    buffer: Mutex<Option<gst::Buffer>>,
    pub origin: BufferOrigin,
    pub frame: Arc<FrameSlot>,
}

impl HeldBuffer {
    pub fn new(buffer: &gst::Buffer, origin: BufferOrigin, frame: Arc<FrameSlot>) -> Arc<Self> {
        Arc::new(Self { buffer: Mutex::new(Some(buffer.clone())), origin, frame })
    }

    /// When this returns, the buffer has been let go, even if another thread began that.
    pub fn release(&self) {
        *self.buffer.lock() = None;
    }
}
