//! Lane `vm`: cargo builds on the machine, and its runner boots the Debian 13 root's kernel under
//! QEMU, for the dma-bufs and sync files that the machine's own may lack.

use std::process::Command;

use anyhow::Result;

use crate::setup::cache::Cache;
use crate::setup::{Needs, gstreamer};

const RUNNER_VARIABLE: &str = "CARGO_TARGET_X86_64_UNKNOWN_LINUX_GNU_RUNNER";

pub fn needs() -> Needs<'static> {
    let to_build = Needs::packages(super::linux::C_PACKAGES).and(gstreamer::needs_to_build());
    Needs { debian_root: true, ..to_build }
}

pub fn command(program: &str) -> Result<Command> {
    let mut command = super::script_in_view(&Cache::open()?, include_str!("run_command.sh"))?;
    command
        .args([include_str!("init.sh"), include_str!("in_vm.sh"), program])
        .env(RUNNER_VARIABLE, "in-vm");
    Ok(command)
}
