//! Which signallers of an object are alive.
//!
//! A signaller's *slot* is a lock on one byte of the notifier's file. The kernel drops it however its
//! holder ends. A reader is not given that file, and watches a [`HangupPipe`] instead.

use std::os::fd::AsFd;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use rustix::event::epoll::EventFlags;

use super::hangup_pipe::HangupPipe;
use super::notifier::{Notifier, PAGE_LEN};
use crate::ipc::InTransit;
use crate::ipc::wire::{Reader, Writer};
use crate::sys::linux::close_watch::CloseWatch;
use crate::sys::linux::reactor::Reactor;
use crate::sys::linux::{file_lock, fork};
use crate::sys::lock::lock;
use crate::sys::{Callback, PerProcess, Section, Security, Subscription};
use crate::{Access, Result};

/// The slot of a handle that is on its way to a peer.
const IN_TRANSIT_SLOT: u32 = 0;

pub(crate) struct Presence {
    listening: PerProcess<Mutex<Option<Listening>>>,
    notifier: Notifier,
    pipe: Arc<HangupPipe>,
    /// Counts the kernel's reports that a peer may have gone.
    reports: Arc<AtomicU64>,
}

struct Listening {
    _notifications: Subscription,
    _closes: CloseWatch,
    /// Only a reader has one.
    _hang_up: Option<Subscription>,
}

impl Presence {
    pub fn create(security: &Security) -> Result<Self> {
        let pipe = HangupPipe::create()?;
        Ok(Self::new(Notifier::create(security)?, pipe))
    }

    /// Reads what was exported with `granted`, for use with `access`. A slot that the message holds
    /// lasts until `join` returns, so that `join` can take its own with no gap.
    pub fn import<T>(
        from: &mut Reader,
        granted: Access,
        access: Access,
        join: impl FnOnce(Self) -> Result<T>,
    ) -> Result<T> {
        let file = match granted {
            Access::ReadWrite => Some(Section::import(from, PAGE_LEN)?),
            Access::Read => None,
        };
        let notifier = match &file {
            Some(file) => Notifier::import_with(file, from)?,
            None => Notifier::import_as_reader(from)?,
        };
        let pipe = HangupPipe::import(from, file.as_ref().map(AsFd::as_fd))?;
        if access == Access::Read {
            pipe.become_reader()?;
        }
        join(Self::new(notifier, pipe))
    }

    fn new(notifier: Notifier, pipe: HangupPipe) -> Self {
        Self {
            listening: PerProcess::default(),
            notifier,
            pipe: Arc::new(pipe),
            reports: Arc::default(),
        }
    }

    /// Writes it for a peer who may signal.
    pub fn export(&self, to: &mut Writer, in_transit: InTransit) -> Result<()> {
        let file = self.notifier.file()?.reopened()?;
        if in_transit == InTransit::Signaller {
            file_lock::lock_byte(&file, IN_TRANSIT_SLOT)?;
        }
        self.notifier.export_with(file, to)?;
        self.pipe.export(to, in_transit)
    }

    /// Writes it for a peer who may only wait, and who can disturb neither a slot nor a sleep.
    pub fn export_to_reader(&self, to: &mut Writer) -> Result<()> {
        self.notifier.export_to_reader(to)?;
        self.pipe.export(to, InTransit::Passive)
    }

    #[inline]
    pub fn notifier(&self) -> &Notifier {
        &self.notifier
    }

    /// Holds `slot`, which is not 0, until this is dropped or the process ends.
    pub fn take_slot(&self, slot: u32) -> Result<()> {
        self.pipe.become_writer()?;
        file_lock::lock_byte(self.notifier.file()?, slot)
    }

    /// Frees the slot without closing the file, and wakes the peers so that they notice.
    pub fn release_slot(&self) {
        if let Ok(file) = self.notifier.file() {
            file_lock::unlock_all(file);
        }
        _ = self.pipe.become_reader();
        self.early_releases().fetch_add(1, SeqCst);
        self.notifier.notify();
    }

    /// A shared count of the slots that were released with no close, which inotify does not report.
    #[inline]
    fn early_releases(&self) -> &AtomicU64 {
        self.notifier.spare_word()
    }

    /// A number other than 0 that changes in a forked child and, once this process
    /// [listens](Self::listen), soon after any slot ends.
    #[inline]
    pub fn departures(&self) -> Option<u64> {
        let early_releases = self.early_releases().load(SeqCst);
        let count = self.reports.load(SeqCst).wrapping_add(early_releases) as u32;
        Some(1 << 63 | u64::from(fork::generation()) << 32 | u64::from(count))
    }

    /// Whether another handle holds `slot`, or with `None` any slot.
    pub fn is_held_by_peer(&self, slot: Option<u32>) -> Result<bool> {
        if self.notifier.is_reader() {
            return self.pipe.has_writer();
        }
        file_lock::is_locked_elsewhere(self.notifier.file()?, slot)
    }

    /// Asks for the first callback of [`listen`](Self::listen) at the next notification. Check the
    /// condition after this.
    pub fn prepare_callback(&self) {
        self.notifier.prepare_callback();
    }

    /// Starts to call the first callback after a prepared notification, and the second when a slot
    /// may have ended. Only the first call in a process counts.
    pub fn listen(&self, callbacks: impl FnOnce() -> (Callback, Callback)) -> Result<()> {
        let mut listening = lock(&self.listening);
        if listening.is_some() {
            return Ok(());
        }
        let is_reader = self.notifier.is_reader();
        let (on_notify, on_departure) = callbacks();
        // A reader's sleepers are on its private page, where only `on_departure` wakes them.
        let on_notify = if is_reader { on_departure.clone() } else { on_notify };
        let notifications = self.notifier.subscribe(on_notify)?;

        let reports = self.reports.clone();
        let on_departure: Callback = Arc::new(move || {
            reports.fetch_add(1, SeqCst);
            on_departure();
        });
        let mut hang_up = None;
        if is_reader {
            hang_up = Some(Reactor::get()?.subscribe(
                self.pipe.clone(),
                EventFlags::HUP,
                on_departure.clone(),
            )?);
        }
        let watched = if is_reader { self.pipe.as_fd() } else { self.notifier.file()?.as_fd() };
        let closes = CloseWatch::new(watched, on_departure)?;
        *listening =
            Some(Listening { _notifications: notifications, _closes: closes, _hang_up: hang_up });
        Ok(())
    }
}
