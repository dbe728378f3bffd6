//! What the actors do. Each checks all that it sees, and accepts only the errors that its scene
//! can cause.

use std::sync::Arc;
use std::thread;
use std::time::Duration;

use crossfence::{Device, Error, ErrorKind, Result};
use fastrand::Rng;

use crate::actor::Part;
use crate::plan::Role;
use crate::slate::{Activity, Slate, Word};

mod fence;
mod probe;
mod receiver;
mod sender;
mod stamp;

pub use probe::Probe;

/// No wait has a timeout, since a last look at the deadline would hide a lost wake-up.
const FOREVER: Duration = Duration::MAX;

pub struct Stage {
    pub part: Part,
    pub device: Device,
    pub slate: Arc<Slate>,
    pub rng: Rng,
}

impl Stage {
    pub fn play(mut self) -> ! {
        loop {
            match self.part.role {
                Role::Sender => self.send(),
                Role::Receiver | Role::Follower => self.receive(),
                Role::Signaller => self.signal(),
                Role::Waiter => self.wait(),
                Role::Auditor => unreachable!("it only answers"),
            }
        }
    }

    /// The frames or signals before it closes and starts over.
    fn span(&mut self) -> u64 {
        if self.part.is_victim { self.rng.u64(..24) } else { u64::MAX }
    }

    /// Sleeps for a moment, one time in `odds`, so that the others fall asleep or get ahead.
    fn dawdle(&mut self, odds: u8) {
        if self.rng.u8(..odds) == 0 {
            thread::sleep(Duration::from_micros(self.rng.u64(..300)));
        }
    }

    /// Waits out a rest that it has come to. Gives the number of a new one, or 0 to go on.
    fn next_rest(&self) -> u64 {
        loop {
            let rest = self.slate.get(Word::Rest);
            if rest == 0 || rest != self.slate.get(Word::Rested) {
                return rest;
            }
            thread::sleep(Duration::from_millis(1));
        }
    }

    /// Tries to open the name, and gives `None` if that is to be tried again.
    fn try_open<T>(&mut self, open: impl FnOnce(&Self) -> Result<T>) -> Option<T> {
        let opened = self.slate.during(Activity::Open, || open(self));
        match opened.as_ref().map_err(Error::kind) {
            Ok(_) => return opened.ok(),
            Err(ErrorKind::Timeout) => self.slate.count(Word::Timeouts),
            Err(ErrorKind::NotFound) if self.part.scene.strikes_owner() => {}
            Err(_) => return Some(opened.unwrap()),
        }
        thread::sleep(Duration::from_micros(self.rng.u64(..1000)));
        None
    }

    /// Accepts the error that ended a wait, if it tells of an owner that may have gone.
    fn owner_has_gone(&self, error: Error) {
        assert!(self.part.scene.strikes_owner(), "{error}");
        if error.kind() != ErrorKind::Ended {
            assert_eq!(error.kind(), ErrorKind::Abandoned, "{error}");
            self.slate.set(Word::AbandonedAt, crossfence::now().as_nanos() as u64);
            self.slate.count(Word::Abandonments);
        }
    }
}
