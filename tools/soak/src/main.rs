//! Stress runs: processes that are killed or frozen at random moments, among survivors that must
//! go on unharmed. `cargo xtask soak` does each at length, and `docs/internals/testing.md` gives the method.
//!
//! A failed check panics. The seed fixes every process's choices, but not how they are scheduled.

#[cfg(test)]
#[macro_use]
extern crate crossfence_harness;

mod folder;
mod footprint;
mod plan;
mod roles;
mod statistics;
mod status;
mod supervisor;
#[cfg(test)]
mod tests;
mod worker;

use std::process::ExitCode;
use std::time::{Duration, Instant};

use clap::{Parser, ValueEnum};
use indicatif::{ProgressBar, ProgressStyle};

use plan::{Fault, Gpu, Scenario, StressRun};
use statistics::Statistics;

/// Kills and freezes crossfence's peers at random moments, and checks on the survivors.
#[derive(Parser)]
#[command(name = "cargo xtask soak [LANE] --", bin_name = "cargo xtask soak [LANE] --")]
struct Arguments {
    /// The kills, over all runs. There are half as many freezes.
    #[arg(long, default_value_t = if cfg!(windows) { 1200 } else { 12_000 })]
    kills: u64,
    /// When to stop short of that.
    #[arg(long, default_value = "30m", value_parser = humantime::parse_duration)]
    time: Duration,
    /// Repeats the choices of an earlier run.
    #[arg(long)]
    seed: Option<u64>,
    /// Only these faults.
    #[arg(long, alias = "blow")]
    fault: Vec<Fault>,
    /// Only these victims.
    #[arg(long, alias = "scene")]
    scenario: Vec<Scenario>,
    /// Only these devices.
    #[arg(long)]
    gpu: Vec<Gpu>,
}

impl Arguments {
    /// Each run, and its share of the faults.
    fn runs(&self) -> Vec<(StressRun, u64)> {
        // A process with a Vulkan device takes many times as long to start.
        let weight = |gpu| if gpu == Gpu::Cpu { 10 } else { 1 };
        let (scenarios, gpus) = (or_all(&self.scenario), or_all(&self.gpu));
        let whole = scenarios.len() as u64 * gpus.iter().copied().map(weight).sum::<u64>();
        let mut runs = Vec::new();
        for &fault in or_all(&self.fault) {
            let faults = if fault == Fault::Kill { self.kills } else { self.kills / 2 };
            for &gpu in gpus {
                let share = faults.saturating_mul(weight(gpu)).div_ceil(whole);
                runs.extend(
                    scenarios.iter().map(|&scenario| (StressRun { fault, scenario, gpu }, share)),
                );
            }
        }
        runs
    }
}

fn or_all<T: ValueEnum>(chosen: &[T]) -> &[T] {
    if chosen.is_empty() { T::value_variants() } else { chosen }
}

fn main() -> ExitCode {
    if cfg!(test) {
        return crossfence_harness::run();
    }
    let arguments = Arguments::parse();
    let (seed, runs) = (arguments.seed.unwrap_or_else(|| fastrand::u64(..)), arguments.runs());
    println!("seed {seed}");
    let style = ProgressStyle::with_template("{wide_bar} {pos}/{len} {elapsed} {msg}").unwrap();
    let progress = ProgressBar::new(runs.iter().map(|(_, faults)| faults).sum()).with_style(style);
    let (started, mut kills, mut freezes) =
        (Instant::now(), Statistics::default(), Statistics::default());

    for (index, &(run, faults)) in runs.iter().enumerate() {
        if !run.has_driver() {
            assert!(!crossfence_testkit::are_drivers_required(), "lavapipe is missing");
            progress.suspend(|| println!("{run}: skipped, because lavapipe is missing"));
            continue;
        }
        progress.set_message(run.to_string());
        // A slow run must leave the later ones some time.
        let left = arguments.time.saturating_sub(started.elapsed());
        let time = left.min(left / (runs.len() - index) as u32 * 4);
        let (begun, before) = (Instant::now(), progress.position());
        let stats = run.execute(seed, |stats| {
            progress.set_position(before + stats.faults());
            stats.faults() >= faults || begun.elapsed() >= time
        });
        progress.suspend(|| println!("{run}, {:.1?}: {stats}", begun.elapsed()));
        if run.fault == Fault::Kill { &mut kills } else { &mut freezes }.add(stats);
    }
    progress.finish_and_clear();
    println!("\nall kills: {kills}\nall freezes: {freezes}");
    println!("seed {seed} passed in {:.0?}", started.elapsed());
    ExitCode::SUCCESS
}
