//! What belongs to the library as a whole.

use crate::border;

/// This header's version: major * 1000000 + minor * 1000 + patch.
pub const XF_VERSION: u32 = 1000;

/// The library's version, in the form of `XF_VERSION`.
#[unsafe(no_mangle)]
pub extern "C" fn xf_version() -> u32 {
    XF_VERSION
}

/// The time on a monotonic clock that every process on the machine shares.
#[unsafe(no_mangle)]
pub extern "C" fn xf_now_ns() -> u64 {
    border::nanos(crossfence::now())
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_version_is_the_package_s() {
        let version = super::XF_VERSION;
        let text = format!("{}.{}.{}", version / 1_000_000, version / 1000 % 1000, version % 1000);
        assert_eq!(text, env!("CARGO_PKG_VERSION"));
    }
}
