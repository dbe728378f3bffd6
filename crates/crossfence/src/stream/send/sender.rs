use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::allocator::{FirstFrames, FrameAllocator, Template};
use super::frame_slot::FrameSlot;
use super::memory::FrameMemory;
use super::options::SenderOptions;
use super::publication::Labels;
use super::publish_options::PublishOptions;
use super::ring::{Purpose, Ring, SlotRef, Supply};
use super::send_frame::SendFrame;
use super::shared::SenderShared;
use super::state::{RingChange, State};
use super::stream::{Numbered, Outgoing, Stream};
use super::subscriber::Subscriber;
use super::subscribers::MAX_RECEIVERS;
use super::write_fences::WriteFences;
use super::{foreign, watcher};
use crate::ipc::spin::Spinner;
use crate::stream::protocol::frame_info::check_metadata;
use crate::sys::BorrowedOsObject;
use crate::types::deadline::Deadline;
use crate::types::error::err;
use crate::{
    Desc, Device, Handle, HandleType, Layout, Name, Result, RouteChoice, TextureDesc, ToName,
};

/// The sending end of a named stream of textures, or of buffers.
///
/// There are three ways to get a frame to publish:
///
/// - [`acquire`](Self::acquire) one, draw, and publish it. Most programs need no more.
/// - [`lend`](Self::lend) one to code that keeps it for a while, such as a decoder.
/// - [`register`](Self::register) memory that someone else made, such as a camera's.
///
/// The name is free once the sender and its acquired frames are dropped. Receivers then get the
/// frames still on their way, and after those [`Ended`](crate::ErrorKind::Ended). That drop waits up to
/// 5 s for the GPU and their fences to finish them, and for receivers to open any KMT values.
///
/// ```
/// use std::time::Duration;
/// use crossfence::{Device, Format, Receiver, Sender, TextureDesc};
///
/// let (device, second) = (Device::cpu(), Duration::from_secs(1));
/// let mut sender = Sender::new(&device, "sender example", TextureDesc::new(1, 1, Format::Rgba8))?;
/// let frame = sender.acquire(second)?;
/// frame.texture().write(&[255, 128, 0, 255])?;
/// frame.publish()?;
///
/// let mut receiver = Receiver::open(&device, "sender example")?; // usually in another process
/// assert_eq!(receiver.next(second)?.texture().to_vec()?, [255, 128, 0, 255]);
/// # Ok::<(), crossfence::Error>(())
/// ```
pub struct Sender<D = TextureDesc> {
    stream: Arc<Stream>,
    name: Name,
    desc: D,
    allocator: FrameAllocator,
    /// A copy of the ring's, for use without the lock.
    template: Template,
    /// The size of a ring that cannot grow.
    fixed_count: Option<usize>,
    spinner: Spinner,
}

impl<D: Desc> Sender<D> {
    /// Starts a stream in `latest` mode. Fails if the name is taken.
    pub fn new(device: &Device, name: impl ToName, desc: D) -> Result<Self> {
        Self::with_options(device, name, desc, &SenderOptions::new())
    }

    /// Starts a stream. Fails if the name is taken.
    pub fn with_options(
        device: &Device,
        name: impl ToName,
        desc: D,
        options: &SenderOptions,
    ) -> Result<Self> {
        let name = name.to_name()?;
        let allocator =
            FrameAllocator::new(device, options.allocator.clone(), options.for_frames()?);
        let (fixed_count, shortage) = options.checked_fixed_frames()?.unzip();
        let FirstFrames { template, description, frames, handle_options } =
            allocator.first_frames(desc.into(), fixed_count)?;
        let ring =
            Ring::new(shortage.map_or(Supply::Growing, Supply::Fixed), template.clone(), frames);

        let fence = allocator.fence()?;
        let sync_route = fence.route().clone();
        let fence = Some(fence).filter(|fence| fence.timeline().is_some());
        let state = State::new(options.mode, ring, handle_options, fence.as_deref().cloned());
        let shared = SenderShared::new(options.mode, sync_route, state);
        let stream = Stream::start(&name, &options.security, &description, shared, fence)?;
        Ok(Self {
            stream,
            name,
            desc,
            allocator,
            template,
            fixed_count,
            spinner: Spinner::default(),
        })
    }

