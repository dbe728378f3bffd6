//! A slot's callbacks into C.
//!
//! The core cancels only a callback that has not begun. C needs more, to know when it can free the
//! callback's data: cancelling here also waits for one that has.

use std::cell::Cell;
use std::ffi::c_void;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::{process, ptr};

use crossfence::internal::util::lock;

pub(crate) struct FreeCallbacks(Arc<State>);

struct State {
    is_cancelled: AtomicBool,
    /// Held while a callback runs.
    running: Mutex<()>,
    /// No callback runs in a forked child, which may have inherited `running` held.
    process: u32,
}

thread_local! {
    /// Whose callback this thread is running.
    static CURRENT: Cell<*const State> = const { Cell::new(ptr::null()) };
}

impl FreeCallbacks {
    pub(crate) fn new() -> Self {
        Self(Arc::new(State {
            is_cancelled: AtomicBool::new(false),
            running: Mutex::new(()),
            process: process::id(),
        }))
    }

    /// A closure that calls `callback` with `user`, unless that has been cancelled.
    ///
    /// # Safety
    ///
    /// Any thread may make that call, until [`cancel`](Self::cancel) returns.
    pub(crate) unsafe fn bind(
        &self,
        callback: unsafe extern "C" fn(*mut c_void),
        user: *mut c_void,
    ) -> impl FnOnce() + Send + use<> {
        let state = self.0.clone();
        let user = user.expose_provenance();
        move || {
            let _running = lock(&state.running);
            if !state.is_cancelled.load(SeqCst) {
                CURRENT.set(Arc::as_ptr(&state));
                // SAFETY: the caller's promise.
                unsafe { callback(ptr::with_exposed_provenance_mut(user)) };
                CURRENT.set(ptr::null());
            }
        }
    }

    /// Once this returns, no callback will begin, and none is running on another thread.
    pub(crate) fn cancel(&self) {
        self.0.is_cancelled.store(true, SeqCst);
        let is_inside_callback = CURRENT.get() == Arc::as_ptr(&self.0);
        if !is_inside_callback && self.0.process == process::id() {
            drop(lock(&self.0.running));
        }
    }
}
