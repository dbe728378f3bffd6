//! What the harness reports, for samples of tests that end in every way.
//!
//! Some samples must fail, so this binary runs them only in a child, and checks what that prints.

#[macro_use]
extern crate crossfence_harness;

use std::env;
use std::process::{Command, ExitCode};

const CHILD_VARIABLE: &str = "CROSSFENCE_TEST_SAMPLES";

mod samples {
    use crossfence_testkit::{Peer, missing, missing_part, skip, skip_part};

    #[test]
    fn passes() {}

    #[test]
    fn skips() {
        skip("a reason");
    }

    #[test]
    fn lacks() {
        missing("a driver");
    }

    #[test]
    fn lacks_part() {
        missing_part("a driver");
        missing_part("a driver");
    }

    #[test]
    fn fails_after_part() {
        skip_part("a reason");
        panic!("the sample failed");
    }

    #[test]
    fn peer_skips() {
        Peer::spawn(|_| skip("a reason")).join();
    }

    #[test]
    fn peer_lacks() {
        Peer::spawn(|_| missing("a driver")).expect("an answer");
    }

    #[test]
    fn peer_skips_part() {
        Peer::spawn(|_| skip_part("a reason")).join();
    }

    #[test]
    fn other_thread_skips() {
        std::thread::spawn(|| skip_part("a reason")).join().unwrap();
    }
}

/// Runs the samples, and expects each of `lines` in the report.
#[track_caller]
fn assert_report(drivers: &str, arguments: &[&str], is_success: bool, lines: &[&str]) {
    let mut command = Command::new(env::current_exe().unwrap());
    command.env(CHILD_VARIABLE, "1").env("CROSSFENCE_TEST_DRIVERS", drivers);
    let output = command.arg("--color=never").args(arguments).output().unwrap();
    let report = String::from_utf8(output.stdout).unwrap();
    let unpadded = report.split_whitespace().collect::<Vec<_>>().join(" ");
    for line in lines {
        assert!(unpadded.contains(line), "{line:?} is not in:\n{report}");
    }
    assert_eq!(output.status.success(), is_success, "{report}");
}

fn main() -> ExitCode {
    if env::var_os(CHILD_VARIABLE).is_some() {
        return crossfence_harness::run();
    }
    let checks: [(&str, fn()); 3] = [
        ("a_skip_is_ignored_with_its_reason", a_skip_is_ignored_with_its_reason),
        ("in_a_lane_what_is_missing_fails", in_a_lane_what_is_missing_fails),
        ("a_test_runs_if_it_matches_any_filter", a_test_runs_if_it_matches_any_filter),
    ];
    let trials = checks.map(|(name, check)| {
        libtest_mimic::Trial::test(name, move || {
            check();
            Ok(())
        })
    });
    crossfence_harness::run_trials(trials.into())
}

fn a_skip_is_ignored_with_its_reason() {
    let lines = [
        "samples::passes ... ok",
        "samples::skips ... ignored (a reason)",
        "samples::lacks ... ignored (a driver is missing)",
        "samples::lacks_part ... ignored (in part: a driver is missing)",
        "samples::fails_after_part ... FAILED",
        "samples::peer_skips ... ignored (a reason)",
        "samples::peer_lacks ... ignored (a driver is missing)",
        "samples::peer_skips_part ... ignored (in part: a reason)",
        "samples::other_thread_skips ... FAILED",
        "the sample failed",
        "1 passed; 2 failed; 6 ignored",
    ];
    assert_report("optional", &[], false, &lines);
}

fn in_a_lane_what_is_missing_fails() {
    assert_report("required", &["lacks"], false, &["0 passed; 3 failed; 0 ignored"]);
    assert_report("required", &["peer_skips"], true, &["0 passed; 0 failed; 2 ignored"]);
}

fn a_test_runs_if_it_matches_any_filter() {
    let arguments = ["passes", "lacks", "--skip", "peer"];
    let counts = "1 passed; 0 failed; 2 ignored; 0 measured; 6 filtered out";
    assert_report("optional", &arguments, true, &[counts]);
    let arguments = ["--exact", "samples::passes", "samples::lacks"];
    let counts = "1 passed; 0 failed; 1 ignored; 0 measured; 7 filtered out";
    assert_report("optional", &arguments, true, &[counts]);
}
