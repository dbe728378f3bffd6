//! Runs a test again with the C programs of earlier releases.
//!
//! `cargo xtask test` builds those with their release's header, and links them against its library.
//! Here they get the library under test in its place.

use std::cell::RefCell;
use std::env;
use std::path::PathBuf;

use crossfence_testkit::released_commands;

thread_local! {
    /// The folder of the programs that this thread's test runs, if they are an earlier release's.
    static FOLDER: RefCell<Option<PathBuf>> = const { RefCell::new(None) };
}

/// Runs `tests`, whose programs came with release `first`, with those of that and each later release.
pub fn run_since_release(first: u32, tests: &[fn()]) {
    for (number, command) in released_commands() {
        if number < first {
            continue;
        }
        FOLDER.set(Some(command.with_file_name("c")));
        for test in tests {
            test();
        }
    }
    FOLDER.set(None);
}

/// The earlier release's `program`, within [`run_since_release`].
pub fn path(program: &str) -> Option<PathBuf> {
    let file = format!("{program}{}", env::consts::EXE_SUFFIX);
    FOLDER.with_borrow(|folder| folder.as_ref().map(|folder| folder.join(file)))
}
