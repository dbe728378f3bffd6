//! The first word of every shared control page: a magic number and a version.

use std::sync::atomic::Ordering::Relaxed;

use crate::Result;
use crate::sys::Mapping;
use crate::types::error::err;

const VERSION: u32 = 1;

#[derive(Clone, Copy)]
pub(crate) struct Magic(pub [u8; 4]);

impl Magic {
    pub fn stamp(self, page: &Mapping) {
        let word = u64::from(u32::from_le_bytes(self.0)) | u64::from(VERSION) << 32;
        page.words()[0].store(word, Relaxed);
    }

    pub fn check(self, page: &Mapping) -> Result<()> {
        let word = page.load(0);
        if word as u32 != u32::from_le_bytes(self.0) {
            return Err(err!(InvalidHandle, "the shared page is not what its handle says it is"));
        }
        match (word >> 32) as u32 {
            VERSION => Ok(()),
            version => Err(err!(
                Protocol,
                "the shared page has format version {version}, and this program knows {VERSION}; \
                 update crossfence here"
            )),
        }
    }
}
