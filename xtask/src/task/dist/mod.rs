//! `cargo xtask dist`. `docs/internals/releasing.md` is the manual.

mod check;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, bail, ensure};

use crate::lane::Lane;
use crate::setup::{cross, gstreamer};
use crate::task::semver;
use crate::{checkout, process};

const VERSION: &str = env!("CARGO_PKG_VERSION");
const DOCUMENTS: [&str; 3] = ["LICENSE-APACHE", "LICENSE-MIT", "README.md"];
const MANIFEST: &str = "share/vulkan/explicit_layer.d/crossfence_layer.json";

/// What differs between the systems. Paths are within the prefix.
struct System {
    lane: Lane,
    command: &'static str,
    layer: &'static str,
    /// From the manifest's directory, as the system's loader takes it in JSON.
    layer_in_manifest: &'static str,
    handle_suffix: &'static str,
    plugin: Option<&'static str>,
    completions: &'static [(&'static str, &'static str)],
}

const LINUX: System = System {
    lane: Lane::Linux,
    command: "bin/crossfence",
    layer: "lib/libcrossfence_layer.so",
    layer_in_manifest: "../../../lib/libcrossfence_layer.so",
    handle_suffix: "fd",
    plugin: Some("lib/gstreamer-1.0/libgstcrossfence.so"),
    completions: &[
        ("bash", "share/bash-completion/completions/crossfence"),
        ("fish", "share/fish/vendor_completions.d/crossfence.fish"),
        ("zsh", "share/zsh/site-functions/_crossfence"),
    ],
};

const WINDOWS: System = System {
    lane: Lane::Wine,
    command: "bin/crossfence.exe",
    layer: "bin/crossfence_layer.dll",
    layer_in_manifest: r"..\\..\\..\\bin\\crossfence_layer.dll",
    handle_suffix: "win32",
    plugin: None,
    completions: &[("powershell", "share/powershell/crossfence.ps1")],
};

pub fn run(args: &[&str]) -> Result<()> {
    ensure!(!cfg!(windows), "the files for both systems are built on Linux");
    let (mut systems, mut is_quick, mut is_checked) = (&[LINUX, WINDOWS][..], false, false);
    for &arg in args {
        match arg {
            "linux" if systems.len() > 1 => systems = &[LINUX],
            "windows" if systems.len() > 1 => systems = &[WINDOWS],
            "--quick" => is_quick = true,
            "--check" => is_checked = true,
            _ => bail!("cannot make sense of `{arg}`; see `cargo xtask help`"),
        }
    }
    if is_checked {
        check::ensure_committed()?;
    }
    for system in systems {
        system.lane.needs().ensure()?;
        let prefix = system.gather(is_quick)?;
        println!("{}", prefix.display());
        if is_checked {
            check::run(system.lane, &prefix, is_quick)?;
            semver::check(&[system.lane.platform()])?;
        }
    }
    Ok(())
}

impl System {
    fn is_windows(&self) -> bool {
        matches!(self.lane, Lane::Wine)
    }

    fn build(&self, is_quick: bool, args: &[&str]) -> Result<PathBuf> {
        let (profile, directory) = if is_quick { ("dev", "debug") } else { ("release", "release") };
        let mut cargo = Command::new("cargo");
        cargo.current_dir(checkout()).args(["build", "--locked", "--profile", profile]).args(args);
        let mut built = build_directory()?;
        if self.is_windows() {
            cross::configure(&mut cargo)?;
            built.push(cross::TARGET);
        }
        process::run(share_builds(&mut cargo)?)?;
        Ok(built.join(directory))
    }

    fn gather(&self, is_quick: bool) -> Result<PathBuf> {
        let name = format!("crossfence-{VERSION}-{}", self.lane);
        let prefix = cross::host_target_dir()?.join("dist").join(name);
        if prefix.exists() {
            fs::remove_dir_all(&prefix)?;
        }
        let take = |from: &Path, path: &str| {
            let file = from.join(Path::new(path).file_name().unwrap_or_default());
            let copied = fs::copy(&file, place(&prefix, path)?);
            copied.map(drop).with_context(|| format!("cannot copy {}", file.display()))
        };

        // Built together, these have the dependencies that `cargo install` builds for the command.
        let mut packages = vec!["-pcrossfence-cli", "-pcrossfence-layer", "-pcrossfence-c"];
        packages.extend(is_quick.then_some("--no-default-features"));
        let built = self.build(is_quick, &packages)?;
        take(&built, self.command)?;
        take(&built, self.layer)?;
        let install = checkout().join("crates/crossfence-c/install.sh");
        process::run(Command::new(install).arg(&built).arg(&prefix))?;
        if let Some(plugin) = self.plugin {
            take(&self.build(is_quick, &["--package", gstreamer::CRATE])?, plugin)?;
        }
        for document in DOCUMENTS {
            take(checkout(), &format!("share/doc/crossfence/{document}"))?;
        }
        for folder in ["docs", "docs/internals"] {
            let pages = checkout().join(folder);
            for page in fs::read_dir(&pages)? {
                let page = page?;
                if page.file_type()?.is_file() {
                    let name = page.file_name();
                    take(&pages, &format!("share/doc/crossfence/{folder}/{}", name.display()))?;
                }
            }
        }

        let manifest = checkout().join("crates/crossfence-layer/src/manifest.json");
        let manifest = fs::read_to_string(manifest)?.replace("@HANDLE@", self.handle_suffix);
        fs::write(
            place(&prefix, MANIFEST)?,
            manifest.replace("@LIBRARY@", self.layer_in_manifest),
        )?;
        for (shell, path) in self.completions {
            let mut command = self.lane.command(if self.is_windows() { "wine" } else { "env" })?;
            let script = process::output(
                command.arg(prefix.join(self.command)).args(["completions", shell]),
            )?;
            fs::write(place(&prefix, path)?, script + "\n")?;
        }
        Ok(prefix)
    }
}

fn build_directory() -> Result<PathBuf> {
    Ok(cross::host_target_dir()?.join("dist/build"))
}

/// Gives every `cargo` that `command` is or starts one directory and one dev profile, inside the
/// workspace or not, so that each dependency is built once.
fn share_builds(command: &mut Command) -> Result<&mut Command> {
    Ok(command
        .env("CARGO_TARGET_DIR", build_directory()?)
        .env("CARGO_PROFILE_DEV_OPT_LEVEL", "0")
        .env("CARGO_PROFILE_DEV_DEBUG", "false")
        .env("CARGO_INCREMENTAL", "0"))
}

/// `path` within `prefix`, in a directory that exists.
fn place(prefix: &Path, path: &str) -> Result<PathBuf> {
    let path = prefix.join(path);
    fs::create_dir_all(path.parent().unwrap_or(prefix))?;
    Ok(path)
}
