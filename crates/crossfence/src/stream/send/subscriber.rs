//! The sender's record of one receiver.

use std::sync::Arc;

use super::give_backs::GiveBackListener;
use super::memory::{ForeignKind, FrameMemory, Recipients};
use super::publication::{CopyCause, Publication};
use super::ring::{Ring, SlotId};
use super::trials::Trials;
use crate::ipc::{Channel, Subscription};
use crate::stream::protocol::cells::OfferTable;
use crate::stream::protocol::frame_info::FrameInfo;
use crate::stream::protocol::mailbox::{FAILED, Mailbox, Notice};
use crate::stream::protocol::message::{
    Attach, MAX_UNREAD, Revision, SlotInfo, SlotUsage, native_bit,
};
use crate::sys::Callback;
use crate::types::error::err;
use crate::{Access, Error, ErrorKind, HandleType, Mode, ResourceDesc, Result};

/// The connection to a process that has opened the stream's name.
pub(super) struct Peer {
    pub id: u64,
    pub access: Access,
    pub _messages: Subscription,
    pub channel: Channel,
}

/// A frame on its way to the receivers.
pub(super) struct Offer<'a> {
    pub frame: &'a Publication,
    /// Whether the GPU may still be drawing it.
    pub is_early: bool,
    pub handed_over_ns: u64,
}

pub(super) struct Subscriber {
    peer: Peer,
    mailbox: Arc<Mailbox>,
    request: Attach,
    revision: Revision,
    mode: Mode,
    offer_table: OfferTable<SlotId>,
    /// The slots that the receiver knows, all of `epoch`.
    known: Vec<KnownSlot>,
    epoch: u64,
    /// The number of introductions, which is also the last one's id.
    introduced: u64,
    /// The id of the last KMT value that was introduced.
    last_kmt: u64,
    catch_ups: u64,
    trials: Trials,
    /// The last frame that was offered or passed over.
    last_frame: u64,
    give_backs: GiveBackListener,
    is_closed: bool,
}

struct KnownSlot {
    memory_id: u64,
    /// `None` for the frame's own memory.
    copy_cause: Option<CopyCause>,
    id: u64,
}

/// Why a receiver was not offered a frame.
enum NotOffered {
    /// It may get a later one, or this one when it asks.
    ForNow(&'static str),
    Failed(Error),
}

impl From<Error> for NotOffered {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

const NOT_READING: NotOffered = NotOffered::ForNow("the receiver has stopped reading");

impl Subscriber {
    /// It is offered the frames after `last_frame`.
    pub fn new(
        peer: Peer,
        mailbox: Mailbox,
        (mut request, revision): (Attach, Revision),
        mode: Mode,
        last_frame: u64,
    ) -> Self {
        if peer.access == Access::Read {
            request.imports.clear();
        }
        Self {
            peer,
            offer_table: OfferTable::new(mode, mailbox.cell_count),
            mailbox: Arc::new(mailbox),
            request,
            revision,
            mode,
            known: Vec::new(),
            epoch: 0,
            introduced: 0,
            last_kmt: 0,
            catch_ups: 0,
            trials: Trials::default(),
            last_frame,
            give_backs: GiveBackListener::default(),
            is_closed: false,
        }
    }

    pub fn peer(&self) -> &Peer {
        &self.peer
    }

    pub fn mailbox(&self) -> &Arc<Mailbox> {
        &self.mailbox
    }

    /// False for a receiver that takes no more frames, though it may still hold some.
    #[inline]
    pub fn is_attached(&self) -> bool {
        !self.is_closed && self.mailbox.notice(Notice::Detached) == 0
    }

    // What it can take.

    fn can_import(&self, desc: &ResourceDesc, handle_type: HandleType) -> bool {
        let imports = self.request.imports.iter().find(|it| it.handle_type == handle_type);
        imports.is_some_and(|it| it.formats & native_bit(desc) != 0)
    }

    fn wants_host_memory(&self) -> bool {
        self.mailbox.notice(Notice::WantsHostMemory) != 0
    }

    /// Whether the receiver would take such frames of the sender's own without a copy.
    pub fn wants(&self, desc: &ResourceDesc, handle_type: HandleType) -> bool {
        self.can_import(desc, handle_type) && !self.wants_host_memory()
    }

    /// Notes that the greeting's sample was of this kind, so that the attach is its verdict.
    ///
    /// Release 1 gets copies of all such frames: its CPU device would import a dma-buf, and then
    /// have no memory to lend to a program that worked with the same sender before.
    pub fn note_sample(&mut self, kind: ForeignKind) {
        let has_passed = self.can_try() && self.can_import(&kind.desc, kind.handle_type);
        self.trials.record(kind, has_passed);
    }

