//! Peer processes and other helpers for crossfence's tests.

use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant, SystemTime};

mod fixture;
mod foreign_memory;
#[cfg(target_os = "linux")]
mod objects;
mod pages;
mod peer;
#[cfg(windows)]
mod process_windows;
mod releases;
mod skip;
#[cfg(target_os = "linux")]
mod sockets;

pub use fixture::{FIXTURE_FILES, Fixture};
pub use foreign_memory::ForeignMemory;
#[cfg(target_os = "linux")]
pub use objects::{OBJECTS, listener, make_object};
pub use pages::SharedPage;
pub use peer::{Parent, Peer};
#[cfg(windows)]
pub use process_windows::{is_wine, open_handles, require_wine, threads};
pub use releases::{released_command, released_commands};
pub use skip::{are_drivers_required, catch_skip, missing, missing_part, skip, skip_part};
#[cfg(target_os = "linux")]
pub use sockets::{receive_message, send_message};

/// A timeout that only a hang reaches.
pub const LONG: Duration = Duration::from_secs(60);

/// A timeout for waits that are meant to run out.
pub const SHORT: Duration = Duration::from_millis(10);

/// A name that no other test, in any process, uses.
pub fn unique_name(label: &str) -> String {
    static COUNT: AtomicU32 = AtomicU32::new(0);
    let time = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().subsec_nanos();
    format!("{label}-{}-{time}-{}", std::process::id(), COUNT.fetch_add(1, Ordering::Relaxed))
}

/// Waits for a state that another process or thread brings about, and panics if it never comes.
#[track_caller]
pub fn eventually(what: &str, mut has_come: impl FnMut() -> bool) {
    let started = Instant::now();
    while !has_come() {
        assert!(started.elapsed() < LONG, "it never came about that {what}");
        std::thread::sleep(Duration::from_millis(2));
    }
}

/// Bytes that differ with their place and with `seed`, so that any shift or swap shows.
pub fn noise(len: usize, seed: u64) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

/// Compares contents, and names the first difference in place of printing megabytes.
#[track_caller]
pub fn assert_same_bytes(found: &[u8], expected: &[u8], what: &str) {
    assert_eq!(found.len(), expected.len(), "{what}: the lengths differ");
    if found != expected {
        let at = found.iter().zip(expected).position(|(a, b)| a != b).unwrap_or_default();
        panic!("{what}: byte {at} is {:#04x}, not {:#04x}", found[at], expected[at]);
    }
}

/// The file descriptors that this process has open. Count in a [`Peer`], where no other test runs.
#[cfg(target_os = "linux")]
pub fn open_handles() -> usize {
    std::fs::read_dir("/proc/self/fd").expect("/proc is mounted").count()
}
