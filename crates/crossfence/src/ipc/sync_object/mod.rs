//! What fences and keyed mutexes have in common: a shared page, a notifier, and the rule that no
//! wait outlives its peers.
//!
//! Each handle that can signal holds a [`SignallerSlot`], and is counted in the page until it closes.
//! The kernel ends a slot with its process. So a count with no live slot behind it shows a death.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, Weak};

use self::fence_value::Watch;
use super::page::Magic;
use super::spin::Spinner;
use super::wire::{Reader, Writer};
use super::{InTransit, Notifier, Presence, shared_word};
use crate::sys::lock::lock;
use crate::sys::{Callback, Mapping, PerProcess, Process, Section, Security};
use crate::types::deadline::Deadline;
use crate::types::error::err;
use crate::{Access, Result};

mod fence_value;

pub(crate) const FENCE_MAGIC: Magic = Magic(*b"XFFE");
pub(crate) const KEYED_MUTEX_MAGIC: Magic = Magic(*b"XFKM");

const PAGE_LEN: usize = 128;

// Offsets in words of the page.
/// The number of the last slot that was handed out.
const LAST_SLOT: usize = 1;
/// The low half counts the writable handles that are open. The high half counts changes to that.
const SIGNALLERS: usize = 2;
/// The object's own state has the second cache line to itself.
const STATE: usize = 8;

const ONE_CHANGE: u64 = 1 << 32;

pub(crate) struct SyncObject {
    section: Section,
    page: Mapping,
    presence: Presence,
    /// Only handles that can signal have one.
    slot: Option<SignallerSlot>,
    spinner: Spinner,
    /// The count of [departures](Presence::departures) when a live peer was last found.
    live_peer_seen_at: AtomicU64,
    watches: PerProcess<Mutex<Vec<Watch>>>,
}

/// A handle's registration as a live signaller.
struct SignallerSlot {
    number: u32,
    holder: Process,
    /// The slot that a forked child takes when it first writes. It is not counted in the page: such
    /// a child often exits with no clean-up, which must not abandon its parent's later waits.
    child_slot: PerProcess<Mutex<Option<u32>>>,
    is_closed: AtomicBool,
}

impl SyncObject {
    pub fn create(magic: Magic, security: &Security) -> Result<Arc<Self>> {
        let section = Section::create(PAGE_LEN, security)?;
        let page = section.map(Access::ReadWrite)?;
        magic.stamp(&page);
        Self::join(section, page, Presence::create(security)?)
    }

    /// Reads an object that was exported with `granted`, for use with `access`.
    pub fn import(
        from: &mut Reader,
        magic: Magic,
        granted: Access,
        access: Access,
    ) -> Result<Arc<Self>> {
        let section = Section::import(from, PAGE_LEN)?;
        let page = section.map(access)?;
        magic.check(&page)?;
        Presence::import(from, granted, access, |presence| Self::join(section, page, presence))
    }

    fn join(section: Section, page: Mapping, presence: Presence) -> Result<Arc<Self>> {
        let mut slot = None;
        if page.access() == Access::ReadWrite {
            // The slot comes before the count, or a peer could take this handle for a dead one.
            let number = take_slot(&page, &presence)?;
            page.words()[SIGNALLERS].fetch_add(ONE_CHANGE + 1, Ordering::SeqCst);
            slot = Some(SignallerSlot {
                number,
                holder: Process::current(),
                child_slot: PerProcess::default(),
                is_closed: AtomicBool::new(false),
            });
        }
        Ok(Arc::new(Self {
            section,
            page,
            presence,
            slot,
            spinner: Spinner::default(),
            live_peer_seen_at: AtomicU64::new(0),
            watches: PerProcess::default(),
        }))
    }

    /// Takes this handle out of the count, so that peers do not take the end of its slot for a
    /// death. The handle does this as it closes, since another thread may be holding the object
    /// when the process exits.
    pub fn close(&self) {
        if let Some(slot) = self.slot.as_ref().filter(|slot| slot.holder.is_current())
            && !slot.is_closed.swap(true, Ordering::Relaxed)
        {
            self.page.words()[SIGNALLERS].fetch_add(ONE_CHANGE - 1, Ordering::SeqCst);
        }
    }

    /// Frees the slot but stays in the count, so that peers see a death although the process goes
    /// on.
    fn abandon(&self) {
        if let Some(slot) = &self.slot {
            slot.is_closed.store(true, Ordering::Relaxed);
            self.presence.release_slot();
        }
    }

    pub fn export(&self, to: &mut Writer, access: Access, in_transit: InTransit) -> Result<()> {
        self.section.export(to, access)?;
        match access {
            Access::Read => self.presence.export_to_reader(to),
            Access::ReadWrite => self.presence.export(to, in_transit),
        }
    }

