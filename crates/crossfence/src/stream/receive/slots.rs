//! The sender's slots as one receiver knows them: reading their introductions, and importing them.

use std::sync::Arc;
use std::time::Duration;

use super::connection::Connection;
use super::negotiate::MemoryRouter;
use crate::gpu::DeviceResource;
use crate::ipc::spin::Spinner;
use crate::stream::protocol::mailbox::Notice;
use crate::stream::protocol::message::{MAX_UNREAD, SlotInfo, SlotUsage, catch_up_request};
use crate::types::deadline::Deadline;
use crate::types::error::err;
use crate::{Device, Error, ErrorKind, Result};

/// More than any ring has: a sender that introduces this many is lying.
const MAX_SLOTS: usize = 8192;

/// When a sender dies, its KMT values can stop working this long before its connection closes.
const HANG_UP_LAG: Duration = Duration::from_secs(1);

pub(super) struct Slots {
    known: Vec<KnownSlot>,
    /// The error of the last introduction that could not be read. Frames in unknown slots are
    /// refused with it.
    unreadable: Option<Error>,
    /// The introductions that have been read.
    acknowledged: u64,
    /// The value of `acknowledged` when the receiver last had nothing unread.
    caught_up: u64,
    router: MemoryRouter,
    device: Device,
}

struct KnownSlot {
    info: SlotInfo,
    /// A KMT value or a slot on trial is opened at once, ahead of its first frame.
    opened: Option<DeviceResource>,
    /// The imported memory, from the slot's first frame on.
    in_use: Option<Arc<DeviceResource>>,
}

impl Slots {
    pub fn new(device: &Device, router: MemoryRouter) -> Self {
        Self {
            known: Vec::new(),
            unreadable: None,
            acknowledged: 0,
            caught_up: 0,
            router,
            device: device.clone(),
        }
    }

    /// The slot with this id, if it has carried a frame before.
    #[inline]
    pub fn get(&self, id: u64) -> Option<&Arc<DeviceResource>> {
        self.known.iter().find(|slot| slot.info.id == id)?.in_use.as_ref()
    }

    #[inline]
    pub fn has_unread(&self, connection: &Connection) -> bool {
        connection.mailbox.notice(Notice::Introduced) > self.acknowledged
    }

    #[cold]
    pub fn read_introductions(&mut self, connection: &Connection) -> Result<()> {
        while self.has_unread(connection) {
            self.read_introduction(connection)?;
        }
        let were_unread = self.acknowledged - self.caught_up;
        self.caught_up = self.acknowledged;
        if were_unread >= MAX_UNREAD {
            // An error means that the sender has gone, which the hang-up reports.
            _ = connection.channel.send(catch_up_request());
        }
        Ok(())
    }

    fn read_introduction(&mut self, connection: &Connection) -> Result<()> {
        if self.known.len() == MAX_SLOTS {
            return Err(err!(Protocol, "the sender introduces more memory than a stream has"));
        }
        let received = match SlotInfo::receive(&connection.channel) {
            // The message waits until there is room for its handles.
            Err(error) if error.kind() == ErrorKind::TooManyObjects => return Err(error),
            Err(error) if error.kind() == ErrorKind::Timeout => {
                Err(err!(Protocol, "the sender withholds a frame's handle"))
            }
            received => received,
        };
        let info = match received {
            Ok(info) => info,
            Err(error) => {
                self.acknowledge(connection);
                // It may be memory of a type that only a later version knows.
                self.ask_for_host_memory(connection, &error);
                self.unreadable = Some(error.clone());
                return Err(error);
            }
        };

        let mut opened = None;
        if info.is_kmt() || info.usage == SlotUsage::Trial {
            match self.open(connection, &info, Duration::ZERO) {
                Ok(resource) => opened = Some(resource),
                Err(error) => self.router.note_refusal(&error),
            }
        }
        if info.usage == SlotUsage::Trial && opened.is_some() {
            connection.mailbox.post(Notice::PassedTrial, info.id);
        }
        self.acknowledge(connection);
        if info.is_kmt() {
            // The sender may be waiting to end, which would take the memory with it.
            connection.mailbox.sender_notifier.notify();
        }
        self.known.push(KnownSlot { info, opened, in_use: None });
        Ok(())
    }

    fn acknowledge(&mut self, connection: &Connection) {
        self.acknowledged += 1;
        connection.mailbox.post(Notice::Acknowledged, self.acknowledged);
    }

    fn ask_for_host_memory(&mut self, connection: &Connection, cause: &Error) {
        if self.router.fall_back(cause) {
            connection.mailbox.post(Notice::WantsHostMemory, 1);
        }
    }

    /// Imports a slot for its first frame, and lets go of the slots of earlier epochs.
    #[cold]
    pub fn import(&mut self, connection: &Connection, id: u64) -> Result<Arc<DeviceResource>> {
        let find = |slots: &Self| slots.known.iter().position(|slot| slot.info.id == id);
        if find(self).is_none() {
            self.read_introductions(connection)?;
        }
        let Some(index) = find(self) else {
            let unknown = || err!(Protocol, "the sender offers an unknown frame");
            return Err(self.unreadable.clone().unwrap_or_else(unknown));
        };
        let opened = match self.known[index].opened.take() {
            Some(opened) => Ok(opened),
            None => self.open(connection, &self.known[index].info, HANG_UP_LAG),
        };
        if let Err(error) = &opened
            && self.known[index].info.handle_type().is_some()
        {
            self.ask_for_host_memory(connection, error);
        }
        let resource = Arc::new(opened?.into_frame());
        self.known[index].in_use = Some(resource.clone());
        let epoch = self.known[index].info.epoch;
        self.known.retain(|slot| slot.info.epoch >= epoch);
        Ok(resource)
    }

    /// Imports a slot. If a KMT value fails to open, this waits up to `lag` for the sender's end,
    /// to report that as the cause.
    fn open(
        &self,
        connection: &Connection,
        info: &SlotInfo,
        lag: Duration,
    ) -> Result<DeviceResource> {
        let router = self.router.for_usage(info.usage);
        let opened = router.import(&self.device, &info.handle, &info.route);
        if info.is_kmt() {
            // Once the sender has gone, its value may stand for another program's texture.
            let deadline = Deadline::after(if opened.is_ok() { Duration::ZERO } else { lag });
            let notifier = &connection.mailbox.receiver_notifier;
            Spinner::default().wait(
                notifier,
                deadline,
                || None::<()>,
                |_| connection.check_sender(),
            )?;
        }
        opened
    }
}
