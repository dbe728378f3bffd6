//! The slots that a sender's frames live in, whoever made their memory.
//!
//! ```text
//!            acquire               publish
//!   Free ─────────────► Acquired ───────────► Published { pins }
//!     │      lend                  publish       ▲        │
//!     └───────────────► Lent ────────────────────┘        │ the last pin goes
//!            register ─► ▲                                ▼
//!                        └──────────────────────────── set_free ──► Free, or out of the ring
//! ```

use std::sync::Arc;

use super::allocator::Template;
use super::callbacks::{Callbacks, FreeCallback};
use super::foreign::have_same_contents;
use super::memory::{FrameMemory, Recipients};
use super::options::Shortage;
use crate::ResourceDesc;
use crate::backend::HostCopy;

/// A slot's place in the ring. It may name another slot once that one has left.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct SlotId(usize);

/// Where a slot's memory comes from, which decides what happens when such slots run low.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Supply {
    /// The sender makes more.
    Growing,
    /// The sender made them all at the start.
    Fixed(Shortage),
    /// The user's own pool. Frames are copied before it runs out.
    Foreign,
    /// Host memory for copies of the others. The sender makes more.
    Copies,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum SlotState {
    Free,
    /// The user draws into it through a `SendFrame`.
    Acquired,
    /// The user may write to it through a `FrameSlot`.
    Lent,
    /// It must not change. Its publication pins it once, and so does each offer of it to a receiver
    /// and each copy of it that is under way.
    Published {
        pins: usize,
    },
}

/// What a free slot is taken for.
#[derive(Clone, Copy)]
pub(super) enum Purpose {
    Acquire,
    Lend,
}

struct Slot {
    memory: Arc<FrameMemory>,
    supply: Supply,
    state: SlotState,
    /// Whether the user has a `FrameSlot` for it, and so gets it back when it is free.
    has_owner: bool,
    /// Whether it leaves the ring once nobody uses it.
    is_retired: bool,
    /// The copies of it that are prepared, oldest first.
    device_copies: Vec<DeviceCopy>,
}

/// In a shortage, one frame is copied into a few targets in turn.
const MAX_DEVICE_COPIES: usize = 4;

/// A prepared copy by the device. Preparing one is slow.
#[derive(Clone)]
pub(super) struct DeviceCopy {
    pub target: SlotId,
    pub commands: Arc<dyn HostCopy>,
}

/// A slot and its memory, which can be used without the lock.
#[derive(Clone)]
pub(super) struct SlotRef {
    pub id: SlotId,
    pub memory: Arc<FrameMemory>,
}

/// Things to drop once the lock is released: dropping them may be slow, or take the lock.
pub(super) type Garbage = Vec<Box<dyn Send>>;

pub(super) struct Ring {
    slots: Vec<Option<Slot>>,
    template: Template,
    /// The supply of the sender's own frames.
    supply: Supply,
    /// Rises whenever slots are retired, which has receivers let go of them too.
    epoch: u64,
    kept_limit: Option<usize>,
    callbacks: Callbacks,
    garbage: Garbage,
    /// Whether there is garbage, or a slot became free that someone may wait for.
    has_changed: bool,
    is_closed: bool,
}

impl Ring {
    pub fn new(supply: Supply, template: Template, frames: Vec<Arc<FrameMemory>>) -> Self {
        let mut ring = Self {
            slots: Vec::new(),
            template,
            supply,
            epoch: 0,
            kept_limit: None,
            callbacks: Callbacks::default(),
            garbage: Garbage::new(),
            has_changed: false,
            is_closed: false,
        };
        frames.into_iter().for_each(|memory| ring.grow(memory));
        ring
    }

    pub fn template(&self) -> &Template {
        &self.template
    }

    #[inline]
    pub fn epoch(&self) -> u64 {
        self.epoch
    }

    pub fn is_closed(&self) -> bool {
        self.is_closed
    }

    #[inline]
    fn slot(&self, id: SlotId) -> Option<&Slot> {
        self.slots.get(id.0)?.as_ref()
    }

    #[inline]
    fn slot_mut(&mut self, id: SlotId) -> Option<&mut Slot> {
        self.slots.get_mut(id.0)?.as_mut()
    }

    #[inline]
    fn all(&self) -> impl Iterator<Item = (SlotId, &Slot)> {
        let slots = self.slots.iter().enumerate();
        slots.filter_map(|(index, slot)| Some((SlotId(index), slot.as_ref()?)))
    }