    #[inline]
    fn shared(&self) -> &Arc<SenderShared> {
        self.stream.shared()
    }

    /// Takes a frame that no receiver is reading, to draw into. It holds some earlier picture.
    ///
    /// This waits only while three frames are unfinished on the GPU or, in `lossless` mode, not yet
    /// taken by some receiver; or while a [fixed](SenderOptions::fixed_frames) ring has none free.
    /// Up to three frames can be acquired at once.
    #[inline]
    pub fn acquire(&mut self, timeout: Duration) -> Result<SendFrame<D>> {
        self.shared().check_process()?;
        let mut state = self.shared().lock();
        if state.is_ready_for_frame()
            && let Some((slot, memory)) = state.take_free(Purpose::Acquire)
        {
            let resource = memory.resource()?.clone();
            drop(state);
            return SendFrame::new(&self.stream, slot, resource, self.desc);
        }
        drop(state);
        self.acquire_after_wait(Deadline::after(timeout))
    }

    #[cold]
    fn acquire_after_wait(&mut self, deadline: Deadline) -> Result<SendFrame<D>> {
        self.stream.wait_for_room(&self.spinner, deadline)?;
        let slot = self.take_slot(Purpose::Acquire, deadline)?;
        SendFrame::new(&self.stream, slot.id, slot.memory.resource()?.clone(), self.desc)
    }

    /// Takes a frame out of the ring, to [`publish`](Self::publish) later, or never. It holds some
    /// earlier picture.
    ///
    /// Any number can be lent. This waits only while a [fixed](SenderOptions::fixed_frames) ring has
    /// none free: the wait for receivers comes at publishing. The first time that a driver's memory
    /// is lent, it also waits for the device's queue, as creating a texture does.
    pub fn lend(&mut self, timeout: Duration) -> Result<FrameSlot<D>> {
        self.shared().check_process()?;
        let slot = self.take_slot(Purpose::Lend, Deadline::after(timeout))?;
        FrameSlot::lent(self.shared(), slot, self.desc)
    }

    fn take_slot(&mut self, purpose: Purpose, deadline: Deadline) -> Result<SlotRef> {
        self.keep_ring_suited();
        loop {
            let mut state = self.shared().lock();
            state.check_failure()?;
            state.settle();
            if let Some((id, memory)) = state.take_free(purpose) {
                return Ok(SlotRef { id, memory: memory.clone() });
            }
            drop(state);
            if let Some(count) = self.fixed_count {
                let can_go_on = |it: &State| it.ring().has_free() || it.check_failure().is_err();
                if !watcher::wait_for_slot(self.shared(), deadline, can_go_on)? {
                    return Err(err!(Timeout, "none of the ring's {count} frames is free"));
                }
            } else {
                let memory = self.allocator.another(&self.template)?;
                self.shared().lock().ring_mut().grow(memory);
            }
        }
    }

    /// Makes a texture or buffer that someone else made a frame of this stream, to
    /// [`publish`](Self::publish) whenever it holds a new picture. Register each of a pool's once.
    ///
    /// `handle` has the stream's size and format. For a dma-buf or a driver's handle, make it with
    /// [`Handle::from_native_memory`]. Receivers that can import the memory use it in place, and the
    /// others get copies. So the sender's device must be able to import it too, unless it is a linear
    /// dma-buf, which the CPU can copy.
    ///
    /// No receiver can starve the pool: see [`set_kept_limit`](Self::set_kept_limit).
    pub fn register(&mut self, handle: &Handle) -> Result<FrameSlot<D>> {
        self.shared().check_process()?;
        let memory = foreign::from_handle(self.allocator.device(), self.desc.into(), handle)?;
        Ok(self.add_foreign(memory))
    }

