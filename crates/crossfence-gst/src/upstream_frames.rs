//! Upstream's fd-backed buffers as frames of the stream, which receivers read in place.

use std::collections::VecDeque;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use crossfence::{FrameSlot, Layout, Result, Sender};
use parking_lot::Mutex;

use crate::LOG;
use crate::fd_planes::{FdPlanes, FrameId};
use crate::held_buffer::{ALL_HELD, HeldBuffer};
use crate::memory_watch::{self, Watcher};
use crate::pool_size::{BufferOrigin, PoolSize};

/// Each takes a descriptor and a mapping. Beyond this, the one that was used longest ago goes.
const MAX_REGISTERED: usize = 64;

#[derive(Default)]
pub struct UpstreamFrames {
    /// The last one that was used comes first.
    registered: VecDeque<Arc<Registration>>,
    pool_size: PoolSize,
    held: Vec<Weak<HeldBuffer>>,
    /// Held since an earlier stream or earlier caps. The sender may not count these, and they may be
    /// of the same pool.
    held_earlier: Vec<Weak<HeldBuffer>>,
}

struct Registration {
    id: FrameId,
    state: Mutex<RegistrationState>,
}

enum RegistrationState {
    Registered(Arc<FrameSlot>),
    Refused,
    MemoryFreed,
}

impl Watcher for Registration {
    fn memory_freed(&self) {
        *self.state.lock() = RegistrationState::MemoryFreed;
    }
}

impl UpstreamFrames {
    /// `buffer` with the frame that is its memory, or `None` if the buffer must be copied.
    pub fn frame_for(
        &mut self,
        sender: &mut Sender,
        buffer: &gst::Buffer,
        layout: &Layout,
        keeps_last_sample: bool,
    ) -> Result<Option<Arc<HeldBuffer>>> {
        let Some(planes) = FdPlanes::find(buffer, sender.desc(), layout)? else { return Ok(None) };
        let origin = BufferOrigin::of(buffer, planes.id());
        self.pool_size.record(buffer, planes.id());

        let registration = self.find(&planes.id()).unwrap_or_else(|| register(sender, &planes));
        self.registered.truncate(MAX_REGISTERED - 1);
        self.registered.push_front(registration.clone());
        let frame = match &*registration.state.lock() {
            // One that is not free has come a second time, as from `videorate`.
            RegistrationState::Registered(frame) if frame.is_free() => frame.clone(),
            _ => return Ok(None),
        };

        let held = HeldBuffer::new(buffer, origin, frame);
        let held_elsewhere = self.count_with_others(&held);
        let limit = self.pool_size.kept_limit(keeps_last_sample);
        sender.set_kept_limit(limit.saturating_sub(held_elsewhere));
        Ok(Some(held))
    }

    /// Makes `new` known to the other sinks. Gives the number of other buffers of its pool that this
    /// sink's sender does not count: those of other sinks, and of its own earlier streams.
    fn count_with_others(&mut self, new: &Arc<HeldBuffer>) -> usize {
        self.held_earlier.retain(|held| held.upgrade().is_some_and(|it| !it.frame.is_free()));
        let is_own = |held| self.held.iter().chain(&self.held_earlier).any(|it| it.ptr_eq(held));
        let mut all = ALL_HELD.lock();
        all.retain(|held| held.strong_count() > 0);
        let others: Vec<_> =
            all.iter().filter(|it| !is_own(it)).filter_map(Weak::upgrade).collect();
        all.push(Arc::downgrade(new));
        drop(all);

        let mut ids = vec![&new.origin.id];
        for other in others.iter().filter(|it| self.pool_size.is_of_pool(&it.origin)) {
            if !ids.contains(&&other.origin.id) {
                ids.push(&other.origin.id);
            }
        }
        ids.len() - 1 + self.held_earlier.len()
    }

    /// Takes it out of the list.
    fn find(&mut self, id: &FrameId) -> Option<Arc<Registration>> {
        self.registered.retain(|it| !matches!(*it.state.lock(), RegistrationState::MemoryFreed));
        let index = self.registered.iter().position(|it| it.id == *id)?;
        self.registered.remove(index)
    }

    /// Holds a buffer until its published frame is free. One that went as a copy is already.
    pub fn hold(&mut self, held: Arc<HeldBuffer>) -> Result<()> {
        if held.frame.is_free() {
            gst::debug!(LOG, "a buffer went as a copy, or no receiver needs it");
            held.release();
            return Ok(());
        }
        self.held.retain(|it| it.strong_count() > 0);
        self.held.push(Arc::downgrade(&held));
        // The callback owns the frame, so it still runs after the sink has let go of that.
        held.frame.clone().on_free(move || held.release())
    }

    /// Lets go of the buffers whose frames become free within `timeout`, ahead of their callbacks.
    pub fn release_free(&self, timeout: Duration) {
        let started = Instant::now();
        for held in self.held.iter().chain(&self.held_earlier).filter_map(Weak::upgrade) {
            if held.frame.wait_free(timeout.saturating_sub(started.elapsed())).is_ok() {
                held.release();
            }
        }
    }

    pub fn holds_any(&self) -> bool {
        self.held.iter().chain(&self.held_earlier).any(|it| it.strong_count() > 0)
    }

    /// What the last pool has shown of its size no longer counts.
    pub fn expect_new_pool(&mut self) {
        self.pool_size = PoolSize::default();
    }

    /// For the end of a stream, and for new caps.
    pub fn forget_all(&mut self) {
        self.registered.clear();
        self.held_earlier.append(&mut self.held);
        self.expect_new_pool();
    }
}

fn register(sender: &mut Sender, planes: &FdPlanes<'_>) -> Arc<Registration> {
    let state = match planes.register(sender) {
        Ok(frame) => {
            gst::debug!(LOG, "registered a buffer of upstream's; its route is {}", frame.route());
            RegistrationState::Registered(Arc::new(frame))
        }
        Err(error) => {
            gst::debug!(LOG, "a buffer of upstream's will be copied: {error}");
            RegistrationState::Refused
        }
    };
    let registration = Arc::new(Registration { id: planes.id(), state: Mutex::new(state) });
    for memory in planes.owners() {
        memory_watch::watch(memory, &registration);
    }
    registration
}
