//! Telling a process from the children that it forks.

use std::mem::ManuallyDrop;
use std::ops::Deref;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::{AcqRel, Acquire};

use super::os::{follow_forks, generation};
use crate::Result;
use crate::types::error::err;

/// The process in which something was made.
#[derive(Clone, Copy)]
pub(crate) struct Process(u32);

impl Process {
    pub fn current() -> Self {
        follow_forks();
        Self(generation())
    }

    /// False in a child that was forked since.
    #[inline]
    pub fn is_current(self) -> bool {
        self.0 == generation()
    }

    /// Refuses a forked child the use of `what`.
    #[inline]
    pub fn check(self, what: &'static str) -> Result<()> {
        if self.is_current() { Ok(()) } else { Err(inherited(what)) }
    }
}

#[cold]
fn inherited(what: &str) -> crate::Error {
    err!(InvalidState, "the {what} is the parent process's; make one after the fork")
}

/// A value that starts afresh in a forked child. The parent's is never touched there, since
/// another thread may have been holding its lock, halfway through a change.
pub(crate) struct PerProcess<T> {
    maker: Process,
    first: ManuallyDrop<T>,
    latest: AtomicPtr<(Process, T)>,
}

impl<T: Default + Send> Default for PerProcess<T> {
    fn default() -> Self {
        Self {
            maker: Process::current(),
            first: ManuallyDrop::default(),
            latest: AtomicPtr::default(),
        }
    }
}

impl<T: Default + Send> PerProcess<T> {
    #[cold]
    fn in_child(&self) -> &T {
        loop {
            let latest = self.latest.load(Acquire);
            // SAFETY: what was stored here is freed only with `self`.
            match unsafe { latest.as_ref() } {
                Some((maker, value)) if maker.is_current() => return value,
                _ => {}
            }
            let fresh = Box::into_raw(Box::new((Process::current(), T::default())));
            if self.latest.compare_exchange(latest, fresh, AcqRel, Acquire).is_err() {
                // SAFETY: no other thread has seen it.
                drop(unsafe { Box::from_raw(fresh) });
            }
        }
    }
}

impl<T: Default + Send> Deref for PerProcess<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        if self.maker.is_current() { &self.first } else { self.in_child() }
    }
}

impl<T> Drop for PerProcess<T> {
    fn drop(&mut self) {
        let latest = *self.latest.get_mut();
        // SAFETY: `latest` is null or a box, and neither value is used again.
        unsafe {
            if self.maker.is_current() {
                ManuallyDrop::drop(&mut self.first);
            } else if latest.as_ref().is_some_and(|(maker, _)| maker.is_current()) {
                drop(Box::from_raw(latest));
            }
        }
    }
}