    /// `None` only once the ring is closed.
    #[inline]
    pub fn memory(&self, id: SlotId) -> Option<&Arc<FrameMemory>> {
        self.slot(id).map(|slot| &slot.memory)
    }

    fn slot_ref(&self, id: SlotId) -> Option<SlotRef> {
        self.memory(id).map(|memory| SlotRef { id, memory: memory.clone() })
    }

    /// Whether the stream still has the size and format of `memory`.
    pub fn is_current(&self, memory: &FrameMemory) -> bool {
        have_same_contents(memory.desc(), self.template.desc)
    }

    // Adding slots.

    fn insert(&mut self, memory: Arc<FrameMemory>, supply: Supply, state: SlotState) -> SlotId {
        let slot = Slot {
            has_owner: state == SlotState::Lent,
            is_retired: supply == Supply::Foreign || !self.is_current(&memory),
            memory,
            supply,
            state,
            device_copies: Vec::new(),
        };
        let index = self.slots.iter().position(Option::is_none).unwrap_or_else(|| {
            self.slots.push(None);
            self.slots.len() - 1
        });
        self.slots[index] = Some(slot);
        SlotId(index)
    }

    /// Adds a free frame that was made from the template.
    pub fn grow(&mut self, memory: Arc<FrameMemory>) {
        self.insert(memory, self.supply, SlotState::Free);
    }

    /// Adds the user's own memory, as lent.
    pub fn register(&mut self, memory: Arc<FrameMemory>) -> SlotRef {
        SlotRef { id: self.insert(memory.clone(), Supply::Foreign, SlotState::Lent), memory }
    }

    /// Adds memory that holds a copy, with one pin.
    pub fn add_copy(&mut self, memory: Arc<FrameMemory>) -> Option<SlotId> {
        let state = SlotState::Published { pins: 1 };
        (!self.is_closed).then(|| self.insert(memory, Supply::Copies, state))
    }

    // Changes of state.

    #[inline]
    fn find_free(&self) -> Option<SlotId> {
        // A ring that can grow waits for a frame's copy too, so that each frame needs only one.
        let has_busy_copy = |slot: &Slot| {
            slot.supply == Supply::Growing
                && slot.device_copies.last().is_some_and(|copy| !self.is_free(copy.target))
        };
        let is_usable = |slot: &Slot| {
            slot.state == SlotState::Free && slot.supply != Supply::Copies && !has_busy_copy(slot)
        };
        self.all().find(|(_, slot)| is_usable(slot)).map(|(id, _)| id)
    }

    #[inline]
    fn is_free(&self, id: SlotId) -> bool {
        self.slot(id).is_some_and(|slot| slot.state == SlotState::Free)
    }

    pub fn has_free(&self) -> bool {
        self.find_free().is_some()
    }

    /// Takes one of the sender's own frames, if one is free.
    #[inline]
    pub fn take_free(&mut self, purpose: Purpose) -> Option<(SlotId, &Arc<FrameMemory>)> {
        let id = self.find_free()?;
        let slot = self.slot_mut(id)?;
        (slot.state, slot.has_owner) = match purpose {
            Purpose::Acquire => (SlotState::Acquired, false),
            Purpose::Lend => (SlotState::Lent, true),
        };
        Some((id, &slot.memory))
    }

    /// Keeps a slot from changing until the matching [`unpin`](Self::unpin). The first pin
    /// publishes it.
    #[inline]
    pub fn pin(&mut self, id: SlotId) {
        if let Some(slot) = self.slot_mut(id) {
            slot.state = match slot.state {
                SlotState::Published { pins } => SlotState::Published { pins: pins + 1 },
                _ => SlotState::Published { pins: 1 },
            };
        }
    }

    #[inline]
    pub fn unpin(&mut self, id: SlotId) {
        match self.slot_mut(id).map(|slot| &mut slot.state) {
            Some(SlotState::Published { pins: 1 }) => self.set_free(id),
            Some(SlotState::Published { pins }) => *pins -= 1,
            _ => {}
        }
    }

    /// The user has dropped an acquired frame without publishing it.
    pub fn discard(&mut self, id: SlotId) {
        self.set_free(id);
    }

