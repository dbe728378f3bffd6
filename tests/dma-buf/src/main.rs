//! dma-bufs and sync files on a real kernel. Validation messages fail a test.

#![allow(unsafe_code)]

#[cfg(target_os = "linux")]
#[macro_use]
extern crate crossfence_harness;

#[cfg(target_os = "linux")]
mod camera;
#[cfg(target_os = "linux")]
mod devices;
#[cfg(target_os = "linux")]
mod export;
#[cfg(target_os = "linux")]
mod foreign_frames;
#[cfg(target_os = "linux")]
mod front_ends;
#[cfg(target_os = "linux")]
mod import;
#[cfg(target_os = "linux")]
mod kernel;
#[cfg(target_os = "linux")]
mod opengl;
#[cfg(target_os = "linux")]
mod ownership;
#[cfg(target_os = "linux")]
mod streams;
#[cfg(target_os = "linux")]
mod sync_files;

#[cfg(target_os = "linux")]
use crossfence_test_contents as contents;

#[cfg(target_os = "linux")]
fn main() -> std::process::ExitCode {
    crossfence_harness::run()
}

/// The suite is for Linux only.
#[cfg(not(target_os = "linux"))]
fn main() {}
