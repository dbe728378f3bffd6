use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::ring::SlotRef;
use super::shared::SenderShared;
use super::{callbacks, watcher};
use crate::gpu::Handover;
use crate::types::deadline::Deadline;
use crate::types::error::err;
use crate::{
    Access, Buffer, BufferDesc, Desc, Resource, Result, RouteChoice, Texture, TextureDesc,
};

/// The memory of one frame, which the user keeps for as long as they like, and may publish again and
/// again.
///
/// It is either the sender's own, from [`Sender::lend`](crate::Sender::lend), or the user's, from
/// [`Sender::register`](crate::Sender::register) or
/// [`register_shared_memory`](crate::Sender::register_shared_memory).
///
/// Write to it only while it is *free*. After [`Sender::publish`](crate::Sender::publish) it is not,
/// until every receiver has given it back and, in `latest` mode, the sender has let it go: for a newer
/// frame, at its end, or at [`reclaim`](crate::Sender::reclaim). A frame that went out as a copy is free once that is made.
///
/// It can be dropped at any time. Lent memory then goes back to the sender once it is free. Of
/// registered memory there is no more news, though receivers may still be reading it.
///
/// It holds up neither a change of size nor the end of the stream, and can become free after them.
pub struct FrameSlot<D = TextureDesc> {
    slot: SlotRef,
    /// Only lent memory has one.
    resource: Option<Resource<D>>,
    desc: D,
    shared: Arc<SenderShared>,
}

impl FrameSlot<TextureDesc> {
    /// The texture, if it was lent. It is not acquired: put GPU work on it between
    /// [`acquire`](Resource::acquire) and the release.
    pub fn texture(&self) -> Option<&Texture> {
        self.resource.as_ref()
    }
}

impl FrameSlot<BufferDesc> {
    /// The buffer, if it was lent. It is not acquired: put GPU work on it between
    /// [`acquire`](Resource::acquire) and the release.
    pub fn buffer(&self) -> Option<&Buffer> {
        self.resource.as_ref()
    }
}

impl<D: Desc> FrameSlot<D> {
    pub(super) fn registered(shared: &Arc<SenderShared>, slot: SlotRef, desc: D) -> Self {
        Self { slot, resource: None, desc, shared: shared.clone() }
    }

    pub(super) fn lent(shared: &Arc<SenderShared>, slot: SlotRef, desc: D) -> Result<Self> {
        let mut lent = Self::registered(shared, slot, desc);
        let resource = lent.slot.memory.resource()?.clone();
        // While the ring has it, a frame that the CPU maps counts as acquired all the time.
        if resource.is_cpu_mapped {
            resource.release(Handover::default())?;
        } else if lent.slot.memory.handle_type().is_some() && lent.slot.memory.note_first_loan() {
            // The first acquire clears a driver's memory, which must not overtake a peer's writes.
            resource.with_acquired(Access::ReadWrite, false, |_| Ok(()))?;
        }
        lent.resource = Some(Resource::new(resource, desc));
        Ok(lent)
    }

    /// Its size and format.
    pub fn desc(&self) -> D {
        self.desc
    }

    /// The best route that a receiver can have for it, and why no better one. On `copied`, each of
    /// its frames is copied.
    pub fn route(&self) -> &RouteChoice {
        self.slot.memory.route()
    }

    /// Whether it may be written to and published. It is never so in a forked child.
    pub fn is_free(&self) -> bool {
        self.wait_free(Duration::ZERO).is_ok()
    }

    /// Waits until it is free.
    pub fn wait_free(&self, timeout: Duration) -> Result<()> {
        self.shared.check_process()?;
        let deadline = Deadline::after(timeout);
        let id = self.slot.id;
        if !watcher::wait_for_slot(&self.shared, deadline, |it| it.ring().is_free_for_owner(id))? {
            return Err(err!(Timeout, "the frame is still published"));
        }
        Ok(())
    }

    /// Calls `callback` once, as soon as this is free, which may be now. Dropping this cancels the
    /// call, unless that has begun. To prevent that, let the callback own it.
    ///
    /// A sender's callbacks run one at a time, on a thread of its own, and never inside a call of the
    /// user's. They may use the sender. One that waits holds up only the other callbacks.
    pub fn on_free(&self, callback: impl FnOnce() + Send + 'static) -> Result<()> {
        self.shared.check_process()?;
        let callback = Box::new(callback);
        let mut state = self.shared.lock();
        watcher::start(&self.shared, &mut state)?;
        callbacks::start(&self.shared, &mut state)?;
        state.ring_mut().on_free(self.slot.id, callback);
        Ok(())
    }

    /// Checks that the sender of `shared` can publish it now.
    pub(super) fn check_publishable(&self, shared: &Arc<SenderShared>) -> Result<&SlotRef> {
        if !Arc::ptr_eq(shared, &self.shared) {
            return Err(err!(InvalidArgument, "the frame belongs to another sender"));
        }
        if self.resource.as_ref().is_some_and(|resource| resource.inner.is_acquired()) {
            return Err(err!(InvalidState, "the frame is acquired; release it before publishing"));
        }
        let mut state = shared.lock();
        if !state.ring().is_current(&self.slot.memory) {
            return Err(err!(
                InvalidState,
                "the stream's size or format has changed since the frame was lent or registered"
            ));
        }
        if !state.ring().is_free_for_owner(self.slot.id) {
            state.settle();
        }
        if !state.ring().is_free_for_owner(self.slot.id) {
            return Err(err!(InvalidState, "the frame is still published; wait until it is free"));
        }
        Ok(&self.slot)
    }

    /// Whether the user's work on it may still be on the device's queue.
    pub(super) fn is_on_queue(&self) -> bool {
        self.resource.as_ref().is_some_and(|resource| !resource.inner.is_cpu_mapped)
    }
}

impl<D> Drop for FrameSlot<D> {
    fn drop(&mut self) {
        if !self.shared.process.is_current() {
            return;
        }
        // The ring gets it back as it lent it.
        match self.resource.as_ref().map(|resource| &resource.inner) {
            Some(it) if it.is_cpu_mapped => _ = it.acquire(Access::ReadWrite, false, None),
            Some(it) if it.is_acquired() => _ = it.release(Handover::default()),
            _ => {}
        }
        let mut state = self.shared.lock();
        state.ring_mut().disown(self.slot.id);
        state.remove_idle_subscribers();
    }
}

impl<D: Desc> fmt::Debug for FrameSlot<D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FrameSlot")
            .field("desc", &self.desc.into())
            .field("route", &self.route().taken)
            .finish_non_exhaustive()
    }
}
