//! `cargo xtask semver`: does a Rust program that compiled against a release still compile?
//!
//! cargo-semver-checks compares two of rustdoc's JSON files. Left to make them itself, it would
//! pass over `Cargo.lock`, and build the dependencies anew for each crate.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::setup::cache::{self, Cache};
use crate::setup::release::{Platform, RELEASES, Release};
use crate::setup::{cargo_tool, cross, gstreamer};
use crate::{checkout, process};

/// It reads versions 57, 60 and 61 of rustdoc's JSON. A later Rust may need a later version.
const CARGO_SEMVER_CHECKS: &str = "0.51.0";

/// The tool needs the hidden and private items, to tell that they are not public API.
const RUSTDOCFLAGS: &str = "-Zunstable-options --output-format=json --cap-lints=allow \
                            --document-private-items --document-hidden-items";

pub fn run(system: Option<&str>) -> Result<()> {
    let mut platforms = vec![Platform::Linux, Platform::Wine];
    platforms.retain(|platform| system.is_none_or(|name| name == platform.name()));
    ensure!(!platforms.is_empty(), "the systems are linux and windows");
    check(&platforms)
}

/// Compares every crate, even after one has failed, so that one run shows all that has broken.
pub fn check(platforms: &[Platform]) -> Result<()> {
    ensure!(!cfg!(windows), "the crates are compared on Linux, for both systems");
    let cache = Cache::open()?;
    let mut failed = Vec::new();
    for &platform in platforms {
        match platform {
            Platform::Linux => gstreamer::needs_to_build().ensure()?,
            _ => cross::needs().ensure()?,
        }
        for release in RELEASES {
            failed.extend(failed_crates(&cache, release, platform)?);
        }
    }
    ensure!(failed.is_empty(), "cargo-semver-checks failed for {}", failed.join(", "));
    Ok(())
}

fn failed_crates(cache: &Cache, release: &Release, platform: Platform) -> Result<Vec<String>> {
    let source = release.source(cache)?;
    let rustdoc = Rustdoc { platform, packages: published_libraries(&source, platform)? };
    let baseline = cache
        .entry(&release.entry_name(&rustdoc.entry_name()?), |dir| rustdoc.document(&source, dir))?;
    let current = tempfile::tempdir()?;
    rustdoc.document(checkout(), current.path())?;
    let tool = cargo_tool::install(cache, "cargo-semver-checks", CARGO_SEMVER_CHECKS)?;

    let mut failed = Vec::new();
    for package in &rustdoc.packages {
        let what = format!("{package} on {} against {release}", platform.name());
        eprintln!("xtask: checking {what}");
        let mut command = Command::new(&tool);
        // Whatever the version numbers say, a release may only add.
        command.args(["semver-checks", "--release-type=minor"]);
        command.arg("--baseline-rustdoc").arg(json_file(&baseline, package));
        command.arg("--current-rustdoc").arg(json_file(current.path(), package));
        if let Err(error) = process::run(&mut command) {
            eprintln!("xtask: {error:#}");
            failed.push(what);
        }
    }
    Ok(failed)
}

/// The packages in a tree's `crates` that a Rust program can depend on, sorted.
fn published_libraries(tree: &Path, platform: Platform) -> Result<Vec<String>> {
    let mut packages = Vec::new();
    for entry in fs::read_dir(tree.join("crates"))? {
        let entry = entry?;
        let package = entry.file_name().to_string_lossy().into_owned();
        let manifest = fs::read_to_string(entry.path().join("Cargo.toml"))?;
        let is_published = !manifest.lines().any(|line| line == "publish = false");
        let is_library = entry.path().join("src/lib.rs").exists();
        let builds_here = platform == Platform::Linux || package != gstreamer::CRATE;
        if is_published && is_library && builds_here {
            packages.push(package);
        }
    }
    ensure!(!packages.is_empty(), "{} has no published library", tree.display());
    packages.sort();
    Ok(packages)
}

fn json_file(dir: &Path, package: &str) -> PathBuf {
    dir.join(format!("{package}.json"))
}

/// Describes some packages' API for one platform, as JSON.
struct Rustdoc {
    platform: Platform,
    packages: Vec<String>,
}

impl Rustdoc {
    /// It follows rustdoc's version, as the format does.
    fn entry_name(&self) -> Result<String> {
        let version = process::output(self.command("rustdoc")?.arg("--version"))?;
        let digest = cache::digest((version, RUSTDOCFLAGS, &self.packages));
        Ok(format!("api-{}-{digest}", self.platform.name()))
    }

    /// Writes a [`json_file`] into `out` for each package, as `tree` has it.
    fn document(&self, tree: &Path, out: &Path) -> Result<()> {
        let target = self.target_dir()?;
        fs::create_dir_all(&target)?;
        let lock = fs::File::create(target.join("xtask.lock"))?;
        lock.lock()?;

        // All trees share the directory, so that the dependencies are checked once. Cargo would
        // take one tree's crates for another's, so those are removed first.
        let cargo = || -> Result<Command> {
            let mut cargo = self.command("cargo")?;
            cargo.current_dir(tree);
            Ok(cargo)
        };
        let mut clean = cargo()?;
        clean.args(["clean", "--quiet", "--locked", "--package=crossfence-layer-embed"]);
        process::run_aside(clean.args(self.packages.iter().flat_map(|it| ["--package", it])))?;

        let written = match self.platform {
            Platform::Linux => target.join("doc"),
            _ => target.join(cross::TARGET).join("doc"),
        };
        if written.exists() {
            fs::remove_dir_all(&written)?;
        }
        let mut doc = cargo()?;
        doc.args(["doc", "--locked", "--lib", "--no-deps", "--all-features"]);
        process::run_aside(doc.args(self.packages.iter().flat_map(|it| ["--package", it])))?;

        for package in &self.packages {
            let file = json_file(&written, &library_name(package));
            fs::copy(&file, json_file(out, package))
                .with_context(|| format!("cannot copy {}", file.display()))?;
        }
        Ok(())
    }

    fn command(&self, program: &str) -> Result<Command> {
        let mut command = Command::new(program);
        if self.platform != Platform::Linux {
            cross::configure(&mut command)?;
        }
        command
            .env("CARGO_TARGET_DIR", self.target_dir()?)
            .env("CARGO_PROFILE_DEV_DEBUG", "false")
            .env("CARGO_INCREMENTAL", "0")
            // JSON is an unstable feature of rustdoc.
            .env("RUSTC_BOOTSTRAP", "1")
            .env("RUSTDOCFLAGS", RUSTDOCFLAGS);
        Ok(command)
    }

    fn target_dir(&self) -> Result<PathBuf> {
        Ok(cross::host_target_dir()?.join("semver").join(self.platform.name()))
    }
}

fn library_name(package: &str) -> String {
    if package == gstreamer::CRATE { gstreamer::LIBRARY.into() } else { package.replace('-', "_") }
}
