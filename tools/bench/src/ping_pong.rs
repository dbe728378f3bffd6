//! Ping-pong: one way is half a round trip.
//!
//! The contenders take turns in short bursts, so that all meet the same machine. Each has several
//! links, since the time of a cache line follows its address. A burst is timed in batches for the
//! median, so that the clock costs next to nothing, and then trip by trip for the 99th percentile.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use super::links::Link;
use super::meter::process_cpu;
use super::row::{Row, nanos, quantile};
use super::side::Side;

const BATCH: u64 = 32;
const BATCHES: u64 = 8;
const SINGLES: u64 = 128;
/// Lets the other side arrive, and refills the caches.
const WARM_UP: u64 = 64;

pub struct Contender {
    name: &'static str,
    links: Vec<Box<dyn BurstRunner>>,
    samples: Samples,
}

#[derive(Default)]
struct Samples {
    batches: Vec<f64>,
    singles: Vec<f64>,
    cpu: Duration,
    ways: u64,
}

impl Contender {
    pub fn new<L: Link + 'static>(
        name: &'static str,
        count: usize,
        mut link: impl FnMut() -> Result<L>,
    ) -> Result<Self> {
        let new_runner = |_| {
            let mut link = link()?;
            link.prepare(1)?;
            Ok(Box::new(Counted { link, number: 0 }) as _)
        };
        Ok(Self {
            name,
            links: (0..count).map(new_runner).collect::<Result<_>>()?,
            samples: Samples::default(),
        })
    }
}

pub fn ping_pong(
    side: &mut Side,
    mut contenders: Vec<Contender>,
    time: Duration,
) -> Result<Vec<Row>> {
    let is_first = side.is_first();
    let links = contenders.iter().map(|it| it.links.len()).max().unwrap_or_default();
    let round = |contenders: &mut [Contender]| {
        for index in 0..links {
            for Contender { links, samples, .. } in &mut *contenders {
                let count = links.len();
                links[index % count].burst(is_first, samples)?;
            }
        }
        anyhow::Ok(())
    };
    side.barrier();
    round(&mut contenders)?;
    contenders.iter_mut().for_each(|it| it.samples = Samples::default());
    let started = Instant::now();
    while side.agree(started.elapsed() < time) {
        round(&mut contenders)?;
    }

    let mut rows = Vec::new();
    for Contender { name, samples, .. } in &mut contenders {
        let cpu = side.sum(samples.cpu);
        if is_first {
            let row =
                Row::new(name, std::mem::take(&mut samples.singles))?.with_cpu(cpu, samples.ways);
            rows.push(Row { median: quantile(&mut samples.batches, 0.5), ..row });
        }
    }
    side.barrier();
    Ok(rows)
}

/// A whole burst behind one dynamic call, so that the timed loops have none.
trait BurstRunner {
    fn burst(&mut self, is_first: bool, samples: &mut Samples) -> Result<()>;
}

struct Counted<L> {
    link: L,
    number: u64,
}

impl<L: Link> BurstRunner for Counted<L> {
    fn burst(&mut self, is_first: bool, samples: &mut Samples) -> Result<()> {
        const TRIPS: u64 = BATCHES * BATCH + SINGLES;
        self.trips(is_first, WARM_UP)?;
        let cpu = process_cpu();
        if is_first {
            let batches = self.timed::<{ BATCHES as usize }>(BATCH)?;
            let singles = self.timed::<{ SINGLES as usize }>(1)?;
            samples.cpu += process_cpu() - cpu;
            samples.batches.extend(batches);
            samples.singles.extend(singles);
        } else {
            self.trips(false, TRIPS)?;
            samples.cpu += process_cpu() - cpu;
        }
        samples.ways += 2 * TRIPS;
        Ok(())
    }
}

impl<L: Link> Counted<L> {
    /// The time one way, in each of `N` batches of `trips`.
    fn timed<const N: usize>(&mut self, trips: u64) -> Result<[f64; N]> {
        let mut last = Instant::now();
        let mut ends = [last; N];
        for end in &mut ends {
            self.trips(true, trips)?;
            *end = Instant::now();
        }
        Ok(ends.map(|end| nanos(end - std::mem::replace(&mut last, end)) / (2 * trips) as f64))
    }

    #[inline]
    fn trips(&mut self, is_first: bool, count: u64) -> Result<()> {
        for _ in 0..count {
            self.number += 1;
            if !is_first {
                self.receive()?;
            }
            self.link.send(self.number)?;
            self.link.prepare(self.number + 1)?;
            if is_first {
                self.receive()?;
            }
        }
        Ok(())
    }

    #[inline]
    fn receive(&mut self) -> Result<()> {
        let number = self.link.receive(self.number)?;
        ensure!(number == self.number, "{number} came in place of {}", self.number);
        Ok(())
    }
}