    /// The user has dropped a `FrameSlot`, which cancels its callbacks.
    pub fn disown(&mut self, id: SlotId) {
        let is_closed = self.is_closed;
        let Some(slot) = self.slot_mut(id) else { return };
        slot.has_owner = false;
        let is_unused = slot.state == SlotState::Lent || is_closed;
        let is_foreign = slot.supply == Supply::Foreign;
        let memory_id = slot.memory.id();

        let cancelled = self.callbacks.cancel(memory_id);
        if !cancelled.is_empty() {
            self.drop_later(cancelled);
        }
        if is_foreign {
            self.epoch += 1;
        }
        if is_unused {
            self.set_free(id);
        }
    }

    /// The one place where a slot becomes free. It goes back to its owner, or to the ring, or out.
    #[inline]
    fn set_free(&mut self, id: SlotId) {
        let Some(Some(slot)) = self.slots.get_mut(id.0) else { return };
        if slot.has_owner {
            slot.state = SlotState::Lent;
            self.callbacks.make_due(slot.memory.id());
            self.has_changed = true;
        } else if slot.is_retired {
            let removed = self.slots[id.0].take();
            self.drop_later(removed);
        } else {
            slot.state = SlotState::Free;
            self.has_changed |= matches!(slot.supply, Supply::Fixed(_));
        }
    }

    // Telling the owner.

    pub fn is_free_for_owner(&self, id: SlotId) -> bool {
        self.slot(id).is_some_and(|slot| slot.state == SlotState::Lent)
    }

    /// Whether someone may be waiting for this slot to become free.
    #[inline]
    pub fn is_awaited(&self, id: SlotId) -> bool {
        self.slot(id).is_some_and(|slot| slot.has_owner || matches!(slot.supply, Supply::Fixed(_)))
    }

    pub fn on_free(&mut self, id: SlotId, callback: FreeCallback) {
        let Some(memory_id) = self.memory(id).map(|memory| memory.id()) else {
            return self.drop_later(callback);
        };
        self.callbacks.add(memory_id, callback);
        if self.is_free_for_owner(id) {
            self.callbacks.make_due(memory_id);
        }
        self.has_changed = true;
    }

    pub fn has_waiting_callbacks(&self) -> bool {
        self.callbacks.has_waiting()
    }

    /// Whether a callback is due, or none is left to come.
    pub fn needs_callback_thread_awake(&self) -> bool {
        self.callbacks.has_due() || (self.is_closed && !self.callbacks.has_waiting())
    }

    pub fn take_due_callback(&mut self) -> Option<FreeCallback> {
        self.callbacks.take_due()
    }

    #[cold]
    pub fn drop_later(&mut self, value: impl Send + 'static) {
        self.garbage.push(Box::new(value));
        self.has_changed = true;
    }

    /// Gives the garbage, if there is any, or if an awaited slot has become free.
    #[inline]
    pub fn take_changes(&mut self) -> Option<Garbage> {
        std::mem::take(&mut self.has_changed).then(|| std::mem::take(&mut self.garbage))
    }

    // Pools that cannot grow.

    pub fn set_kept_limit(&mut self, limit: usize) {
        self.kept_limit = Some(limit);
    }

    /// Whether its frames are copied before its supply runs out.
    #[inline]
    pub fn is_copied_in_shortage(&self, id: SlotId) -> bool {
        let supply = self.slot(id).map(|slot| slot.supply);
        matches!(supply, Some(Supply::Foreign | Supply::Fixed(Shortage::Copy)))
    }

    /// Whether the owner of such a slot has enough left if receivers keep it. Of the other
    /// published slots of its pool, those count for which `is_kept` holds.
    pub fn can_spare(&self, id: SlotId, is_kept: impl Fn(SlotId) -> bool) -> bool {
        let Some(asked) = self.slot(id) else { return true };
        let is_in_pool = |slot: &Slot| {
            slot.supply == asked.supply
                && (slot.has_owner || !slot.is_retired)
                && slot.memory.desc() == asked.memory.desc()
        };
        let others = || self.all().filter(|&(other, slot)| other != id && is_in_pool(slot));
        let is_published = |slot: &Slot| matches!(slot.state, SlotState::Published { .. });
        let kept = others().filter(|&(other, slot)| is_published(slot) && is_kept(other)).count();
        kept < self.kept_limit.unwrap_or_else(|| others().count())
    }

    // Copies.

