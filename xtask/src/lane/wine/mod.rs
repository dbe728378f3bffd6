//! Lane `windows` on Linux: cargo cross-builds on the machine, and its runner is the Wine of the
//! Debian 13 root. Each run has its own Wine server, X server and copy of the prefix.

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;

use crate::process;
use crate::setup::cache::Cache;
use crate::setup::{Needs, cross, debian_root, spout};

const ENTER_ROOT: &str = include_str!("enter_root.sh");
const CREATE_PREFIX: &str = include_str!("create_prefix.sh");
const RUN_COMMAND: &str = include_str!("run_command.sh");

/// The user's own settings of these win.
const DEFAULT_VARIABLES: &[(&str, &str)] = &[
    ("WINEDEBUG", "-all"),
    ("DXVK_LOG_LEVEL", "none"),
    ("DXVK_LOG_PATH", "none"),
    ("DXVK_STATE_CACHE", "0"),
    // Wine's Vulkan loads no Windows layers, so validation happens beneath it.
    ("VK_INSTANCE_LAYERS", "VK_LAYER_KHRONOS_validation"),
    ("VK_KHRONOS_VALIDATION_VALIDATE_SYNC", "true"),
];

pub fn needs() -> Needs<'static> {
    Needs { debian_root: true, ..cross::needs() }
        .and(Needs::packages(spout::PACKAGES))
        // For an earlier release's C programs.
        .and(Needs::packages(&["pkgconf"]))
}

pub fn command(program: &str) -> Result<Command> {
    let cache = Cache::open()?;
    let mut command = script_with_root(&cache, RUN_COMMAND, &prefix(&cache)?)?;
    cross::configure(&mut command)?;
    command.env("CROSSFENCE_TEST_SPOUT", spout::library(&cache)?);
    command.env(cross::RUNNER_VARIABLE, "wine").arg(program);
    Ok(command)
}

fn prefix(cache: &Cache) -> Result<PathBuf> {
    cache.entry(&format!("{}-wine-prefix", debian_root::name()), |dir| {
        process::run_aside(&mut script_with_root(cache, CREATE_PREFIX, dir)?)
    })
}

fn script_with_root(cache: &Cache, script: &str, prefix: &Path) -> Result<Command> {
    let mut command = super::script_in_view(cache, &format!("{ENTER_ROOT}\n{script}"))?;
    command.arg(prefix);
    for (name, value) in DEFAULT_VARIABLES {
        if env::var_os(name).is_none() {
            command.env(name, value);
        }
    }
    Ok(command)
}
