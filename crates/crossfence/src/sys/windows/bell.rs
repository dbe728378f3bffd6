//! Sleeping and waking across processes, and knowing which peers are still there.
//!
//! A bell is a section that every holder may write, read-only ones too. It has a table of
//! [sleepers](super::sleepers) and one of [seats](super::seats), and nothing in it outlasts its
//! holders, so that one which has gone can be made anew.

use std::os::windows::io::OwnedHandle;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, OnceLock};

use super::account::Identity;
use super::descriptor::Descriptor;
use super::ear::Ear;
use super::life::Life;
use super::nt::Path;
use super::seats::{self, Entry, Seats};
use super::section::{READ, WRITE};
use super::sleepers::{Sleepers, Slot, Waker, release};
use super::{Section, random, wait};
use crate::ipc::page::Magic;
use crate::ipc::wire::{Reader, Writer};
use crate::sys::Callback;
use crate::sys::Security;
use crate::sys::lock::lock;
use crate::types::deadline::Deadline;
use crate::{Access, Result};

const MAGIC: Magic = Magic(*b"XFBL");
pub(super) const BELL_PREFIX: &str = "crossfence-bell-";

/// The seat of a handle that is on its way to a peer.
const IN_TRANSIT: u32 = 0;

/// Semaphores that no thread is asleep on. There are as many as threads have ever slept at once.
static IDLE_WAKERS: Mutex<Vec<Waker>> = Mutex::new(Vec::new());

pub(crate) struct Notifier {
    section: Section,
    sleepers: Arc<Sleepers>,
    seats: Seats,
    seat: Mutex<Option<Entry>>,
    ear: OnceLock<Arc<Ear>>,
    /// This process's sleepers, in a list that no peer can erase.
    asleep: Mutex<Vec<Arc<OwnedHandle>>>,
}

/// A place among the sleepers.
pub(crate) struct Ticket<'a> {
    bell: &'a Notifier,
    slot: Slot,
    waker: Option<Waker>,
}

impl Notifier {
    pub fn create(security: &Security) -> Result<Self> {
        let path = Identity::get()?.home().join(&format!("{BELL_PREFIX}{:032x}", random()));
        Self::new(create_section(&path, &Descriptor::of(security)?)?)
    }

    /// The seat that the message holds lasts until `join` returns, so that it can take its own.
    pub fn import<T>(from: &mut Reader, join: impl FnOnce(Self) -> Result<T>) -> Result<T> {
        let bell = Self::new(from.object()?)?;
        let _token = from.get::<bool>()?.then(|| from.object()).transpose()?;
        join(bell)
    }

    /// Every bell has seats here.
    pub fn create_with_seats(security: &Security) -> Result<Self> {
        Self::create(security)
    }

    pub fn import_with_seats<T>(
        from: &mut Reader,
        _granted: Access,
        _access: Access,
        join: impl FnOnce(Self) -> Result<T>,
    ) -> Result<T> {
        Self::import(from, join)
    }

    /// A reader writes the page too, to say that it sleeps.
    pub fn export_to_reader(&self, to: &mut Writer) -> Result<()> {
        self.export(to, false)
    }

    fn new(section: OwnedHandle) -> Result<Self> {
        let section = Section::adopt(section, seats::END)?;
        let page = Arc::new(section.map(Access::ReadWrite)?);
        // Any holder may be the first to see it.
        if page.words()[0].load(Relaxed) == 0 {
            MAGIC.stamp(&page);
        }
        MAGIC.check(&page)?;
        let (sleepers, seats) = (Arc::new(Sleepers::new(page.clone())), Seats(page));
        let (seat, ear, asleep) = Default::default();
        Ok(Self { section, sleepers, seats, seat, ear, asleep })
    }

    /// Writes the bell for a peer. If `seated`, the message holds a seat until it is dropped.
    pub fn export(&self, to: &mut Writer, seated: bool) -> Result<()> {
        self.section.export(to, Access::ReadWrite)?;
        to.put(&seated);
        if seated {
            let (life, token) = Life::travelling()?;
            self.seats.take(life, IN_TRANSIT)?;
            self.notify();
            to.object(token);
        }
        Ok(())
    }

    /// Holds `seat`, which is not 0, until the bell is dropped or the process ends.
    pub fn take_seat(&self, seat: u32) -> Result<()> {
        *lock(&self.seat) = Some(self.seats.take(Life::own()?, seat)?);
        // Those who wait must start to watch this process.
        self.notify();
        Ok(())
    }

    /// Gives the seat up, and has the peers look.
    pub fn leave_seat(&self) {
        let entry = lock(&self.seat).take();
        if let Some(entry) = entry {
            self.seats.vacate(entry);
            self.notify();
        }
    }

    /// Nothing counts them here, so the seats are asked each time.
    pub fn departures(&self) -> Option<u64> {
        None
    }