    /// Pins a free slot for a copy. Each frame of a growing ring has a target to itself, and the
    /// frames of a pool share theirs.
    pub fn take_copy_target(&mut self, desc: ResourceDesc) -> Option<SlotRef> {
        let is_kept = |id| {
            let growing = self.all().filter(|(_, slot)| slot.supply == Supply::Growing);
            growing.flat_map(|(_, slot)| &slot.device_copies).any(|copy| copy.target == id)
        };
        let (id, _) = self.all().find(|&(id, slot)| {
            slot.supply == Supply::Copies
                && slot.state == SlotState::Free
                && slot.memory.desc() == desc
                && !is_kept(id)
        })?;
        self.pin(id);
        self.slot_ref(id)
    }

    /// Pins the target of a copy that was prepared for `source`, if one is free.
    pub fn take_device_copy(&mut self, source: SlotId) -> Option<DeviceCopy> {
        let prepared = &self.slot(source)?.device_copies;
        let copy = prepared.iter().find(|copy| self.is_free(copy.target))?.clone();
        self.pin(copy.target);
        Some(copy)
    }

    pub fn keep_device_copy(&mut self, source: SlotId, copy: DeviceCopy) {
        if self.slot(copy.target).is_none_or(|target| target.is_retired) {
            return;
        }
        let Some(slot) = self.slot_mut(source) else { return };
        let most = if slot.supply == Supply::Growing { 1 } else { MAX_DEVICE_COPIES };
        slot.device_copies.push(copy);
        if slot.device_copies.len() > most {
            let oldest = slot.device_copies.remove(0);
            self.drop_later(oldest);
        }
    }

    // Giving slots up.

    /// The slots of `supply` that are neither retired nor with the user.
    pub fn count(&self, supply: Supply) -> usize {
        let is_counted = |slot: &Slot| slot.supply == supply && !slot.is_retired && !slot.has_owner;
        self.all().filter(|(_, slot)| is_counted(slot)).count()
    }

    fn retire(&mut self, is_meant: impl Fn(&Slot) -> bool) {
        self.epoch += 1;
        for id in (0..self.slots.len()).map(SlotId) {
            let Some(slot) = self.slot_mut(id).filter(|slot| is_meant(slot)) else { continue };
            slot.is_retired = true;
            if slot.state == SlotState::Free {
                self.set_free(id);
            }
        }
    }

    pub fn retire_copies(&mut self) {
        let sources = self.slots.iter_mut().flatten();
        let prepared: Vec<_> = sources.flat_map(|slot| slot.device_copies.drain(..)).collect();
        self.drop_later(prepared);
        self.retire(|slot| slot.supply == Supply::Copies);
    }

    /// Starts again from one frame. Those that the user has stay.
    pub fn shrink_to(&mut self, first: Arc<FrameMemory>) {
        self.retire(|slot| slot.supply == Supply::Growing && !slot.has_owner);
        self.grow(first);
    }

    /// Starts again with frames of another size, format or type of handle.
    pub fn replace(&mut self, template: Template, frames: Vec<Arc<FrameMemory>>) {
        self.retire_copies();
        self.retire(|_| true);
        self.template = template;
        frames.into_iter().for_each(|memory| self.grow(memory));
    }

    /// Gives up every slot, pinned or not, but those whose owners have yet to get them back.
    pub fn close(&mut self) {
        self.is_closed = true;
        self.retire_copies();
        self.retire(|_| true);
        let unowned = self.slots.iter_mut().filter_map(|it| it.take_if(|slot| !slot.has_owner));
        let unowned: Vec<_> = unowned.collect();
        self.drop_later(unowned);
    }

    // Samples, for a receiver to try its route on.

    /// One of the sender's own frames.
    pub fn own_sample(&self) -> Option<&Arc<FrameMemory>> {
        let mut own = self.all().filter(|(_, slot)| slot.supply == self.supply && !slot.is_retired);
        own.next().map(|(_, slot)| &slot.memory)
    }

    /// The driver's memory that was registered last, while its owner has it.
    pub fn foreign_sample(&self) -> Option<&Arc<FrameMemory>> {
        let owned = self.all().filter(|(_, slot)| slot.has_owner).map(|(_, slot)| &slot.memory);
        owned
            .filter(|it| matches!(it.recipients(), Recipients::Tried(_)) && self.is_current(it))
            .max_by_key(|memory| memory.id())
    }
}
