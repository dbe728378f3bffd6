//! The two processes of a case. Both run the same function, each with its own `Side`.

use std::fmt::{Debug, Display};
use std::str::FromStr;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;
use std::{process, thread};

use anyhow::{Context, Result};
use crossfence_testkit::{LONG, Parent, Peer, unique_name};
use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

use super::cases::Case;
use super::row::Row;

/// Where the two processes run.
#[derive(Clone, Copy)]
pub enum Cores {
    /// Each is pinned to a core of its own.
    Separate,
    /// Both are pinned to the same core.
    Same,
    /// Both may use the same two cores, for a driver that has threads.
    Shared,
}

enum Other<'a> {
    Second(&'a mut Peer),
    First(&'a mut Parent),
}

pub struct Side<'a> {
    other: Other<'a>,
    prefix: String,
    names_made: u32,
}

/// Runs `case` in two new processes, and gives what the first one measured.
pub fn run(case: &Case) -> Result<Vec<Row>> {
    let mut first = Peer::spawn(|parent| or_exit(run_first(parent)));
    first.send(case.name);
    let rows = (0..first.receive()).map(|_| first.receive::<String>().parse()).collect();
    first.join();
    rows
}

fn run_first(parent: &mut Parent) -> Result<()> {
    let case = crate::command_line::case_named(&parent.receive::<String>())?;
    let prefix = unique_name("bench");
    let mut second = Peer::spawn(|parent| or_exit(run_second(parent)));
    second.send(case.name).send(&prefix);

    // The baselines cannot tell that their peer has died.
    let (_running, ended) = mpsc::channel::<()>();
    thread::spawn(move || {
        if ended.recv_timeout(LONG) == Err(RecvTimeoutError::Timeout) {
            or_exit(Err(anyhow::anyhow!("case {} hangs", case.name)));
        }
    });
    let rows = Side { other: Other::Second(&mut second), prefix, names_made: 0 }.run(case)?;
    second.join();
    parent.send(rows.len());
    rows.iter().for_each(|row| _ = parent.send(row));
    Ok(())
}

fn run_second(parent: &mut Parent) -> Result<()> {
    let case = crate::command_line::case_named(&parent.receive::<String>())?;
    let prefix = parent.receive();
    Side { other: Other::First(parent), prefix, names_made: 0 }.run(case).map(drop)
}

fn or_exit(result: Result<()>) {
    if let Err(error) = result {
        eprintln!("error: {error:#}");
        process::exit(1);
    }
}

impl Side<'_> {
    fn run(mut self, case: &Case) -> Result<Vec<Row>> {
        let allowed = sched_getaffinity(None)?;
        let cores: Vec<_> = (0..CpuSet::MAX_CPU).filter(|&core| allowed.is_set(core)).collect();
        let cores = cores.get(..2).context("the benchmark needs two cores")?;
        let own = match case.cores {
            Cores::Separate if !self.is_first() => &cores[1..],
            Cores::Separate | Cores::Same => &cores[..1],
            Cores::Shared => cores,
        };
        let mut set = CpuSet::new();
        own.iter().for_each(|&core| set.set(core));
        sched_setaffinity(None, &set)?;
        (case.run)(&mut self)
    }

    /// The first side starts each exchange and keeps the results.
    pub fn is_first(&self) -> bool {
        matches!(self.other, Other::Second(_))
    }

    pub fn send(&mut self, message: impl Display) {
        match &mut self.other {
            Other::Second(peer) => _ = peer.send(message),
            Other::First(parent) => _ = parent.send(message),
        }
    }

    pub fn receive<T: FromStr<Err: Debug>>(&mut self) -> T {
        match &mut self.other {
            Other::Second(peer) => peer.receive(),
            Other::First(parent) => parent.receive(),
        }
    }

    /// Gives the other side's `value`.
    pub fn swap<T: Display + FromStr<Err: Debug>>(&mut self, value: T) -> T {
        self.send(value);
        self.receive()
    }

    /// Gives the first side's `value` on both.
    pub fn agree<T: Copy + Display + FromStr<Err: Debug>>(&mut self, value: T) -> T {
        let theirs = self.swap(value);
        if self.is_first() { value } else { theirs }
    }

    /// Adds the two sides' times.
    pub fn sum(&mut self, time: Duration) -> Duration {
        time + Duration::from_nanos(self.swap(time.as_nanos() as u64))
    }

    /// Returns once both sides have come here.
    pub fn barrier(&mut self) {
        self.swap(0);
    }

    /// A new name, the same on both sides.
    pub fn name(&mut self) -> String {
        self.names_made += 1;
        format!("{}-{}", self.prefix, self.names_made)
    }

    /// New names for the way out from this side, and for the way in.
    pub fn names(&mut self) -> (String, String) {
        let (a, b) = (self.name(), self.name());
        if self.is_first() { (a, b) } else { (b, a) }
    }
}
