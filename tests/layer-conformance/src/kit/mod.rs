//! What the layer's tests share: a small Vulkan program in plain ash, which knows no crossfence.

use std::process::Command;

use crossfence_layer_rig::over_layer_alone;
use crossfence_testkit::{Parent, Peer};

mod gpu;
mod importer;
mod memory;
pub mod os;
mod sync;

pub use gpu::{Gpu, Setup};
pub use importer::{Importer, Place, Side};
pub use memory::{Bound, Memory, Resource};
pub use sync::{Kind, Permanence, Sync};

/// Nanoseconds that only a hang reaches.
pub const LONG: u64 = crossfence_testkit::LONG.as_nanos() as u64;

/// Nanoseconds for waits that are meant to run out.
pub const SHORT: u64 = crossfence_testkit::SHORT.as_nanos() as u64;

/// A handle type, and whether the object travels by its name instead of its handle.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Via {
    pub bit: u32,
    pub by_name: bool,
}

/// Runs a test's body in a process that has the layer.
pub fn run(body: fn(&mut Parent)) {
    run_with(|_| (), body);
}

/// As [`run`], with the layer added to what `configure` has set.
pub fn run_with(configure: impl FnOnce(&mut Command), body: fn(&mut Parent)) {
    let both = |command: &mut Command| {
        configure(command);
        over_layer_alone(command);
    };
    Peer::spawn_with(both, body).join();
}

/// Makes the layer serve even what the driver could share itself.
pub fn replacing_the_driver(command: &mut Command) {
    command.env("CROSSFENCE_LAYER_REPLACE_DRIVER", "1");
}
