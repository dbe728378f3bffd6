//! Whole frames in one direction. The time runs until the receiver has done with the last of a burst.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use super::links::{Futex, Link};
use super::meter::process_cpu;
use super::row::{Row, nanos};
use super::side::Side;

/// The rounds that fill rings and fault pages in, and are not counted.
pub const WARM_UP: u64 = 4;

pub struct Contender {
    name: &'static str,
    link: Box<dyn Link>,
    burst: u64,
    times: Vec<f64>,
    cpu: Duration,
}

impl Contender {
    /// With a `burst` of 1, no frame overlaps the next.
    pub fn new(name: &'static str, burst: u64, link: impl Link + 'static) -> Self {
        Self { name, link: Box::new(link), burst, times: Vec::new(), cpu: Duration::ZERO }
    }
}

pub fn one_way(
    side: &mut Side,
    mut contenders: Vec<Contender>,
    time: Duration,
) -> Result<Vec<Row>> {
    let mut turns = Futex::new(side, Duration::MAX)?;
    let (mut round, mut turn, mut started) = (0, 0, Instant::now());
    while round <= WARM_UP || side.agree(started.elapsed() < time) {
        for Contender { link, burst, times, cpu, .. } in &mut contenders {
            turn += 1;
            let mut numbers = round * *burst + 1..=(round + 1) * *burst;
            if side.is_first() {
                turns.send(turn)?;
            } else {
                turns.receive(turn)?;
            }
            let (cpu_before, before) = (process_cpu(), Instant::now());
            if side.is_first() {
                numbers.try_for_each(|number| link.send(number))?;
                turns.receive(turn)?;
            } else {
                for number in numbers {
                    let found = link.receive(number)?;
                    ensure!(found == number, "frame {found} came in place of {number}");
                }
                turns.send(turn)?;
            }
            if round >= WARM_UP {
                times.push(nanos(before.elapsed()) / *burst as f64);
                *cpu += process_cpu() - cpu_before;
            }
        }
        round += 1;
        if round == WARM_UP {
            started = Instant::now();
        }
    }

    let mut rows = Vec::new();
    for Contender { name, burst, times, cpu, .. } in &mut contenders {
        let (cpu, frames) = (side.sum(*cpu), times.len() as u64 * *burst);
        rows.push(Row::new(name, std::mem::take(times))?.with_cpu(cpu, frames));
    }
    Ok(rows)
}
