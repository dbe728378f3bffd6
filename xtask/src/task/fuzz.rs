//! `cargo xtask fuzz`.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Result, ensure};

use crate::setup::cache::Cache;
use crate::setup::cargo_tool;
use crate::{checkout, process};

const CARGO_FUZZ: &str = "0.13.2";
const TARGETS: &[&str] =
    &["names", "descriptions", "handles", "stream_messages", "windows_records", "spout_maps"];

/// The package of the targets, which is outside the workspace.
pub fn dir() -> PathBuf {
    checkout().join("fuzz")
}

/// Runs one target, or each in turn, for `seconds`. The first finding ends the run.
pub fn run(seconds: &str, only: Option<&str>) -> Result<()> {
    ensure!(only.is_none_or(|it| TARGETS.contains(&it)), "the targets are {}", TARGETS.join(", "));
    ensure!(seconds.parse::<u32>().is_ok_and(|it| it > 0), "`{seconds}` is not a count of seconds");
    let tool = cargo_tool::install(&Cache::open()?, "cargo-fuzz", CARGO_FUZZ)?;
    for target in TARGETS.iter().filter(|it| only.is_none_or(|only| only == **it)) {
        eprintln!("xtask: fuzzing {target}");
        seed(&dir().join("corpus").join(target))?;
        // A sanitizer would take a nightly compiler. Bounds and overflows are checked without.
        process::run(
            Command::new(&tool)
                .current_dir(dir())
                .args(["run", "--sanitizer=none", target, "--", "-print_final_stats=1"])
                .args(["-max_len=4096", &format!("-max_total_time={seconds}")]),
        )?;
    }
    Ok(())
}

fn seed(corpus: &Path) -> Result<()> {
    let run = ["run", "--quiet", "--package=crossfence-testkit", "--example=seed_corpus", "--"];
    process::run(Command::new("cargo").args(run).arg(corpus))
}
