//! The processes from which a named object's driver handles can be duplicated. That needs no help
//! from them, so one that is stopped serves as well as any.

use std::os::windows::io::OwnedHandle;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;

use super::process_token::ProcessToken;
use super::pull_message::MAX_OBJECTS;
use crate::ipc::page::Magic;
use crate::sys::windows::peer_process::pull;
use crate::sys::windows::{raw, to_bits};
use crate::sys::{Mapping, Section, Security};
use crate::types::error::err;
use crate::{Access, Result};

const MAGIC: Magic = Magic(*b"XFHO");

// Offsets in words of an entry.
/// The token of the process that has taken the entry, or 0.
const TAKEN_BY: usize = 0;
/// The same token while the handles are valid, and otherwise 0.
const OFFERED_BY: usize = 1;
/// Counts the offers that were withdrawn, so that a reader can tell that the entry changed under it.
const WITHDRAWN: usize = 2;
/// The holder's handle for each object of the message, in order.
const HANDLES: usize = 3;

const ENTRY_WORDS: usize = 16;
const MOST_ENTRIES: usize = 255;
/// The header takes the room of one entry.
const LEN: usize = (1 + MOST_ENTRIES) * ENTRY_WORDS * 8;

pub(super) struct Holders {
    pub section: Section,
    page: Mapping,
    /// This process's entry, and the handles that it tells of.
    offer: Option<(usize, Vec<OwnedHandle>)>,
}

impl Holders {
    pub fn create(security: &Security) -> Result<Box<Self>> {
        let mut security = security.clone();
        security.os.packed_name = None;
        let section = Section::create(LEN, &security)?;
        let page = section.map(Access::ReadWrite)?;
        MAGIC.stamp(&page);
        Ok(Box::new(Self { section, page, offer: None }))
    }

    pub fn adopt(section: OwnedHandle) -> Result<Box<Self>> {
        let section = Section::adopt(section, LEN)?;
        let page = section.map(Access::ReadWrite)?;
        MAGIC.check(&page)?;
        Ok(Box::new(Self { section, page, offer: None }))
    }

    fn entry(&self, index: usize) -> &[AtomicU64] {
        &self.page.words()[(1 + index) * ENTRY_WORDS..][..ENTRY_WORDS]
    }

    /// Lets others duplicate `objects` until the drop. If the table is full this offers nothing, as
    /// there are enough other holders.
    pub fn offer(&mut self, objects: Vec<OwnedHandle>) -> Result<()> {
        let token = ProcessToken::own()?;
        let take = |is_free: fn(ProcessToken) -> bool| {
            (0..MOST_ENTRIES).find(|&index| {
                let taken_by = &self.entry(index)[TAKEN_BY];
                let before = taken_by.load(SeqCst);
                is_free(ProcessToken(before))
                    && taken_by.compare_exchange(before, token.0, SeqCst, SeqCst).is_ok()
            })
        };
        if let Some(index) = take(|token| token.0 == 0).or_else(|| take(ProcessToken::has_ended)) {
            let entry = self.entry(index);
            withdraw(entry);
            for (word, object) in entry[HANDLES..][..MAX_OBJECTS].iter().zip(&objects) {
                word.store(to_bits(raw(object)).into(), SeqCst);
            }
            entry[OFFERED_BY].store(token.0, SeqCst);
            self.offer = Some((index, objects));
        }
        Ok(())
    }

    /// Duplicates the object at `position` of the message from any holder that allows it.
    pub fn fetch(&self, position: usize) -> Result<OwnedHandle> {
        let mut failure = err!(NotFound, "no process holds the driver's handle any more");
        // One pass could find nobody: a new holder may take an entry that was already read, while
        // the last old holder leaves one that was not. So make two.
        for entry in (0..2 * MOST_ENTRIES).map(|index| self.entry(index % MOST_ENTRIES)) {
            let state =
                || (entry[WITHDRAWN].load(SeqCst), ProcessToken(entry[OFFERED_BY].load(SeqCst)));
            let before @ (_, token) = state();
            let handle = entry[HANDLES..].get(position).filter(|_| token.0 != 0);
            let Some(handle) = handle.map(|word| word.load(SeqCst) as u32) else { continue };
            let fetched = token.open().and_then(|it| it.map(|it| pull(it, handle)).transpose());
            match fetched {
                // The holder withdrew meanwhile, so the handle's value may now mean another object.
                _ if state() != before => {}
                Ok(Some(object)) => return Ok(object),
                Err(error) if !token.has_ended() => failure = error,
                _ => {}
            }
        }
        Err(failure)
    }
}

fn withdraw(entry: &[AtomicU64]) {
    entry[OFFERED_BY].store(0, SeqCst);
    entry[WITHDRAWN].fetch_add(1, SeqCst);
}

impl Drop for Holders {
    fn drop(&mut self) {
        if let Some((index, _)) = &self.offer {
            withdraw(self.entry(*index));
            self.entry(*index)[TAKEN_BY].store(0, SeqCst);
        }
    }
}
