use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::publication::Labels;
use super::ring::{Purpose, SlotId, SlotRef};
use super::state::ended;
use super::stream::{Numbered, Outgoing, Stream};
use crate::gpu::{DeviceResource, Handover};
use crate::stream::protocol::frame_info::check_metadata;
use crate::types::deadline::Deadline;
use crate::{
    Access, AlphaMode, Buffer, BufferDesc, ColorSpace, Desc, Resource, Result, Texture, TextureDesc,
};

/// A frame to draw into, from [`Sender::acquire`](crate::Sender::acquire). Dropping it discards it.
#[must_use = "a frame is discarded unless it is published"]
pub struct SendFrame<D = TextureDesc> {
    resource: Resource<D>,
    slot: SlotId,
    labels: Labels,
    is_published: bool,
    stream: Arc<Stream>,
}

impl SendFrame<TextureDesc> {
    /// The texture, acquired for the device's queue.
    pub fn texture(&self) -> &Texture {
        &self.resource
    }
}

impl SendFrame<BufferDesc> {
    /// The buffer, acquired for the device's queue.
    pub fn buffer(&self) -> &Buffer {
        &self.resource
    }
}

impl<D: Desc> SendFrame<D> {
    /// Takes over an acquired slot, whose memory is `resource`.
    #[inline]
    pub(super) fn new(
        stream: &Arc<Stream>,
        slot: SlotId,
        resource: Arc<DeviceResource>,
        desc: D,
    ) -> Result<Self> {
        if !resource.is_cpu_mapped
            && let Err(error) = resource.acquire(Access::ReadWrite, false, None)
        {
            stream.shared().lock().discard(slot);
            return Err(error);
        }
        let resource = Resource::new(resource, desc);
        Ok(Self {
            resource,
            slot,
            labels: Labels::default(),
            is_published: false,
            stream: stream.clone(),
        })
    }

    /// Sets the frame's time. The default is [`now`](crate::now) at publishing.
    pub fn set_timestamp(&mut self, timestamp: Duration) {
        self.labels.timestamp = Some(timestamp);
    }

    /// Says how the frame's values stand for colours.
    pub fn set_color_space(&mut self, color_space: ColorSpace) {
        self.labels.color_space = color_space;
    }

    /// Says what the frame's alpha channel means.
    pub fn set_alpha_mode(&mut self, alpha_mode: AlphaMode) {
        self.labels.alpha_mode = alpha_mode;
    }

    /// Attaches up to [`MAX_METADATA_LEN`](crate::MAX_METADATA_LEN) bytes of the user's own.
    pub fn set_metadata(&mut self, metadata: &[u8]) -> Result<()> {
        let shared = self.stream.shared();
        shared.check_process()?;
        check_metadata(metadata)?;
        if self.labels.metadata.capacity() == 0 {
            self.labels.metadata = shared.lock().spare_buffer();
        }
        metadata.clone_into(&mut self.labels.metadata);
        Ok(())
    }

    /// Sends the frame once the work submitted to the device's queue so far is done, and gives its
    /// number, counted from 1. It does not wait for the GPU.
    #[inline]
    pub fn publish(mut self) -> Result<u64> {
        let shared = self.stream.shared();
        shared.check_process()?;
        if self.resource.inner.is_cpu_mapped {
            let mut state = shared.lock();
            if state.can_publish_at_once(self.slot) {
                self.is_published = true;
                return Ok(state.publish_at_once(self.slot, std::mem::take(&mut self.labels)));
            }
        }
        self.publish_in_turn()
    }

    #[inline(never)]
    fn publish_in_turn(&mut self) -> Result<u64> {
        let memory = self.stream.shared().lock().ring().memory(self.slot).cloned();
        let frame = Outgoing {
            slot: &SlotRef { id: self.slot, memory: memory.ok_or_else(ended)? },
            purpose: Purpose::Acquire,
            is_on_queue: !self.resource.inner.is_cpu_mapped,
            labels: std::mem::take(&mut self.labels),
            fences: None,
        };
        let Numbered { number, outcome } = self.stream.publish(frame, Deadline::Never)?;
        self.is_published = true;
        outcome.map(|()| number)
    }
}

impl<D> SendFrame<D> {
    #[cold]
    fn discard(&mut self) {
        if !self.resource.inner.is_cpu_mapped
            && let Err(error) = self.resource.inner.release(Handover::default())
        {
            tracing::warn!(%error, "a discarded frame could not be released");
        }
        let mut state = self.stream.shared().lock();
        state.recycle(std::mem::take(&mut self.labels.metadata));
        state.discard(self.slot);
    }
}

impl<D> Drop for SendFrame<D> {
    #[inline]
    fn drop(&mut self) {
        if !self.is_published && self.stream.shared().process.is_current() {
            self.discard();
        }
    }
}

impl<D: Desc> fmt::Debug for SendFrame<D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SendFrame").field("resource", &self.resource).finish_non_exhaustive()
    }
}
