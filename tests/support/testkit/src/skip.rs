//! Skipping a test, or a part of one, while it runs. `crossfence-harness` reports it as ignored.
//!
//! These work on a test's own thread and in a [`Peer`](crate::Peer)'s role. Anywhere else, and
//! under the standard harness, they fail the test.

use std::cell::RefCell;
use std::panic::{self, UnwindSafe};

use crate::peer;

/// What a skipped test unwinds with.
pub(crate) struct Skip(pub String);

thread_local! {
    /// The reasons for which parts were skipped. `None` on a thread that is no test's.
    static SKIPPED_PARTS: RefCell<Option<Vec<String>>> = const { RefCell::new(None) };
}

/// Ends a test that does not apply to this system, whatever is installed.
#[track_caller]
pub fn skip(reason: &str) -> ! {
    assert_can_skip(reason);
    // Unlike `panic!`, this prints nothing.
    panic::resume_unwind(Box::new(Skip(reason.to_owned())))
}

/// As [`skip`], for a part that the test leaves out. The rest runs, and can still fail.
#[track_caller]
pub fn skip_part(reason: &str) {
    assert_can_skip(reason);
    if peer::is_peer() {
        peer::report_skipped_part(reason);
        return;
    }
    SKIPPED_PARTS.with_borrow_mut(|reasons| {
        let reasons = reasons.get_or_insert_default();
        if !reasons.iter().any(|known| known == reason) {
            reasons.push(reason.to_owned());
        }
    });
}

/// Ends a test whose driver, tool or privilege is missing. It fails under `cargo xtask test`, which
/// provides them all, and is skipped under plain `cargo test`.
#[track_caller]
pub fn missing(what: &str) -> ! {
    assert!(!are_drivers_required(), "{what} is missing");
    skip(&format!("{what} is missing"))
}

/// As [`missing`], for a part that the test leaves out. The rest runs, and can still fail.
#[track_caller]
pub fn missing_part(what: &str) {
    assert!(!are_drivers_required(), "{what} is missing");
    skip_part(&format!("{what} is missing"));
}

/// Whether this runs in a lane, where nothing may be missing.
pub fn are_drivers_required() -> bool {
    std::env::var("CROSSFENCE_TEST_DRIVERS").is_ok_and(|it| it == "required")
}

/// Runs a test for the harness. Gives the reason if the test, or a part of it, was skipped.
pub fn catch_skip(test: impl FnOnce() + UnwindSafe) -> Option<String> {
    SKIPPED_PARTS.set(Some(Vec::new()));
    let ending = panic::catch_unwind(test);
    let parts = SKIPPED_PARTS.take().unwrap_or_default();
    match ending.map_err(|payload| payload.downcast::<Skip>()) {
        Ok(()) if parts.is_empty() => None,
        Ok(()) => Some(format!("in part: {}", parts.join("; "))),
        Err(Ok(skip)) => Some(skip.0),
        Err(Err(failure)) => panic::resume_unwind(failure),
    }
}

#[track_caller]
fn assert_can_skip(reason: &str) {
    let is_reported = peer::is_peer() || SKIPPED_PARTS.with_borrow(Option::is_some);
    assert!(is_reported, "{reason}, and only a test of crossfence-harness can be skipped");
}
