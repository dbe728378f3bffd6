//! Project tasks: set-up, test lanes and lint. `docs/internals/testing.md` is the manual.

mod lane;
mod namespaces;
mod process;
mod setup;
mod task;

use std::path::Path;
use std::process::ExitCode;

use anyhow::{Result, bail};

use crate::lane::Lane;
use crate::setup::Needs;
use crate::task::{bench, dist, fuzz, header, lint, semver, soak, test};

const USAGE: &str = "\
Usage:
  cargo xtask test [LANE] [-- CARGO_TEST_ARGS...]   run the tests, in every lane if none is named
  cargo xtask soak [LANE] [-- OPTIONS...]           kill and freeze peers at length; see -- --help
  cargo xtask exec LANE -- COMMAND...               run a command in a lane's environment
  cargo xtask bench [--json] [--list] [CASE...]     measure crossfence beside its peers
  cargo xtask fuzz SECONDS [TARGET]                 fuzz each parser, or one, for that long
  cargo xtask lint                                  rustfmt, clippy, rustdoc, ruff, mypy, floors
  cargo xtask floors                                check only that imports point down
  cargo xtask semver [SYSTEM]                       compare the crates' API with each release's
  cargo xtask header                                renew the C library's header
  cargo xtask dist [SYSTEM] [--check] [--quick]     gather the files of a release in target/dist

Lanes: linux, windows, vm";

fn main() -> ExitCode {
    let args: Vec<String> = std::env::args().skip(1).collect();
    let args: Vec<&str> = args.iter().map(String::as_str).collect();
    run(&args).unwrap_or_else(|error| {
        eprintln!("error: {error:#}");
        ExitCode::FAILURE
    })
}

fn run(args: &[&str]) -> Result<ExitCode> {
    let (task, passed_on) = match args.iter().position(|&arg| arg == "--") {
        Some(dashes) => (&args[..dashes], &args[dashes + 1..]),
        None => (args, &[][..]),
    };
    match (task, passed_on) {
        (["help" | "--help" | "-h"] | [_, "--help" | "-h"], []) => println!("{USAGE}"),
        (["test"], _) => test::in_lanes(Lane::ON_THIS_HOST, passed_on)?,
        (["test", lane], _) => test::in_lanes(&[lane.parse()?], passed_on)?,
        (["soak"], _) => return soak::run(Lane::ON_THIS_HOST[0], passed_on),
        (["soak", lane], _) => return soak::run(lane.parse()?, passed_on),
        (["exec", lane], [program, args @ ..]) => return exec(lane.parse()?, program, args),
        (["bench", args @ ..], []) => return bench::run(args),
        (["fuzz", seconds, only @ ..], []) if only.len() < 2 => {
            fuzz::run(seconds, only.first().copied())?
        }
        (["lint"], []) => lint::run()?,
        (["floors"], []) => lint::floors()?,
        (["semver"], []) => semver::run(None)?,
        (["semver", system], []) => semver::run(Some(system))?,
        (["header"], []) => header::write()?,
        (["dist", args @ ..], []) => dist::run(args)?,
        // What a user without root is told to run.
        (["install", needs @ ..], []) => Needs::from_args(needs).install()?,
        _ => bail!("cannot make sense of the arguments\n\n{USAGE}"),
    }
    Ok(ExitCode::SUCCESS)
}

fn checkout() -> &'static Path {
    let xtask = Path::new(env!("CARGO_MANIFEST_DIR"));
    xtask.parent().unwrap_or(xtask)
}

fn exec(lane: Lane, program: &str, args: &[&str]) -> Result<ExitCode> {
    lane.needs().ensure()?;
    process::exit_code(lane.command(program)?.args(args))
}
