//! `cargo xtask lint`.

use std::process::Command;

use anyhow::{Result, ensure};

use crate::process;
use crate::setup::{self, cross, gstreamer};
use crate::task::{fuzz, header, python};

const RUSTFMT: &str = "fmt --all --check";
// A program of its own, so that no other task waits for its parser to be built.
const FLOORS: &str = "run --quiet --package crossfence-floors";
const CLIPPY: &str =
    "clippy --workspace --all-targets --all-features --keep-going -- --deny warnings";
const FUZZ_CLIPPY: &str = "clippy --no-default-features -- --deny warnings";
// Libraries only: the command has the core's name, and its pages would overwrite the core's.
const RUSTDOC: &str = "doc --workspace --lib --no-deps --keep-going";

/// Runs every check, even after one has failed, so that one run shows all there is to mend.
pub fn run() -> Result<()> {
    let mut checks = vec![("rustfmt", cargo(RUSTFMT)), ("the floors", cargo(FLOORS))];
    if !cfg!(windows) {
        cross::needs().and(gstreamer::needs_to_build()).and(setup::python::needs()).ensure()?;
        checks.extend(python::checks()?);
        checks.extend([("clippy", cargo(CLIPPY)), ("rustdoc", cargo(RUSTDOC))]);
        for (name, args) in [("rustfmt for fuzz", "fmt --check"), ("clippy for fuzz", FUZZ_CLIPPY)]
        {
            let mut command = cargo(args);
            command.current_dir(fuzz::dir()).env("RUSTFLAGS", "--cfg fuzzing");
            checks.push((name, command));
        }
    }
    for (name, args) in [("clippy for Windows", CLIPPY), ("rustdoc for Windows", RUSTDOC)] {
        let args =
            args.replace("--workspace", &format!("--workspace --exclude {}", gstreamer::CRATE));
        let mut command = cargo(&args);
        if !cfg!(windows) {
            cross::configure(&mut command)?;
        }
        checks.push((name, command));
    }

    let mut failed = Vec::new();
    for (name, mut command) in checks {
        eprintln!("xtask: {name}");
        if let Err(error) = process::run(&mut command) {
            eprintln!("xtask: {error:#}");
            failed.push(name);
        }
    }
    eprintln!("xtask: the C header");
    if let Err(error) = header::check() {
        eprintln!("xtask: {error:#}");
        failed.push("the C header");
    }
    ensure!(failed.is_empty(), "lint failed: {}", failed.join(", "));
    Ok(())
}

/// Checks only that imports point down.
pub fn floors() -> Result<()> {
    process::run(&mut cargo(FLOORS))
}

fn cargo(args: &str) -> Command {
    let mut command = Command::new("cargo");
    command.args(args.split(' ')).env("RUSTDOCFLAGS", "--deny warnings");
    command
}
