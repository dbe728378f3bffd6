//! Sleeping and waking across processes.
//!
//! A notifier is a section that every holder may write, read-only ones too, with a table of
//! [sleepers](super::sleepers). Nothing in it outlasts its holders, so one that has gone can be made
//! anew.

use std::os::windows::io::OwnedHandle;
use std::sync::{Arc, Mutex, OnceLock};

use super::listener::Listener;
use super::sleepers::{SleeperEntry, Sleepers, Waker};
use crate::ipc::page::Magic;
use crate::ipc::wire::{Reader, Writer};
use crate::sys::lock::lock;
use crate::sys::windows::account::Identity;
use crate::sys::windows::descriptor::Descriptor;
use crate::sys::windows::nt::Path;
use crate::sys::windows::section::{READ, WRITE};
use crate::sys::windows::{random, semaphore, wait};
use crate::sys::{Callback, Mapping, Section, Security};
use crate::types::deadline::Deadline;
use crate::{Access, Result};

const MAGIC: Magic = Magic(*b"XFBL");
pub(super) const NOTIFIER_PREFIX: &str = "crossfence-bell-";

/// Every notifier's section has room for a table of signallers, whether it is used or not.
const LEN: usize = super::signaller_table::END;

/// Semaphores that no thread is asleep on. There are as many as threads have ever slept at once.
static IDLE_WAKERS: Mutex<Vec<Waker>> = Mutex::new(Vec::new());

pub(crate) struct Notifier {
    section: Section,
    sleepers: Arc<Sleepers>,
    listener: OnceLock<Arc<Listener>>,
    /// This process's sleepers, in a list that no peer can erase.
    asleep: Mutex<Vec<Arc<OwnedHandle>>>,
}

/// A sleep that has been announced: a place among the sleepers.
pub(crate) struct PreparedSleep<'a> {
    notifier: &'a Notifier,
    slot: SleeperEntry,
    waker: Option<Waker>,
}

impl Notifier {
    pub fn create(security: &Security) -> Result<Self> {
        let path = Identity::get()?.home().join(&format!("{NOTIFIER_PREFIX}{:032x}", random()));
        Self::new(create_section(&path, &Descriptor::of(security)?)?)
    }

    pub fn import(from: &mut Reader) -> Result<Self> {
        Self::import_with_token(from).map(|(notifier, _)| notifier)
    }

    /// Reads what [`export_with_token`](Self::export_with_token) wrote.
    pub(super) fn import_with_token(from: &mut Reader) -> Result<(Self, Option<OwnedHandle>)> {
        let notifier = Self::new(from.object()?)?;
        let token = if from.get()? { Some(from.object()?) } else { None };
        Ok((notifier, token))
    }

    fn new(section: OwnedHandle) -> Result<Self> {
        let section = Section::adopt(section, LEN)?;
        let page = Arc::new(section.map(Access::ReadWrite)?);
        // Any holder may be the first to see it.
        if page.load(0) == 0 {
            MAGIC.stamp(&page);
        }
        MAGIC.check(&page)?;
        Ok(Self {
            section,
            sleepers: Arc::new(Sleepers::new(page)),
            listener: OnceLock::new(),
            asleep: Mutex::default(),
        })
    }

    pub fn export(&self, to: &mut Writer) -> Result<()> {
        self.export_with_token(None, to)
    }

    /// Writes the notifier, and any token by which the message counts as a signaller.
    pub(super) fn export_with_token(
        &self,
        token: Option<OwnedHandle>,
        to: &mut Writer,
    ) -> Result<()> {
        self.section.export(to, Access::ReadWrite)?;
        to.put(&token.is_some());
        if let Some(token) = token {
            to.object(token);
        }
        Ok(())
    }

    pub(super) fn page(&self) -> &Arc<Mapping> {
        self.sleepers.page()
    }

    /// Wakes whoever waits, after a change to their condition.
    #[inline]
    pub fn notify(&self) {
        self.sleepers.notify();
    }

    /// Wakes this process's sleepers, whatever the shared page says.
    pub fn wake_local(&self) {
        lock(&self.asleep).iter().for_each(|sleeper| semaphore::release(&**sleeper));
    }

    /// Announces a sleep. Check the condition after this, then call [`sleep`](Self::sleep).
    pub fn prepare_sleep(&self) -> Result<PreparedSleep<'_>> {
        let idle = lock(&IDLE_WAKERS).pop();
        let waker = idle.map_or_else(Waker::new, Ok)?;
        let slot = self.sleepers.add(&waker)?;
        lock(&self.asleep).push(waker.semaphore.clone());
        Ok(PreparedSleep { notifier: self, slot, waker: Some(waker) })
    }

    /// Returns after a notification since the sleep was prepared, at the deadline, or for no reason.
    pub fn sleep(&self, prepared: PreparedSleep<'_>, deadline: Deadline) {
        if let Some(waker) = &prepared.waker {
            wait(&*waker.semaphore, deadline.remaining());
        }
    }

    /// Asks for the callback of [`on_notify`](Self::on_notify) at the next notification. Check the
    /// condition after this.
    pub fn prepare_callback(&self) {
        if let Some(listener) = self.listener.get() {
            listener.arm();
        }
    }

    /// Sets the callback for the notifications that [`prepare_callback`](Self::prepare_callback)
    /// asks for. Only the first call counts.
    pub fn on_notify(&self, callback: Callback) -> Result<()> {
        _ = self.listener.set(Listener::new(self.sleepers.clone(), callback)?);
        Ok(())
    }
}

/// Makes a notifier's section, for all who may read under `descriptor`.
pub(super) fn create_section(path: &Path, descriptor: &Descriptor) -> Result<OwnedHandle> {
    path.create_section(LEN as u64, &descriptor.translated(READ | WRITE, 0))
}

impl Drop for PreparedSleep<'_> {
    fn drop(&mut self) {
        self.notifier.sleepers.remove(self.slot);
        if let Some(waker) = self.waker.take() {
            lock(&self.notifier.asleep).retain(|it| !Arc::ptr_eq(it, &waker.semaphore));
            lock(&IDLE_WAKERS).push(waker);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_notification_calls_the_kernel_only_for_a_waiter_and_only_once() {
        let notifier = Notifier::create(&Security::default()).unwrap();
        let kernel_calls = || {
            let before = notifier.sleepers.wakes();
            notifier.notify();
            notifier.sleepers.wakes() - before
        };
        assert_eq!(kernel_calls(), 0);
        notifier.sleep(notifier.prepare_sleep().unwrap(), Deadline::after(Duration::ZERO));
        assert_eq!(kernel_calls(), 0, "a waiter that has timed out");

        let sleeps = [(); 3].map(|()| notifier.prepare_sleep().unwrap());
        notifier.sleepers.add(&Waker::new().unwrap()).unwrap();
        assert_eq!([kernel_calls(), kernel_calls()], [4, 0], "three waiters and a dead one");
        for sleep in &sleeps {
            assert!(wait(&*sleep.waker.as_ref().unwrap().semaphore, Duration::ZERO));
        }
    }

    #[test]
    fn the_slots_of_dead_waiters_are_used_again() {
        let notifier = Notifier::create(&Security::default()).unwrap();
        let waker = Waker::new().unwrap();
        let refusal = (0..).find_map(|_| notifier.sleepers.add(&waker).err()).unwrap();
        assert_eq!(refusal.kind(), crate::ErrorKind::TooManyObjects);
        drop(waker);
        notifier.prepare_sleep().unwrap();
    }
}