    #[inline]
    pub fn notifier(&self) -> &Notifier {
        self.presence.notifier()
    }

    #[inline]
    fn load(&self, index: usize) -> u64 {
        shared_word::acquire(self.page.load(index))
    }

    /// Whether a live peer holds the slot with this number.
    pub fn is_held_by_peer(&self, slot: u32) -> Result<bool> {
        self.presence.is_held_by_peer(Some(slot))
    }

    /// The number of this handle's slot and the words of the state, if it may change them.
    #[inline]
    pub fn writable(&self) -> Result<(u32, &[AtomicU64])> {
        let number = match &self.slot {
            Some(slot) if slot.holder.is_current() => slot.number,
            Some(slot) => self.child_slot(slot)?,
            None => {
                return Err(err!(
                    AccessDenied,
                    "the handle is read-only: it can wait, and no more"
                ));
            }
        };
        Ok((number, &self.page.words()[STATE..]))
    }

    #[cold]
    fn child_slot(&self, inherited: &SignallerSlot) -> Result<u32> {
        let mut slot = lock(&inherited.child_slot);
        let number = slot.map_or_else(|| take_slot(&self.page, &self.presence), Ok)?;
        Ok(*slot.insert(number))
    }

    /// Gives `Abandoned` if nobody is left who could end a wait.
    ///
    /// A caller that `will_sleep` is woken when the next peer leaves, so a cached answer will do.
    #[inline]
    pub fn check_peers(&self, will_sleep: bool) -> Result<()> {
        if will_sleep && self.still_has_live_peer() { Ok(()) } else { self.check_slots(will_sleep) }
    }

    /// Whether a peer was alive at an earlier sleep of this process, and none has left since.
    #[inline]
    fn still_has_live_peer(&self) -> bool {
        self.presence
            .departures()
            .is_some_and(|now| now == self.live_peer_seen_at.load(Ordering::Relaxed))
    }

    #[cold]
    fn check_slots(&self, is_listening: bool) -> Result<()> {
        let signallers = self.load(SIGNALLERS);
        let is_counted = self.slot.as_ref().is_some_and(|slot| slot.holder.is_current());
        let may_have_died = signallers as u32 > u32::from(is_counted);
        if (self.slot.is_some() && !may_have_died) || self.has_live_peer(is_listening)? {
            return Ok(());
        }
        match self.slot {
            None => Err(err!(Abandoned, "no handle that can signal is left")),
            // A signaller came or went during the check. Its departure causes another check.
            Some(_) if self.load(SIGNALLERS) != signallers => Ok(()),
            Some(_) => Err(err!(Abandoned, "a peer died, and no other handle can signal")),
        }
    }

    /// Asks the system. The answer is remembered only while departures are being counted.
    fn has_live_peer(&self, is_listening: bool) -> Result<bool> {
        let departures = self.presence.departures();
        let has_live_peer = self.presence.is_held_by_peer(None)?;
        if has_live_peer
            && is_listening
            && let Some(departures) = departures
        {
            self.live_peer_seen_at.store(departures, Ordering::Relaxed);
        }
        Ok(has_live_peer)
    }

    /// As [`Spinner::wait`], woken also when a peer leaves.
    #[inline(always)]
    pub fn wait<T>(
        self: &Arc<Self>,
        deadline: Deadline,
        poll: impl FnMut() -> Option<T>,
        mut check_peers: impl FnMut(bool) -> Result<()>,
    ) -> Result<Option<T>> {
        self.spinner.wait(self.notifier(), deadline, poll, |will_sleep| {
            if will_sleep && !self.still_has_live_peer() {
                self.listen()?;
            }
            check_peers(will_sleep)
        })
    }

    /// Has the background thread follow notifications, and the departure of each present peer.
    #[cold]
    pub fn listen(self: &Arc<Self>) -> Result<()> {
        let callback = |action: fn(&Self)| -> Callback {
            let object: Weak<Self> = Arc::downgrade(self);
            Arc::new(move || object.upgrade().map_or((), |object| action(&object)))
        };
        let on_departure = |object: &Self| {
            object.notifier().wake_local();
            object.complete_watches();
        };
        self.presence.listen(|| (callback(Self::complete_watches), callback(on_departure)))
    }
}

/// Takes the next slot. Its number is neither 0 nor `u32::MAX`, which have meanings of their own.
fn take_slot(page: &Mapping, presence: &Presence) -> Result<u32> {
    let last = page.words()[LAST_SLOT].fetch_add(1, Ordering::Relaxed);
    let number = (last % u64::from(u32::MAX - 1)) as u32 + 1;
    presence.take_slot(number)?;
    Ok(number)
}

impl Drop for SyncObject {
    fn drop(&mut self) {
        self.close();
    }
}
