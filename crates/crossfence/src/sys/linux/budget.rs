//! Linux backs shared memory when it is first written, and kills a process if it then cannot. So
//! what could never be backed is refused beforehand.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crate::Result;
use crate::types::error::err;

static RESERVED: AtomicU64 = AtomicU64::new(0);

/// Bytes of shared memory that this process has made, and still has.
pub(super) struct Reservation(u64);

impl Reservation {
    pub fn new(len: u64) -> Result<Self> {
        let most = memory_and_swap();
        let add = |reserved: u64| reserved.checked_add(len).filter(|&sum| sum <= most);
        RESERVED.fetch_update(Relaxed, Relaxed, add).map(|_| Self(len)).map_err(|reserved| {
            err!(
                OutOfMemory,
                "{len} bytes, with the {reserved} that this process shares already, are over the \
                 machine's {most} of memory and swap; drop some objects, or make them smaller"
            )
        })
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        RESERVED.fetch_sub(self.0, Relaxed);
    }
}

#[allow(clippy::useless_conversion, reason = "the fields are narrower in a 32-bit process")]
fn memory_and_swap() -> u64 {
    // SAFETY: the struct is plain data, which the call fills.
    let (status, info) = unsafe {
        let mut info: libc::sysinfo = std::mem::zeroed();
        (libc::sysinfo(&mut info), info)
    };
    match status {
        0 => (u64::from(info.totalram) + u64::from(info.totalswap)) * u64::from(info.mem_unit),
        _ => u64::MAX,
    }
}
