//! The test harness of every suite in which a test can skip.
//!
//! The standard harness must know before a test starts whether it is ignored. This one reports a
//! test as ignored, with the reason, when it calls [`crossfence_testkit::skip`] or its like.
//!
//! A suite sets `harness = false` in its manifest, and its root is:
//!
//! ```no_run
//! // Puts this crate's `#[test]` in place of the standard one, in every module.
//! #[macro_use]
//! extern crate crossfence_harness;
//!
//! fn main() -> std::process::ExitCode {
//!     crossfence_harness::run()
//! }
//! ```
//!
//! Unlike the standard harness, it does not capture what a test prints.
//!
//! An attribute that only the standard harness reads does not compile:
//!
//! ```compile_fail
//! #[crossfence_harness::test]
//! #[should_panic]
//! fn panics() {}
//! ```

use std::process::ExitCode;
use std::{env, panic, thread};

use clap::Parser;
pub use crossfence_harness_macros::test;
use crossfence_testkit::catch_skip;
#[doc(hidden)]
pub use inventory;
use libtest_mimic::{Arguments, Completion, Failed, Trial};

/// A function with the attribute [`macro@test`].
#[doc(hidden)]
pub struct Test {
    pub path: &'static str,
    pub function: fn(),
}

inventory::collect!(Test);

#[doc(hidden)]
#[macro_export]
macro_rules! register {
    ($function:ident) => {
        $crate::inventory::submit! {
            $crate::Test {
                path: concat!(module_path!(), "::", stringify!($function)),
                function: $function,
            }
        }
    };
}

impl Test {
    /// The path without the crate, as the standard harness names a test.
    fn name(&self) -> &'static str {
        self.path.split_once("::").map_or(self.path, |(_, name)| name)
    }

    /// Runs on a new thread, because a test may change its thread's user or OpenGL context.
    fn run(&'static self) -> Result<Completion, Failed> {
        let builder = thread::Builder::new().name(self.name().to_owned());
        match builder.spawn(|| catch_skip(self.function))?.join() {
            Ok(None) => Ok(Completion::Completed),
            Ok(Some(reason)) => Ok(Completion::ignored_with(reason)),
            Err(failure) => panic::resume_unwind(failure),
        }
    }
}

#[derive(Parser)]
struct CommandLine {
    #[command(flatten)]
    arguments: Arguments,
    /// More filters. A test runs if it matches any.
    #[arg(value_name = "FILTER")]
    more_filters: Vec<String>,
}

impl CommandLine {
    /// libtest-mimic takes one filter, so it is given the exact names of the tests to leave out.
    fn into_arguments(self, tests: &[Trial]) -> Arguments {
        let mut choices = vec![self.arguments.clone()];
        for filter in self.more_filters {
            choices.push(Arguments { filter: Some(filter), ..self.arguments.clone() });
        }
        let left_out =
            tests.iter().filter(|test| choices.iter().all(|it| it.is_filtered_out(test)));
        let threads = env::var("RUST_TEST_THREADS").ok().and_then(|it| it.parse().ok());
        Arguments {
            filter: None,
            exact: true,
            skip: left_out.map(|test| test.name().to_owned()).collect(),
            test_threads: self.arguments.test_threads.or(threads),
            ..self.arguments
        }
    }
}

/// Runs the tests that the command line selects.
pub fn run() -> ExitCode {
    let mut tests: Vec<Trial> = inventory::iter::<Test>()
        .map(|test| Trial::ignorable_test(test.name(), || test.run()))
        .collect();
    // Without its harness, the standard `#[test]` removes the function and says nothing.
    assert!(!tests.is_empty(), "the suite lacks `#[macro_use] extern crate crossfence_harness;`");
    tests.sort_by(|a, b| a.name().cmp(b.name()));
    run_trials(tests)
}

/// As [`run`], for tests that are not marked `#[test]`.
pub fn run_trials(tests: Vec<Trial>) -> ExitCode {
    let arguments = CommandLine::parse().into_arguments(&tests);
    libtest_mimic::run(&arguments, tests).exit_code()
}
