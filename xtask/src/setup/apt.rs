//! Debian packages, from the machine's own apt sources.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result};

use crate::process;

/// Those of `packages` that are not installed.
pub fn missing<'a>(packages: &[&'a str]) -> Result<Vec<&'a str>> {
    if packages.is_empty() {
        return Ok(Vec::new());
    }
    let states = process::output(
        Command::new("dpkg-query")
            .args(["--show", "--showformat=${db:Status-Status} ${Package}\n"]),
    )
    .context(
        "the lanes need Debian; elsewhere, run `cargo test --workspace --exclude crossfence-gst`",
    )?;
    let installed: Vec<&str> =
        states.lines().filter_map(|line| line.strip_prefix("installed ")).collect();
    let mut missing = packages.to_vec();
    missing.retain(|package| !installed.contains(package));
    Ok(missing)
}

/// Installs `packages` on the machine. Needs root.
pub fn install(packages: &[&str]) -> Result<()> {
    process::run_aside(Command::new("apt-get").args(["-q", "update"]))?;
    process::run_aside(
        Command::new("apt-get")
            .args(["-q", "-o", "DPkg::Lock::Timeout=600", "install"])
            .args(["--yes", "--no-install-recommends"])
            .args(packages)
            .env("DEBIAN_FRONTEND", "noninteractive"),
    )
}

/// Unpacks `package` into `dir` without installing it. Needs no root.
pub fn unpack(package: &str, dir: &Path) -> Result<()> {
    let index = PrivateIndex::fetch(dir)?;
    process::run_aside(index.apt_get().args(["download", package]).current_dir(dir))?;
    let deb = fs::read_dir(dir)?
        .filter_map(|entry| Some(entry.ok()?.path()))
        .find(|path| path.extension().is_some_and(|extension| extension == "deb"))
        .with_context(|| format!("apt-get did not download {package}"))?;
    process::run_aside(Command::new("dpkg-deb").arg("--extract").arg(deb).arg(dir))
}

/// The address of the Debian archive that the machine uses. Leaves files in `scratch`.
pub fn debian_mirror(scratch: &Path) -> Result<String> {
    let mut addresses = process::output(PrivateIndex::fetch(scratch)?.apt_get().args([
        "indextargets",
        "--format=$(REPO_URI)",
        "Label: Debian",
    ]))?;
    // Debian's cloud images name a file that lists mirrors.
    if let Some(list) = first_address(&addresses)?.strip_prefix("mirror+file:") {
        addresses = fs::read_to_string(list.trim_end_matches('/'))?;
    }
    Ok(first_address(&addresses)?.to_owned())
}

fn first_address(addresses: &str) -> Result<&str> {
    addresses
        .lines()
        .filter(|line| !line.starts_with('#'))
        .find_map(|line| line.split_whitespace().next())
        .context("the machine's apt sources name no Debian archive")
}

/// Package lists of our own: the machine's may be absent or stale, and only root can renew them.
struct PrivateIndex<'a> {
    dir: &'a Path,
}

impl<'a> PrivateIndex<'a> {
    fn fetch(dir: &'a Path) -> Result<Self> {
        fs::create_dir_all(dir.join("lists/partial"))?;
        let index = Self { dir };
        process::run_aside(index.apt_get().args(["update", "--error-on=any"]))?;
        Ok(index)
    }

    fn apt_get(&self) -> Command {
        let dir = self.dir.display();
        let mut command = Command::new("apt-get");
        command
            .arg("-qq")
            .args(["-o", &format!("Dir::State::Lists={dir}/lists")])
            .args(["-o", &format!("Dir::Cache={dir}")]);
        command
    }
}
