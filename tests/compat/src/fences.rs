//! Each version signals, reads and waits for the other's fences.

use crossfence_command_rig::Running;
use crossfence_testkit::unique_name;

use crate::program::{Program, both_ways};

/// Starts a process that holds a new fence until its input ends.
#[track_caller]
pub fn create(program: &Program, name: &str) -> Running {
    program.start("fence create {}", &[name]).once_it_says("ready\n")
}

#[track_caller]
pub fn value(program: &Program, name: &str) -> u64 {
    program.run("fence value {}", &[name]).ok().text().trim().parse().unwrap()
}

/// Starts a wait for a value that the fence has not reached.
#[track_caller]
pub fn start_waiter(program: &Program, name: &str, value: u64) -> Running {
    let value = value.to_string();
    let waiter = program.start("fence wait {} {}", &[name, &value]);
    // While a second wait runs out, the first has time to fall asleep.
    let timed_out = program.run("fence wait {} {} --timeout 100ms", &[name, &value]);
    timed_out.fails(6, &format!("not {value}"));
    waiter
}

#[test]
fn a_signal_of_each_version_wakes_waiters_of_both() {
    both_ways(|creating, other| {
        let name = unique_name("compat");
        let holder = create(creating, &name);
        assert_eq!(value(other, &name), 0);

        for (signalling, reached) in [(other, 7), (creating, 1 << 40), (other, u64::MAX)] {
            let waiters = [creating, other].map(|it| start_waiter(it, &name, reached));
            signalling.run("fence signal {} {}", &[&name, &reached.to_string()]).ok();
            for waiter in waiters {
                waiter.end().ok();
            }
            assert_eq!([value(creating, &name), value(other, &name)], [reached; 2]);
        }
        other.run("fence signal {} 3", &[&name]).fails(2, "cannot go down");

        holder.feed(Vec::new()).end().ok();
        other.run("fence value {}", &[&name]).fails(3, &name);
    });
}
