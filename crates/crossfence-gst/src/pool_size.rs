//! How many of upstream's buffers receivers may keep, so that upstream always has one to go on with.
//!
//! There are two bounds. An element that keeps buffers itself, as a decoder does, adds those that
//! the allocation query asks for, so the sink never holds more than it asked for. Other elements
//! ignore the query, so the sink also leaves one of the buffers that the pool is known to have.

#![allow(unsafe_code)]

use std::collections::VecDeque;

use gst::glib::translate::from_glib_none;
use gst::glib::{self, prelude::*};
use gst::prelude::*;

use crate::fd_planes::FrameId;

/// Enough for a lossless receiver that reads one frame and has three waiting.
const MAX_KEPT: usize = 4;

/// What the allocation query asks for: the kept buffers, and the base class's last sample.
pub const MIN_BUFFERS: u32 = MAX_KEPT as u32 + 1;

/// How many of the last buffers count as a sign of the pool's size.
const HISTORY: usize = 32;

/// A number of buffers that upstream's pool has at least, or can grow to.
#[derive(Default)]
pub struct PoolSize {
    pool: Option<glib::WeakRef<gst::BufferPool>>,
    stated: usize,
    recent: VecDeque<FrameId>,
}

/// What tells a buffer, and its pool, from others.
pub struct BufferOrigin {
    pub id: FrameId,
    pool: Option<glib::WeakRef<gst::BufferPool>>,
}

impl BufferOrigin {
    pub fn of(buffer: &gst::Buffer, id: FrameId) -> Self {
        Self { id, pool: pool_of(buffer).as_ref().map(gst::BufferPool::downgrade) }
    }
}

impl PoolSize {
    pub fn is_of_pool(&self, origin: &BufferOrigin) -> bool {
        match (&self.pool, &origin.pool) {
            (Some(pool), Some(other)) => pool.upgrade() == other.upgrade(),
            _ => self.recent.contains(&origin.id),
        }
    }

    pub fn record(&mut self, buffer: &gst::Buffer, id: FrameId) {
        let pool = pool_of(buffer);
        if self.pool.as_ref().map(glib::WeakRef::upgrade) != pool.clone().map(Some) {
            self.pool = pool.as_ref().map(gst::BufferPool::downgrade);
            self.stated = pool.as_ref().map_or(0, stated_size);
            self.recent.clear();
        }
        self.recent.truncate(HISTORY - 1);
        self.recent.push_front(id);
    }

    /// A buffer that goes out as a copy still stays in the sink, if that `keeps_last_sample`.
    pub fn kept_limit(&self, keeps_last_sample: bool) -> usize {
        let is_first =
            |&(index, id): &(usize, &FrameId)| !self.recent.range(..index).any(|it| it == id);
        let seen = || self.recent.iter().enumerate().filter(is_first).count();
        let size = if self.stated > 0 { self.stated } else { seen() };
        size.saturating_sub(1 + usize::from(keeps_last_sample)).min(MAX_KEPT)
    }
}

fn pool_of(buffer: &gst::Buffer) -> Option<gst::BufferPool> {
    // SAFETY: the field is null, or a pool that the buffer keeps alive while it is in use.
    unsafe { from_glib_none((*buffer.as_ptr()).pool) }
}

/// Zero if the pool does not say.
fn stated_size(pool: &gst::BufferPool) -> usize {
    let Some((_, _, _, max)) = pool.config().params() else { return 0 };
    // No maximum means no limit, but a subclass may have a fixed set of buffers and never set one.
    let stock_types = [gst::BufferPool::static_type(), gst_video::VideoBufferPool::static_type()];
    if max == 0 && stock_types.contains(&pool.type_()) { usize::MAX } else { max as usize }
}
