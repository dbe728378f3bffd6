//! A frame in a file that is not safe to map, since its owner can shrink it.

use super::CopySource;
use crate::sys::{self, BorrowedOsObject, OsObject};
use crate::{HostMemory, Layout, ResourceDesc, Result};

/// Bytes pass through a buffer of this size, which stays in the cache.
const CHUNK_LEN: u64 = 128 * 1024;

pub(crate) struct UnmappedFile {
    file: OsObject,
    desc: ResourceDesc,
    layout: Layout,
}

impl UnmappedFile {
    pub fn new(file: BorrowedOsObject<'_>, desc: ResourceDesc, layout: Layout) -> Result<Self> {
        Ok(Self { file: sys::duplicate(file)?, desc, layout })
    }
}

impl CopySource for UnmappedFile {
    fn copy_to(&self, target: &HostMemory) -> Result<()> {
        let mut buffer = Vec::new();
        // The part of the file that `buffer` holds. One read serves many short rows.
        let mut buffered = 0..0;
        // What lies between the rows may be another frame's, and is not passed on.
        for (mut from, mut to, len) in self.layout.copies(target.layout(), &self.desc, false) {
            let end = from + len;
            while from < end {
                if !buffered.contains(&from) {
                    buffered = from..self.layout.size().min(from + CHUNK_LEN);
                    buffer.resize((buffered.end - from) as usize, 0);
                    sys::foreign_memory::read_at(sys::borrow(&self.file), from, &mut buffer)?;
                }
                let piece = end.min(buffered.end) - from;
                target
                    .write_at(to, &buffer[(from - buffered.start) as usize..][..piece as usize])?;
                from += piece;
                to += piece;
            }
        }
        Ok(())
    }
}
