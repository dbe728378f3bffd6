//! The short form of each run, and the race for a name.

use std::time::Instant;

use crossfence_testkit::{LONG, missing};

use crate::plan::Fault::*;
use crate::plan::Gpu::*;
use crate::plan::Scenario::*;
use crate::plan::StressRun;

mod race;

/// Runs until each point that the scenario targets has been hit `hits` times, or with 0, for a
/// few faults wherever they land.
fn run_briefly(run: StressRun, hits: u64) {
    if !run.has_driver() {
        missing("lavapipe");
    }
    let (started, seed) = (Instant::now(), run.scenario as u64 + 10 * run.gpu as u64);
    run.execute(seed, |stats| {
        assert!(started.elapsed() < LONG * 5, "the faults keep missing a point: {stats}");
        stats.faults() >= 5
            && run.scenario.targets().iter().all(|target| stats.hits_at(target) >= hits)
    });
}

macro_rules! short_runs {
    ($($name:ident: $fault:ident $scenario:ident on $gpu:ident, $hits:expr;)*) => {$(
        #[test]
        fn $name() {
            run_briefly(StressRun { fault: $fault, scenario: $scenario, gpu: $gpu }, $hits);
        }
    )*};
}

/// Under Wine a process is slow to start, so there are fewer hits, and fewer runs.
const HITS: u64 = if cfg!(windows) { 1 } else { 4 };

short_runs! {
    killed_latest_senders: Kill LatestSenders on Cpu, HITS;
    killed_lossless_receivers: Kill LosslessReceivers on Cpu, HITS;
    killed_signallers: Kill Signallers on Cpu, HITS;
    killed_vulkan_senders: Kill LatestSenders on Layered, HITS / 4;
    frozen_senders: Freeze LatestSenders on Cpu, HITS;
    frozen_latest_receivers: Freeze LatestReceivers on Cpu, HITS;
    frozen_waiters: Freeze Waiters on Cpu, HITS;
}

#[cfg(target_os = "linux")]
short_runs! {
    killed_lossless_senders: Kill LosslessSenders on Cpu, HITS;
    killed_latest_receivers: Kill LatestReceivers on Cpu, HITS;
    killed_waiters: Kill Waiters on Cpu, HITS;
    killed_lossless_vulkan_senders: Kill LosslessSenders on Vulkan, 1;
    killed_vulkan_receivers: Kill LosslessReceivers on Vulkan, 1;
    killed_vulkan_signallers: Kill Signallers on Layered, 1;
    frozen_lossless_receivers: Freeze LosslessReceivers on Cpu, HITS;
    frozen_signallers: Freeze Signallers on Cpu, HITS;
    frozen_vulkan_receivers: Freeze LatestReceivers on Layered, 2;
}
