//! Sleeping on a word of shared memory.

use std::sync::atomic::{AtomicU32, AtomicU64};

use rustix::thread::futex;

use super::{Section, timespec};
use crate::sys::Mapping;
use crate::types::deadline::Deadline;
use crate::{Access, Result};

/// A writable page whose first 32 bits are a futex.
pub(crate) struct FutexPage(Mapping);

impl FutexPage {
    pub fn map(section: &Section) -> Result<Self> {
        section.map(Access::ReadWrite).map(Self)
    }

    #[inline]
    pub fn futex(&self) -> &AtomicU32 {
        // SAFETY: the mapping is writable and page-aligned, and lives as long as `self`. Its start
        // is lent in no other size.
        unsafe { AtomicU32::from_ptr(self.0.as_ptr().cast()) }
    }

    /// The 64-bit word that follows the futex's.
    #[inline]
    pub fn second_word(&self) -> &AtomicU64 {
        &self.0.words()[1]
    }

    /// Sleeps if the futex holds `expected`. It can return for no reason.
    #[inline]
    pub fn wait(&self, expected: u32, deadline: Deadline) {
        let timeout = timespec(deadline.remaining());
        _ = futex::wait(self.futex(), futex::Flags::empty(), expected, timeout.as_ref());
    }

    #[inline]
    pub fn wake_all(&self) {
        _ = futex::wake(self.futex(), futex::Flags::empty(), i32::MAX as u32);
    }
}
