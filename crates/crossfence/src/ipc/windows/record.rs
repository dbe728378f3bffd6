//! What a name stands for, in a section that only its creator writes.
//!
//! It has room for two listings and a count that says which one is whole, so that a creator who is
//! stopped in the middle of a change stalls no reader.

use std::os::windows::io::{AsHandle, OwnedHandle};
use std::sync::atomic::{Ordering, fence};

use super::free_id::with_free_id;
use super::messages::Listing;
use crate::ipc::page::Magic;
use crate::ipc::shared_word;
use crate::ipc::wire::{self, MessageType, Reader, Writer};
use crate::sys::windows::account::Identity;
use crate::sys::windows::descriptor::Descriptor;
use crate::sys::windows::nt::Path;
use crate::sys::windows::section::READ;
use crate::sys::{Mapping, Section, duplicate};
use crate::types::error::err;
use crate::{Access, Result};

const MAGIC: Magic = Magic(*b"XFRC");
/// The word that counts the listings written.
const WRITTEN: usize = 1;
const LISTINGS: usize = 64;
const LEN: usize = LISTINGS + 2 * wire::MAX_LEN;

/// Where a record is. Both numbers fit a semaphore's counts, and the id is the greater.
#[derive(Clone, Copy)]
pub(super) struct Location {
    pub session: u32,
    pub id: u32,
}

impl Location {
    pub fn path(self) -> Path {
        Path::session(self.session).join(&format!("crossfence-record-{:08x}", self.id))
    }
}

/// The creator's side.
pub(super) struct Record {
    pub location: Location,
    pub section: Section,
}

impl Record {
    pub fn create(listing: &Listing, descriptor: &Descriptor) -> Result<Self> {
        let session = Identity::get()?.session;
        let descriptor = descriptor.translated(READ, 0);
        let record = with_free_id(|id| {
            let location = Location { session, id: id >> 2 | 1 << 30 };
            let section = location.path().create_section(LEN as u64, &descriptor)?;
            Ok(Self { location, section: Section::adopt(section, LEN)? })
        })?;
        record.write(listing)?;
        Ok(record)
    }

    pub fn write(&self, listing: &Listing) -> Result<()> {
        let mut message = Writer::new(MessageType::Listing);
        message.put(listing);
        let page = self.section.map(Access::ReadWrite)?;
        MAGIC.stamp(&page);
        let count = written(&page).wrapping_add(1);
        page.write(offset(count), &message.finish()?.0)?;
        page.words()[WRITTEN].store(count, Ordering::SeqCst);
        Ok(())
    }
}

impl Listing {
    pub fn read(record: &OwnedHandle) -> Result<Self> {
        const TRIES: usize = 100;
        let page = Section::adopt(duplicate(record.as_handle())?, LEN)?.map(Access::Read)?;
        MAGIC.check(&page)?;
        for _ in 0..TRIES {
            let count = written(&page);
            let bytes = read_message(&page, offset(count));
            fence(Ordering::Acquire);
            if written(&page) == count {
                return Reader::new(MessageType::Listing, bytes?, Vec::new())?.get();
            }
        }
        Err(err!(Protocol, "the peer's record never holds still"))
    }
}

/// Copies a message out of shared memory.
pub(super) fn read_message(page: &Mapping, offset: u64) -> Result<Vec<u8>> {
    let mut bytes = vec![0; wire::HEADER_LEN];
    let cut_short = |_| err!(Protocol, "the peer's message is cut short");
    page.read(offset, &mut bytes).map_err(cut_short)?;
    bytes.resize(wire::message_len(&bytes)?, 0);
    page.read(offset, &mut bytes).map_err(cut_short)?;
    Ok(bytes)
}

fn written(page: &Mapping) -> u64 {
    shared_word::acquire(page.load(WRITTEN))
}

fn offset(count: u64) -> u64 {
    LISTINGS as u64 + count % 2 * wire::MAX_LEN as u64
}
