//! The ways in which two processes pass a rising number to each other.

mod bare;
mod gstreamer;
mod iceoryx;
mod ours;
mod page;
mod stream_end;
mod xshmfence;

use anyhow::Result;
use crossfence::{Format, TextureDesc};

pub use self::bare::{CacheLine, Futex};
pub use self::gstreamer::{Gstreamer, Sink, version as gstreamer_version};
pub use self::iceoryx::Iceoryx;
pub use self::ours::{Fences, Streams};
pub use self::stream_end::StreamEnd;
pub use self::xshmfence::Xshmfence;

pub const FRAME_4K: TextureDesc = TextureDesc::new(3840, 2160, Format::Rgba8);
pub const FRAME_4K_LEN: usize = (FRAME_4K.width * FRAME_4K.height * 4) as usize;

/// One end of a connection. Each direction counts from 1.
pub trait Link {
    /// Does what a sender can do before it has anything to say.
    fn prepare(&mut self, _number: u64) -> Result<()> {
        Ok(())
    }

    fn send(&mut self, number: u64) -> Result<()>;

    /// Waits for `number`, or a later one, and gives what came.
    fn receive(&mut self, number: u64) -> Result<u64>;
}

/// Whether both directions go through one object.
#[derive(Clone, Copy, PartialEq)]
pub enum Objects {
    OneEachWay,
    OneForBoth,
}

/// Lets both directions share a rising value: the first side sends the odd ones.
#[derive(Clone, Copy)]
struct Numbering {
    step: u64,
    own_lead: u64,
    other_lead: u64,
}

impl Numbering {
    fn new(objects: Objects, is_first: bool) -> Self {
        match objects {
            Objects::OneEachWay => Self { step: 0, own_lead: 0, other_lead: 0 },
            Objects::OneForBoth => {
                Self { step: 1, own_lead: is_first.into(), other_lead: (!is_first).into() }
            }
        }
    }

    fn sent(self, number: u64) -> u64 {
        (number << self.step) - self.own_lead
    }

    fn awaited(self, number: u64) -> u64 {
        (number << self.step) - self.other_lead
    }

    fn number(self, seen: u64) -> u64 {
        (seen + self.other_lead) >> self.step
    }
}

/// Whether a message has its number written into its payload, for the receiver to check. Few do,
/// since touching the payload is the user's cost and not the hand-off's.
fn is_stamped(number: u64) -> bool {
    number % 1024 == 1
}

/// Makes a frame of zeros that starts with its number. The first ones give the memory its pages.
pub fn stamp(frame: &mut [u8], number: u64) {
    if number <= 8 {
        frame.fill(0);
    }
    frame[..8].copy_from_slice(&number.to_le_bytes());
}

/// How much of a stamped frame its receiver reads.
#[derive(Clone, Copy)]
pub enum Reads {
    Stamp,
    Whole,
}

impl Reads {
    /// Not inlined, so that every contender runs the same machine code.
    #[inline(never)]
    pub fn number(self, frame: &[u8]) -> u64 {
        let read = match self {
            Self::Stamp => &frame[..8],
            Self::Whole => frame,
        };
        read.as_chunks().0.iter().fold(0, |sum, word| sum ^ u64::from_le_bytes(*word))
    }
}
