//! The short form of each storm, and the race for a name.

use std::time::Instant;

use crossfence_testkit::{LONG, missing};

use crate::plan::Blow::*;
use crate::plan::Gpu::*;
use crate::plan::Scene::*;
use crate::plan::Storm;

mod race;

/// Runs until each moment that the scene aims at has been hit `hits` times, or with 0, for a few
/// blows wherever they land.
fn weather(storm: Storm, hits: u64) {
    if !storm.has_driver() {
        missing("lavapipe");
    }
    let (started, seed) = (Instant::now(), storm.scene as u64 + 10 * storm.gpu as u64);
    storm.run(seed, |tally| {
        assert!(started.elapsed() < LONG * 5, "the blows keep missing a moment: {tally}");
        tally.blows() >= 5 && storm.scene.aims().iter().all(|aim| tally.hits_at(aim) >= hits)
    });
}

macro_rules! storms {
    ($($name:ident: $blow:ident $scene:ident on $gpu:ident, $hits:expr;)*) => {$(
        #[test]
        fn $name() {
            weather(Storm { blow: $blow, scene: $scene, gpu: $gpu }, $hits);
        }
    )*};
}

/// Under Wine a process is slow to start, so there are fewer hits, and fewer storms.
const HITS: u64 = if cfg!(windows) { 1 } else { 4 };

storms! {
    killed_latest_senders: Kill LatestSenders on Cpu, HITS;
    killed_lossless_receivers: Kill LosslessReceivers on Cpu, HITS;
    killed_signallers: Kill Signallers on Cpu, HITS;
    killed_vulkan_senders: Kill LatestSenders on Layered, HITS / 4;
    frozen_senders: Freeze LatestSenders on Cpu, HITS;
    frozen_latest_receivers: Freeze LatestReceivers on Cpu, HITS;
    frozen_waiters: Freeze Waiters on Cpu, HITS;
}

#[cfg(target_os = "linux")]
storms! {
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
