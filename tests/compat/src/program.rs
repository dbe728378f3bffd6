//! The commands that meet, and how each is started.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use crossfence_command_rig::{Ended, Running, arguments};
use crossfence_testkit::{are_drivers_required, released_commands};
use tempfile::TempDir;

/// One version's `crossfence` command.
pub struct Program {
    /// Such as "release 1".
    pub version: String,
    path: PathBuf,
    /// Its own Vulkan layer, if that is not the one that cargo has built.
    layer: Option<PathBuf>,
    /// For the files that starting it over the layer writes.
    scratch: TempDir,
}

impl Program {
    /// Cargo leaves the command one folder above this test.
    fn current() -> Self {
        let test = env::current_exe().unwrap();
        let file = format!("crossfence{}", env::consts::EXE_SUFFIX);
        let path = test.parent().unwrap().with_file_name(file);
        assert!(path.is_file(), "{} is not built; use `cargo xtask test`", path.display());
        Self { version: "this version".into(), path, layer: None, scratch: TempDir::new().unwrap() }
    }

    fn released(number: u32, cached: &Path) -> Self {
        let scratch = TempDir::new().unwrap();
        let mut path = cached.to_owned();
        // Under Wine the layer's loader goes beside the program, and the cache is shared.
        if cfg!(windows) {
            path = scratch.path().join("crossfence.exe");
            fs::copy(cached, &path).unwrap();
        }
        let layer = [env::consts::DLL_PREFIX, "crossfence_layer", env::consts::DLL_SUFFIX].concat();
        let layer = Some(cached.with_file_name(layer));
        Self { version: format!("release {number}"), path, layer, scratch }
    }

    /// The words of `line` are the arguments, each `{}` standing for one of `values`.
    pub fn command(&self, line: &str, values: &[&str]) -> Command {
        let mut command = Command::new(&self.path);
        command.args(arguments(line, values)).env("CROSSFENCE_VALIDATE", "1");
        command
    }

    /// As [`Self::command`], over its own version's layer, which gives any driver shared timelines.
    pub fn command_over_layer(&self, line: &str, values: &[&str]) -> Command {
        if cfg!(windows) {
            let mut command = self.command(line, values);
            crossfence_layer_rig::over_layer(&mut command);
            // Only Wine's stand-in for the loader reads this. On Windows both get the current layer.
            if let Some(layer) = &self.layer {
                command.env("CROSSFENCE_TEST_LAYER", layer);
            }
            return command;
        }
        // Not validated: beneath the layer, Debian 12's validation can deadlock.
        let mut command = Command::new(&self.path);
        command.args(["layer", "run", "--"]).arg(&self.path).args(arguments(line, values));
        command.env("XDG_CACHE_HOME", self.scratch.path());
        command
    }

    pub fn start(&self, line: &str, values: &[&str]) -> Running {
        Running::new(&mut self.command(line, values))
    }

    #[track_caller]
    pub fn run(&self, line: &str, values: &[&str]) -> Ended {
        self.start(line, values).feed(Vec::new()).end()
    }
}

/// Calls `test` with each earlier release's command and the current one, in that order.
pub fn with_each_release(mut test: impl FnMut(&Program, &Program)) {
    for (number, path) in released_commands() {
        test(&Program::released(number, &path), &Program::current());
    }
}

/// As [`with_each_release`], and again with the two exchanged.
pub fn both_ways(mut test: impl FnMut(&Program, &Program)) {
    with_each_release(|old, new| {
        for (first, second) in [(old, new), (new, old)] {
            let _case = Case(format!("{} first, and {} second", first.version, second.version));
            test(first, second);
        }
    });
}

/// Says which case of a test has failed.
pub struct Case(pub String);

impl Drop for Case {
    fn drop(&mut self) {
        // Outside the lanes, a test also unwinds to be skipped.
        if std::thread::panicking() && are_drivers_required() {
            eprintln!("the case was: {}", self.0);
        }
    }
}