    /// Whether it may be given `memory`, though it may have asked for copies since.
    #[inline]
    fn can_open(&self, memory: &FrameMemory) -> bool {
        match memory.recipients() {
            Recipients::All => true,
            Recipients::Writers { is_unpadded } => {
                self.peer.access == Access::ReadWrite
                    && (!is_unpadded || self.revision >= Revision::FOREIGN_FRAMES)
            }
            Recipients::Importers(handle_type) => {
                self.can_import(&memory.desc(), *handle_type)
                    && memory.modifier().is_none_or(|own| self.request.modifier == Some(own))
            }
            Recipients::Tried(kind) => self.trials.has_passed(kind, &self.mailbox),
            Recipients::Nobody => false,
        }
    }

    pub fn needs_copy(&self, memory: &FrameMemory) -> bool {
        !self.can_open(memory) || (memory.handle_type().is_some() && self.wants_host_memory())
    }

    /// Whether frame `number` in `memory` can be offered while the GPU still draws it.
    pub fn takes_early(&self, memory: &FrameMemory, number: u64) -> bool {
        self.request.native_sync
            && memory.handle_type().is_some()
            && !self.needs_copy(memory)
            && (self.mode == Mode::Latest || self.last_frame + 1 == number)
    }

    // How far it has got.

    /// Whether it takes frames, and has yet to be offered this one.
    #[inline]
    pub fn awaits(&self, number: u64) -> bool {
        number > self.last_frame && self.is_attached()
    }

    /// Whether it has yet to open a KMT value, which would die with the sender.
    #[inline]
    pub fn has_unopened(&self) -> bool {
        self.last_kmt > 0 && self.mailbox.notice(Notice::Acknowledged) < self.last_kmt
    }

    /// How many of the frames up to `published` it had yet to take at the last
    /// [`settle`](Self::settle).
    #[inline]
    pub fn backlog(&self, published: u64) -> usize {
        let untaken = self.offer_table.untaken() + published.saturating_sub(self.last_frame);
        (untaken as usize).max(self.has_unopened().into())
    }

    /// Counts a request for the newest frame. False if the receiver cannot have been passed over
    /// that often, so that it cannot keep the sender busy.
    pub fn may_catch_up(&mut self) -> bool {
        self.catch_ups += 1;
        self.catch_ups <= self.introduced / MAX_UNREAD
    }

    /// Frame `number` will never come.
    pub fn pass_over(&mut self, number: u64) {
        self.last_frame = self.last_frame.max(number);
    }

    // The slots that it pins.

    pub fn pinned(&self) -> impl Iterator<Item = SlotId> {
        self.offer_table.pinned().copied()
    }

    /// Unpins the frames that the receiver has given back, or will not take.
    #[inline]
    pub fn settle(&mut self, ring: &mut Ring) {
        self.offer_table.settle(self.mailbox.cells(), |slot| ring.unpin(slot));
    }

    /// In `latest` mode, takes back the last offer if it is untaken and `is_meant` picks its slot.
    /// That frame can then be offered again.
    pub fn retract(&mut self, ring: &mut Ring, is_meant: impl Fn(&Ring, SlotId) -> bool) {
        if self.offer_table.last_offered().is_some_and(|&slot| is_meant(ring, slot))
            && self.offer_table.retract(self.mailbox.cells(), |slot| ring.unpin(slot))
        {
            self.last_frame -= 1;
        }
    }

    /// Asks for one call of `wake` when the receiver gives an awaited frame back. False if none
    /// will come.
    pub fn listen_for_give_back(&mut self, wake: &Callback) -> bool {
        // A receiver notifies when it takes a frame, gives one back, reads a slot, and detaches.
        let most_notifications = 2 * self.offer_table.offers() + self.introduced + 1;
        self.revision >= Revision::FOREIGN_FRAMES
            && self.give_backs.listen(&self.mailbox.sender_notifier, wake, most_notifications)
    }

    // Offers.

    /// Offers a frame, once. Call [`settle`](Self::settle) next. A receiver that cannot be served
    /// is told so, and gets no more.
    #[inline]
    pub fn offer(&mut self, ring: &mut Ring, offer: &Offer<'_>) {
        let number = offer.frame.info.number;
        if !self.awaits(number) {
            return;
        }
        match self.try_offer(ring, offer) {
            Ok(()) => self.last_frame = number,
            Err(NotOffered::ForNow(_)) if self.mode == Mode::Latest => {}
            Err(NotOffered::ForNow(reason)) => self.fail(&reason),
            Err(NotOffered::Failed(error)) => self.fail(&error),
        }
        self.mailbox.receiver_notifier.notify();
    }