    /// Whether another bell holds `seat`, or with `None` any seat.
    pub fn is_seated_elsewhere(&self, seat: Option<u32>) -> Result<bool> {
        let own = lock(&self.seat).as_ref().map(|entry| entry.index);
        let is_meant =
            |it: &Entry| Some(it.index) != own && seat.is_none_or(|seat| it.seat == seat);
        let is_there = |entry: Entry| {
            let watch = self.ear.get().and_then(|ear| ear.watch_of(entry.life));
            let has_ended = watch.map_or_else(|| entry.life.has_ended(), |it| it.has_ended());
            if has_ended {
                self.seats.vacate(entry);
                // Watchers stop following an empty seat, perhaps before its death has reached them.
                self.notify();
            }
            !has_ended
        };
        // A seat can pass from an entry that is yet to be read to one that has been read already.
        let is_surely_empty = || {
            let changes = self.seats.changes();
            match self.seats.entries().filter(is_meant).any(is_there) {
                true => Some(false),
                false => (self.seats.changes() == changes).then_some(true),
            }
        };
        // If it never holds still, someone is there.
        Ok((0..64).find_map(|_| is_surely_empty()) != Some(true))
    }

    /// Wakes whoever waits, after a change to their condition.
    #[inline]
    pub fn notify(&self) {
        self.sleepers.notify();
    }

    /// Wakes this process's sleepers, whatever the shared page says.
    pub fn wake_local(&self) {
        lock(&self.asleep).iter().for_each(|semaphore| release(&**semaphore));
    }

    /// Announces a sleep. Check the condition after this, then call [`sleep`](Self::sleep).
    pub fn prepare_sleep(&self) -> Result<Ticket<'_>> {
        let idle = lock(&IDLE_WAKERS).pop();
        let waker = idle.map_or_else(Waker::new, Ok)?;
        let slot = self.sleepers.add(&waker)?;
        lock(&self.asleep).push(waker.semaphore.clone());
        let ticket = Ticket { bell: self, slot, waker: Some(waker) };
        self.ear.get().map_or(Ok(()), |ear| ear.follow_seats())?;
        Ok(ticket)
    }

    /// Returns after a ring since the ticket was made, at the deadline, or for no reason.
    pub fn sleep(&self, ticket: Ticket<'_>, deadline: Deadline) {
        if let Some(waker) = &ticket.waker {
            wait(&*waker.semaphore, deadline.remaining());
        }
    }

    /// Asks for the callback of [`listen`](Self::listen) at the next ring. Check the condition
    /// after this.
    pub fn prepare_callback(&self) {
        if let Some(ear) = self.ear.get() {
            ear.expect_ring();
        }
    }

    /// From now on calls `callback` at each notification that
    /// [`prepare_callback`](Self::prepare_callback) asked for.
    pub fn on_notify(&self, callback: Callback) -> Result<()> {
        self.listen(|| (callback, Arc::new(|| {})))
    }

    /// From now on calls `on_ring` after a prepared ring, and `on_departure` when a seat may have
    /// been left. Only the first call counts.
    pub fn listen(&self, callbacks: impl FnOnce() -> (Callback, Callback)) -> Result<()> {
        if self.ear.get().is_none() {
            _ = self.ear.set(Ear::new(self.sleepers.clone(), self.seats.clone(), callbacks())?);
        }
        self.ear.wait().follow_seats()
    }
}

/// Makes a bell's section, for all who may read under `descriptor`.
pub(super) fn create_section(path: &Path, descriptor: &Descriptor) -> Result<OwnedHandle> {
    path.create_section(seats::END as u64, &descriptor.translated(READ | WRITE, 0))
}

impl Drop for Notifier {
    fn drop(&mut self) {
        self.leave_seat();
    }
}

impl Drop for Ticket<'_> {
    fn drop(&mut self) {
        self.bell.sleepers.remove(self.slot);
        if let Some(waker) = self.waker.take() {
            lock(&self.bell.asleep).retain(|it| !Arc::ptr_eq(it, &waker.semaphore));
            lock(&IDLE_WAKERS).push(waker);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_ring_calls_the_kernel_only_for_a_waiter_and_only_once() {
        let bell = Notifier::create(&Security::default()).unwrap();
        let calls_of_a_ring = || {
            let before = bell.sleepers.wakes();
            bell.notify();
            bell.sleepers.wakes() - before
        };
        assert_eq!(calls_of_a_ring(), 0);
        bell.sleep(bell.prepare_sleep().unwrap(), Deadline::after(Duration::ZERO));
        assert_eq!(calls_of_a_ring(), 0, "a waiter that has timed out");

        let tickets = [(); 3].map(|()| bell.prepare_sleep().unwrap());
        bell.sleepers.add(&Waker::new().unwrap()).unwrap();
        assert_eq!([calls_of_a_ring(), calls_of_a_ring()], [4, 0], "three waiters and a dead one");
        for ticket in &tickets {
            assert!(wait(&*ticket.waker.as_ref().unwrap().semaphore, Duration::ZERO));
        }
    }

    #[test]
    fn the_slots_of_dead_waiters_are_used_again() {
        let (bell, waker) =
            (Notifier::create(&Security::default()).unwrap(), Waker::new().unwrap());
        let refusal = (0..).find_map(|_| bell.sleepers.add(&waker).err()).unwrap();
        assert_eq!(refusal.kind(), crate::ErrorKind::TooManyObjects);
        drop(waker);
        bell.prepare_sleep().unwrap();
    }
}
