//! 4K frames in host memory, as fast as they go and with none dropped. The source writes only each
//! frame's number, so it is not the bottleneck.

#![allow(unsafe_code)]

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use crossfence::{Device, Route, Texture};

use crate::links::{FRAME_4K_LEN, Gstreamer, Link, Reads, Sink, StreamEnd, stamp};
use crate::one_way::{Contender, one_way};
use crate::row::Row;
use crate::side::Side;

pub fn passed(side: &mut Side) -> Result<Vec<Row>> {
    run(side, Reads::Stamp, 20_000, 500)
}

pub fn read(side: &mut Side) -> Result<Vec<Row>> {
    run(side, Reads::Whole, 16, 16)
}

/// The bursts are long enough for their start not to count.
fn run(side: &mut Side, reads: Reads, our_burst: u64, their_burst: u64) -> Result<Vec<Row>> {
    let end = StreamEnd::new(side, &Device::cpu(), (Route::Mapped, Route::Mapped))?;
    let contenders = vec![
        Contender::new("crossfence", our_burst, Mapped { end, reads }),
        Contender::new("unixfdsink", their_burst, Gstreamer::new(side, Sink::Unixfd, reads)?),
        Contender::new("shmsink", their_burst, Gstreamer::new(side, Sink::Shm, reads)?),
        Contender::new("shmsink, copying", 16, Gstreamer::new(side, Sink::ShmCopying, reads)?),
    ];
    one_way(side, contenders, Duration::from_secs(5))
}

struct Mapped {
    end: StreamEnd,
    reads: Reads,
}

impl Link for Mapped {
    fn send(&mut self, number: u64) -> Result<()> {
        let frame = self.end.acquire()?;
        // SAFETY: no receiver reads an acquired frame.
        stamp(unsafe { &mut *bytes(frame.texture())? }, number);
        frame.publish()?;
        Ok(())
    }

    fn receive(&mut self, _: u64) -> Result<u64> {
        let frame = self.end.next()?;
        // SAFETY: the sender is ours, and leaves a held frame alone.
        Ok(self.reads.number(unsafe { &*bytes(frame.texture())? }))
    }
}

fn bytes(texture: &Texture) -> Result<*mut [u8]> {
    let memory = texture.host_memory().context("the frame is not in host memory")?;
    ensure!(memory.layout().size() == FRAME_4K_LEN as u64, "the frame is not packed 4K");
    Ok(std::ptr::slice_from_raw_parts_mut(memory.as_ptr(), FRAME_4K_LEN))
}
