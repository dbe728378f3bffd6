//! Tries what is released as its users would, outside the checkout.

use std::path::Path;
use std::process::Command;

use anyhow::{Result, ensure};

use super::{VERSION, share_builds};
use crate::lane::Lane;
use crate::{checkout, process};

const COMMON: &str = include_str!("common.sh");
const LINUX: &str = concat!(include_str!("linux.sh"), include_str!("crates.sh"));
const WINDOWS: &str = include_str!("windows.sh");

/// The git URL gives the last commit, so anything else would be checked only in part.
pub fn ensure_committed() -> Result<()> {
    let mut git = Command::new("git");
    let changes = process::output(git.current_dir(checkout()).args(["status", "--porcelain"]))?;
    ensure!(changes.is_empty(), "commit these first:\n{changes}");
    Ok(())
}

pub fn run(lane: Lane, prefix: &Path, is_quick: bool) -> Result<()> {
    let mut bash = lane.command("bash")?;
    let script = if matches!(lane, Lane::Linux) { LINUX } else { WINDOWS };
    bash.args(["-euo", "pipefail", "-c", &[COMMON, script].concat(), "xtask"]);
    bash.env("checkout", checkout()).env("dist", prefix).env("version", VERSION);
    process::run(share_builds(&mut bash)?.env("quick", if is_quick { "yes" } else { "" }))
}
