//! Learns from the kernel that someone, in any process, closed a file.

use std::collections::HashMap;
use std::mem::MaybeUninit;
use std::os::fd::{BorrowedFd, OwnedFd};
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use rustix::event::epoll::EventFlags;
use rustix::fs::inotify::{self, CreateFlags, ReadFlags, WatchFlags};

use super::reactor::{Reactor, Subscription};
use super::{During, proc_path};
use crate::Result;
use crate::sys::Callback;
use crate::sys::lock::lock;

/// The kernel reports a close just before it drops that file's locks, so each report is repeated
/// after this time, and then after eight times as long until `LAST_REPEAT`.
const FIRST_REPEAT: Duration = Duration::from_millis(1);
const LAST_REPEAT: Duration = Duration::from_secs(4);

/// How often to report when the user's inotify instances or watches are used up.
const POLL_INTERVAL: Duration = Duration::from_millis(40);

#[derive(Default)]
pub(super) struct CloseWatches(Mutex<State>);

#[derive(Default)]
struct State {
    inotify: Option<(Arc<OwnedFd>, Subscription)>,
    /// One file has one watch descriptor, however often it is watched.
    watches: HashMap<i32, Vec<Weak<Target>>>,
}

struct Target {
    report: Callback,
    /// Counts reports, so that a new one ends the repeats of the one before.
    round: Mutex<u64>,
}

/// Calls back after each close of a writable description of a file, and sometimes without cause.
pub(crate) struct CloseWatch {
    reactor: &'static Reactor,
    target: Arc<Target>,
    descriptor: Option<i32>,
}

impl CloseWatch {
    pub fn new(file: BorrowedFd<'_>, report: Callback) -> Result<Self> {
        let reactor = Reactor::get()?;
        let target = Arc::new(Target { report, round: Mutex::new(0) });
        let descriptor = add_watch(reactor, file, &target)
            .inspect_err(|error| tracing::debug!(%error, "no inotify watch; checking on a timer"))
            .ok();
        match descriptor {
            // A close from just before the watch may still hold its locks.
            Some(_) => repeat_report(reactor, Arc::downgrade(&target), 0, FIRST_REPEAT),
            None => report_on_timer(reactor, Arc::downgrade(&target)),
        }
        Ok(Self { reactor, target, descriptor })
    }
}

impl Drop for CloseWatch {
    fn drop(&mut self) {
        let Some(descriptor) = self.descriptor.filter(|_| self.reactor.is_ours()) else { return };
        let mut state = lock(&self.reactor.close_watches.0);
        let targets = state.watches.entry(descriptor).or_default();
        targets.retain(|target| target.as_ptr() != Arc::as_ptr(&self.target));
        if targets.is_empty() {
            state.watches.remove(&descriptor);
            if let Some((inotify, _)) = &state.inotify {
                _ = inotify::remove_watch(inotify, descriptor);
            }
        }
    }
}

fn add_watch(reactor: &'static Reactor, file: BorrowedFd<'_>, target: &Arc<Target>) -> Result<i32> {
    let mut state = lock(&reactor.close_watches.0);
    let inotify = match &state.inotify {
        Some((inotify, _)) => inotify.clone(),
        None => {
            let flags = CreateFlags::CLOEXEC | CreateFlags::NONBLOCK;
            let inotify = Arc::new(inotify::init(flags).during("inotify_init1")?);
            let source = inotify.clone();
            let on_events = Arc::new(move || read_events(reactor, &source));
            let subscription = reactor.subscribe(inotify.clone(), EventFlags::IN, on_events)?;
            state.inotify = Some((inotify.clone(), subscription));
            inotify
        }
    };
    let descriptor = inotify::add_watch(inotify, proc_path(file), WatchFlags::CLOSE_WRITE)
        .during("inotify_add_watch")?;
    state.watches.entry(descriptor).or_default().push(Arc::downgrade(target));
    Ok(descriptor)
}

fn read_events(reactor: &'static Reactor, inotify: &OwnedFd) {
    let mut buffer = [MaybeUninit::uninit(); 1024];
    let mut events = inotify::Reader::new(inotify, &mut buffer);
    while let Ok(event) = events.next() {
        let state = lock(&reactor.close_watches.0);
        let targets = if event.events().contains(ReadFlags::QUEUE_OVERFLOW) {
            state.watches.values().flatten().cloned().collect()
        } else {
            state.watches.get(&event.wd()).cloned().unwrap_or_default()
        };
        drop(state);
        for target in targets.iter().filter_map(Weak::upgrade) {
            (target.report)();
            let mut round = lock(&target.round);
            *round += 1;
            repeat_report(reactor, Arc::downgrade(&target), *round, FIRST_REPEAT);
        }
    }
}

fn repeat_report(reactor: &'static Reactor, target: Weak<Target>, round: u64, delay: Duration) {
    let again = move || {
        if let Some(live) = target.upgrade().filter(|live| *lock(&live.round) == round) {
            (live.report)();
            if delay < LAST_REPEAT {
                repeat_report(reactor, target.clone(), round, delay * 8);
            }
        }
    };
    reactor.after(delay, Arc::new(again));
}

fn report_on_timer(reactor: &'static Reactor, target: Weak<Target>) {
    let again = move || {
        if let Some(live) = target.upgrade() {
            (live.report)();
            report_on_timer(reactor, target.clone());
        }
    };
    reactor.after(POLL_INTERVAL, Arc::new(again));
}
