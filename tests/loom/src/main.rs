//! Runs the core's own source files on loom's atomics, which try every order that the memory model
//! allows. Only the kernel's futex is a model.

use crossfence::{Mode, Result};
use loom::sync::atomic;

#[path = "../../../crates/crossfence/src/stream/protocol/cells.rs"]
mod cells;
#[path = "../../../crates/crossfence/src/ipc/linux/notifier_word.rs"]
mod notifier_word;
#[path = "../../../crates/crossfence/src/ipc/shared_word.rs"]
mod shared_word;

mod fence;
mod ring;
mod sys;
mod time;

// The paths by which the core's files name what they use.
mod ipc {
    pub(crate) use crate::sys::Notifier;
}
mod types {
    pub(crate) use crate::time as deadline;
}

/// Tries every schedule with up to this many involuntary switches. `LOOM_MAX_PREEMPTIONS` overrides it.
fn check(preemptions: usize, model: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound.get_or_insert(preemptions);
    builder.check(model);
}
