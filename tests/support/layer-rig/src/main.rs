//! Runs a program over the layer. `cargo run-over-layer` makes this cargo's runner.

use std::env;
use std::process::{Command, exit};

fn main() {
    let mut arguments = env::args_os().skip(1);
    let mut command = Command::new(arguments.next().expect("the first argument is a program"));
    crossfence_layer_rig::over_layer_alone(command.args(arguments));
    exit(command.status().expect("the program starts").code().unwrap_or(1));
}
