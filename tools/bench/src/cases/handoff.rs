//! Signals and frames with no pixels drawn: the cost of the hand-off alone.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use crossfence::{Error, ErrorKind};
use crossfence_testkit::LONG;

use crate::links::Objects::{OneEachWay, OneForBoth};
use crate::links::{CacheLine, Fences, Futex, Iceoryx, Link, Streams, Xshmfence};
use crate::meter::process_cpu;
use crate::paced::{Pace, paced};
use crate::ping_pong::{Contender, ping_pong};
use crate::row::{Row, nanos};
use crate::side::Side;

const TIME: Duration = Duration::from_secs(3);
const LINKS: usize = 16;
const SMALL: (u32, u32) = (64, 64);
const POLL: Duration = Duration::ZERO;
/// A futex is at its best with no timer to set, so both it and its contenders wait for ever.
const FOR_EVER: Duration = Duration::MAX;

pub fn fence(side: &mut Side) -> Result<Vec<Row>> {
    let contenders = vec![
        // First, so that no spinning contender starts while the other side is still waking.
        Contender::new("libxshmfence", 4, || Xshmfence::new(side))?,
        Contender::new("cache line", LINKS, || CacheLine::<false>::new(side, OneEachWay))?,
        Contender::new("cache line, pausing", LINKS, || CacheLine::<true>::new(side, OneEachWay))?,
        Contender::new("cache line, exchanging", LINKS, || {
            CacheLine::<true, true>::new(side, OneEachWay)
        })?,
        Contender::new("fence", LINKS, || Fences::new(side, OneEachWay, LONG))?,
        Contender::new("one line for both ways", LINKS, || {
            CacheLine::<false>::new(side, OneForBoth)
        })?,
        Contender::new("one line for both ways, pausing", LINKS, || {
            CacheLine::<true>::new(side, OneForBoth)
        })?,
        Contender::new("one line for both ways, exchanging", LINKS, || {
            CacheLine::<true, true>::new(side, OneForBoth)
        })?,
        Contender::new("one fence for both ways", LINKS, || Fences::new(side, OneForBoth, LONG))?,
    ];
    ping_pong(side, contenders, TIME)
}

pub fn frame(side: &mut Side) -> Result<Vec<Row>> {
    let contenders = vec![
        Contender::new("iceoryx2, polling", LINKS, || Iceoryx::new(side))?,
        Contender::new("64x64, polling", LINKS, || Streams::new(side, SMALL, POLL))?,
        Contender::new("7680x4320, polling", LINKS, || Streams::new(side, (7680, 4320), POLL))?,
        Contender::new("64x64, waiting", LINKS, || Streams::new(side, SMALL, LONG))?,
    ];
    ping_pong(side, contenders, TIME)
}

pub fn one_core(side: &mut Side) -> Result<Vec<Row>> {
    let contenders = vec![
        Contender::new("futex", 4, || Futex::new(side, FOR_EVER))?,
        Contender::new("fence", 4, || Fences::new(side, OneEachWay, FOR_EVER))?,
        Contender::new("stream", 4, || Streams::new(side, SMALL, FOR_EVER))?,
    ];
    ping_pong(side, contenders, TIME)
}

pub fn asleep(side: &mut Side) -> Result<Vec<Row>> {
    let links: &mut [(_, &mut dyn Link)] = &mut [
        ("futex", &mut Futex::new(side, FOR_EVER)?),
        ("fence", &mut Fences::new(side, OneEachWay, FOR_EVER)?),
        ("futex, with a timeout", &mut Futex::new(side, LONG)?),
        ("fence, with a timeout", &mut Fences::new(side, OneEachWay, LONG)?),
    ];
    paced(side, links, &Pace { period: Duration::from_micros(200), burst: 50, rounds: 60 })
}

pub fn at_60_fps(side: &mut Side) -> Result<Vec<Row>> {
    let links: &mut [(_, &mut dyn Link)] = &mut [
        ("futex", &mut Futex::new(side, FOR_EVER)?),
        ("fence", &mut Fences::new(side, OneEachWay, FOR_EVER)?),
        ("stream", &mut Streams::new(side, SMALL, FOR_EVER)?),
    ];
    paced(side, links, &Pace { period: Duration::from_secs(1) / 60, burst: 10, rounds: 20 })
}

pub fn idle(side: &mut Side) -> Result<Vec<Row>> {
    const SILENCE: Duration = Duration::from_secs(1);
    const WAITS: u64 = 3;
    let mut link = Streams::new(side, SMALL, SILENCE)?;
    let (mut times, mut cpu) = (Vec::new(), Duration::ZERO);
    for number in 1..=WAITS {
        link.prepare(number)?;
        link.send(number)?;
        side.barrier();
        ensure!(link.receive(number)? == number, "a frame is missing");
        if side.is_first() {
            let (started, cpu_before) = (Instant::now(), process_cpu());
            let end = link.receive(number + 1).err();
            cpu += process_cpu() - cpu_before;
            times.push(nanos(started.elapsed()));
            let kind = end.and_then(|end| end.downcast_ref().map(Error::kind));
            ensure!(kind == Some(ErrorKind::Timeout), "the wait ended with {kind:?}");
        }
        side.barrier();
    }
    Ok(if side.is_first() { vec![Row::new("wait", times)?.with_cpu(cpu, WAITS)] } else { vec![] })
}
