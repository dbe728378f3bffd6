//! Which signallers of an object are alive.
//!
//! A signaller's *slot* is an entry in a [table](super::signaller_table) in the notifier's section.
//! Whoever waits also watches the process behind each entry.

use std::sync::{Arc, Mutex, OnceLock};

use super::listener::RETRY_INTERVAL;
use super::notifier::Notifier;
use super::process_token::{ExitWatch, ProcessToken};
use super::signaller_table::{Entry, SignallerTable};
use crate::ipc::InTransit;
use crate::ipc::wire::{Reader, Writer};
use crate::sys::lock::lock;
use crate::sys::windows::pool::Timer;
use crate::sys::{Callback, Security};
use crate::{Access, Result};

/// The slot of a handle that is on its way to a peer.
const IN_TRANSIT_SLOT: u32 = 0;

/// How often the table is read in the hope that it does not change meanwhile.
const MOST_READS: usize = 64;

pub(crate) struct Presence {
    notifier: Notifier,
    table: SignallerTable,
    own_entry: Mutex<Option<Entry>>,
    listening: OnceLock<Listening>,
}

struct Listening {
    on_notify: Callback,
    on_departure: Callback,
    peers: Mutex<Peers>,
    /// Calls `on_notify` at intervals while a peer cannot be watched.
    retry: Mutex<Option<Timer>>,
}

#[derive(Default)]
struct Peers {
    /// The table's count of changes when `watches` were made.
    changes: Option<u64>,
    watches: Vec<Arc<ExitWatch>>,
}

impl Presence {
    pub fn create(security: &Security) -> Result<Self> {
        Notifier::create(security).map(Self::new)
    }

    /// A slot that the message holds lasts until `join` returns, so that `join` can take its own
    /// with no gap. Readers and writers are sent the same.
    pub fn import<T>(
        from: &mut Reader,
        _granted: Access,
        _access: Access,
        join: impl FnOnce(Self) -> Result<T>,
    ) -> Result<T> {
        let (notifier, _token) = Notifier::import_with_token(from)?;
        join(Self::new(notifier))
    }

    fn new(notifier: Notifier) -> Self {
        let table = SignallerTable(notifier.page().clone());
        Self { notifier, table, own_entry: Mutex::default(), listening: OnceLock::new() }
    }

    /// Writes it for a peer who may signal.
    pub fn export(&self, to: &mut Writer, in_transit: InTransit) -> Result<()> {
        if in_transit == InTransit::Passive {
            return self.notifier.export(to);
        }
        let (token, handle) = ProcessToken::in_transit()?;
        self.table.take(token, IN_TRANSIT_SLOT)?;
        self.notifier.notify();
        self.notifier.export_with_token(Some(handle), to)
    }

    /// Writes it for a peer who may only wait. That one writes the page too, to say that it sleeps.
    pub fn export_to_reader(&self, to: &mut Writer) -> Result<()> {
        self.notifier.export(to)
    }

    #[inline]
    pub fn notifier(&self) -> &Notifier {
        &self.notifier
    }

    /// Holds `slot`, which is not 0, until this is dropped or the process ends.
    pub fn take_slot(&self, slot: u32) -> Result<()> {
        *lock(&self.own_entry) = Some(self.table.take(ProcessToken::own()?, slot)?);
        // Those who wait must start to watch this process.
        self.notifier.notify();
        Ok(())
    }

    /// Frees the slot, and wakes the peers so that they notice.
    pub fn release_slot(&self) {
        let entry = lock(&self.own_entry).take();
        if let Some(entry) = entry {
            self.table.vacate(entry);
            self.notifier.notify();
        }
    }

    /// Windows keeps no count of departures, so the table is read each time.
    pub fn departures(&self) -> Option<u64> {
        None
    }

    /// Whether another handle holds `slot`, or with `None` any slot.
    pub fn is_held_by_peer(&self, slot: Option<u32>) -> Result<bool> {
        let own = lock(&self.own_entry).as_ref().map(|entry| entry.index);
        let is_meant =
            |it: &Entry| Some(it.index) != own && slot.is_none_or(|slot| it.slot == slot);
        for _ in 0..MOST_READS {
            let changes = self.table.changes();
            if self.table.entries().filter(is_meant).any(|entry| self.keep_if_alive(entry)) {
                return Ok(true);
            }
            // If the table changed, a slot may have moved from an unread entry to one that was
            // already read.
            if self.table.changes() == changes {
                return Ok(false);
            }
        }
        // The table keeps changing, so some peer is alive.
        Ok(true)
    }

    /// Whether the entry's holder is alive. If not, the entry is cleared.
    fn keep_if_alive(&self, entry: Entry) -> bool {
        let watch = self.listening.get().and_then(|it| it.watch_of(entry.token));
        let has_ended = watch.map_or_else(|| entry.token.has_ended(), |it| it.has_ended());
        if has_ended {
            self.table.vacate(entry);
            // Others stop watching a cleared entry, perhaps before they have heard of its death.
            self.notifier.notify();
        }
        !has_ended
    }

    /// Asks for the first callback of [`listen`](Self::listen) at the next notification, and watches
    /// the peers that have come. Check the condition after this.
    pub fn prepare_callback(&self) {
        self.notifier.prepare_callback();
        let Some(listening) = self.listening.get() else { return };
        let mut retry = lock(&listening.retry);
        if listening.watch_peers(&self.table).is_ok() {
            *retry = None;
        } else if retry.is_none() {
            *retry = Timer::every(RETRY_INTERVAL, listening.on_notify.clone()).ok();
        }
    }

    /// Starts to call the first callback after a prepared notification, and the second when a slot
    /// may have ended. Only the first call's callbacks count.
    ///
    /// Each call watches the peers that have come, so call it between preparing a sleep and sleeping.
    pub fn listen(&self, callbacks: impl FnOnce() -> (Callback, Callback)) -> Result<()> {
        if self.listening.get().is_none() {
            let (on_notify, on_departure) = callbacks();
            self.notifier.on_notify(on_notify.clone())?;
            _ = self.listening.set(Listening {
                on_notify,
                on_departure,
                peers: Mutex::default(),
                retry: Mutex::default(),
            });
        }
        self.listening.wait().watch_peers(&self.table)
    }
}

impl Drop for Presence {
    fn drop(&mut self) {
        self.release_slot();
    }
}

impl Listening {
    /// Watches those who have taken a slot since the last call. Taking one notifies.
    fn watch_peers(&self, table: &SignallerTable) -> Result<()> {
        let mut peers = lock(&self.peers);
        let changes = Some(table.changes());
        if peers.changes != changes {
            let mut tokens: Vec<_> = table.entries().map(|entry| entry.token).collect();
            tokens.sort_unstable();
            tokens.dedup();
            let others = tokens.into_iter().filter(|token| !token.is_own());
            let watches =
                others.map(|token| token.watch(&self.on_departure)).collect::<Result<_>>()?;
            *peers = Peers { changes, watches };
        }
        Ok(())
    }

    fn watch_of(&self, token: ProcessToken) -> Option<Arc<ExitWatch>> {
        lock(&self.peers).watches.iter().find(|watch| watch.token == token).cloned()
    }
}
