//! The sender's record of one receiver.

use std::sync::Arc;

use super::cells::Ledger;
use super::frame_info::FrameInfo;
use super::mailbox::{FAILED, Mailbox, Notice};
use super::message::{Attach, Introduction, MAX_UNREAD, native_bit};
use super::ring::{Contents, Slot};
use crate::ipc::Channel;
use crate::types::error::err;
use crate::{Access, ErrorKind, HandleType, Mode, ResourceDesc, Result};

/// A frame on its way to the receivers.
pub(super) struct Offer<'a> {
    pub slot: &'a Arc<Slot>,
    pub contents: &'a Contents,
    pub is_early: bool,
    pub handed_over_ns: u64,
}

pub(super) struct Outlet {
    pub mailbox: Arc<Mailbox>,
    access: Access,
    wish: Attach,
    mode: Mode,
    ledger: Ledger<Arc<Slot>>,
    /// The ids of the resources that the receiver knows, all of `epoch`.
    known: Vec<u64>,
    epoch: u64,
    introduced: u64,
    /// What `introduced` was after the last fleeting handle.
    last_fleeting: u64,
    catch_ups: u64,
    /// The last frame that was offered.
    pub last_frame: u64,
    is_closed: bool,
}

impl Outlet {
    pub fn new(
        mailbox: Mailbox,
        access: Access,
        mut wish: Attach,
        mode: Mode,
        last_frame: u64,
    ) -> Self {
        if access == Access::Read {
            wish.imports.clear();
        }
        Self {
            mode,
            ledger: Ledger::new(mode, mailbox.cell_count),
            mailbox: Arc::new(mailbox),
            access,
            wish,
            known: Vec::new(),
            epoch: 0,
            introduced: 0,
            last_fleeting: 0,
            catch_ups: 0,
            last_frame,
            is_closed: false,
        }
    }

    /// False for a receiver that takes no more frames, though it may still hold some.
    #[inline]
    pub fn is_attached(&self) -> bool {
        !self.is_closed && self.mailbox.notice(Notice::Detached) == 0
    }

    fn imports(&self, slot: &Slot) -> bool {
        slot.handle_type().is_some_and(|it| self.can_import(&slot.placed.desc, it))
            && self.wish.modifier == slot.modifier()
    }

    fn can_import(&self, desc: &ResourceDesc, handle_type: HandleType) -> bool {
        let imports = self.wish.imports.iter().find(|it| it.handle_type == handle_type);
        imports.is_some_and(|it| it.formats & native_bit(desc) != 0)
    }

    /// Whether the receiver would take such frames without a copy.
    pub fn wants(&self, desc: &ResourceDesc, handle_type: HandleType) -> bool {
        self.can_import(desc, handle_type) && self.mailbox.notice(Notice::WantsHostMemory) == 0
    }

    /// Whether the receiver has yet to open a handle that would die with the sender.
    pub fn has_unopened(&self) -> bool {
        self.last_fleeting > 0 && self.mailbox.notice(Notice::Acknowledged) < self.last_fleeting
    }

    pub fn needs_mirror(&self, slot: &Slot) -> bool {
        slot.is_native()
            && (!self.imports(slot) || self.mailbox.notice(Notice::WantsHostMemory) != 0)
    }

    /// Whether `slot` can be offered while the GPU still draws it.
    pub fn takes_early(&self, slot: &Slot) -> bool {
        self.wish.native_sync && slot.is_native() && !self.needs_mirror(slot)
    }

    /// Counts a request for the newest frame. False if the receiver cannot have been passed over
    /// that often, so that it cannot keep the sender busy.
    pub fn may_catch_up(&mut self) -> bool {
        self.catch_ups += 1;
        self.catch_ups <= self.introduced / MAX_UNREAD
    }

    /// Lets go of the frames that the receiver has given back, or will not take.
    #[inline]
    pub fn settle(&mut self) {
        self.ledger.settle(self.mailbox.cells());
    }

    /// How many of the frames up to `published` the receiver had yet to take at the last
    /// [`settle`](Self::settle).
    pub fn backlog(&self, published: u64) -> usize {
        let untaken = self.ledger.untaken() + published.saturating_sub(self.last_frame);
        (untaken as usize).max(self.has_unopened().into())
    }

    /// Offers a frame, once; then [`settle`](Self::settle). A receiver that cannot be served is
    /// told so and dropped.
    #[inline]
    pub fn offer(&mut self, channel: &Channel, offer: &Offer<'_>) {
        let number = offer.contents.info.number;
        if number <= self.last_frame || !self.is_attached() {
            return;
        }
        let before = std::mem::replace(&mut self.last_frame, number);
        match self.try_offer(channel, offer) {
            Ok(()) => {}
            // It is not reading now, and gets a later frame, or this one when it asks.
            Err(error) if self.mode == Mode::Latest && error.kind() == ErrorKind::Timeout => {
                self.last_frame = before;
            }
            Err(error) => {
                tracing::warn!(%error, "a receiver is dropped from the stream");
                self.close(FAILED);
            }
        }
        self.mailbox.receiver_bell.notify();
    }

    #[inline]
    fn try_offer(&mut self, channel: &Channel, offer: &Offer<'_>) -> Result<()> {
        let &Offer { slot, contents, is_early, handed_over_ns } = offer;
        let mirror = contents.mirror.as_ref().filter(|_| contents.is_mirrored);
        let resource = match mirror {
            Some(mirror) if self.needs_mirror(slot) => &mirror.introduction,
            _ if !slot.is_native() || self.imports(slot) => &slot.primary,
            _ => return Err(err!(Timeout, "the frame was published with no copy in host memory")),
        };
        if !self.known.contains(&resource.id) {
            self.introduce(channel, resource)?;
        }

        let cells = self.mailbox.cells();
        let cell = (self.ledger.free_cell(cells))
            .ok_or_else(|| err!(Protocol, "the receiver holds more frames than it asked for"))?;
        let info = FrameInfo { resource: resource.id, is_early, handed_over_ns, ..contents.info };
        if info.metadata_len > 0 {
            self.mailbox.write_metadata(cell, &contents.metadata)?;
        }
        self.ledger.offer(cells, cell, info.to_words(), slot);
        Ok(())
    }

    #[cold]
    fn introduce(&mut self, channel: &Channel, resource: &Introduction) -> Result<()> {
        if self.introduced.saturating_sub(self.mailbox.notice(Notice::Acknowledged)) >= MAX_UNREAD {
            return Err(err!(Timeout, "the receiver has stopped reading"));
        }
        resource.send(channel, self.access)?;
        if resource.epoch != self.epoch {
            self.epoch = resource.epoch;
            self.known.clear();
        }
        self.known.push(resource.id);
        self.introduced += 1;
        if resource.is_fleeting() {
            self.last_fleeting = self.introduced;
        }
        self.mailbox.post(Notice::Introduced, self.introduced);
        Ok(())
    }

    /// Tells the receiver that no more frames come, unless it has been told.
    #[cold]
    pub fn close(&mut self, outcome: u64) {
        if !std::mem::replace(&mut self.is_closed, true) {
            self.mailbox.post(Notice::Outcome, outcome);
            self.mailbox.receiver_bell.notify();
            // A lossless sender may be waiting for this receiver.
            self.mailbox.sender_bell.wake_local();
        }
    }
}
