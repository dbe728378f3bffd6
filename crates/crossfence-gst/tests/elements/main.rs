//! The elements, in the stock `gst-launch-1.0` and in pipelines of the tests' own.

#[cfg(target_os = "linux")]
#[macro_use]
extern crate crossfence_harness;

#[cfg(target_os = "linux")]
mod fd_buffers;
#[cfg(target_os = "linux")]
mod fd_pools;
#[cfg(target_os = "linux")]
mod launch;
#[cfg(target_os = "linux")]
mod peers;
#[cfg(target_os = "linux")]
mod sink;
#[cfg(target_os = "linux")]
mod source;
#[cfg(target_os = "linux")]
mod support;
#[cfg(target_os = "linux")]
mod upstream;

#[cfg(target_os = "linux")]
fn main() -> std::process::ExitCode {
    crossfence_harness::run()
}

/// The suite is for Linux only.
#[cfg(not(target_os = "linux"))]
fn main() {}