    /// As [`register`](Self::register), for a frame in a memfd or another file on Linux, or in a
    /// section on Windows. The offsets of `layout` count from the start of `memory`, which stays the
    /// caller's.
    ///
    /// A memfd is sealed against shrinking, which would crash those who map it, and receivers are
    /// given the whole of it. A file that cannot be sealed is never mapped, and each of its frames
    /// is copied: [`FrameSlot::route`] tells.
    pub fn register_shared_memory(
        &mut self,
        memory: BorrowedOsObject<'_>,
        layout: &Layout,
    ) -> Result<FrameSlot<D>> {
        self.shared().check_process()?;
        let memory = foreign::from_shared_memory(self.desc.into(), memory, layout)?;
        Ok(self.add_foreign(memory))
    }

    fn add_foreign(&self, memory: Arc<FrameMemory>) -> FrameSlot<D> {
        let slot = self.shared().lock().register(memory);
        FrameSlot::registered(self.shared(), slot, self.desc)
    }

    /// Sets how many frames of a pool that cannot grow may be kept from their owner. A frame that
    /// would be one more goes out as a copy, and is free at once.
    ///
    /// The default is all but one: of the registered frames, or of a fixed ring with
    /// [`Shortage::Copy`](crate::Shortage::Copy). Set it if the owner needs more than one to go on, or
    /// if its frames are registered only as they come. With 0, every frame is copied; with the
    /// pool's size or more, none is, and receivers can keep the whole pool.
    pub fn set_kept_limit(&mut self, limit: usize) {
        if self.shared().process.is_current() {
            self.shared().lock().ring_mut().set_kept_limit(limit);
        }
    }

    /// Sends a lent or registered frame, which must be free, and gives its number, counted from 1.
    ///
    /// A lent frame goes once the work submitted to the device's queue so far is done. A registered
    /// one is taken to be complete, but for the fences in `options` and those that a dma-buf carries.
    ///
    /// This waits as [`wait_for_room`](Self::wait_for_room) does. It waits for the fences only if a
    /// GPU must copy the frame. After a timeout the frame is still free, and can be published again.
    pub fn publish(
        &mut self,
        frame: &FrameSlot<D>,
        options: &PublishOptions<'_>,
        timeout: Duration,
    ) -> Result<u64> {
        self.shared().check_process()?;
        check_metadata(options.metadata)?;
        let slot = frame.check_publishable(self.shared())?;
        let deadline = Deadline::after(timeout);
        if !self.shared().lock().is_ready_for_frame() {
            self.stream.wait_for_room(&self.spinner, deadline)?;
            self.keep_ring_suited();
        }
        let frame = Outgoing {
            slot,
            purpose: Purpose::Lend,
            is_on_queue: frame.is_on_queue(),
            fences: WriteFences::pending(options, &slot.memory)?,
            labels: self.labels(options),
        };
        let Numbered { number, outcome } = self.stream.publish(frame, deadline)?;
        outcome.map(|()| number)
    }

    fn labels(&self, options: &PublishOptions<'_>) -> Labels {
        let &PublishOptions { timestamp, color_space, alpha_mode, .. } = options;
        let mut metadata = Vec::new();
        if !options.metadata.is_empty() {
            metadata = self.shared().lock().spare_buffer();
            metadata.extend_from_slice(options.metadata);
        }
        Labels { timestamp, color_space, alpha_mode, metadata }
    }

    /// Waits until one more frame can be published at once: until fewer than three are unfinished
    /// or, in `lossless` mode, not yet taken by some receiver. Acquired frames count too.
    pub fn wait_for_room(&self, timeout: Duration) -> Result<()> {
        self.shared().check_process()?;
        if self.shared().lock().is_ready_for_frame() {
            return Ok(());
        }
        self.stream.wait_for_room(&self.spinner, Deadline::after(timeout))
    }

    /// Changes the frames' type of handle if that serves the receivers better, and gives up frames
    /// that receivers which have gone made the ring grow by.
    fn keep_ring_suited(&mut self) {
        let change = self.shared().lock().plan_ring_change();
        match change {
            Some(RingChange::ChangeType(handle_type)) => {
                if let Err(error) = self.change_type(handle_type) {
                    tracing::warn!(%error, "the frames cannot change to {handle_type}");
                    self.shared().lock().rule_out(handle_type);
                }
            }
            Some(RingChange::Shrink) => match self.allocator.another(&self.template) {
                Ok(first) => self.shared().lock().ring_mut().shrink_to(first),
                Err(error) => tracing::warn!(%error, "the ring cannot shrink"),
            },
            None => {}
        }
    }

