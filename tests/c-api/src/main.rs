//! C programs, built against the library and run in processes of their own.

mod devices;
mod program;
mod released;
mod scenes;

#[cfg_attr(windows, path = "windows.rs")]
#[cfg_attr(target_os = "linux", path = "linux.rs")]
mod system;
