//! Keeps a resource acquired from one call to another.

use std::mem::{forget, transmute};
use std::ptr;
use std::sync::atomic::{AtomicPtr, Ordering::AcqRel};

use crossfence::Acquired;

/// It has no lock, which a forked child could inherit held.
#[derive(Default)]
pub(crate) struct Turn(AtomicPtr<Acquired<'static>>);

impl Turn {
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

impl Drop for Turn {
    fn drop(&mut self) {
        drop(self.take());
    }
}
