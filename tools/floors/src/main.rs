//! `cargo xtask floors`: fails if an import points up, in the core or between the crates.

mod crates;
mod modules;
mod resolve;
mod source;

use std::path::Path;
use std::process::{Command, ExitCode};

use anyhow::{Context, Result, ensure};

use crate::source::Source;

fn main() -> Result<ExitCode> {
    // The source's paths are relative, so that messages give them as an editor wants them.
    let checkout = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
    let read = |file: &Path| std::fs::read_to_string(checkout.join(file)).ok();
    let core = Source::load(Path::new("crates/crossfence/src/lib.rs"), &read)?;

    let mut faults = modules::check(&core);
    faults.extend(crates::check(&crates::of_workspace(&metadata(&checkout)?)?));
    for fault in &faults {
        eprintln!("{fault}");
    }
    if !faults.is_empty() {
        return Ok(ExitCode::FAILURE);
    }
    println!(
        "imports point down: {} paths in {} modules, {} of them at the top level",
        core.paths.len(),
        core.modules.len(),
        core.top_level().count()
    );
    Ok(ExitCode::SUCCESS)
}

fn metadata(checkout: &Path) -> Result<serde_json::Value> {
    let output = Command::new(env!("CARGO"))
        .args(["metadata", "--format-version=1", "--no-deps"])
        .current_dir(checkout)
        .output()
        .context("cannot start cargo")?;
    ensure!(output.status.success(), "cargo metadata: {}", String::from_utf8_lossy(&output.stderr));
    Ok(serde_json::from_slice(&output.stdout)?)
}
