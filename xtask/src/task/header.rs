//! The C library's header, which cbindgen writes from the library's source.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use anyhow::{Result, ensure};

use crate::process;

fn path() -> PathBuf {
    crate::checkout().join("crates/crossfence-c/include/crossfence.h")
}

fn generate() -> Result<String> {
    let run = "run --quiet --package=crossfence-c-tests --features=cbindgen --bin=c-header";
    Ok(process::output(Command::new("cargo").args(run.split(' ')))? + "\n")
}

pub fn write() -> Result<()> {
    Ok(fs::write(path(), generate()?)?)
}

pub fn check() -> Result<()> {
    let is_current = fs::read_to_string(path())?.lines().eq(generate()?.lines());
    ensure!(is_current, "{} is out of date; run `cargo xtask header`", path().display());
    Ok(())
}
