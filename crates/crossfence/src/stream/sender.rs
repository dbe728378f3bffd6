use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use super::mailbox::{ENDED, FAILED, QUEUE_LEN};
use super::outlet::Outlet;
use super::ring::Slot;
use super::send_frame::SendFrame;
use super::sender_options::SenderOptions;
use super::source::Source;
use super::switchboard::{MAX_RECEIVERS, State, Switchboard};
use crate::ipc::names::{self, NameGuard};
use crate::ipc::spin::Spinner;
use crate::sys::Process;
use crate::sys::lock::{lock, wait_until};
use crate::types::deadline::{ANSWER_TIME, Deadline};
use crate::types::error::err;
use crate::{
    Desc, Device, DeviceFence, Error, ErrorKind, Mode, Name, Result, RouteChoice, TextureDesc,
    ToName,
};

/// The sending end of a named stream of textures, or of buffers.
///
/// The name is free once the sender and its unpublished frames are dropped. Receivers then get the
/// frames still on their way, and after those [`Ended`](crate::ErrorKind::Ended). That drop waits up to
/// 5 s for the GPU to finish them, and for receivers to open any KMT values.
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
    source: Source,
    route: RouteChoice,
    epoch: u64,
    spinner: Spinner,
    /// Shared with each reserved frame, which could not be published from a later ring.
    pub(super) reservations: Arc<()>,
}

/// What a sender shares with its unpublished frames. The stream ends with it.
pub(super) struct Stream {
    hold: Option<NameGuard>,
    pub board: Arc<Switchboard>,
    pub fence: Option<DeviceFence>,
    /// Held while publishing, so that frames reach the queue in the order of their numbers.
    pub publishing: Mutex<()>,
    /// A forked child must leave the stream alone.
    pub process: Process,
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
        let (device, allocator) = (device.clone(), options.allocator.clone());
        let source = Source { device, allocator, options: options.for_frames()? };
        let first = source.first(desc.into(), 0)?;
        let choices = source.choices(&first);
        let (description, route) = (Switchboard::describe(&first), first.placed.route.clone());
        let fence = source.fence()?;
        let sync_route = fence.route().clone();
        let fence = Some(fence).filter(|fence| fence.timeline().is_some());
        let board =
            Switchboard::new(options.mode, (first, choices), fence.as_deref().cloned(), sync_route);
        let board = Arc::new(board);

