//! The core's tests, as one binary.
//!
//! A child that another test is spawning holds this process's descriptors for a moment. So a test
//! that needs an object to be gone at once, or that counts resources, runs in a peer of its own.
//! Waits that must be woken run in a peer with no timeout, since a last look at the deadline would
//! hide a lost wake-up.

#[macro_use]
extern crate crossfence_harness;

mod abandonment;
mod adapters;
mod allocations;
mod backend;
mod capacity;
mod fence;
mod formats;
mod frame_slots;
mod handles;
mod keyed_mutex;
#[cfg(target_os = "linux")]
mod linux;
mod malformed_pages;
mod names;
mod resources;
mod stand_in;
mod stopped;
mod stream;
mod stream_peers;
mod support;
#[cfg(windows)]
mod win32;

fn main() -> std::process::ExitCode {
    crossfence_harness::run()
}
