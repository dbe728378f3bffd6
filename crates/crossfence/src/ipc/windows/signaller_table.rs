//! The shared table of an object's signallers. Each entry has a process's token, and counts only while
//! that token exists. So a process that dies need not clear its entry: whoever notices does.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;

use super::process_token::ProcessToken;
use crate::Result;
use crate::sys::Mapping;
use crate::types::error::err;

// Offsets in words of the notifier's page.
/// A count of changes to the table.
const CHANGES: usize = 4;
/// No entry from this one on was ever taken.
const ENTRIES_USED: usize = 5;
/// Two words for each entry: a token, or 0 if it is free, and the number of its slot.
const ENTRIES: usize = 1024;

const MOST_ENTRIES: usize = 2048;
pub(super) const END: usize = (ENTRIES + 2 * MOST_ENTRIES) * 8;

#[derive(Clone)]
pub(super) struct SignallerTable(pub Arc<Mapping>);

#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub index: usize,
    pub token: ProcessToken,
    pub slot: u32,
}

impl SignallerTable {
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
            let token = ProcessToken(self.holder(index).load(SeqCst));
            Entry { index, token, slot: self.number(index).load(SeqCst) as u32 }
        };
        (0..used).map(entry).filter(|entry| entry.token.0 != 0)
    }

    pub fn take(&self, token: ProcessToken, slot: u32) -> Result<Entry> {
        let sweep = |which: fn(ProcessToken) -> bool| {
            let ended = self.entries().filter(|it| which(it.token) && it.token.has_ended());
            ended.for_each(|entry| self.vacate(entry));
        };
        let take = |&index: &usize| {
            let holder = self.holder(index);
            holder.load(SeqCst) == 0 && holder.compare_exchange(0, token.0, SeqCst, SeqCst).is_ok()
        };
        if token.is_in_transit() {
            // Nothing else clears the entry of a message that has been read or dropped.
            sweep(ProcessToken::is_in_transit);
        }
        let index = (0..MOST_ENTRIES).find(take).or_else(|| {
            sweep(|_| true);
            (0..MOST_ENTRIES).find(take)
        });
        let index = index.ok_or_else(|| {
            err!(TooManyObjects, "an object has at most {MOST_ENTRIES} handles that can signal")
        })?;
        self.number(index).store(slot.into(), SeqCst);
        self.0.words()[ENTRIES_USED].fetch_max(index as u64 + 1, SeqCst);
        self.0.words()[CHANGES].fetch_add(1, SeqCst);
        Ok(Entry { index, token, slot })
    }

    pub fn vacate(&self, entry: Entry) {
        _ = self.holder(entry.index).compare_exchange(entry.token.0, 0, SeqCst, SeqCst);
        self.0.words()[CHANGES].fetch_add(1, SeqCst);
    }
}
