//! What the workers do. Each checks all that it sees, and accepts only the errors that its
//! scenario can cause.

use std::sync::Arc;
use std::thread;
use std::time::Duration;

use crossfence::{Device, Error, ErrorKind, Result};
use fastrand::Rng;

use crate::plan::Role;
use crate::status::{Activity, SharedStatus, Word};
use crate::worker::WorkerConfig;

mod fence;
mod probe;
mod receiver;
mod sender;
mod stamp;

pub use probe::Probe;

/// No wait has a timeout, since a last look at the deadline would hide a lost wake-up.
const FOREVER: Duration = Duration::MAX;

pub struct RoleRunner {
    pub config: WorkerConfig,
    pub device: Device,
    pub status: Arc<SharedStatus>,
    pub rng: Rng,
}

impl RoleRunner {
    pub fn run(mut self) -> ! {
        loop {
            match self.config.role {
                Role::Sender => self.send(),
                Role::Receiver | Role::Follower => self.receive(),
                Role::Signaller => self.signal(),
                Role::Waiter => self.wait(),
                Role::Auditor => unreachable!("it only answers"),
            }
        }
    }

    /// The frames or signals before it closes and starts over.
    fn iterations(&mut self) -> u64 {
        if self.config.is_victim { self.rng.u64(..24) } else { u64::MAX }
    }

    /// Sleeps for a moment, one time in `odds`, so that the others fall asleep or get ahead.
    fn sleep_sometimes(&mut self, odds: u8) {
        if self.rng.u8(..odds) == 0 {
            thread::sleep(Duration::from_micros(self.rng.u64(..300)));
        }
    }

    /// Waits out a checkpoint that it has come to. Gives the number of a new one, or 0 to go on.
    fn next_checkpoint(&self) -> u64 {
        loop {
            let checkpoint = self.status.get(Word::Checkpoint);
            if checkpoint == 0 || checkpoint != self.status.get(Word::CheckpointReached) {
                return checkpoint;
            }
            thread::sleep(Duration::from_millis(1));
        }
    }

    /// Tries to open the name, and gives `None` if that is to be tried again.
    fn try_open<T>(&mut self, open: impl FnOnce(&Self) -> Result<T>) -> Option<T> {
        let opened = self.status.during(Activity::Open, || open(self));
        match opened.as_ref().map_err(Error::kind) {
            Ok(_) => return opened.ok(),
            Err(ErrorKind::Timeout) => self.status.count(Word::Timeouts),
            Err(ErrorKind::NotFound) if self.config.scenario.targets_owner() => {}
            Err(_) => return Some(opened.unwrap()),
        }
        thread::sleep(Duration::from_micros(self.rng.u64(..1000)));
        None
    }

    /// Accepts the error that ended a wait, if it tells of an owner that may have gone.
    fn owner_has_gone(&self, error: Error) {
        assert!(self.config.scenario.targets_owner(), "{error}");
        if error.kind() != ErrorKind::Ended {
            assert_eq!(error.kind(), ErrorKind::Abandoned, "{error}");
            self.status.set(Word::AbandonedAt, crossfence::now().as_nanos() as u64);
            self.status.count(Word::Abandonments);
        }
    }
}