        let weak = Arc::downgrade(&board);
        let accept = Arc::new(move |channel, access| {
            if let Some(Err(error)) = weak.upgrade().map(|board| board.accept(channel, access)) {
                tracing::debug!(%error, "a receiver could not be greeted");
            }
        });
        let hold = Some(names::listen(&name, &options.security, &description, accept)?);
        let (publishing, process) = (Mutex::new(()), Process::current());
        let stream = Stream { hold, board, fence, publishing, process };
        let (stream, spinner) = (Arc::new(stream), Spinner::default());
        Ok(Self {
            stream,
            name,
            desc,
            source,
            route,
            epoch: 0,
            spinner,
            reservations: Arc::default(),
        })
    }

    /// Takes a frame that no receiver is reading, to draw into. It holds some earlier picture.
    ///
    /// This waits only while three frames are unfinished on the GPU or, in `lossless` mode, not yet
    /// taken by some receiver. Up to three frames can be acquired at once.
    #[inline]
    pub fn acquire(&mut self, timeout: Duration) -> Result<SendFrame<D>> {
        self.stream.check_process()?;
        let ready = lock(&self.stream.board.state).acquire_at_once(self.stream.board.mode);
        let slot = ready.map_or_else(|| self.wait_for_slot(Deadline::after(timeout)), Ok)?;
        SendFrame::new(self.stream.clone(), slot)
    }

    #[cold]
    fn wait_for_slot(&mut self, deadline: Deadline) -> Result<Arc<Slot>> {
        if lock(&self.stream.board.state).acquired == QUEUE_LEN {
            return Err(err!(
                TooManyObjects,
                "{QUEUE_LEN} frames are acquired; publish or drop one"
            ));
        }
        self.wait_for_backlog(deadline, |state| QUEUE_LEN.saturating_sub(state.acquired))?;
        self.suit_receivers();
        self.shrink();
        let has_room = |state: &State| state.in_flight.len() < QUEUE_LEN;
        let mut state =
            self.stream.wait(deadline, has_room, "the GPU is still on earlier frames")?;

        state.settle();
        let free = state.free_slot();
        drop(state);
        let slot = free.map_or_else(|| self.grow(), Ok)?;
        lock(&self.stream.board.state).acquired += 1;
        Ok(slot)
    }

    /// Changes the frames' type of handle, if that serves the receivers better.
    fn suit_receivers(&mut self) {
        let state = lock(&self.stream.board.state);
        let Some(better) = state.better_type().filter(|_| state.acquired == 0) else { return };
        let present = state.slots[0].clone();
        drop(state);
        let first = present.with_type(present.placed.desc, better, self.epoch + 1);
        if let Err(error) = first.and_then(|first| self.begin_epoch(first)) {
            tracing::warn!(%error, "the frames cannot change to {better}");
            let mut state = lock(&self.stream.board.state);
            state
                .choices
                .iter_mut()
                .filter(|it| it.handle_type == better)
                .for_each(|it| it.sample = None);
        }
    }

    fn begin_epoch(&mut self, first: Arc<Slot>) -> Result<()> {
        // A direct frame does not queue, and must not overtake one that another thread publishes.
        drop(lock(&self.stream.publishing));
        let description = Switchboard::describe(&first);
        self.stream.hold.iter().try_for_each(|hold| hold.describe(&description))?;
        (self.route, self.epoch) = (first.placed.route.clone(), first.primary.epoch);
        lock(&self.stream.board.state).slots = vec![first];
        Ok(())
    }

    /// A slot that nothing uses. It does not count as acquired.
    pub(super) fn spare_slot(&mut self) -> Result<Arc<Slot>> {
        self.stream.check_process()?;
        self.shrink();
        let mut state = lock(&self.stream.board.state);
        state.settle();
        let free = state.free_slot();
        drop(state);
        free.map_or_else(|| self.grow(), Ok)
    }

    /// Starts the ring anew if it has outgrown its receivers. A new epoch is what has the others
    /// let go of the old frames too.
    fn shrink(&mut self) {
        let mut state = lock(&self.stream.board.state);
        let is_drawn_into = state.acquired > 0 || Arc::strong_count(&self.reservations) > 1;
        if is_drawn_into || !std::mem::take(&mut state.has_surplus) {
            return;
        }
        let present = state.slots[0].clone();
        drop(state);
        match present.another(self.epoch + 1) {
            Ok(first) => {
                self.epoch += 1;
                lock(&self.stream.board.state).slots = vec![first];
            }
            Err(error) => tracing::warn!(%error, "the ring cannot shrink"),
        }
    }

    fn grow(&self) -> Result<Arc<Slot>> {
        let first = lock(&self.stream.board.state).slots[0].clone();
        let slot = first.another(self.epoch)?;
        lock(&self.stream.board.state).slots.push(slot.clone());
        Ok(slot)
    }

    /// In `lossless` mode, waits until every receiver is fewer than `limit` frames behind.
    fn wait_for_backlog(&self, deadline: Deadline, limit: impl Fn(&State) -> usize) -> Result<()> {
        let is_behind = |state: &State, it: &Outlet| it.backlog(state.published) >= limit(state);
        self.stream.wait_for_receivers(&self.spinner, deadline, is_behind)
    }

    /// Waits until the published frames are finished and, in `lossless` mode, taken by every
    /// receiver.
    pub fn flush(&self, timeout: Duration) -> Result<()> {
        self.stream.check_process()?;
        let deadline = Deadline::after(timeout);
        self.stream.wait_for_gpu(deadline)?;
        self.wait_for_backlog(deadline, |_| 1)
    }

    /// Changes the size or format of the frames that are acquired from now on.
    ///
    /// If it fails, the stream goes on as it was.
    pub fn set_desc(&mut self, desc: D) -> Result<()> {
        self.stream.check_process()?;
        if desc.into() == self.desc.into() {
            return Ok(());
        }
        if lock(&self.stream.board.state).acquired > 0 {
            return Err(err!(InvalidState, "publish or drop the acquired frames before a change"));
        }
        let first = self.source.first(desc.into(), self.epoch + 1)?;
        let choices = self.source.choices(&first);
        self.begin_epoch(first)?;
        self.desc = desc;
        lock(&self.stream.board.state).choices = choices;
        Ok(())
    }

    /// Waits until at least `count` receivers are attached.
    pub fn wait_for_receivers(&self, count: usize, timeout: Duration) -> Result<()> {
        self.stream.check_process()?;
        if count > MAX_RECEIVERS {
            return Err(err!(InvalidArgument, "a stream has at most {MAX_RECEIVERS} receivers"));
        }
        let enough = |state: &State| state.attached().count() >= count;
        self.stream.wait(Deadline::after(timeout), enough, "too few receivers attached").map(drop)
    }

    /// The number of receivers that are attached.
    pub fn receivers(&self) -> usize {
        match self.stream.process.is_current() {
            true => lock(&self.stream.board.state).attached().count(),
            false => 0,
        }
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
        &self.route
    }
}

