//! A receiver's attachment to one run of one sender.

use std::sync::Arc;
use std::time::Duration;

use super::cells::Cursor;
use super::connection::Connection;
use super::frame::Frame;
use super::frame_info::FrameInfo;
use super::mailbox::{FAILED, Mailbox, Notice};
use super::message::{Attach, Greeting, Introduction, MAX_UNREAD, check_not_refused};
use super::negotiate::{MemoryRouter, choose_sync};
use super::receiver::ReceiverOptions;
use crate::gpu::DeviceResource;
use crate::ipc::spin::Spinner;
use crate::ipc::wire::{MessageType, Writer};
use crate::ipc::{Opened, Subscription, names};
use crate::types::deadline::Deadline;
use crate::types::error::err;
use crate::{
    Access, Desc, Device, DeviceFence, Error, ErrorKind, Fence, Mode, Name, Resource, Result,
    RouteChoice,
};

/// More than any ring has: a sender that introduces this many is lying.
const MAX_RESOURCES: usize = 8192;

/// How long after its handles a dead sender's connection may go.
const HANG_UP_LAG: Duration = Duration::from_secs(1);

pub(super) struct Inlet {
    _hang_up: Subscription,
    connection: Arc<Connection>,
    cursor: Cursor,
    resources: Vec<Known>,
    /// Why the last introduction that failed did, which is what its frames are refused with.
    unreadable: Option<Error>,
    acknowledged: u64,
    /// What `acknowledged` was when no introduction was last left unread.
    caught_up: u64,
    has_told_of_failure: bool,
    last_frame: u64,
    /// Behind `last_frame` if that could not be delivered, so that it counts as missed.
    last_delivered: Option<u64>,
    spinner: Spinner,
    fence: Option<DeviceFence>,
    router: MemoryRouter,
    max_frames: usize,
    pub mode: Mode,
    pub memory_route: RouteChoice,
    pub sync_route: RouteChoice,
    device: Device,
}

/// Memory that the sender has introduced.
struct Known {
    introduction: Introduction,
    /// A fleeting handle is opened at once, and any other on its first use.
    opened: Option<DeviceResource>,
    imported: Option<Arc<DeviceResource>>,
}

enum Event {
    Frame(usize),
    Introductions,
}

impl Inlet {
    pub fn attach<D: Desc>(
        device: &Device,
        name: &Name,
        options: &ReceiverOptions,
        answer_time: Duration,
    ) -> Result<(Self, D)> {
        let Opened::Stream(channel) = names::open(name, Deadline::after(answer_time))? else {
            return Err(err!(InvalidHandle, "{name:?} is not a stream"));
        };
        let greeting = Greeting::receive(&channel, Deadline::after(answer_time))?;
        let desc = greeting.desc()?;
        let desc = D::narrow(desc).ok_or_else(|| {
            err!(InvalidHandle, "{name:?} carries {}s, not {}s", desc.kind(), D::KIND)
        })?;
        let (router, memory_route) = MemoryRouter::new(device, &greeting, options.route)?;
        let (sync_route, fence) =
            choose_sync(device, &greeting, memory_route.taken, options.sync_route)?;

        let max_held = options.max_frames;
        let mut attach = Writer::new(MessageType::Attach);
        attach.put(&Attach {
            max_held: max_held as u8,
            imports: router.imports.clone(),
            native_sync: fence.is_some(),
            modifier: greeting.modifier(),
        });
        channel.send(attach)?;
        let mut welcome = channel.receive(MessageType::Welcome, Deadline::after(answer_time))?;
        check_not_refused(&mut welcome)?;
        let mailbox = Mailbox::import(max_held, &mut welcome)?;
        welcome.finish()?;

        let connection = Arc::new(Connection::new(channel, mailbox));
        let weak = Arc::downgrade(&connection);
        let _hang_up = connection.channel.on_hang_up(Arc::new(move || {
            weak.upgrade().map_or((), |connection| connection.hang_up())
        }))?;
        let inlet = Self {
            _hang_up,
            connection,
            cursor: Cursor::new(greeting.status.mode),
            resources: Vec::new(),
            unreadable: None,
            acknowledged: 0,
            caught_up: 0,
            has_told_of_failure: false,
            last_frame: 0,
            last_delivered: (greeting.status.mode == Mode::Latest)
                .then_some(greeting.status.frames),
            spinner: Spinner::default(),
            fence,
            router,
            max_frames: max_held,
            mode: greeting.status.mode,
            memory_route,
            sync_route,
            device: device.clone(),
        };
        Ok((inlet, desc))
    }

