//! Who is waiting for a notifier.
//!
//! Each waiter has a named semaphore of its own, so nobody can take another's wake-up, and writes
//! its id into a shared slot. Whoever notifies wakes each waiter first, empties its slot second,
//! and lowers the flag last. So if it dies or stops halfway, the next one to notify does the rest.

use std::os::windows::io::OwnedHandle;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU32, AtomicU64, fence};
use std::sync::{Arc, Mutex, OnceLock};

use super::free_id::with_free_id;
use crate::sys::Mapping;
use crate::sys::lock::lock;
use crate::sys::windows::descriptor::Descriptor;
use crate::sys::windows::nt::Path;
use crate::sys::windows::semaphore::{RELEASE, release};
use crate::types::error::err;
use crate::{ErrorKind, Result};

// Offsets in words of the notifier's page.
/// Bit 0 is a flag that a slot may be full. The other bits count the slots that have been filled.
const STATE: usize = 1;
/// A count of wake-ups.
const WAKES: usize = 2;
/// No slot from this one on was ever filled.
const SLOTS_USED: usize = 3;
const SLOTS: std::ops::Range<usize> = 8..1024;

const FLAG: u64 = 1;
const MOST_KNOWN_WAKERS: usize = 512;
/// A waiter that has missed this many notifications may have died, so its semaphore is closed.
const MOST_MISSES: u32 = 64;

/// A semaphore that counts to one. Anyone can release it; unlike an event, nobody can reset it.
pub(super) struct Waker {
    id: u32,
    pub semaphore: Arc<OwnedHandle>,
}

impl Waker {
    pub fn new() -> Result<Self> {
        static DESCRIPTOR: OnceLock<Result<Descriptor>> = OnceLock::new();
        let descriptor = DESCRIPTOR.get_or_init(|| Descriptor::public(RELEASE));
        let descriptor = descriptor.as_ref().map_err(Clone::clone)?;
        with_free_id(|id| {
            Ok(Self { id, semaphore: Self::path(id).create_semaphore(0, 1, descriptor)?.into() })
        })
    }

    fn path(id: u32) -> Path {
        Path::global().join(&format!("crossfence-waker-{id:08x}"))
    }
}

/// A waiter's slot, and what it wrote there: its id in the high half, and in the low half a number
/// that differs each time.
#[derive(Clone, Copy)]
pub(super) struct SleeperEntry {
    index: usize,
    word: u64,
}

pub(super) struct Sleepers {
    page: Arc<Mapping>,
    /// The semaphores that have been woken from here.
    known: Mutex<Vec<Known>>,
}

struct Known {
    id: u32,
    semaphore: OwnedHandle,
    misses: u32,
}

impl Sleepers {
    pub fn new(page: Arc<Mapping>) -> Self {
        Self { page, known: Mutex::default() }
    }

    pub fn page(&self) -> &Arc<Mapping> {
        &self.page
    }

    #[inline]
    fn word(&self, index: usize) -> &AtomicU64 {
        &self.page.words()[index]
    }

    fn slots(&self) -> &[AtomicU64] {
        &self.page.words()[SLOTS]
    }

    /// Changes before each wake-up.
    pub fn wakes(&self) -> u64 {
        self.word(WAKES).load(SeqCst)
    }

    /// Has the next notification release `waker`.
    pub fn add(&self, waker: &Waker) -> Result<SleeperEntry> {
        static SERIAL: AtomicU32 = AtomicU32::new(0);
        let word = u64::from(waker.id) << 32 | u64::from(SERIAL.fetch_add(1, Relaxed));
        let fill = || {
            let take = |slot: &AtomicU64| slot.compare_exchange(0, word, SeqCst, Relaxed).is_ok();
            self.slots().iter().position(|slot| slot.load(Relaxed) == 0 && take(slot))
        };
        let index = fill().or_else(|| {
            // The table is full. Clear the slots of waiters that have died, and try again.
            for slot in self.slots() {
                let word = slot.load(SeqCst);
                if !Waker::path((word >> 32) as u32).exists() {
                    _ = slot.compare_exchange(word, 0, SeqCst, Relaxed);
                }
            }
            fill()
        });
        let index = index.ok_or_else(|| {
            err!(TooManyObjects, "at most {} threads can wait on one object", SLOTS.len())
        })?;
        self.word(SLOTS_USED).fetch_max(index as u64 + 1, SeqCst);
        _ = self
            .word(STATE)
            .fetch_update(SeqCst, SeqCst, |state| Some(state.wrapping_add(2) | FLAG));
        fence(SeqCst);
        Ok(SleeperEntry { index, word })
    }

    pub fn remove(&self, slot: SleeperEntry) {
        _ = self.slots()[slot.index].compare_exchange(slot.word, 0, SeqCst, Relaxed);
    }

    #[inline]
    pub fn notify(&self) {
        fence(SeqCst);
        let state = self.word(STATE).load(SeqCst);
        if state & FLAG != 0 {
            self.wake_all(state);
        }
    }

    fn wake_all(&self, state: u64) {
        let used = self.word(SLOTS_USED).load(SeqCst).min(SLOTS.len() as u64) as usize;
        lock(&self.known).retain_mut(|known| {
            known.misses += 1;
            known.misses <= MOST_MISSES
        });
        let mut has_woken_all = true;
        for (index, slot) in self.slots()[..used].iter().enumerate() {
            match slot.load(SeqCst) {
                0 => {}
                word if self.wake((word >> 32) as u32) => self.remove(SleeperEntry { index, word }),
                _ => has_woken_all = false,
            }
        }
        if has_woken_all {
            // This fails if another waiter has come, which leaves the flag up for it.
            _ = self.word(STATE).compare_exchange(state, state & !FLAG, SeqCst, Relaxed);
        }
    }

    /// Gives false if the waiter may be there and could not be woken.
    fn wake(&self, id: u32) -> bool {
        self.word(WAKES).fetch_add(1, SeqCst);
        let mut known = lock(&self.known);
        if let Some(known) = known.iter_mut().find(|it| it.id == id) {
            release(&known.semaphore);
            known.misses = 0;
            return true;
        }
        match Waker::path(id).open_semaphore(RELEASE) {
            Ok(semaphore) => {
                release(&semaphore);
                if known.len() == MOST_KNOWN_WAKERS {
                    known.clear();
                }
                known.push(Known { id, semaphore, misses: 0 });
                true
            }
            Err(error) => {
                !matches!(error.kind(), ErrorKind::OutOfMemory | ErrorKind::TooManyObjects)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Access;
    use crate::sys::Section;

    #[test]
    fn the_semaphore_of_a_waiter_that_has_gone_is_not_kept() {
        let section = Section::create(SLOTS.end * 8, &Default::default()).unwrap();
        let sleepers = Sleepers::new(section.map(Access::ReadWrite).unwrap().into());
        let wake = |waker: &Waker| {
            sleepers.add(waker).unwrap();
            sleepers.notify();
        };
        let gone = Waker::new().unwrap();
        let staying = Waker::new().unwrap();
        let path = Waker::path(gone.id);
        wake(&gone);
        drop(gone);
        assert!(path.exists(), "it is kept for the next notification");
        (0..=MOST_MISSES).for_each(|_| wake(&staying));
        assert!(!path.exists());
    }
}
