//! The commands of earlier releases, which `cargo xtask test` builds from the history.

use std::env;
use std::path::{self, PathBuf};

use crate::missing;

/// The `crossfence` command of release `number`. Outside a lane, this skips the test.
#[track_caller]
pub fn released_command(number: u32) -> PathBuf {
    let path = env::var_os(variable(number)).and_then(|path| path::absolute(path).ok());
    match path {
        Some(path) if path.is_file() => path,
        _ => missing(&format!("the command of release {number}, which `cargo xtask test` builds,")),
    }
}

/// Each earlier release's number and [`released_command`], from the first on.
#[track_caller]
pub fn released_commands() -> Vec<(u32, PathBuf)> {
    let later = (2..).take_while(|&number| env::var_os(variable(number)).is_some());
    [1].into_iter().chain(later).map(|number| (number, released_command(number))).collect()
}

fn variable(number: u32) -> String {
    format!("CROSSFENCE_TEST_RELEASE_{number}")
}
