//! The process's one background thread: a thread pool of size one, which starts with its first use.

use std::collections::BTreeMap;
use std::ffi::c_void;
use std::os::windows::io::{AsHandle, OwnedHandle};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use windows::Win32::Foundation::FILETIME;
use windows::Win32::System::IO::OVERLAPPED;
use windows::Win32::System::Threading::{
    self as tp, PTP_CALLBACK_INSTANCE, PTP_IO, PTP_POOL, PTP_TIMER, PTP_WAIT,
    TP_CALLBACK_ENVIRON_V3, TP_CALLBACK_PRIORITY_NORMAL,
};

use super::{During, raw};
use crate::Result;
use crate::sys::lock::lock;
use crate::sys::{Callback, stay_loaded};

/// The pool is given keys in place of pointers, so that a task can end without waiting for it.
static CALLBACKS: Mutex<BTreeMap<usize, Callback>> = Mutex::new(BTreeMap::new());

fn environment() -> Result<TP_CALLBACK_ENVIRON_V3> {
    static POOL: Mutex<Option<PTP_POOL>> = Mutex::new(None);
    stay_loaded();
    let mut pool = lock(&POOL);
    let pool = match *pool {
        Some(pool) => pool,
        // SAFETY: the pool is new, and is closed only if it is not kept.
        None => *pool.insert(unsafe {
            let pool = tp::CreateThreadpool(None).during("CreateThreadpool")?;
            tp::SetThreadpoolThreadMaximum(pool, 1);
            let started = tp::SetThreadpoolThreadMinimum(pool, 1);
            started
                .during("SetThreadpoolThreadMinimum")
                .inspect_err(|_| tp::CloseThreadpool(pool))?;
            pool
        }),
    };
    Ok(TP_CALLBACK_ENVIRON_V3 {
        Version: 3,
        Pool: pool,
        CallbackPriority: TP_CALLBACK_PRIORITY_NORMAL,
        Size: size_of::<TP_CALLBACK_ENVIRON_V3>() as u32,
        ..Default::default()
    })
}

/// A user's callback that panics must not end the process.
pub(crate) fn call(callback: impl FnOnce()) {
    _ = catch_unwind(AssertUnwindSafe(callback));
}

/// Ends on drop, without waiting: a callback that is under way finishes.
pub(crate) struct Subscription(Arc<Callback>);

impl Subscription {
    pub fn new(callback: Callback) -> Self {
        Self(Arc::new(callback))
    }

    /// The callback, for as long as the subscription lasts.
    pub fn callback(&self) -> Weak<Callback> {
        Arc::downgrade(&self.0)
    }
}

/// A callback's place in [`CALLBACKS`].
struct Key(usize);

impl Key {
    fn new(callback: Callback) -> Self {
        static LAST: AtomicUsize = AtomicUsize::new(0);
        let key = LAST.fetch_add(1, Ordering::Relaxed);
        lock(&CALLBACKS).insert(key, callback);
        Self(key)
    }

    fn context(&self) -> Option<*mut c_void> {
        Some(self.0 as _)
    }

    fn run(context: *mut c_void) {
        let callback = lock(&CALLBACKS).get(&(context as usize)).cloned();
        call(|| callback.into_iter().for_each(|callback| callback()));
    }
}

impl Drop for Key {
    fn drop(&mut self) {
        // Dropped outside the lock, as it may own other tasks.
        let _callback = { lock(&CALLBACKS).remove(&self.0) };
    }
}

/// Calls back when an object is signalled. A callback that is under way at the drop finishes.
pub(crate) struct Wait {
    wait: PTP_WAIT,
    object: Arc<OwnedHandle>,
    _key: Key,
}

impl Wait {
    pub fn new(object: Arc<OwnedHandle>, callback: Callback) -> Result<Self> {
        extern "system" fn signalled(
            _: PTP_CALLBACK_INSTANCE,
            key: *mut c_void,
            _: PTP_WAIT,
            _: u32,
        ) {
            Key::run(key);
        }
        let key = Key::new(callback);
        let environment = environment()?;
        // SAFETY: the context is a number, and the environment is copied.
        let wait =
            unsafe { tp::CreateThreadpoolWait(Some(signalled), key.context(), Some(&environment)) };
        Ok(Self { wait: wait.during("CreateThreadpoolWait")?, object, _key: key })
    }

    /// Asks for one call.
    pub fn arm(&self) {
        // SAFETY: the wait and the handle live until the drop, which disarms it first.
        unsafe { tp::SetThreadpoolWait(self.wait, Some(raw(&*self.object)), None) }
    }
}

