//! Building for Windows on Linux.

use std::env;
use std::path::{self, Path, PathBuf};
use std::process::Command;
use std::sync::OnceLock;

use anyhow::Result;

use crate::setup::{Needs, apt};
use crate::{checkout, process};

pub const TARGET: &str = "x86_64-pc-windows-gnu";
pub const RUNNER_VARIABLE: &str = "CARGO_TARGET_X86_64_PC_WINDOWS_GNU_RUNNER";

const LINKER: &[&str] = &["gcc-mingw-w64-x86-64-win32"];
const DEBIAN_RUST: &[&str] = &["cargo-web", "rust-web-clippy", "rust-web-src", "rustc-web"];

#[derive(Clone, Copy, PartialEq)]
enum Toolchain {
    /// The toolchain in use, which has the target's standard library.
    Current,
    /// Debian's, which builds that library from source, for where rustup cannot fetch it.
    Debian,
}

pub fn needs() -> Needs<'static> {
    match toolchain() {
        Toolchain::Current => Needs::packages(LINKER),
        Toolchain::Debian => Needs::packages(&[LINKER, DEBIAN_RUST].concat()),
    }
}

/// Makes every `cargo` that `command` is or starts build for Windows.
pub fn configure(command: &mut Command) -> Result<()> {
    command.env("CARGO_BUILD_TARGET", TARGET).env("CARGO_TARGET_DIR", target_dir()?);
    if toolchain() == Toolchain::Debian {
        let path = env::var("PATH")?;
        command
            .env("PATH", format!("/usr/bin:{path}"))
            .env("RUSTC_BOOTSTRAP", "1")
            .env("CARGO_UNSTABLE_BUILD_STD", "std")
            // These point into the toolchain that started us.
            .env_remove("CARGO")
            .env_remove("LD_LIBRARY_PATH");
    }
    Ok(())
}

/// Apart from the host's, so that the two neither wait for nor rebuild each other.
fn target_dir() -> Result<PathBuf> {
    Ok(host_target_dir()?.join("windows"))
}

pub fn host_target_dir() -> Result<PathBuf> {
    let dir =
        env::var_os("CARGO_TARGET_DIR").map_or_else(|| checkout().join("target"), PathBuf::from);
    Ok(path::absolute(dir)?)
}

fn toolchain() -> Toolchain {
    static CHOICE: OnceLock<Toolchain> = OnceLock::new();
    *CHOICE.get_or_init(|| {
        // With Debian's installed, rustup has failed before: do not wait for it on every run.
        let has_debian = || apt::missing(DEBIAN_RUST).is_ok_and(|missing| missing.is_empty());
        if has_target() || (!has_debian() && rustup_adds_target()) {
            Toolchain::Current
        } else {
            Toolchain::Debian
        }
    })
}

fn has_target() -> bool {
    process::output(Command::new("rustc").args(["--print=target-libdir", "--target", TARGET]))
        .is_ok_and(|dir| Path::new(&dir).exists())
}

fn rustup_adds_target() -> bool {
    process::run_aside(Command::new("rustup").args(["target", "add", TARGET]))
        .inspect_err(|error| eprintln!("xtask: {error:#}; using Debian's Rust for {TARGET}"))
        .is_ok()
}
