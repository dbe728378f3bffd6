//! What the kernel has counted for this process.

#![allow(unsafe_code)]

use std::time::Duration;

use rustix::time::{ClockId, clock_gettime};

pub fn process_cpu() -> Duration {
    clock_gettime(ClockId::ProcessCPUTime).try_into().unwrap_or_default()
}

pub fn thread_cpu() -> Duration {
    clock_gettime(ClockId::ThreadCPUTime).try_into().unwrap_or_default()
}

/// How often this thread has gone to sleep.
pub fn sleeps() -> u64 {
    // SAFETY: `rusage` is plain numbers, and the call only writes to it.
    unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        libc::getrusage(libc::RUSAGE_THREAD, &mut usage);
        usage.ru_nvcsw as u64
    }
}

pub fn threads() -> std::io::Result<u64> {
    Ok(std::fs::read_dir("/proc/self/task")?.count() as u64)
}
