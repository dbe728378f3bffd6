//! Builds, tests and lints the Python package.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};

use crate::lane::Lane;
use crate::setup::cache::Cache;
use crate::setup::cross;
use crate::setup::python::{CRATE, PYTHON, module, package, tools};
use crate::setup::release::{Platform, RELEASES};
use crate::{checkout, process};

/// The lint's checks, by name. They read the source, and build nothing.
pub fn checks() -> Result<[(&'static str, Command); 3]> {
    let tools = tools()?;
    let ruff = |args: [&str; 2]| {
        let mut command = module(&tools, "ruff");
        command.args(args).env("RUFF_NO_CACHE", "true").current_dir(checkout());
        command
    };
    let mut mypy = module(&tools, "mypy");
    mypy.arg("--cache-dir").arg(output_dir()?.join("mypy")).arg("python");
    Ok([
        ("ruff check", ruff(["check", "."])),
        ("ruff format", ruff(["format", "--check"])),
        ("mypy", mypy),
    ])
}

/// Builds the wheel, installs it into a new venv, and tests it there. Unless `pytest_args` choose
/// some tests, those of earlier releases follow.
pub fn test(pytest_args: &[&str]) -> Result<()> {
    let (tools, dir) = (tools()?, output_dir()?.join("test"));
    if dir.exists() {
        fs::remove_dir_all(&dir)?;
    }
    let target = cross::host_target_dir()?;
    let mut maturin = module(&tools, "maturin");
    maturin.args(["build", "--compatibility=linux", "--out"]).arg(&dir);
    process::run(maturin.env("CARGO_TARGET_DIR", &target).env("PYO3_PYTHON", PYTHON))?;

    let venv = dir.join("venv");
    process::run(Command::new(PYTHON).args(["-m", "venv", "--without-pip"]).arg(&venv))?;
    let mut pip = module(&tools, "pip");
    pip.arg("--python").arg(venv.join("bin/python"));
    pip.args(["--isolated", "install", "--quiet", "--no-index", "--no-compile", "--find-links"]);
    pip.arg(tools.join("wheels")).args(["pytest", "mypy"]);
    for entry in fs::read_dir(&dir)? {
        pip.args(Some(entry?.path()).filter(|path| path.is_file()));
    }
    process::run(&mut pip)?;

    process::run(module(&venv, "mypy.stubtest").arg("crossfence._native").current_dir(&dir))?;
    let command = target.join("debug/crossfence");
    process::run(pytest(&venv, &package(), &command)?.args(pytest_args))?;
    if pytest_args.is_empty() {
        test_releases(&venv)?;
    }
    Ok(())
}

/// Runs each release's tests against the wheel in `venv`, with that release's command as their peer.
fn test_releases(venv: &Path) -> Result<()> {
    let cache = Cache::open()?;
    for release in RELEASES {
        eprintln!("xtask: running the Python tests of {release}");
        let package = release.source(&cache)?.join("crates").join(CRATE);
        let mut pytest = pytest(venv, &package, &release.command(&cache, Platform::Linux))?;
        process::run(pytest.env("PYTHONDONTWRITEBYTECODE", "1"))
            .with_context(|| format!("the Python tests of {release} fail with this wheel"))?;
    }
    Ok(())
}

/// Runs the tests in `package` against the wheel in `venv`, with `command` as `crossfence`.
fn pytest(venv: &Path, package: &Path, command: &Path) -> Result<Command> {
    let mut pytest = Lane::Linux.command(&venv.join("bin/python").to_string_lossy())?;
    pytest.args(["-m", "pytest", "-p", "no:cacheprovider"]).current_dir(package);
    pytest.env("CROSSFENCE_TEST_COMMAND", command).env_remove("PYTHONPATH");
    Ok(pytest)
}

fn output_dir() -> Result<PathBuf> {
    Ok(cross::host_target_dir()?.join("python"))
}
