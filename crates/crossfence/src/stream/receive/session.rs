//! A receiver's attachment to one run of one sender.

use std::sync::Arc;
use std::time::Duration;

use super::connection::Connection;
use super::frame::Frame;
use super::negotiate::{MemoryRouter, choose_sync};
use super::options::ReceiverOptions;
use super::slots::Slots;
use crate::ipc::spin::Spinner;
use crate::ipc::wire::{MessageType, Writer};
use crate::ipc::{Opened, Subscription, names};
use crate::stream::protocol::cells::Cursor;
use crate::stream::protocol::frame_info::FrameInfo;
use crate::stream::protocol::mailbox::{FAILED, Mailbox, Notice};
use crate::stream::protocol::message::{Attach, Greeting, check_not_refused};
use crate::types::deadline::Deadline;
use crate::types::error::err;
use crate::{Access, Desc, Device, DeviceFence, Fence, Mode, Name, Resource, Result, RouteChoice};

pub(super) struct Session {
    _hang_up: Subscription,
    connection: Arc<Connection>,
    cursor: Cursor,
    slots: Slots,
    has_told_of_failure: bool,
    last_frame: u64,
    /// The last frame that the user got. One that could not be delivered raises only `last_frame`,
    /// and so counts as missed.
    last_delivered: Option<u64>,
    spinner: Spinner,
    /// The sender's count of finished frames, on the `native` sync route.
    fence: Option<DeviceFence>,
    max_frames: usize,
    mode: Mode,
    memory_route: RouteChoice,
    sync_route: RouteChoice,
    device: Device,
}

enum Event {
    Frame { cell: usize },
    Introductions,
}

impl Session {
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

        let max_frames = options.max_frames;
        let mut attach = Writer::new(MessageType::Attach);
        attach.put(&Attach {
            max_frames: max_frames as u8,
            imports: router.imports.clone(),
            native_sync: fence.is_some(),
            modifier: greeting.modifier(),
        });
        greeting.revision.append_to(&mut attach);
        channel.send(attach)?;
        let mut welcome = channel.receive(MessageType::Welcome, Deadline::after(answer_time))?;
        check_not_refused(&mut welcome)?;
        let mailbox = Mailbox::import(max_frames, &mut welcome)?;
        welcome.finish()?;

