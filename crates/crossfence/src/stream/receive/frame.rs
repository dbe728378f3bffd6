use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::connection::Connection;
use crate::backend::Completion;
use crate::gpu::Handover;
use crate::stream::protocol::frame_info::FrameInfo;
use crate::{
    AlphaMode, Buffer, BufferDesc, ColorSpace, Desc, Resource, Result, Texture, TextureDesc,
};

/// A received frame. It is whole for the device's queue, and does not change.
///
/// Dropping it gives it back once the work submitted to the queue by then is done, without waiting
/// for that. It may outlive its receiver and its sender.
pub struct Frame<D = TextureDesc> {
    pub(super) resource: Resource<D>,
    pub(super) info: FrameInfo,
    pub(super) missed: u64,
    pub(super) metadata: Vec<u8>,
    pub(super) cell: usize,
    pub(super) connection: Arc<Connection>,
}

impl Frame<TextureDesc> {
    /// The texture, acquired for reading.
    pub fn texture(&self) -> &Texture {
        &self.resource
    }
}

impl Frame<BufferDesc> {
    /// The buffer, acquired for reading.
    pub fn buffer(&self) -> &Buffer {
        &self.resource
    }
}

impl<D> Frame<D> {
    /// Its number in this run of the sender, counted from 1.
    pub fn number(&self) -> u64 {
        self.info.number
    }

    /// The frames that were published between the last one received, or attaching, and this one.
    pub fn missed(&self) -> u64 {
        self.missed
    }

    /// The time that the sender gave it, by default [`now`](crate::now) at publishing.
    pub fn timestamp(&self) -> Duration {
        Duration::from_nanos(self.info.timestamp_ns)
    }

    /// When it became available to this receiver, on the clock of [`now`](crate::now).
    pub fn handed_over_at(&self) -> Duration {
        Duration::from_nanos(self.info.handed_over_ns)
    }

    /// How its values stand for colours.
    pub fn color_space(&self) -> ColorSpace {
        self.info.color_space
    }

    /// What its alpha channel means.
    pub fn alpha_mode(&self) -> AlphaMode {
        self.info.alpha_mode
    }

    /// Waits until the sender's GPU has finished it, which on the `mapped` sync route it has.
    ///
    /// With `native` synchronisation a frame arrives early. If its sender dies before finishing it,
    /// this device's queue goes on with whatever was drawn, and this gives `Abandoned`.
    pub fn wait_finished(&self, timeout: Duration) -> Result<()> {
        self.resource.inner.wait_ready(timeout)
    }

    /// The bytes that the sender attached.
    pub fn metadata(&self) -> &[u8] {
        &self.metadata
    }

    /// Gives it back as soon as the device is done with it.
    fn give_back(&self) {
        self.connection.count_dropped();
        let token = Connection::token(self.cell, self.info.is_awaited);
        if self.resource.inner.is_cpu_mapped {
            return self.connection.complete(token, Ok(()));
        }
        let then = Some((self.connection.clone() as _, token));
        if let Err(error) = self.resource.inner.release(Handover { then, ..Handover::default() }) {
            tracing::warn!(%error, "a frame could not be released");
            self.connection.complete(token, Err(error));
        }
    }
}

impl<D> Drop for Frame<D> {
    #[inline]
    fn drop(&mut self) {
        if !self.connection.process.is_current() {
            return;
        }
        if !self.metadata.is_empty() {
            self.connection.recycle(std::mem::take(&mut self.metadata));
        }
        if self.resource.inner.is_cpu_mapped && !self.info.is_awaited {
            self.connection.set_aside(self.cell);
        } else {
            self.give_back();
        }
    }
}

impl<D: Desc> fmt::Debug for Frame<D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Frame")
            .field("number", &self.info.number)
            .field("resource", &self.resource)
            .finish_non_exhaustive()
    }
}
