//! `cargo xtask test`.

use std::process::{Command, ExitCode};

use anyhow::{Result, ensure};

use crate::lane::Lane;
use crate::process;
use crate::setup::cache::Cache;
use crate::setup::release::RELEASES;
use crate::setup::{self, Needs, gstreamer};
use crate::task::python;

/// The suites that run the `crossfence` command, which is in another package.
const COMMAND_SUITES: [&str; 2] = ["compat", "manual"];

/// Runs `cargo test` in each of `lanes`, stopping at the first that fails.
pub fn in_lanes(lanes: &[Lane], cargo_args: &[&str]) -> Result<()> {
    // All at once, so that a user without root gets one command to run.
    lanes.iter().fold(Needs::default(), |needs, lane| needs.and(lane.needs())).ensure()?;
    let cache = Cache::open()?;
    for lane in lanes {
        eprintln!("xtask: testing in lane {lane}");
        for release in RELEASES {
            release.build(&cache, lane.platform())?;
        }
        for suite in COMMAND_SUITES.iter().filter(|suite| selects_suite(cargo_args, suite)) {
            build_command_for_suite(*lane, suite)?;
        }
        match (lane, cargo_args) {
            (Lane::Linux, []) => cargo_test(*lane, &[]).and_then(|()| python::test(&[]))?,
            (Lane::Linux, ["-p", setup::python::CRATE, pytest_args @ ..]) => {
                build_command().and_then(|()| python::test(pytest_args))?
            }
            (Lane::Linux, ["-p", gstreamer::CRATE, ..]) => {
                build_command().and_then(|()| cargo_test(*lane, cargo_args))?
            }
            _ => cargo_test(*lane, cargo_args)?,
        }
    }
    Ok(())
}

fn cargo_test(lane: Lane, cargo_args: &[&str]) -> Result<()> {
    let args = test_args(lane.cargo_packages(), cargo_args);
    let code = process::exit_code(lane.command("cargo")?.args(args))?;
    ensure!(code == ExitCode::SUCCESS, "lane {lane} failed");
    Ok(())
}

/// The front ends' tests run the `crossfence` command, which only the whole workspace's would build.
fn build_command() -> Result<()> {
    process::run(Command::new("cargo").args(["build", "-pcrossfence-cli", "--no-default-features"]))
}

fn selects_suite(cargo_args: &[&str], suite: &str) -> bool {
    let package = format!("crossfence-{suite}-tests");
    let mut own_args = cargo_args.iter().take_while(|&&arg| arg != "--");
    own_args.any(|&arg| arg.trim_start_matches("--test=") == suite || arg.ends_with(&package))
}

/// Chosen alone, such a suite would run the command of an earlier build. With it named here, the
/// dependencies have the features that `cargo test` gives them, and are built once.
fn build_command_for_suite(lane: Lane, suite: &str) -> Result<()> {
    let mut cargo = lane.command("cargo")?;
    cargo.arg("build").args(lane.cargo_packages());
    process::run(cargo.args(["--bin=crossfence", "--test", suite]))
}

fn test_args<'a>(default_packages: &[&'a str], cargo_args: &[&'a str]) -> Vec<&'a str> {
    let selects_packages = cargo_args
        .iter()
        .take_while(|&&arg| arg != "--")
        .any(|arg| arg.starts_with("-p") || arg.starts_with("--package") || *arg == "--workspace");
    let packages = if selects_packages { &[] } else { default_packages };
    [&["test"], packages, cargo_args].concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn line(cargo_args: &str) -> String {
        let cargo_args: Vec<&str> = cargo_args.split_whitespace().collect();
        test_args(&["--workspace"], &cargo_args).join(" ")
    }

    #[test]
    fn a_chosen_package_replaces_the_default() {
        assert_eq!(line("-p a name"), "test -p a name");
        assert_eq!(line("--lib -pa"), "test --lib -pa");
        assert_eq!(line("--package=a"), "test --package=a");
    }

    #[test]
    fn other_arguments_keep_the_default() {
        assert_eq!(line(""), "test --workspace");
        assert_eq!(line("--profile dev"), "test --workspace --profile dev");
        assert_eq!(line("-- -p"), "test --workspace -- -p");
    }
}
