//! The layer as an unmodified Vulkan program meets it. Only `installation` and `without_vulkan` call
//! crossfence.

// Nearly every line calls Vulkan, for one reason, and the validation layer checks each call.
#![allow(unsafe_code, clippy::undocumented_unsafe_blocks)]

#[macro_use]
extern crate crossfence_harness;

mod capabilities;
mod dead_peers;
mod entry_points;
#[cfg(target_os = "linux")]
mod fd;
mod installation;
mod kit;
mod memory;
mod misuse;
mod payloads;
#[cfg(target_os = "linux")]
mod swapchain;
#[cfg(windows)]
mod win32;
mod without_vulkan;

fn main() -> std::process::ExitCode {
    crossfence_harness::run()
}
