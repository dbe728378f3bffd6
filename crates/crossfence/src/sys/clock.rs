use std::time::Duration;

/// The time on a monotonic clock that every process on the machine shares.
///
/// Frame timestamps default to this clock.
#[inline]
pub fn now() -> Duration {
    super::os::monotonic_time()
}
