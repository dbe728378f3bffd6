//! Keeps a resource acquired from one call to another.

use std::mem::{forget, transmute};
use std::ptr;
use std::sync::atomic::{AtomicPtr, Ordering::AcqRel};

use crossfence::Acquired;

/// The guard of an acquired resource, if there is one. It uses no lock, since a forked child could
/// inherit one that is held.
#[derive(Default)]
pub(crate) struct Acquisition(AtomicPtr<Acquired<'static>>);

impl Acquisition {
    /// # Safety
    ///
    /// The resource that was acquired outlives `self`.
    pub(crate) unsafe fn keep(&self, acquired: Acquired<'_>) {
        // SAFETY: the caller's promise.
        let acquired = unsafe { transmute::<Acquired<'_>, Acquired<'static>>(acquired) };
        // An earlier one is from before a fork. Dropping it would release the child's own.
        forget(self.replace(Box::into_raw(Box::new(acquired))));
    }

    pub(crate) fn take(&self) -> Option<Acquired<'_>> {
        self.replace(ptr::null_mut())
    }

    fn replace(&self, by: *mut Acquired<'static>) -> Option<Acquired<'_>> {
        let before = self.0.swap(by, AcqRel);
        // SAFETY: only boxes are stored, and the swap gives each to one caller.
        (!before.is_null()).then(|| *unsafe { Box::from_raw(before) })
    }
}

impl Drop for Acquisition {
    fn drop(&mut self) {
        drop(self.take());
    }
}
