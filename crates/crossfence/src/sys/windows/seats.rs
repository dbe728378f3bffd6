//! Who holds a bell's seats: a shared table of lives. An entry counts while its life lasts, so the
//! dead need not sign out.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;

use super::life::Life;
use crate::Result;
use crate::sys::Mapping;
use crate::types::error::err;

// Offsets in words of the bell's page.
/// A count of changes to the table.
const CHANGES: usize = 4;
/// No entry from this one on was ever taken.
const ENTRIES_USED: usize = 5;
/// Pairs of a life, or 0, and the number of its seat.
const ENTRIES: usize = 1024;

const MOST_ENTRIES: usize = 2048;
pub(super) const END: usize = (ENTRIES + 2 * MOST_ENTRIES) * 8;

#[derive(Clone)]
pub(super) struct Seats(pub Arc<Mapping>);

#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub index: usize,
    pub life: Life,
    pub seat: u32,
}

impl Seats {
    fn holder(&self, index: usize) -> &AtomicU64 {
        &self.0.words()[ENTRIES + 2 * index]
    }

    fn number(&self, index: usize) -> &AtomicU64 {
        &self.0.words()[ENTRIES + 2 * index + 1]
    }

    pub fn changes(&self) -> u64 {
        self.0.words()[CHANGES].load(SeqCst)
    }

    pub fn entries(&self) -> impl Iterator<Item = Entry> {
        let used = self.0.words()[ENTRIES_USED].load(SeqCst).min(MOST_ENTRIES as u64) as usize;
        let entry = |index| {
            let life = Life(self.holder(index).load(SeqCst));
            Entry { index, life, seat: self.number(index).load(SeqCst) as u32 }
        };
        (0..used).map(entry).filter(|entry| entry.life.0 != 0)
    }

    pub fn take(&self, life: Life, seat: u32) -> Result<Entry> {
        let sweep = |which: fn(Life) -> bool| {
            let ended = self.entries().filter(|it| which(it.life) && it.life.has_ended());
            ended.for_each(|entry| self.vacate(entry));
        };
        let take = |&index: &usize| {
            let holder = self.holder(index);
            holder.load(SeqCst) == 0 && holder.compare_exchange(0, life.0, SeqCst, SeqCst).is_ok()
        };
        if life.is_travelling() {
            // These never sign out.
            sweep(Life::is_travelling);
        }
        let index = (0..MOST_ENTRIES).find(take).or_else(|| {
            sweep(|_| true);
            (0..MOST_ENTRIES).find(take)
        });
        let index = index.ok_or_else(|| {
            err!(TooManyObjects, "an object has at most {MOST_ENTRIES} handles that can signal")
        })?;
        self.number(index).store(seat.into(), SeqCst);
        self.0.words()[ENTRIES_USED].fetch_max(index as u64 + 1, SeqCst);
        self.0.words()[CHANGES].fetch_add(1, SeqCst);
        Ok(Entry { index, life, seat })
    }

    pub fn vacate(&self, entry: Entry) {
        _ = self.holder(entry.index).compare_exchange(entry.life.0, 0, SeqCst, SeqCst);
        self.0.words()[CHANGES].fetch_add(1, SeqCst);
    }
}
