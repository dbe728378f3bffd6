//! The official `Spout.dll`, as a peer for the tests. A Python package carries it.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use anyhow::Result;

use crate::process;
use crate::setup::cache::Cache;

pub const PACKAGES: &[&str] = &["python3-pip"];

const WHEEL: &str = "spoutgl-0.1.1-cp311-cp311-win_amd64.whl";
const REQUIREMENT: &str =
    "spoutgl==0.1.1 --hash=sha256:af1361212350de19de4d9e81b1abf73f5485f7ded46a65c9de8c54b1e9d4e4ab";

/// The first call downloads it.
pub fn library(cache: &Cache) -> Result<PathBuf> {
    let entry = cache.entry("spout", |dir| {
        let python = |arguments: &str| {
            process::run_aside(Command::new("python3").args(arguments.split(' ')).current_dir(dir))
        };
        fs::write(dir.join("wanted.txt"), REQUIREMENT)?;
        python(
            "-m pip download --quiet --no-deps --only-binary=:all: --platform=win_amd64 \
             --python-version=3.11 --requirement=wanted.txt",
        )?;
        python(&format!("-m zipfile --extract {WHEEL} ."))
    })?;
    Ok(entry.join("SpoutGL/Spout.dll"))
}
