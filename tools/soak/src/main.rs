//! Storms: processes that are killed or frozen at random moments, among survivors that must go on
//! unharmed. `cargo xtask soak` runs every storm at length, and `docs/testing.md` gives the method.
//!
//! A failed check panics. The seed fixes every process's choices, but not how they are scheduled.

#[cfg(test)]
#[macro_use]
extern crate crossfence_harness;

mod actor;
mod director;
mod folder;
mod footprint;
mod plan;
mod roles;
mod slate;
mod tally;
#[cfg(test)]
mod tests;

use std::process::ExitCode;
use std::time::{Duration, Instant};

use clap::{Parser, ValueEnum};
use indicatif::{ProgressBar, ProgressStyle};

use plan::{Blow, Gpu, Scene, Storm};
use tally::Tally;

/// Kills and freezes crossfence's peers at random moments, and checks on the survivors.
#[derive(Parser)]
#[command(name = "cargo xtask soak [LANE] --", bin_name = "cargo xtask soak [LANE] --")]
struct Arguments {
    /// The kills, over all storms. There are half as many freezes.
    #[arg(long, default_value_t = if cfg!(windows) { 1200 } else { 12_000 })]
    kills: u64,
    /// When to stop short of that.
    #[arg(long, default_value = "30m", value_parser = humantime::parse_duration)]
    time: Duration,
    /// Repeats the choices of an earlier run.
    #[arg(long)]
    seed: Option<u64>,
    /// Only these blows.
    #[arg(long)]
    blow: Vec<Blow>,
    /// Only these victims.
    #[arg(long)]
    scene: Vec<Scene>,
    /// Only these devices.
    #[arg(long)]
    gpu: Vec<Gpu>,
}

impl Arguments {
    /// Each storm, and its share of the blows.
    fn storms(&self) -> Vec<(Storm, u64)> {
        // A process with a Vulkan device takes many times as long to start.
        let weight = |gpu| if gpu == Gpu::Cpu { 10 } else { 1 };
        let (scenes, gpus) = (or_all(&self.scene), or_all(&self.gpu));
        let whole = scenes.len() as u64 * gpus.iter().copied().map(weight).sum::<u64>();
        let mut storms = Vec::new();
        for &blow in or_all(&self.blow) {
            let blows = if blow == Blow::Kill { self.kills } else { self.kills / 2 };
            for &gpu in gpus {
                let share = blows.saturating_mul(weight(gpu)).div_ceil(whole);
                storms.extend(scenes.iter().map(|&scene| (Storm { blow, scene, gpu }, share)));
            }
        }
        storms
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
    let (seed, storms) = (arguments.seed.unwrap_or_else(|| fastrand::u64(..)), arguments.storms());
    println!("seed {seed}");
    let style = ProgressStyle::with_template("{wide_bar} {pos}/{len} {elapsed} {msg}").unwrap();
    let progress = ProgressBar::new(storms.iter().map(|(_, blows)| blows).sum()).with_style(style);
    let (started, mut kills, mut freezes) = (Instant::now(), Tally::default(), Tally::default());

    for (index, &(storm, blows)) in storms.iter().enumerate() {
        if !storm.has_driver() {
            assert!(!crossfence_testkit::are_drivers_required(), "lavapipe is missing");
            progress.suspend(|| println!("{storm}: skipped, because lavapipe is missing"));
            continue;
        }
        progress.set_message(storm.to_string());
        // A slow storm must leave the later ones some time.
        let left = arguments.time.saturating_sub(started.elapsed());
        let time = left.min(left / (storms.len() - index) as u32 * 4);
        let (begun, before) = (Instant::now(), progress.position());
        let tally = storm.run(seed, |tally| {
            progress.set_position(before + tally.blows());
            tally.blows() >= blows || begun.elapsed() >= time
        });
        progress.suspend(|| println!("{storm}, {:.1?}: {tally}", begun.elapsed()));
        if storm.blow == Blow::Kill { &mut kills } else { &mut freezes }.add(tally);
    }
    progress.finish_and_clear();
    println!("\nall kills: {kills}\nall freezes: {freezes}");
    println!("seed {seed} passed in {:.0?}", started.elapsed());
    ExitCode::SUCCESS
}
