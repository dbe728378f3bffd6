use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::frame_info::{FrameInfo, MAX_METADATA_LEN, nanos};
use super::outlet::Offer;
use super::ring::Slot;
use super::sender::Stream;
use super::switchboard::State;
use crate::backend::Completion;
use crate::gpu::Handover;
use crate::sys::lock::lock;
use crate::types::error::err;
use crate::{
    Access, AlphaMode, Buffer, BufferDesc, ColorSpace, Desc, Mode, Resource, Result, Texture,
    TextureDesc,
};

/// A frame to draw into, from [`Sender::acquire`](crate::Sender::acquire). Dropping it discards it.
#[must_use = "a frame is discarded unless it is published"]
pub struct SendFrame<D = TextureDesc> {
    resource: Resource<D>,
    slot: Arc<Slot>,
    timestamp: Option<Duration>,
    /// Its number is 0 until it is published.
    info: FrameInfo,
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
    /// The caller has counted the frame as acquired.
    #[inline]
    pub(super) fn new(stream: Arc<Stream>, slot: Arc<Slot>) -> Result<Self> {
        let acquire = || match slot.placed.is_cpu_mapped {
            true => Ok(()),
            false => slot.placed.acquire(Access::ReadWrite, false, None),
        };
        let resource = Resource::from_inner(&slot.placed)
            .and_then(|it| acquire().map(|()| it))
            .inspect_err(|_| stream.forget_acquired())?;
        let (timestamp, info) = Default::default();
        Ok(Self { resource, slot, timestamp, info, stream })
    }

    /// Discards the frame for one in `slot`, which takes over its room.
    pub(super) fn replace_slot(&mut self, slot: &Arc<Slot>) -> Result<()> {
        self.stream.check_process()?;
        let mut state = lock(&self.stream.board.state);
        if !state.slots.iter().any(|it| Arc::ptr_eq(it, slot)) {
            return Err(err!(
                InvalidState,
                "the stream's size or format has changed since the frame was acquired"
            ));
        }
        state.acquired += 1;
        drop(state);
        *self = Self::new(self.stream.clone(), slot.clone())?;
        Ok(())
    }

    /// Sets the frame's time. The default is [`now`](crate::now) at publishing.
    pub fn set_timestamp(&mut self, timestamp: Duration) {
        self.timestamp = Some(timestamp);
    }

    /// Says how the frame's values stand for colours.
    pub fn set_color_space(&mut self, color_space: ColorSpace) {
        self.info.color_space = color_space;
    }

    /// Says what the frame's alpha channel means.
    pub fn set_alpha_mode(&mut self, alpha_mode: AlphaMode) {
        self.info.alpha_mode = alpha_mode;
    }

    /// Attaches up to [`MAX_METADATA_LEN`] bytes of the user's own.
    pub fn set_metadata(&mut self, metadata: &[u8]) -> Result<()> {
        self.stream.check_process()?;
        let len = metadata.len();
        if len > MAX_METADATA_LEN {
            return Err(err!(
                InvalidArgument,
                "{len} bytes of metadata are over {MAX_METADATA_LEN}"
            ));
        }
        metadata.clone_into(&mut lock(&self.slot.contents).metadata);
        self.info.metadata_len = len as u16;
        Ok(())
    }

    /// Sends the frame once the work submitted to the device's queue so far is done, and gives its
    /// number, counted from 1. It does not wait for the GPU.
    #[inline]
    pub fn publish(mut self) -> Result<u64> {
        self.stream.check_process()?;
        if self.slot.placed.is_cpu_mapped { self.publish_now() } else { self.queue() }?;
        Ok(self.info.number)
    }

    /// Gives the frame its number.
    #[inline]
    fn count(info: &mut FrameInfo, state: &mut State) -> Result<()> {
        if let Some(failure) = &state.failure {
            return Err(failure.clone());
        }
        state.acquired -= 1;
        state.published += 1;
        info.number = state.published;
        Ok(())
    }

    #[inline]
    fn publish_now(&mut self) -> Result<()> {
        let (slot, board) = (&self.slot, &self.stream.board);
        let mut state = lock(&board.state);
        Self::count(&mut self.info, &mut state)?;
        let (now, mut contents) = (crate::now(), lock(&slot.contents));
        contents.info =
            FrameInfo { timestamp_ns: nanos(self.timestamp.unwrap_or(now)), ..self.info };
        board.hand_over(&mut state, slot, &contents, now);
        Ok(())
    }

    #[inline(never)]
    fn queue(&mut self) -> Result<()> {
        let (slot, stream) = (&self.slot, &self.stream);
        let board = &stream.board;
        let _in_order = lock(&stream.publishing);

        let mut state = lock(&board.state);
        Self::count(&mut self.info, &mut state)?;
        let number = self.info.number;
        state.in_flight.push_back((number, slot.clone()));
        let needs_mirror = state.attached().any(|outlet| outlet.needs_mirror(slot));
        drop(state);

        // The receivers that need it must not cost the others their frame.
        let mirror = needs_mirror.then(|| slot.mirror()).and_then(|mirror| {
            mirror.inspect_err(|error| tracing::warn!(%error, "no copy in host memory")).ok()
        });
        let mut contents = lock(&slot.contents);
        contents.is_mirrored = mirror.is_some();
        let timestamp_ns = nanos(self.timestamp.unwrap_or_else(crate::now));
        contents.info = FrameInfo { timestamp_ns, ..self.info };
        drop(contents);

        let timeline = stream.fence.as_ref().and_then(|fence| fence.timeline());
        let released = slot.placed.release(Handover {
            copy: mirror.as_ref().map(|mirror| &mirror.link),
            signal: timeline.map(|timeline| (timeline, number)),
            then: Some((board.clone(), number)),
        });
        if let Err(error) = released {
            board.complete(number, Err(error.clone()));
            return Err(error);
        }
        if timeline.is_some() {
            let mut state = lock(&board.state);
            let (contents, handed_over_ns) = (&lock(&slot.contents), nanos(crate::now()));
            state.offer(&Offer { slot, contents, is_early: true, handed_over_ns }, |outlet| {
                (board.mode == Mode::Latest || outlet.last_frame + 1 == number)
                    && outlet.takes_early(slot)
            });
        }
        Ok(())
    }
}

impl<D> Drop for SendFrame<D> {
    fn drop(&mut self) {
        if self.info.number != 0 || !self.stream.process.is_current() {
            return;
        }
        if !self.slot.placed.is_cpu_mapped
            && let Err(error) = self.slot.placed.release(Handover::default())
        {
            tracing::warn!(%error, "a discarded frame could not be released");
        }
        self.stream.forget_acquired();
    }
}

impl<D: Desc> fmt::Debug for SendFrame<D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SendFrame").field("resource", &self.resource).finish_non_exhaustive()
    }
}