impl State {
    /// Acquires a frame, if that takes no wait and no news from a receiver.
    #[inline]
    fn acquire_at_once(&mut self, mode: Mode) -> Option<Arc<Slot>> {
        let room = QUEUE_LEN - self.acquired;
        let is_behind = |outlet: &Outlet| outlet.backlog(self.published) >= room;
        if room == 0
            || self.failure.is_some()
            || (self.has_surplus && self.acquired == 0)
            || self.in_flight.len() >= QUEUE_LEN
            || (mode == Mode::Lossless && self.attached().any(is_behind))
            || (self.choices.len() > 1 && self.better_type().is_some())
        {
            return None;
        }
        self.free_slot().inspect(|_| self.acquired += 1)
    }

    #[inline]
    fn free_slot(&self) -> Option<Arc<Slot>> {
        let first = &self.slots[0];
        if first.is_native() && !self.outlets().any(|outlet| outlet.needs_mirror(first)) {
            self.slots.iter().for_each(|slot| lock(&slot.contents).mirror = None);
        }
        self.slots.iter().find(|slot| Arc::strong_count(slot) == 1).cloned()
    }
}

impl Stream {
    #[inline]
    pub fn check_process(&self) -> Result<()> {
        self.process.check("sender")
    }

    /// Ends the count of a frame that will not be published.
    pub fn forget_acquired(&self) {
        let mut state = lock(&self.board.state);
        state.acquired -= 1;
        // A lossless sender may be waiting for the room that this frame took.
        state.outlets().for_each(|outlet| outlet.mailbox.sender_bell.wake_local());
    }

    fn wait(
        &self,
        deadline: Deadline,
        ready: impl Fn(&State) -> bool,
        late: &'static str,
    ) -> Result<MutexGuard<'_, State>> {
        let mut state = lock(&self.board.state);
        state.waiters += 1;
        let has_ended = |state: &State| state.failure.is_some() || ready(state);
        let waited = wait_until(&self.board.changed, state, deadline, has_ended);
        let mut state = waited.unwrap_or_else(|| lock(&self.board.state));
        state.waiters -= 1;
        match &state.failure {
            Some(failure) => Err(failure.clone()),
            None if ready(&state) => Ok(state),
            None => Err(Error::new(ErrorKind::Timeout, late)),
        }
    }

    /// In `lossless` mode, waits until no receiver is behind.
    fn wait_for_receivers(
        &self,
        spinner: &Spinner,
        deadline: Deadline,
        is_behind: impl Fn(&State, &Outlet) -> bool,
    ) -> Result<()> {
        let board = &self.board;
        if board.mode != Mode::Lossless {
            return Ok(());
        }
        let slowest = || {
            let mut state = lock(&board.state);
            state.settle();
            let mut behind = state.attached().filter(|it| is_behind(&state, it));
            behind.next().map(|outlet| outlet.mailbox.clone())
        };
        while let Some(mailbox) = slowest() {
            let moved_on =
                || slowest().is_none_or(|now| !Arc::ptr_eq(&now, &mailbox)).then_some(());
            let moved = spinner.wait(&mailbox.sender_bell, deadline, moved_on, |_| Ok(()))?;
            if moved.is_none() || (deadline.has_passed() && slowest().is_some()) {
                return Err(err!(
                    Timeout,
                    "a receiver of the lossless stream is not taking frames"
                ));
            }
        }
        Ok(())
    }

    fn wait_for_gpu(&self, deadline: Deadline) -> Result<()> {
        let is_idle = |state: &State| state.in_flight.is_empty();
        self.wait(deadline, is_idle, "the GPU has not finished the published frames").map(drop)
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        if !self.process.is_current() {
            return;
        }
        let deadline = Deadline::after(ANSWER_TIME);
        let finished = self.wait_for_gpu(deadline);
        // A frame whose handle dies with us is lost unless its receiver has opened that.
        _ = self.wait_for_receivers(&Spinner::default(), deadline, |_, it| it.has_unopened());
        self.hold = None;
        // Emptied here, so that the device's objects are not destroyed on another thread.
        let mut state = lock(&self.board.state);
        let outcome = if finished.is_ok() { ENDED } else { FAILED };
        state.outlets_mut().for_each(|(_, outlet)| outlet.close(outcome));
        // A device's end waits for its completions, which take this lock.
        let emptied = std::mem::take(&mut *state);
        drop((state, emptied));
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
