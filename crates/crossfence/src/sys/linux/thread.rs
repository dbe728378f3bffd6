//! The library's own threads.

use std::ffi::c_void;
use std::mem::MaybeUninit;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr;

use crate::Result;
use crate::types::error::err;

const STACK_LEN: usize = 2 << 20;

type Body = Box<dyn FnOnce() + Send>;

/// Starts a thread that blocks all signals, as programs that use `sigwait` or `signalfd` need.
///
/// A thread of `std` takes a global lock as it starts, which a forked child can inherit held.
pub(crate) fn spawn(body: impl FnOnce() + Send + 'static) -> Result<()> {
    let body = Box::into_raw(Box::<Body>::new(Box::new(body)));
    let mut all = MaybeUninit::uninit();
    let mut before = MaybeUninit::uninit();
    let mut attributes = MaybeUninit::uninit();
    let mut thread = MaybeUninit::uninit();
    // SAFETY: each value is initialised by the first call that takes it. `run` takes a `Body`.
    let status = unsafe {
        libc::pthread_attr_init(attributes.as_mut_ptr());
        libc::pthread_attr_setdetachstate(attributes.as_mut_ptr(), libc::PTHREAD_CREATE_DETACHED);
        libc::pthread_attr_setstacksize(attributes.as_mut_ptr(), STACK_LEN);
        libc::sigfillset(all.as_mut_ptr());
        libc::pthread_sigmask(libc::SIG_SETMASK, all.as_ptr(), before.as_mut_ptr());
        let status =
            libc::pthread_create(thread.as_mut_ptr(), attributes.as_ptr(), run, body.cast());
        libc::pthread_sigmask(libc::SIG_SETMASK, before.as_ptr(), ptr::null_mut());
        libc::pthread_attr_destroy(attributes.as_mut_ptr());
        status
    };
    if status != 0 {
        // SAFETY: no thread has taken the box over.
        drop(unsafe { Box::from_raw(body) });
        let error = std::io::Error::from_raw_os_error(status);
        return Err(err!(TooManyObjects, "no thread could be started: {error}"));
    }
    Ok(())
}

extern "C" fn run(body: *mut c_void) -> *mut c_void {
    _ = rustix::thread::set_name(c"crossfence");
    // SAFETY: `spawn` made the box for this thread alone.
    let body = unsafe { Box::from_raw(body.cast::<Body>()) };
    _ = catch_unwind(AssertUnwindSafe(body));
    ptr::null_mut()
}
