//! The process's one background thread. It sleeps in `epoll`, and starts with its first use.

use std::collections::HashMap;
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, OwnedFd};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr;
use std::sync::atomic::{AtomicPtr, AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use rustix::event::epoll::{self, EventData, EventFlags};
use rustix::event::{EventfdFlags, eventfd};

use super::close_watch::CloseWatches;
use super::{During, duplicate, thread, timespec};
use crate::Result;
use crate::sys::lock::lock;
use crate::sys::{Callback, Process};

const WAKE_KEY: u64 = 0;

pub(crate) struct Reactor {
    /// A forked child inherits this struct but not the thread, and makes its own.
    process: Process,
    epoll: OwnedFd,
    wake: OwnedFd,
    /// A descriptor that can be closed to make room when the process has run out of them.
    spare: Mutex<Option<OwnedFd>>,
    next_key: AtomicU64,
    sources: Mutex<HashMap<u64, Callback>>,
    timers: Mutex<Vec<(Instant, Callback)>>,
    pub(super) close_watches: CloseWatches,
}

impl Reactor {
    pub fn get() -> Result<&'static Self> {
        // No lock guards this, since a fork could inherit it held.
        static CURRENT: AtomicPtr<Reactor> = AtomicPtr::new(ptr::null_mut());
        loop {
            let current = CURRENT.load(Ordering::Acquire);
            // SAFETY: a reactor that was ever stored here is never freed.
            if let Some(reactor) = unsafe { current.as_ref() }.filter(|it| it.is_ours()) {
                return Ok(reactor);
            }
            crate::sys::stay_loaded();
            let reactor = Arc::new(Self::new()?);
            let (start, started) = std::sync::mpsc::channel::<Arc<Self>>();
            thread::spawn(move || started.recv().map_or((), |reactor| reactor.run()))?;
            let candidate = Arc::as_ptr(&reactor).cast_mut();
            if CURRENT
                .compare_exchange(current, candidate, Ordering::AcqRel, Ordering::Acquire)
                .is_ok()
            {
                _ = start.send(reactor.clone());
                std::mem::forget(reactor);
            }
        }
    }

    fn new() -> Result<Self> {
        let epoll = epoll::create(epoll::CreateFlags::CLOEXEC).during("epoll_create1")?;
        let wake = eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK).during("eventfd")?;
        epoll::add(&epoll, &wake, EventData::new_u64(WAKE_KEY), EventFlags::IN | EventFlags::ET)
            .during("epoll_ctl")?;
        Ok(Self {
            process: Process::current(),
            spare: Mutex::new(Some(duplicate(epoll.as_fd())?)),
            epoll,
            wake,
            next_key: AtomicU64::new(WAKE_KEY + 1),
            sources: Mutex::default(),
            timers: Mutex::default(),
            close_watches: CloseWatches::default(),
        })
    }

    /// False in a forked child, which must leave its parent's `epoll` set alone.
    pub fn is_ours(&self) -> bool {
        self.process.is_current()
    }

    /// Runs `callback` each time one of `events`, or a hang-up, newly comes about on `source`.
    pub fn subscribe(
        &'static self,
        source: Arc<dyn AsFd + Send + Sync>,
        events: EventFlags,
        callback: Callback,
    ) -> Result<Subscription> {
        let key = self.next_key.fetch_add(1, Ordering::Relaxed);
        lock(&self.sources).insert(key, callback);
        let subscription = Subscription { reactor: self, source, key };
        let data = EventData::new_u64(key);
        epoll::add(&self.epoll, &subscription.source, data, events | EventFlags::ET)
            .during("epoll_ctl")?;
        Ok(subscription)
    }

    /// Makes room for one descriptor, which `action` must close again.
    pub fn with_spare_descriptor<T>(&'static self, action: impl FnOnce() -> T) -> T {
        let had_spare = lock(&self.spare).take().is_some();
        let result = action();
        if had_spare {
            self.regain_spare();
        }
        result
    }

    /// Tries until it works, since another thread may have used the room meanwhile.
    fn regain_spare(&'static self) {
        match duplicate(self.epoll.as_fd()) {
            Ok(spare) => *lock(&self.spare) = Some(spare),
            Err(_) => self.after(Duration::from_millis(100), Arc::new(|| self.regain_spare())),
        }
    }

    pub fn after(&self, delay: Duration, callback: Callback) {
        lock(&self.timers).push((Instant::now() + delay, callback));
        _ = rustix::io::write(&self.wake, &1u64.to_ne_bytes());
    }

    fn run(&self) {
        let mut events = [MaybeUninit::uninit(); 64];
        loop {
            let next_timer = lock(&self.timers).iter().map(|(due, _)| *due).min();
            let timeout =
                next_timer.and_then(|due| timespec(due.saturating_duration_since(Instant::now())));
            if let Ok((ready, _)) = epoll::wait(&self.epoll, &mut events, timeout.as_ref()) {
                for event in ready {
                    let callback = lock(&self.sources).get(&{ event.data }.u64()).cloned();
                    callback.into_iter().for_each(|callback| self.call(callback));
                }
            }
            let now = Instant::now();
            let due: Vec<_> = lock(&self.timers).extract_if(.., |(due, _)| *due <= now).collect();
            due.into_iter().for_each(|(_, callback)| self.call(callback));
        }
    }

    fn call(&self, callback: Callback) {
        // A user's callback that panics must not end every name in the process.
        _ = catch_unwind(AssertUnwindSafe(move || callback()));
        if !self.is_ours() {
            // SAFETY: a callback has forked and returned, so this is the child's only thread. It
            // must not go on to take the parent's events.
            unsafe { libc::_exit(0) }
        }
    }
}

/// Ends on drop, without waiting: a callback that is under way finishes.
pub(crate) struct Subscription {
    reactor: &'static Reactor,
    source: Arc<dyn AsFd + Send + Sync>,
    key: u64,
}

impl Subscription {
    pub fn is_ours(&self) -> bool {
        self.reactor.is_ours()
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        if self.is_ours() {
            _ = epoll::delete(&self.reactor.epoll, &self.source);
            // Dropped outside the lock, as it may own other subscriptions.
            let _callback = { lock(&self.reactor.sources).remove(&self.key) };
        }
    }
}
