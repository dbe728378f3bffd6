//! Sharing between real processes on real drivers. Any validation message fails a test.

#[macro_use]
extern crate crossfence_harness;

#[cfg(windows)]
mod direct3d;
mod opengl;
mod pairs;
mod promises;
mod scenarios;
mod side;
mod vulkan;
#[cfg(feature = "wgpu")]
mod wgpu;

use crossfence_test_contents as contents;

fn main() -> std::process::ExitCode {
    crossfence_harness::run()
}