    /// Waits for a frame, and notes its size and format in `desc`.
    #[inline]
    pub fn next<D: Desc>(&mut self, deadline: Deadline, desc: &mut D) -> Result<Frame<D>> {
        self.connection.process.check("receiver")?;
        let max_frames = self.max_frames;
        if self.connection.held() >= max_frames {
            return Err(err!(
                TooManyObjects,
                "the receiver holds {max_frames} frames; drop one, or raise its max_frames"
            ));
        }
        if self.connection.settle() >= max_frames {
            // A device may have put off the release of frames that other threads dropped.
            self.device.backend().run_deferred_releases();
        }
        loop {
            match self.wait(deadline)? {
                Some(Event::Frame(cell)) => {
                    if self.mode == Mode::Lossless {
                        self.connection.mailbox.sender_bell.notify();
                    }
                    return self.deliver(cell, desc);
                }
                Some(Event::Introductions) => self.read_introductions()?,
                None => return Err(err!(Timeout, "no frame came in time")),
            }
        }
    }

    /// True, once, if a lossless sender has given up on this receiver. To follow it unannounced
    /// would hide the frames that were lost.
    pub fn must_tell_of_failure(&mut self) -> bool {
        self.mode == Mode::Lossless
            && self.connection.mailbox.notice(Notice::Outcome) == FAILED
            && !std::mem::replace(&mut self.has_told_of_failure, true)
    }

    #[inline(always)]
    fn wait(&mut self, deadline: Deadline) -> Result<Option<Event>> {
        let (connection, mailbox) = (&*self.connection, &self.connection.mailbox);
        let has_room = || connection.settle() < self.max_frames;
        let poll = || match has_room().then(|| self.cursor.take(mailbox.cells())).flatten() {
            Some(cell) => Some(Event::Frame(cell)),
            None => (mailbox.notice(Notice::Introduced) > self.acknowledged)
                .then_some(Event::Introductions),
        };
        // Frames may be waiting for room.
        let check_sender = |_| if has_room() { connection.check_sender() } else { Ok(()) };
        self.spinner.wait(&mailbox.receiver_bell, deadline, poll, check_sender)
    }

    #[cold]
    fn read_introductions(&mut self) -> Result<()> {
        let Connection { channel, mailbox, .. } = &*self.connection;
        while self.acknowledged < mailbox.notice(Notice::Introduced) {
            if self.resources.len() == MAX_RESOURCES {
                return Err(err!(Protocol, "the sender introduces more memory than a stream has"));
            }
            let introduction = match Introduction::receive(channel) {
                // The message waits until there is room for its handles.
                Err(error) if error.kind() == ErrorKind::TooManyObjects => return Err(error),
                Err(error) if error.kind() == ErrorKind::Timeout => {
                    Err(err!(Protocol, "the sender withholds a frame's handle"))
                }
                introduction => introduction,
            };
            let fleeting = introduction.as_ref().ok().filter(|it| it.is_fleeting());
            let opened = fleeting.and_then(|it| self.open(it, Duration::ZERO).ok());
            self.acknowledged += 1;
            mailbox.post(Notice::Acknowledged, self.acknowledged);
            fleeting.inspect(|_| mailbox.sender_bell.notify());
            let introduction = introduction.inspect_err(|error| {
                // It may be memory of a type that only a later version knows.
                if self.router.fall_back(error) {
                    mailbox.post(Notice::WantsHostMemory, 1);
                }
                self.unreadable = Some(error.clone());
            })?;
            self.resources.push(Known { introduction, opened, imported: None });
        }
        if self.acknowledged - std::mem::replace(&mut self.caught_up, self.acknowledged)
            >= MAX_UNREAD
        {
            // If the sender has gone, the hang-up tells.
            _ = channel.send(Writer::new(MessageType::Attach));
        }
        Ok(())
    }

