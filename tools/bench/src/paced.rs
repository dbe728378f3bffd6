//! One side sends at a steady rate to another that sleeps in between.
//!
//! A round trip would find the sender awake, so each way is timed on the clock that both share.

use std::thread;
use std::time::Duration;

use anyhow::{Result, ensure};

use super::links::Link;
use super::meter::{process_cpu, sleeps, thread_cpu};
use super::row::{Row, nanos};
use super::side::Side;

pub struct Pace {
    pub period: Duration,
    /// How many a contender sends before the next has its turn.
    pub burst: u64,
    /// The first round is a warm-up, on top of these.
    pub rounds: u64,
}

#[derive(Default)]
struct Samples {
    /// When each number was sent, or received. A late receiver misses some.
    times: Vec<Option<Duration>>,
    cpu: Duration,
    sleeps: u64,
}

pub fn paced(
    side: &mut Side,
    links: &mut [(&str, &mut dyn Link)],
    pace: &Pace,
) -> Result<Vec<Row>> {
    let count = ((pace.rounds + 1) * pace.burst) as usize;
    let new_samples = |_| Samples { times: vec![None; count], ..Samples::default() };
    let mut all_samples: Vec<_> = (0..links.len()).map(new_samples).collect();
    side.barrier();
    for round in 0..=pace.rounds {
        for ((_, link), samples) in links.iter_mut().zip(&mut all_samples) {
            let (before, last) = (round * pace.burst, (round + 1) * pace.burst);
            let (cpu, slept) = (process_cpu(), sleeps());
            let mut pacing = Duration::ZERO;
            let mut number = before;
            while number < last {
                number += 1;
                let time = if side.is_first() {
                    link.prepare(number)?;
                    let cpu = thread_cpu();
                    thread::sleep(pace.period);
                    pacing += thread_cpu() - cpu;
                    let time = crossfence::now();
                    link.send(number)?;
                    time
                } else {
                    let wanted = number;
                    number = link.receive(wanted)?;
                    ensure!(number >= wanted, "{number} came in place of {wanted}");
                    crossfence::now()
                };
                samples.times[number as usize - 1] = Some(time);
            }
            if round > 0 {
                samples.cpu += process_cpu() - cpu - pacing;
                samples.sleeps += sleeps() - slept;
            }
            // A receiver that is a whole round late would find a later burst's number.
            if side.is_first() {
                ensure!(link.receive(round + 1)? == round + 1, "a burst was not answered");
            } else {
                link.prepare(round + 1)?;
                link.send(round + 1)?;
            }
        }
    }

    let mut rows = Vec::new();
    for ((name, _), samples) in links.iter().zip(all_samples) {
        let counted = &samples.times[pace.burst as usize..];
        if side.is_first() {
            let cpu = samples.cpu + Duration::from_nanos(side.receive());
            let mut times = Vec::new();
            for (sent, received) in
                counted.iter().flatten().zip(side.receive::<String>().split(' '))
            {
                if received != "-" {
                    times.push(nanos(Duration::from_nanos(received.parse()?) - *sent));
                }
            }
            rows.push(Row::new(name, times)?.with_cpu(cpu, counted.len() as u64));
        } else {
            let (sleeps, wakes) = (samples.sleeps, counted.iter().flatten().count() as u64);
            ensure!(sleeps * 10 >= wakes * 8, "{name} slept in only {sleeps} of {wakes} waits");
            let word =
                |time: &Option<Duration>| time.map_or("-".into(), |it| it.as_nanos().to_string());
            side.send(samples.cpu.as_nanos());
            side.send(counted.iter().map(word).collect::<Vec<_>>().join(" "));
        }
    }
    side.barrier();
    Ok(rows)
}