    #[inline]
    fn try_offer(&mut self, ring: &mut Ring, offer: &Offer<'_>) -> Result<(), NotOffered> {
        let &Offer { frame, is_early, handed_over_ns } = offer;
        self.enter_epoch(frame.epoch);
        let (slot, copy_cause) = self.choose_slot(ring, frame)?;
        let memory = ring.memory(slot).ok_or(NotOffered::ForNow("the stream has ended"))?;
        let known =
            self.known.iter().find(|it| it.memory_id == memory.id() && it.copy_cause == copy_cause);
        let slot_id = match known {
            Some(known) => known.id,
            None => {
                let usage = copy_cause.map_or(SlotUsage::Frames, CopyCause::usage);
                self.introduce(memory, copy_cause, usage)?
            }
        };

        let cells = self.mailbox.cells();
        let Some(cell) = self.offer_table.free_cell(cells, |slot| ring.unpin(slot)) else {
            return Err(err!(Protocol, "the receiver holds more frames than it asked for").into());
        };
        if !frame.metadata.is_empty() {
            self.mailbox.write_metadata(cell, &frame.metadata)?;
        }
        let is_awaited = ring.is_awaited(slot);
        let info = FrameInfo { slot_id, is_early, is_awaited, handed_over_ns, ..frame.info };
        self.offer_table.offer(cells, cell, info.to_words(), &slot);
        ring.pin(slot);
        Ok(())
    }

    #[inline]
    fn choose_slot(
        &mut self,
        ring: &Ring,
        frame: &Publication,
    ) -> Result<(SlotId, Option<CopyCause>), NotOffered> {
        let original = frame.original.and_then(|slot| Some((slot, ring.memory(slot)?)));
        match (original, frame.copy_slot()) {
            (Some((_, memory)), Some(copy)) if self.needs_copy(memory) => {
                self.begin_trial(memory, frame.epoch);
                Ok((copy, Some(self.cause_of_copy(memory))))
            }
            (Some((slot, memory)), _) if self.can_open(memory) => Ok((slot, None)),
            (None, Some(copy)) => Ok((copy, Some(frame.copy_cause))),
            _ => Err(NotOffered::ForNow("the frame was published with no copy in host memory")),
        }
    }

    fn cause_of_copy(&self, memory: &FrameMemory) -> CopyCause {
        match memory.recipients() {
            Recipients::Tried(kind) if self.can_try() && !self.trials.has_failed(kind) => {
                CopyCause::NotYetTried
            }
            Recipients::Tried(_) => CopyCause::ForeignNotImported,
            Recipients::Importers(_) => CopyCause::NotImported,
            _ => CopyCause::NotShared,
        }
    }

    fn can_try(&self) -> bool {
        self.revision >= Revision::FOREIGN_FRAMES
            && self.peer.access == Access::ReadWrite
            && self.is_attached()
            && !self.wants_host_memory()
    }

    #[inline]
    fn enter_epoch(&mut self, epoch: u64) {
        if epoch > self.epoch {
            self.epoch = epoch;
            self.known.clear();
        }
    }

    /// Has the receiver try a driver's foreign memory, if it has tried none like it.
    #[cold]
    pub fn begin_trial(&mut self, memory: &FrameMemory, epoch: u64) {
        let Recipients::Tried(kind) = memory.recipients() else { return };
        if self.can_try() && self.trials.may_begin(kind, &self.mailbox) {
            self.enter_epoch(epoch);
            if let Ok(id) = self.introduce(memory, None, SlotUsage::Trial) {
                self.trials.begin(kind.clone(), id);
                self.mailbox.receiver_notifier.notify();
            }
        }
    }

    /// Sends a slot's handle, and gives the id under which the receiver will know it.
    #[cold]
    fn introduce(
        &mut self,
        memory: &FrameMemory,
        copy_cause: Option<CopyCause>,
        usage: SlotUsage,
    ) -> Result<u64, NotOffered> {
        if self.introduced.saturating_sub(self.mailbox.notice(Notice::Acknowledged)) >= MAX_UNREAD {
            return Err(NOT_READING);
        }
        let info = SlotInfo {
            id: self.introduced + 1,
            epoch: self.epoch,
            route: copy_cause.map_or_else(|| memory.route().clone(), CopyCause::route),
            handle: memory.handle()?.clone(),
            usage,
        };
        match info.send(&self.peer.channel, self.peer.access) {
            // The connection is full.
            Err(error) if error.kind() == ErrorKind::Timeout => return Err(NOT_READING),
            sent => sent?,
        }
        self.introduced = info.id;
        self.known.push(KnownSlot { memory_id: memory.id(), copy_cause, id: info.id });
        if info.is_kmt() {
            self.last_kmt = info.id;
        }
        self.mailbox.post(Notice::Introduced, self.introduced);
        Ok(info.id)
    }

    #[cold]
    fn fail(&mut self, cause: &dyn std::fmt::Display) {
        tracing::warn!(%cause, "a receiver is dropped from the stream");
        self.close(FAILED);
    }

    /// Tells the receiver that no more frames come, unless it has been told.
    #[cold]
    pub fn close(&mut self, outcome: u64) {
        if !std::mem::replace(&mut self.is_closed, true) {
            self.mailbox.post(Notice::Outcome, outcome);
            self.mailbox.receiver_notifier.notify();
            // A lossless sender may be waiting for this receiver.
            self.mailbox.sender_notifier.wake_local();
        }
    }
}
