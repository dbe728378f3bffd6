//! The command's tests, as one binary. They run the real program, under validation.

#[macro_use]
extern crate crossfence_harness;

mod completions;
mod demo;
#[cfg(windows)]
mod direct3d;
mod fence;
mod formats;
mod images;
mod layer;
#[cfg(target_os = "linux")]
mod linux;
mod opengl;
mod reports;
mod spout;
mod streams;
mod support;
mod usage;
#[cfg(all(feature = "wgpu", target_os = "linux"))]
mod view;
#[cfg(feature = "wgpu")]
mod wgpu;

fn main() -> std::process::ExitCode {
    crossfence_harness::run()
}
