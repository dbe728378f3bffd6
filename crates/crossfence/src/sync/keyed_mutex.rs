use std::fmt;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use crate::handle::Payload;
use crate::ipc::sync_object::SyncObject;
use crate::sys::PerProcess;
use crate::sys::lock::lock;
use crate::types::deadline::Deadline;
use crate::types::error::err;
use crate::{CreateOptions, Error, Handle, Kind, Result, Route, RouteChoice, ToName};

// Offsets in words of the state.
/// The low half is the holder's signaller slot. The high half counts releases, so that a key which
/// was read before a release cannot acquire after it.
const OWNER: usize = 0;
/// The key of the last release.
const KEY: usize = 1;

const FREE: u32 = 0;
const ABANDONED: u32 = u32::MAX;

/// A lock between processes that each release passes to a key, as `IDXGIKeyedMutex` does.
///
/// It starts free at key 0. After that, only the key of the last release acquires it. If its holder
/// dies, or drops the mutex without releasing, it is abandoned for good: make a new one, and a new
/// texture with it.
///
/// The lock is the CPU's. Call [`Device::finish`](crate::Device::finish) before releasing it after
/// work on a GPU.
///
/// ```
/// use std::time::Duration;
/// use crossfence::{CreateOptions, KeyedMutex};
///
/// let writer = KeyedMutex::create(&CreateOptions::any_adapter())?;
/// let reader = KeyedMutex::import(&writer.handle()?)?;
/// writer.acquire(0, Duration::ZERO)?.release(1)?;
/// reader.acquire(1, Duration::from_secs(1))?.release(0)?;
/// # Ok::<(), crossfence::Error>(())
/// ```
pub struct KeyedMutex {
    handle: Handle,
    object: Arc<SyncObject>,
    /// The owner word, while this instance holds the lock.
    held: PerProcess<Mutex<Option<u64>>>,
}

impl KeyedMutex {
    /// Creates a keyed mutex.
    pub fn create(options: &CreateOptions) -> Result<Self> {
        RouteChoice::find(&[Route::Mapped], options.route, |_| Ok(()))?;
        let payload = Payload::keyed_mutex(&options.security)?;
        Self::import(&Handle::create(payload, None, options)?)
    }

    /// Opens a keyed mutex by name.
    pub fn open(name: impl ToName) -> Result<Self> {
        Self::import(&Handle::open(name)?)
    }

    /// Opens the keyed mutex behind a handle. Each import is a party of its own.
    pub fn import(handle: &Handle) -> Result<Self> {
        let Payload::KeyedMutex(object) = handle.payload() else {
            return Err(handle.wrong_kind(Kind::KeyedMutex));
        };
        Ok(Self { handle: handle.clone(), object: object.clone(), held: PerProcess::default() })
    }

    /// The handle to give to others.
    pub fn handle(&self) -> Result<Handle> {
        self.handle.shared()
    }

    /// Waits until the mutex is free at `key`, and takes it. A holder cannot acquire again.
    pub fn acquire(&self, key: u64, timeout: Duration) -> Result<KeyedMutexGuard<'_>> {
        let (slot, state) = self.object.writable()?;
        if lock(&self.held).is_some() {
            return Err(err!(InvalidState, "the keyed mutex is already held by this party"));
        }
        let take = || {
            let before = state[OWNER].load(SeqCst);
            let owner = before | u64::from(slot);
            match before as u32 {
                ABANDONED => Some(Err(abandoned())),
                FREE if state[KEY].load(SeqCst) == key => state[OWNER]
                    .compare_exchange(before, owner, SeqCst, SeqCst)
                    .ok()
                    .map(|_| Ok(owner)),
                _ => None,
            }
        };
        let owner = self
            .object
            .wait(Deadline::after(timeout), take, |_| self.check_holder(slot, state))?
            .ok_or_else(|| {
                err!(Timeout, "the keyed mutex was not released to this key in time")
            })??;
        *lock(&self.held) = Some(owner);
        Ok(KeyedMutexGuard { mutex: self, key, owner })
    }

    /// Releases the mutex to `key`, for a holder that has forgotten its guard.
    pub fn release(&self, key: u64) -> Result<()> {
        self.release_if(key, |_| true)
    }

    fn release_if(&self, key: u64, is_meant: impl FnOnce(&mut u64) -> bool) -> Result<()> {
        let Some(owner) = lock(&self.held).take_if(is_meant) else {
            return Err(err!(InvalidState, "only the holder of a keyed mutex can release it"));
        };
        let (_, state) = self.object.writable()?;
        state[KEY].store(key, SeqCst);
        state[OWNER].store((owner >> 32).wrapping_add(1) << 32, SeqCst);
        self.object.notifier().notify();
        Ok(())
    }

    fn check_holder(&self, own_slot: u32, state: &[AtomicU64]) -> Result<()> {
        let owner = state[OWNER].load(SeqCst);
        match owner as u32 {
            FREE => self.object.check_peers(false),
            slot if slot == own_slot || self.object.is_held_by_peer(slot)? => Ok(()),
            _ => {
                self.abandon(state, owner);
                Ok(())
            }
        }
    }

    fn abandon(&self, state: &[AtomicU64], owner: u64) {
        _ = state[OWNER].compare_exchange(owner, ABANDONED.into(), SeqCst, SeqCst);
        self.object.notifier().notify();
    }
}

fn abandoned() -> Error {
    err!(Abandoned, "the keyed mutex's holder went without releasing it; make a new one")
}

impl Drop for KeyedMutex {
    fn drop(&mut self) {
        if let Some(owner) = *lock(&self.held)
            && let Ok((_, state)) = self.object.writable()
        {
            self.abandon(state, owner);
        }
    }
}

impl fmt::Debug for KeyedMutex {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("KeyedMutex").field("handle", &self.handle).finish_non_exhaustive()
    }
}

/// Proof that a [`KeyedMutex`] is held. Dropping it releases to the key that acquired.
#[derive(Debug)]
#[must_use = "dropping the guard releases the mutex"]
pub struct KeyedMutexGuard<'a> {
    mutex: &'a KeyedMutex,
    key: u64,
    owner: u64,
}

impl KeyedMutexGuard<'_> {
    /// Releases the mutex to `key`.
    pub fn release(self, key: u64) -> Result<()> {
        self.mutex.release_if(key, |owner| *owner == self.owner)
    }
}

impl Drop for KeyedMutexGuard<'_> {
    fn drop(&mut self) {
        _ = self.mutex.release_if(self.key, |owner| *owner == self.owner);
    }
}
