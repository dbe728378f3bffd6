//! The tools that build, test and lint the Python package.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;

use crate::setup::Needs;
use crate::setup::cache::{self, Cache};
use crate::{checkout, process};

/// It has no Rust tests, so `cargo test` leaves it out.
pub const CRATE: &str = "crossfence-py";

pub const PYTHON: &str = "/usr/bin/python3";
const TOOLS: &str = include_str!("python-tools.txt");

pub fn needs() -> Needs<'static> {
    Needs::packages(&["python3-venv"])
}

/// A venv with the tools, and their wheels. It is moved once made, so only `python -m` works in it.
pub fn tools() -> Result<PathBuf> {
    Cache::open()?.entry(&format!("python-{}", cache::digest(TOOLS)), |dir| {
        process::run_aside(Command::new(PYTHON).args(["-m", "venv"]).arg(dir))?;
        fs::write(dir.join("wanted.txt"), TOOLS)?;
        let pip = |args: &str| {
            let common = ["--quiet", "--only-binary=:all:", "--requirement=wanted.txt"];
            process::run_aside(
                module(dir, "pip").args(args.split(' ')).args(common).current_dir(dir),
            )
        };
        pip("download --dest=wheels")?;
        pip("install --no-index --no-compile --find-links=wheels")
    })
}

/// A command that runs the module `name` of `venv`, in the package's folder.
pub fn module(venv: &Path, name: &str) -> Command {
    let mut command = Command::new(venv.join("bin/python"));
    command.args(["-m", name]).env_remove("PYTHONPATH").current_dir(package());
    command
}

pub fn package() -> PathBuf {
    checkout().join("crates").join(CRATE)
}
