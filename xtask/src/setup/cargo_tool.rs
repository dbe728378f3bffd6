//! Programs that `cargo install` builds into the cache.

use std::path::PathBuf;
use std::process::Command;

use anyhow::Result;

use crate::process;
use crate::setup::cache::Cache;

/// Returns the program of the package `name`. The first call builds it, the quickest way.
pub fn install(cache: &Cache, name: &str, version: &str) -> Result<PathBuf> {
    let root = cache.entry(&format!("{name}-{version}"), |dir| {
        let mut cargo = Command::new("cargo");
        cargo.args(["install", name, "--debug", "--locked", "--version", version]);
        // A package may ask for its dependencies to be optimised even so.
        cargo.arg(r#"--config=profile.dev.package."*".opt-level=0"#);
        cargo.arg("--root").arg(dir);
        process::run_aside(cargo.env("CARGO_PROFILE_DEV_DEBUG", "false"))
    })?;
    Ok(root.join("bin").join(name))
}
