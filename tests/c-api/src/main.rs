//! C programs, built against the library and run in processes of their own.

#[macro_use]
extern crate crossfence_harness;

mod devices;
mod earlier_programs;
mod program;
mod released;
mod scenes;
mod slots;

#[cfg_attr(windows, path = "windows.rs")]
#[cfg_attr(target_os = "linux", path = "linux.rs")]
mod system;

fn main() -> std::process::ExitCode {
    crossfence_harness::run()
}
