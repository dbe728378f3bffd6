//! This `crossfence` command and each earlier release's, as each other's peers.
//!
//! What a test expects is written here, or comes from the earlier command, so that it cannot change
//! along with the code under test. Only `pool` uses the library, to send what the command cannot.

#[macro_use]
extern crate crossfence_harness;

mod deaths;
mod fences;
mod link;
mod names;
mod pool;
mod pooled_frames;
mod program;
mod streams;

fn main() -> std::process::ExitCode {
    crossfence_harness::run()
}