        let connection = Arc::new(Connection::new(channel, mailbox));
        let weak = Arc::downgrade(&connection);
        let hang_up = connection.channel.on_hang_up(Arc::new(move || {
            if let Some(connection) = weak.upgrade() {
                connection.hang_up();
            }
        }))?;
        let mode = greeting.status.mode;
        let session = Self {
            _hang_up: hang_up,
            connection,
            cursor: Cursor::new(mode),
            slots: Slots::new(device, router),
            has_told_of_failure: false,
            last_frame: 0,
            last_delivered: (mode == Mode::Latest).then_some(greeting.status.frames),
            spinner: Spinner::default(),
            fence,
            max_frames,
            mode,
            memory_route,
            sync_route,
            device: device.clone(),
        };
        Ok((session, desc))
    }

    pub fn mode(&self) -> Mode {
        self.mode
    }

    pub fn memory_route(&self) -> &RouteChoice {
        &self.memory_route
    }

    pub fn sync_route(&self) -> &RouteChoice {
        &self.sync_route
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
        if self.connection.give_back_set_aside() >= max_frames {
            // A device may have put off the release of frames that other threads dropped.
            self.device.backend().run_deferred_releases();
        }
        loop {
            match self.wait(deadline)? {
                Some(Event::Frame { cell }) => {
                    if self.mode == Mode::Lossless {
                        self.connection.mailbox.sender_notifier.notify();
                    }
                    return self.deliver(cell, desc);
                }
                Some(Event::Introductions) => self.slots.read_introductions(&self.connection)?,
                None => return Err(err!(Timeout, "no frame came in time")),
            }
        }
    }

    /// True, once, if a lossless sender has dropped this receiver. Attaching again without an error
    /// would hide that frames were lost.
    pub fn must_tell_of_failure(&mut self) -> bool {
        self.mode == Mode::Lossless
            && self.connection.mailbox.notice(Notice::Outcome) == FAILED
            && !std::mem::replace(&mut self.has_told_of_failure, true)
    }

    #[inline(always)]
    fn wait(&mut self, deadline: Deadline) -> Result<Option<Event>> {
        let connection = &*self.connection;
        let mailbox = &connection.mailbox;
        let has_room = || connection.give_back_set_aside() < self.max_frames;
        let on_skipped = |details| {
            if FrameInfo::from_words(details).is_awaited {
                mailbox.sender_notifier.notify();
            }
        };
        let poll = || {
            if has_room()
                && let Some(cell) = self.cursor.take(mailbox.cells(), on_skipped)
            {
                return Some(Event::Frame { cell });
            }
            self.slots.has_unread(connection).then_some(Event::Introductions)
        };
        // While there is no room, frames may still be queued. The sender's end is reported only
        // after them.
        let check_sender = |_| if has_room() { connection.check_sender() } else { Ok(()) };
        self.spinner.wait(&mailbox.receiver_notifier, deadline, poll, check_sender)
    }

    #[inline]
    fn deliver<D: Desc>(&mut self, cell: usize, desc: &mut D) -> Result<Frame<D>> {
        let info = FrameInfo::from_words(self.connection.mailbox.cells().details(cell));
        let is_plain = info.metadata_len == 0 && info.number > self.last_frame;
        let ready = self.slots.get(info.slot_id).filter(|slot| is_plain && slot.is_cpu_mapped);
        let (resource, metadata) = match ready.and_then(Resource::narrow) {
            Some(resource) => (resource, Vec::new()),
            None => self.prepare(cell, &info).inspect_err(|_| self.refuse(cell, &info))?,
        };
        *desc = resource.desc();
        // A sender with a fixed pool copies only some of its frames.
        if resource.route().taken != self.memory_route.taken {
            self.note_route(resource.route());
        }
        self.last_frame = info.number;
        let last = self.last_delivered.replace(info.number);
        let missed = last.map_or(0, |last| (info.number - 1).saturating_sub(last));
        self.connection.count_delivered();
        let connection = self.connection.clone();
        Ok(Frame { resource, info, missed, metadata, cell, connection })
    }

    #[cold]
    fn note_route(&mut self, route: &RouteChoice) {
        self.memory_route.clone_from(route);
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
        let resource = match self.slots.get(info.slot_id) {
            Some(slot) => Resource::from_inner(slot)?,
            None => {
                let slot = self.slots.import(&self.connection, info.slot_id)?;
                self.note_route(&slot.route);
                Resource::from_inner(&slot)?
            }
        };
        let metadata = match info.metadata_len {
            0 => Vec::new(),
            len => self.connection.read_metadata(cell, len.into())?,
        };

        let mut ready = None;
        if let Some(fence) = &self.fence
            && info.is_early
            && fence.value() < info.number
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
    fn refuse(&mut self, cell: usize, info: &FrameInfo) {
        self.last_frame = self.last_frame.max(info.number);
        self.last_delivered.get_or_insert(info.number.saturating_sub(1));
        self.connection.give_back(cell, info.is_awaited);
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        if self.connection.process.is_current() {
            self.connection.give_back_set_aside();
            let mailbox = &self.connection.mailbox;
            mailbox.post(Notice::Detached, 1);
            // A frame that is still held keeps the connection open, and with it the untaken offers.
            for _ in 0..mailbox.cell_count {
                let Some(cell) = self.cursor.take(mailbox.cells(), drop) else { break };
                mailbox.cells().give_back(1 << cell);
            }
            mailbox.sender_notifier.notify();
        }
    }
}
