//! The limits: what the processor and the kernel take with nothing around them.

use std::sync::atomic::Ordering::{Acquire, Release, SeqCst};
use std::sync::atomic::{AtomicU32, AtomicU64};
use std::time::Duration;

use anyhow::Result;
use rustix::io::Errno;
use rustix::thread::futex::{self, Flags, Timespec};

use super::page::Page;
use super::{Link, Numbering, Objects};
use crate::side::Side;

/// A store, and a loop of loads. Whether a `PAUSE` in the loop helps, or an exchange in place of the
/// store, depends on the processor.
pub struct CacheLine<const PAUSE: bool, const EXCHANGE: bool = false> {
    own: &'static AtomicU64,
    other: &'static AtomicU64,
    numbering: Numbering,
}

impl<const PAUSE: bool, const EXCHANGE: bool> CacheLine<PAUSE, EXCHANGE> {
    pub fn new(side: &mut Side, objects: Objects) -> Result<Self> {
        let (own, other) = Page::pair(side)?;
        let (own, other) = match (objects, own.word(0), other.word(0)) {
            (Objects::OneEachWay, own, other) => (own, other),
            (Objects::OneForBoth, own, _) if side.is_first() => (own, own),
            (Objects::OneForBoth, _, other) => (other, other),
        };
        Ok(Self { own, other, numbering: Numbering::new(objects, side.is_first()) })
    }
}

impl<const PAUSE: bool, const EXCHANGE: bool> Link for CacheLine<PAUSE, EXCHANGE> {
    #[inline]
    fn send(&mut self, number: u64) -> Result<()> {
        if EXCHANGE {
            self.own.swap(self.numbering.sent(number), SeqCst);
        } else {
            self.own.store(self.numbering.sent(number), Release);
        }
        Ok(())
    }

    #[inline]
    fn receive(&mut self, number: u64) -> Result<u64> {
        let awaited = self.numbering.awaited(number);
        loop {
            let seen = self.other.load(Acquire);
            if seen >= awaited {
                return Ok(self.numbering.number(seen));
            }
            if PAUSE {
                std::hint::spin_loop();
            }
        }
    }
}

/// A store and a wake; a load and a sleep.
pub struct Futex {
    own: &'static AtomicU32,
    other: &'static AtomicU32,
    timeout: Option<Timespec>,
}

impl Futex {
    /// With `Duration::MAX` the kernel sets no timer.
    pub fn new(side: &mut Side, timeout: Duration) -> Result<Self> {
        let (own, other) = Page::pair(side)?;
        Ok(Self { own: own.futex(), other: other.futex(), timeout: timeout.try_into().ok() })
    }
}

impl Link for Futex {
    #[inline]
    fn send(&mut self, number: u64) -> Result<()> {
        self.own.store(number.try_into()?, Release);
        futex::wake(self.own, Flags::empty(), 1)?;
        Ok(())
    }

    #[inline]
    fn receive(&mut self, number: u64) -> Result<u64> {
        loop {
            let seen = self.other.load(Acquire);
            if u64::from(seen) >= number {
                return Ok(seen.into());
            }
            match futex::wait(self.other, Flags::empty(), seen, self.timeout.as_ref()) {
                Ok(()) | Err(Errno::AGAIN | Errno::INTR) => {}
                Err(error) => return Err(error.into()),
            }
        }
    }
}
