//! Follows a bell in the background.
//!
//! All the bells of a process share one semaphore, the doorbell, and all share one wait for each
//! peer, so that neither waits nor threads grow with the number of objects.

use std::sync::{Arc, Mutex, OnceLock, Weak};

use super::life::{Life, Watch};
use super::pool::{self, Wait};
use super::seats::Seats;
use super::sleepers::{Sleepers, Slot, Waker};
use crate::Result;
use crate::sys::Callback;
use crate::sys::lock::lock;

struct Doorbell {
    waker: Waker,
    wait: Wait,
    /// The ears that expect a ring.
    expecting: Mutex<Vec<Weak<Ear>>>,
    /// Swapped with `expecting`, so that answering allocates nothing.
    spare: Mutex<Vec<Weak<Ear>>>,
}

impl Doorbell {
    fn get() -> Result<&'static Self> {
        static DOORBELL: OnceLock<Doorbell> = OnceLock::new();
        if let Some(doorbell) = DOORBELL.get() {
            return Ok(doorbell);
        }
        let waker = Waker::new()?;
        let answer = Arc::new(|| DOORBELL.get().map_or((), Self::answer));
        let wait = Wait::new(waker.semaphore.clone(), answer)?;
        let (expecting, spare) = Default::default();
        let is_first = DOORBELL.set(Self { waker, wait, expecting, spare }).is_ok();
        let doorbell = DOORBELL.wait();
        if is_first {
            doorbell.wait.arm();
        }
        Ok(doorbell)
    }

    fn expect(&self, ear: &Arc<Ear>) {
        let mut expecting = lock(&self.expecting);
        if expecting.len() == expecting.capacity() {
            expecting.retain(|ear| ear.strong_count() > 0);
        }
        expecting.push(Arc::downgrade(ear));
    }

    fn answer(&self) {
        let mut ears = lock(&self.spare);
        std::mem::swap(&mut *ears, &mut *lock(&self.expecting));
        for ear in ears.drain(..).filter_map(|ear| ear.upgrade()) {
            let wakes = &mut |wakes: &mut u64| *wakes != ear.sleepers.wakes();
            let has_rung = lock(&ear.ring).wakes.take_if(wakes).is_some();
            match has_rung {
                true => pool::call(|| (ear.on_ring)()),
                false => self.expect(&ear),
            }
        }
        self.wait.arm();
    }
}

pub(super) struct Ear {
    doorbell: &'static Doorbell,
    sleepers: Arc<Sleepers>,
    seats: Seats,
    on_ring: Callback,
    on_departure: Callback,
    ring: Mutex<Ring>,
    peers: Mutex<Peers>,
}

#[derive(Default)]
struct Ring {
    slot: Option<Slot>,
    /// The count of wake-ups, if a ring has been expected since then.
    wakes: Option<u64>,
    /// Stands in for the doorbell while there is no slot, or a peer cannot be watched.
    fallback: Option<pool::Timer>,
}

#[derive(Default)]
struct Peers {
    /// The state of the table that `watches` follow.
    changes: Option<u64>,
    watches: Vec<Arc<Watch>>,
}

impl Ear {
    pub fn new(
        sleepers: Arc<Sleepers>,
        seats: Seats,
        (on_ring, on_departure): (Callback, Callback),
    ) -> Result<Arc<Self>> {
        let (doorbell, (ring, peers)) = (Doorbell::get()?, Default::default());
        Ok(Arc::new(Self { doorbell, sleepers, seats, on_ring, on_departure, ring, peers }))
    }

    /// Asks for `on_ring` at the next ring.
    pub fn expect_ring(self: &Arc<Self>) {
        const RETRY_INTERVAL: std::time::Duration = std::time::Duration::from_millis(10);
        let mut ring = lock(&self.ring);
        if ring.wakes.is_none() {
            ring.wakes = Some(self.sleepers.wakes());
            self.doorbell.expect(self);
        }
        let slot = self.sleepers.add(&self.doorbell.waker).ok();
        if let Some(earlier) = std::mem::replace(&mut ring.slot, slot) {
            self.sleepers.remove(earlier);
        }
        if slot.is_some() && self.follow_seats().is_ok() {
            ring.fallback = None;
        } else if ring.fallback.is_none() {
            ring.fallback = pool::Timer::every(RETRY_INTERVAL, self.on_ring.clone()).ok();
        }
    }

    /// Watches those who have taken a seat since the last call. Taking one rings the bell.
    pub fn follow_seats(&self) -> Result<()> {
        let (mut peers, changes) = (lock(&self.peers), Some(self.seats.changes()));
        if peers.changes != changes {
            let mut lives: Vec<_> = self.seats.entries().map(|entry| entry.life).collect();
            lives.sort_unstable();
            lives.dedup();
            let others = lives.into_iter().filter(|life| !life.is_own());
            let watches =
                others.map(|life| life.watch(&self.on_departure)).collect::<Result<_>>()?;
            *peers = Peers { changes, watches };
        }
        Ok(())
    }

    pub fn watch_of(&self, life: Life) -> Option<Arc<Watch>> {
        lock(&self.peers).watches.iter().find(|watch| watch.life == life).cloned()
    }
}

impl Drop for Ear {
    fn drop(&mut self) {
        lock(&self.ring).slot.into_iter().for_each(|slot| self.sleepers.remove(slot));
    }
}
