//! What a frame costs its sender as receivers are added. They are all in the second process.

use std::time::{Duration, Instant};
use std::{sync::mpsc, thread};

use anyhow::{Result, ensure};
use crossfence::{Device, ErrorKind, Format, Receiver, Sender, TextureDesc};
use crossfence_testkit::LONG;

use crate::links::{CacheLine, Link, Objects};
use crate::row::{Row, nanos};
use crate::side::Side;

const COUNTS: [usize; 3] = [1, 8, 64];
const BURST: u64 = 20;
/// The first one is a warm-up.
const ROUNDS: u64 = 60;

/// Each stream's number of receivers, and whether they sleep.
fn streams() -> impl Iterator<Item = (usize, bool)> {
    [false, true].into_iter().flat_map(|sleeps| COUNTS.map(|count| (count, sleeps)))
}

/// Each frame's stream and number, in the order of sending.
fn frames() -> impl Iterator<Item = (usize, u64)> {
    let burst = |round, stream| (1..=BURST).map(move |number| (stream, round * BURST + number));
    (0..ROUNDS).flat_map(move |round| (0..streams().count()).flat_map(move |it| burst(round, it)))
}

pub fn run(side: &mut Side) -> Result<Vec<Row>> {
    let answers = CacheLine::<true>::new(side, Objects::OneEachWay)?;
    if side.is_first() { send(side, answers) } else { receive(side, answers).map(|()| Vec::new()) }
}

fn send(side: &mut Side, mut answers: impl Link) -> Result<Vec<Row>> {
    let desc = TextureDesc::new(64, 64, Format::Rgba8);
    let mut senders = Vec::new();
    for (count, sleeps) in streams() {
        let sender = Sender::new(&Device::cpu(), side.name(), desc)?;
        side.barrier();
        sender.wait_for_receivers(count, LONG)?;
        senders.push((sender, sleeps, Vec::new()));
    }
    let mut clock = Vec::new();
    for ((stream, number), sent) in frames().zip(1..) {
        let (sender, sleeps, times) = &mut senders[stream];
        if *sleeps {
            thread::sleep(Duration::from_micros(200));
        }
        let started = Instant::now();
        sender.acquire(LONG)?.publish()?;
        let time = started.elapsed();
        times.extend((number > BURST).then_some(nanos(time)));
        clock.push(nanos(Instant::now().elapsed()));
        answers.receive(sent)?;
    }
    side.barrier();
    let row = |((count, _), (_, sleeps, times))| {
        Row::new(&format!("{count} {}", if sleeps { "asleep" } else { "polling" }), times)
    };
    streams()
        .zip(senders)
        .map(row)
        .chain([Row::new("the clock, in each of these", clock)])
        .collect()
}

fn receive(side: &mut Side, mut answers: impl Link) -> Result<()> {
    let (woken, wakes) = mpsc::channel();
    // For each stream, the receivers that this thread polls, and how many have a thread.
    let mut groups = Vec::new();
    for (count, sleeps) in streams() {
        let name = side.name();
        side.barrier();
        let open = |_| Receiver::open(&Device::cpu(), &name);
        let mut polled = (0..count).map(open).collect::<Result<Vec<_>, _>>()?;
        let sleepers = if sleeps { count } else { 0 };
        for mut receiver in polled.drain(..sleepers) {
            let woken = woken.clone();
            thread::spawn(move || {
                while let Ok(number) = receiver.next(LONG).map(|frame| frame.number()) {
                    _ = woken.send(number);
                }
            });
        }
        groups.push((polled, sleepers));
    }
    for ((stream, number), received) in frames().zip(1..) {
        let (polled, sleepers) = &mut groups[stream];
        for receiver in polled {
            ensure!(poll(receiver)? == number, "a receiver got another frame than {number}");
        }
        for _ in 0..*sleepers {
            ensure!(wakes.recv()? == number, "a receiver got another frame than {number}");
        }
        answers.send(received)?;
    }
    side.barrier();
    Ok(())
}

fn poll(receiver: &mut Receiver) -> Result<u64> {
    loop {
        match receiver.next(Duration::ZERO) {
            Err(error) if error.kind() == ErrorKind::Timeout => {}
            frame => return Ok(frame?.number()),
        }
    }
}