    fn change_type(&mut self, handle_type: HandleType) -> Result<()> {
        let first = self.allocator.with_type(&self.template, self.template.desc, handle_type)?;
        self.stream.describe(&first.stream_description()?)?;
        self.template = Template::of(&first);
        self.shared().lock().ring_mut().replace(self.template.clone(), vec![first]);
        Ok(())
    }

    /// Waits until the published frames are finished and, in `lossless` mode, taken by every
    /// receiver.
    ///
    /// If a frame could not be sent after its publishing had returned, as when its fence was
    /// abandoned, this gives the cause once. The stream goes on.
    pub fn flush(&self, timeout: Duration) -> Result<()> {
        self.shared().check_process()?;
        let deadline = Deadline::after(timeout);
        self.stream.wait_until_handed_over(deadline)?;
        let has_backlog = |state: &State, it: &Subscriber| it.backlog(state.published()) > 0;
        self.stream.wait_for_subscribers(&self.spinner, deadline, has_backlog)?;
        self.shared().lock().check_skipped(|_| true)
    }

    /// Lets go of the lent and registered frames that no receiver has. Call it when their owner needs
    /// its whole pool back before it can make another frame, as a camera does to change its size.
    ///
    /// In `latest` mode the newest frame is kept for receivers that have yet to take it. This puts a
    /// copy in its place. A frame that a receiver holds, or was already waiting for, is free when that
    /// receiver gives it back. So is every frame in `lossless` mode.
    ///
    /// `timeout` bounds the wait for unfinished frames. If a GPU makes the copy, this then waits for
    /// the device's queue.
    pub fn reclaim(&mut self, timeout: Duration) -> Result<()> {
        self.shared().check_process()?;
        self.stream.reclaim(Deadline::after(timeout))
    }

    /// Changes the size or format of the frames from now on. Lent and registered frames of another
    /// size or format can no longer be published.
    ///
    /// If it fails, the stream goes on as it was.
    pub fn set_desc(&mut self, desc: D) -> Result<()> {
        self.shared().check_process()?;
        if desc.into() == self.desc.into() {
            return Ok(());
        }
        if self.shared().lock().acquired() > 0 {
            return Err(err!(InvalidState, "publish or drop the acquired frames before a change"));
        }
        let FirstFrames { template, description, frames, handle_options } =
            self.allocator.first_frames(desc.into(), self.fixed_count)?;
        self.stream.describe(&description)?;
        self.desc = desc;
        self.template = template.clone();
        let mut state = self.shared().lock();
        state.ring_mut().replace(template, frames);
        state.set_handle_options(handle_options);
        Ok(())
    }

    /// Waits until at least `count` receivers are attached.
    pub fn wait_for_receivers(&self, count: usize, timeout: Duration) -> Result<()> {
        self.shared().check_process()?;
        if count > MAX_RECEIVERS {
            return Err(err!(InvalidArgument, "a stream has at most {MAX_RECEIVERS} receivers"));
        }
        let has_enough = |state: &State| state.subscribers().attached().count() >= count;
        self.stream.wait(Deadline::after(timeout), has_enough, "too few receivers attached")
    }

    /// The number of receivers that are attached.
    pub fn receivers(&self) -> usize {
        if !self.shared().process.is_current() {
            return 0;
        }
        self.shared().lock().subscribers().attached().count()
    }

    /// The stream's name.
    pub fn name(&self) -> &Name {
        &self.name
    }

    /// The size and format of the next frame.
    pub fn desc(&self) -> D {
        self.desc
    }

    /// The route of the sender's own memory. Each receiver has a route of its own.
    pub fn memory_route(&self) -> &RouteChoice {
        &self.template.route
    }
}

impl<D: Desc> fmt::Debug for Sender<D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sender")
            .field("name", &self.name)
            .field("desc", &self.desc.into())
            .finish_non_exhaustive()
    }
}
