//! `cargo xtask soak`.

use std::process::ExitCode;

use anyhow::{Result, ensure};

use crate::lane::Lane;
use crate::process;

pub fn run(lane: Lane, args: &[&str]) -> Result<ExitCode> {
    ensure!(!matches!(lane, Lane::Vm), "the soak runs in lanes linux and windows");
    lane.needs().ensure()?;
    let mut cargo = lane.command("cargo")?;
    cargo.args(["run", "--package", "crossfence-soak", "--example", "soak", "--"]);
    process::exit_code(cargo.args(args))
}
