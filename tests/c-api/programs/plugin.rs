//! As `plugin.c`, a plugin that uses the Rust crate.

#![allow(unsafe_code, reason = "the host finds the function by its name")]

use crossfence::{CreateOptions, Fence};

/// Starts the background thread, which a name needs. Gives 0 for success.
#[unsafe(no_mangle)]
pub extern "C" fn run() -> i32 {
    let name = format!("plugin {}", std::process::id());
    Fence::create(&CreateOptions::any_adapter().name(name)).is_err().into()
}
