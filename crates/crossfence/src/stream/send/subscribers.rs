//! Every process that is connected to a sender: those that have attached, and those that have not.

use std::sync::Arc;

use super::allocator::{HandleOption, Template};
use super::memory::{ForeignKind, FrameMemory};
use super::ring::Ring;
use super::subscriber::{Offer, Peer, Subscriber};
use crate::HandleType;

pub(super) const MAX_RECEIVERS: usize = 256;
/// Past this, the oldest pending peer is closed.
const MAX_PENDING: usize = 256;

/// A peer that has been greeted, and has not attached.
pub(super) struct PendingPeer {
    pub peer: Peer,
    /// The greeting's KMT values, which only we keep alive until it has tried them.
    pub _pinned_samples: Vec<Arc<FrameMemory>>,
    /// What the greeting's sample was, if it was foreign.
    pub sample_kind: Option<ForeignKind>,
}

#[derive(Default)]
pub(super) struct Subscribers {
    /// Those that have detached stay until their frames are dropped.
    all: Vec<Subscriber>,
    pending: Vec<PendingPeer>,
    last_id: u64,
}

impl Subscribers {
    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = &Subscriber> {
        self.all.iter()
    }

    #[inline]
    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Subscriber> {
        self.all.iter_mut()
    }

    /// The receivers that take frames.
    #[inline]
    pub fn attached(&self) -> impl Iterator<Item = &Subscriber> {
        self.iter().filter(|subscriber| subscriber.is_attached())
    }

    pub fn is_full(&self) -> bool {
        self.all.len() >= MAX_RECEIVERS
    }

    // Coming and going.

    pub fn next_id(&mut self) -> u64 {
        self.last_id += 1;
        self.last_id
    }

    pub fn add_pending(&mut self, ring: &mut Ring, pending: PendingPeer) {
        if self.pending.len() >= MAX_PENDING {
            ring.drop_later(self.pending.remove(0));
        }
        self.pending.push(pending);
    }

    pub fn take_pending(&mut self, id: u64) -> Option<PendingPeer> {
        let index = self.pending.iter().position(|pending| pending.peer.id == id)?;
        Some(self.pending.remove(index))
    }

    pub fn add(&mut self, subscriber: Subscriber) {
        self.all.push(subscriber);
    }

    pub fn get_mut(&mut self, id: u64) -> Option<&mut Subscriber> {
        self.iter_mut().find(|subscriber| subscriber.peer().id == id)
    }

    pub fn peer(&self, id: u64) -> Option<&Peer> {
        let pending = self.pending.iter().map(|pending| &pending.peer);
        self.iter().map(Subscriber::peer).chain(pending).find(|peer| peer.id == id)
    }

    /// Closes the connections of the receivers that `is_meant` picks, and unpins all their frames.
    pub fn remove(&mut self, ring: &mut Ring, is_meant: impl Fn(&Subscriber, &Ring) -> bool) {
        let removed: Vec<_> = self.all.extract_if(.., |it| is_meant(it, ring)).collect();
        for subscriber in &removed {
            subscriber.pinned().for_each(|slot| ring.unpin(slot));
            // A lossless sender may be waiting for it.
            subscriber.mailbox().sender_notifier.wake_local();
        }
        ring.drop_later(removed);
    }

    /// Tells each receiver that no more frames come.
    pub fn close(&mut self, outcome: u64) {
        self.iter_mut().for_each(|subscriber| subscriber.close(outcome));
    }

    pub fn remove_pending(&mut self, ring: &mut Ring) {
        ring.drop_later(std::mem::take(&mut self.pending));
    }

    // Frames.

    /// Offers a frame to the receivers that `is_meant` picks.
    #[inline]
    pub fn offer(
        &mut self,
        ring: &mut Ring,
        offer: &Offer<'_>,
        is_meant: impl Fn(&Subscriber) -> bool,
    ) {
        for subscriber in self.iter_mut().filter(|subscriber| is_meant(subscriber)) {
            subscriber.offer(ring, offer);
        }
        // Last, so that it delays no receiver, and the next acquire finds a free frame at once.
        self.settle(ring);
    }

    #[inline]
    pub fn settle(&mut self, ring: &mut Ring) {
        self.iter_mut().for_each(|subscriber| subscriber.settle(ring));
    }

    /// Whether a receiver that has yet to get frame `number` cannot take it in `memory`.
    pub fn need_copy(&self, memory: &FrameMemory, number: u64) -> bool {
        self.iter().any(|subscriber| subscriber.awaits(number) && subscriber.needs_copy(memory))
    }

    /// Wakes a lossless sender that waits for any of them.
    pub fn wake_sender(&self) {
        self.iter().for_each(|subscriber| subscriber.mailbox().sender_notifier.wake_local());
    }

    /// The most slots that they can pin between them.
    pub fn cell_count(&self) -> usize {
        self.iter().map(|subscriber| subscriber.mailbox().cell_count).sum()
    }

    /// The type that the frames should change to, if any: the best of those that the most
    /// receivers import, and that cost none of them its route.
    pub fn better_type(&self, template: &Template, options: &[HandleOption]) -> Option<HandleType> {
        let desc = &template.desc;
        let present = template.handle_type?;
        let loses_nobody = |&other: &HandleType| {
            self.attached().all(|it| it.wants(desc, other) || !it.wants(desc, present))
        };
        let served =
            |&other: &HandleType| self.attached().filter(|it| it.wants(desc, other)).count();
        let possible = options.iter().filter(|it| it.sample.is_some()).map(|it| it.handle_type);
        // Of equals, `max_by_key` takes the last.
        possible.filter(loses_nobody).rev().max_by_key(served).filter(|&best| best != present)
    }
}