    #[inline]
    fn deliver<D: Desc>(&mut self, cell: usize, desc: &mut D) -> Result<Frame<D>> {
        let info = FrameInfo::from_words(self.connection.mailbox.cells().details(cell));
        let is_plain = info.metadata_len == 0 && info.number > self.last_frame;
        let known = self.resources.iter().find(|it| it.introduction.id == info.resource);
        let direct =
            known.and_then(|it| it.imported.as_ref()).filter(|it| is_plain && it.is_cpu_mapped);
        let (resource, metadata) = match direct.and_then(Resource::narrow) {
            Some(resource) => (resource, Vec::new()),
            None => self.prepare(cell, &info).inspect_err(|_| self.refuse(cell, info.number))?,
        };
        *desc = resource.desc();
        self.last_frame = info.number;
        let last = self.last_delivered.replace(info.number);
        let missed = last.map_or(0, |last| (info.number - 1).saturating_sub(last));
        self.connection.count_delivered();
        let connection = self.connection.clone();
        Ok(Frame { resource, info, missed, metadata, cell, connection })
    }

    /// Makes a frame ready for the device's queue, and reads its metadata.
    #[inline(never)]
    fn prepare<D: Desc>(
        &mut self,
        cell: usize,
        info: &FrameInfo,
    ) -> Result<(Resource<D>, Vec<u8>)> {
        if info.number <= self.last_frame {
            return Err(err!(Protocol, "the sender offers its frames out of order"));
        }
        let known = self.resources.iter().find(|it| it.introduction.id == info.resource);
        let resource = match known.and_then(|it| it.imported.as_ref()) {
            Some(placed) => Resource::from_inner(placed)?,
            None => Resource::from_inner(&self.import(info.resource)?)?,
        };
        let metadata = match info.metadata_len {
            0 => Vec::new(),
            len => self.connection.read_metadata(cell, len.into())?,
        };

        let mut ready = None;
        if let Some(fence) =
            self.fence.as_ref().filter(|it| info.is_early && it.value() < info.number)
        {
            if self.connection.check_sender().is_err() && fence.value() < info.number {
                return Err(err!(Abandoned, "the sender went while it drew the frame"));
            }
            fence.queue_wait(info.number)?;
            ready = Some((Fence::clone(fence), info.number));
        }
        if !resource.inner.is_cpu_mapped {
            resource.inner.acquire(Access::Read, true, ready)?;
        }
        Ok((resource, metadata))
    }

    /// Gives back a frame that could not be delivered. It counts as missed.
    fn refuse(&mut self, cell: usize, number: u64) {
        self.last_frame = self.last_frame.max(number);
        self.last_delivered.get_or_insert(number.saturating_sub(1));
        self.connection.mailbox.cells().give_back(1 << cell);
    }

    /// Imports the memory with this id, on its first use.
    #[cold]
    fn import(&mut self, id: u64) -> Result<Arc<DeviceResource>> {
        let find = |inlet: &Self| inlet.resources.iter().position(|it| it.introduction.id == id);
        if find(self).is_none() {
            self.read_introductions()?;
        }
        let unknown = || err!(Protocol, "the sender offers an unknown frame");
        let index = find(self).ok_or_else(|| self.unreadable.clone().unwrap_or_else(unknown))?;
        let opened = self.resources[index].opened.take();
        let introduction = &self.resources[index].introduction;
        let placed = opened.map_or_else(|| self.open(introduction, HANG_UP_LAG), Ok);
        let placed = placed.inspect_err(|error| {
            if introduction.handle_type().is_some() && self.router.fall_back(error) {
                self.connection.mailbox.post(Notice::WantsHostMemory, 1);
            }
        })?;
        self.memory_route = placed.route.clone();
        let new = Arc::new(placed.into_frame());
        let epoch = introduction.epoch;
        self.resources[index].imported = Some(new.clone());
        self.resources.retain(|it| it.introduction.epoch >= epoch);
        Ok(new)
    }

    /// Imports memory. If a fleeting handle fails, the sender's end has `lag` to show as the cause.
    fn open(&self, introduction: &Introduction, lag: Duration) -> Result<DeviceResource> {
        let placed = self.router.import(&self.device, &introduction.handle, &introduction.route);
        if introduction.is_fleeting() {
            // Once the sender has gone, its value may stand for another program's texture.
            let deadline = Deadline::after(if placed.is_ok() { Duration::ZERO } else { lag });
            let (connection, never) = (&self.connection, || None::<()>);
            self.spinner.wait(&connection.mailbox.receiver_bell, deadline, never, |_| {
                connection.check_sender()
            })?;
        }
        placed
    }
}

impl Drop for Inlet {
    fn drop(&mut self) {
        if self.connection.process.is_current() {
            self.connection.settle();
            self.connection.mailbox.post(Notice::Detached, 1);
            self.connection.mailbox.sender_bell.notify();
        }
    }
}
