use std::ptr::NonNull;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::bulk_copy::copy;
use crate::types::error::err;
use crate::{Access, Result};

/// A mapped section. Peers write to it at will, so it lends atomics and copies bytes, and never
/// lends a slice.
pub(crate) struct Mapping {
    start: NonNull<u8>,
    len: usize,
    access: Access,
    /// 0 if the mapping is read-only.
    writable_words: usize,
}

// SAFETY: the memory is only reached through atomics, and through copies that count as atomic.
unsafe impl Send for Mapping {}
// SAFETY: as for `Send`.
unsafe impl Sync for Mapping {}

impl Mapping {
    /// # Safety
    ///
    /// `start` is a page-aligned view of `len` bytes with `access`, which no peer can shrink and
    /// which nothing else unmaps.
    pub(super) unsafe fn new(start: NonNull<u8>, len: usize, access: Access) -> Self {
        let writable_words = if access == Access::ReadWrite { len / 8 } else { 0 };
        Self { start, len, access, writable_words }
    }

    #[inline]
    pub fn as_ptr(&self) -> *mut u8 {
        self.start.as_ptr()
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn access(&self) -> Access {
        self.access
    }

    /// The mapping as 64-bit words. A read-only mapping lends none, since anything but a relaxed
    /// load would fault there: use [`load`](Self::load).
    ///
    /// Keep words and [copied](Self::read) bytes in separate parts of a page: accesses of different
    /// sizes must not race.
    #[inline]
    pub fn words(&self) -> &[AtomicU64] {
        // SAFETY: the view is page-aligned, lives as long as `self`, and has this many writable
        // words. Every bit pattern is a valid atomic.
        unsafe { std::slice::from_raw_parts(self.as_ptr().cast(), self.writable_words) }
    }

    /// A relaxed load of the word at `index`, also from a read-only mapping.
    #[inline]
    pub fn load(&self, index: usize) -> u64 {
        // SAFETY: as in `words`. Only a relaxed load follows, which read-only memory allows.
        let words: &[AtomicU64] =
            unsafe { std::slice::from_raw_parts(self.as_ptr().cast(), self.len / 8) };
        words[index].load(Relaxed)
    }

    pub fn read(&self, offset: u64, into: &mut [u8]) -> Result<()> {
        let source = self.range(offset, into.len(), Access::Read)?;
        // SAFETY: `range` checked the bounds.
        unsafe { copy(source, into.as_mut_ptr(), into.len()) };
        Ok(())
    }

    pub fn write(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        let target = self.range(offset, bytes.len(), Access::ReadWrite)?;
        // SAFETY: `range` checked the bounds and that the view is writable.
        unsafe { copy(bytes.as_ptr(), target, bytes.len()) };
        Ok(())
    }

    pub fn copy_from(&self, offset: u64, source: &Self, from: u64, len: usize) -> Result<()> {
        let source = source.range(from, len, Access::Read)?;
        let target = self.range(offset, len, Access::ReadWrite)?;
        // SAFETY: `range` checked both bounds and that the target is writable.
        unsafe { copy(source, target, len) };
        Ok(())
    }

    fn range(&self, offset: u64, len: usize, access: Access) -> Result<*mut u8> {
        if access > self.access {
            return Err(err!(AccessDenied, "the memory is mapped read-only"));
        }
        if offset.checked_add(len as u64).is_none_or(|end| end > self.len as u64) {
            return Err(err!(
                InvalidArgument,
                "{len} bytes at offset {offset} reach past the end of {} bytes",
                self.len
            ));
        }
        Ok(self.as_ptr().wrapping_add(offset as usize))
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: this is the view that `new` took over, and nothing borrows it any more.
        unsafe { super::os::unmap(self.start, self.len) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sys::Section;

    #[test]
    fn a_read_only_mapping_can_be_loaded_from_and_lends_no_words() {
        let section = Section::create(64, &Default::default()).unwrap();
        let writable = section.map(Access::ReadWrite).unwrap();
        let read_only = section.map(Access::Read).unwrap();
        writable.words()[7].store(5, Relaxed);
        assert_eq!(read_only.load(7), 5);
        assert!(read_only.words().is_empty());
    }
}
