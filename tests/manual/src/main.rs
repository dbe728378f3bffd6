//! The manual is true: its programs and commands print what it says, and its links lead somewhere.

#[macro_use]
extern crate crossfence_harness;

mod links;
mod page;
mod terminal;
mod tutorials;

fn main() -> std::process::ExitCode {
    crossfence_harness::run()
}