impl Drop for Wait {
    fn drop(&mut self) {
        // SAFETY: this is the wait's last use.
        unsafe {
            tp::SetThreadpoolWait(self.wait, None, None);
            tp::CloseThreadpoolWait(self.wait);
        }
    }
}

/// Calls back at an interval until it is dropped.
pub(crate) struct Timer {
    timer: PTP_TIMER,
    _key: Key,
}

impl Timer {
    pub fn every(interval: Duration, callback: Callback) -> Result<Self> {
        extern "system" fn due(_: PTP_CALLBACK_INSTANCE, key: *mut c_void, _: PTP_TIMER) {
            Key::run(key);
        }
        let key = Key::new(callback);
        let environment = environment()?;
        // A negative time is relative, in units of 100 ns.
        let first = -(interval.as_nanos() as i64 / 100);
        let first = FILETIME { dwLowDateTime: first as u32, dwHighDateTime: (first >> 32) as u32 };
        // SAFETY: the context is a number, and the environment and the time are copied.
        unsafe {
            let timer = tp::CreateThreadpoolTimer(Some(due), key.context(), Some(&environment))
                .during("CreateThreadpoolTimer")?;
            tp::SetThreadpoolTimer(timer, Some(&first), interval.as_millis() as u32, None);
            Ok(Self { timer, _key: key })
        }
    }
}

impl Drop for Timer {
    fn drop(&mut self) {
        // SAFETY: this is the timer's last use.
        unsafe {
            tp::SetThreadpoolTimer(self.timer, None, 0, None);
            tp::CloseThreadpoolTimer(self.timer);
        }
    }
}

type Job = Box<dyn FnOnce() + Send>;

/// Runs `job` on the background thread.
pub(crate) fn post(job: impl FnOnce() + Send + 'static) -> Result<()> {
    unsafe extern "system" fn run(_: PTP_CALLBACK_INSTANCE, job: *mut c_void) {
        // SAFETY: `post` leaked this box for this one call.
        call(unsafe { Box::from_raw(job.cast::<Job>()) });
    }
    let environment = environment()?;
    let job = Box::into_raw(Box::<Job>::new(Box::new(job)));
    // SAFETY: the box goes to `run`, or if that is never called, comes back here.
    unsafe {
        tp::TrySubmitThreadpoolCallback(Some(run), Some(job.cast()), Some(&environment))
            .during("TrySubmitThreadpoolCallback")
            .inspect_err(|_| drop(Box::from_raw(job)))
    }
}

/// Ties the overlapped operations on one file to the pool.
pub(crate) struct Port(PTP_IO);

#[repr(C)]
struct Operation {
    overlapped: OVERLAPPED,
    then: Job,
    /// The port must outlive its operations.
    _port: Arc<Port>,
}

impl Port {
    pub fn new(file: impl AsHandle) -> Result<Arc<Self>> {
        unsafe extern "system" fn ended(
            _: PTP_CALLBACK_INSTANCE,
            _: *mut c_void,
            operation: *mut c_void,
            _: u32,
            _: usize,
            _: PTP_IO,
        ) {
            // SAFETY: only `start` queues operations here, and it leaked this one for this call.
            let operation = unsafe { Box::from_raw(operation.cast::<Operation>()) };
            call(operation.then);
        }
        // SAFETY: the file is open, and the environment is copied.
        let io =
            unsafe { tp::CreateThreadpoolIo(raw(&file), Some(ended), None, Some(&environment()?)) };
        Ok(Arc::new(Self(io.during("CreateThreadpoolIo")?)))
    }

    /// Starts an operation, and runs `then` on the background thread however it ends.
    ///
    /// # Safety
    ///
    /// `begin` uses the `OVERLAPPED` on this port's file, lends no buffer, and tells truly whether
    /// a completion will be queued.
    pub unsafe fn start(
        self: &Arc<Self>,
        begin: impl FnOnce(*mut OVERLAPPED) -> bool,
        then: impl FnOnce() + Send + 'static,
    ) -> Result<()> {
        let overlapped = OVERLAPPED::default();
        let then = Box::new(then);
        let operation =
            Box::into_raw(Box::new(Operation { overlapped, then, _port: self.clone() }));
        // SAFETY: the box goes to `ended`, or if no completion is queued, comes back here.
        unsafe {
            tp::StartThreadpoolIo(self.0);
            if begin(operation.cast()) {
                return Ok(());
            }
            tp::CancelThreadpoolIo(self.0);
            post(Box::from_raw(operation).then)
        }
    }
}

impl Drop for Port {
    fn drop(&mut self) {
        // SAFETY: no operation is pending, as each holds the port.
        unsafe { tp::CloseThreadpoolIo(self.0) }
    }
}
