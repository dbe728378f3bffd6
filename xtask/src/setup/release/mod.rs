//! Earlier releases, built from the repository's history, which the tests hold this one against.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{fmt, fs};

use anyhow::{Context, Result};

use crate::setup::cache::{self, Cache};
use crate::setup::cross;
use crate::{checkout, process};

/// Every release that this one stays compatible with. They are numbered from 1, with no gap.
pub const RELEASES: &[Release] = &[
    // One line for each.
    Release { number: 1, commit: "8206157a06f84767ce455de098762e617f8bb1a6" },
];

/// Without wgpu, which would take most of the time.
const BUILD: &str = "build --locked --no-default-features -p crossfence-cli -p crossfence-c";
const BUILD_C_PROGRAMS: &str = include_str!("c_programs.sh");

pub struct Release {
    number: u32,
    commit: &'static str,
}

/// What a release is built for.
#[derive(Clone, Copy, PartialEq)]
pub enum Platform {
    Linux,
    /// Windows, built on Linux.
    Wine,
    /// Windows, built on Windows.
    NativeWindows,
}

impl Release {
    /// The variable in which the tests get the path of the release's command.
    pub fn variable(&self) -> String {
        format!("CROSSFENCE_TEST_RELEASE_{}", self.number)
    }

    /// The name of the cache entry that holds `part` of the release.
    pub fn entry_name(&self, part: &str) -> String {
        format!("release-{}-{}-{part}", self.number, &self.commit[..7])
    }

    /// The release's source tree. Nothing may write to it.
    pub fn source(&self, cache: &Cache) -> Result<PathBuf> {
        cache.entry(&self.entry_name("source"), |dir| self.unpack(checkout(), dir))
    }

    /// Where the release's command is, once [`Self::build`] has run.
    pub fn command(&self, cache: &Cache, platform: Platform) -> PathBuf {
        cache.path(&self.build_name(platform)).join(platform.command_file())
    }

    /// Builds the command, unless the cache has it. Beside it go the Vulkan layer, and the C
    /// programs in the folder `c`.
    pub fn build(&self, cache: &Cache, platform: Platform) -> Result<()> {
        cache.entry(&self.build_name(platform), |dir| {
            let source = self.source(cache)?;
            // Not the checkout's: cargo would take one tree's crates for the other's.
            let target = dir.join("target");
            let built = compile(&source, &target, platform)?;
            fs::copy(built.join(platform.command_file()), dir.join(platform.command_file()))?;
            let layer = platform.layer_file();
            fs::copy(built.join("deps").join(layer), dir.join(layer))?;
            if platform != Platform::NativeWindows {
                let mut bash = Command::new("bash");
                bash.args(["-euo", "pipefail", "-c", BUILD_C_PROGRAMS, "xtask", platform.name()]);
                process::run_aside(bash.arg(source).arg(built).current_dir(dir))?;
            }
            Ok(fs::remove_dir_all(target)?)
        })?;
        Ok(())
    }

    fn build_name(&self, platform: Platform) -> String {
        let digest = cache::digest((BUILD, BUILD_C_PROGRAMS));
        self.entry_name(&format!("{}-{digest}", platform.name()))
    }

    fn unpack(&self, repository: &Path, dir: &Path) -> Result<()> {
        const ARCHIVE: &str = "source.tar";
        // These are symbolic links, which Windows lets few users make.
        const WITHOUT_LICENCES: &str = ":(exclude)crates/*/LICENSE-*";

        let mut git = Command::new("git");
        git.current_dir(repository).args(["archive", "--output"]).arg(dir.join(ARCHIVE));
        process::run_aside(git.args([self.commit, WITHOUT_LICENCES])).with_context(|| {
            format!(
                "{self} is built from commit {}, which git cannot read in {}. In a shallow clone, \
                 run `git fetch --unshallow`; in place of a source archive, use a clone",
                self.commit,
                repository.display()
            )
        })?;
        process::run_aside(Command::new("tar").args(["-xf", ARCHIVE]).current_dir(dir))?;
        Ok(fs::remove_file(dir.join(ARCHIVE))?)
    }
}

impl fmt::Display for Release {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "release {}", self.number)
    }
}

impl Platform {
    pub fn name(self) -> &'static str {
        if self == Self::Linux { "linux" } else { "windows" }
    }

    fn command_file(self) -> &'static str {
        if self == Self::Linux { "crossfence" } else { "crossfence.exe" }
    }

    fn layer_file(self) -> &'static str {
        if self == Self::Linux { "libcrossfence_layer.so" } else { "crossfence_layer.dll" }
    }
}

/// Returns the directory of what was built.
fn compile(source: &Path, target: &Path, platform: Platform) -> Result<PathBuf> {
    let mut cargo = Command::new("cargo");
    cargo.args(BUILD.split(' ')).current_dir(source);
    let mut built = target.to_owned();
    if platform == Platform::Wine {
        cross::configure(&mut cargo)?;
        built.push(cross::TARGET);
    }
    // The tests' frames are small, so the quickest build is the best.
    cargo
        .env("CARGO_TARGET_DIR", target)
        .env("CARGO_PROFILE_DEV_OPT_LEVEL", "0")
        .env("CARGO_PROFILE_DEV_DEBUG", "false")
        .env("CARGO_INCREMENTAL", "0");
    process::run_aside(&mut cargo)?;
    Ok(built.join("debug"))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The tests look for releases until a number is missing.
    #[test]
    fn releases_are_numbered_from_one_with_no_gap() {
        for (release, number) in RELEASES.iter().zip(1..) {
            assert_eq!(release.number, number);
        }
    }

    #[test]
    fn a_checkout_without_the_commit_is_told_how_to_get_it() -> Result<()> {
        let repository = tempfile::tempdir()?;
        let source = tempfile::tempdir()?;
        process::run(Command::new("git").args(["init", "--quiet"]).arg(repository.path()))?;

        let error = RELEASES[0].unpack(repository.path(), source.path()).unwrap_err().to_string();
        assert!(error.contains("release 1 is built from commit 8206157"), "{error}");
        assert!(error.contains("git fetch --unshallow"), "{error}");
        Ok(())
    }
}
