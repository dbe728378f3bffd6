//! What a process has of the system's.

use std::fmt;
use std::num::ParseIntError;
use std::str::FromStr;

#[derive(Clone, Copy, Debug, Default)]
pub struct Footprint {
    pub handles: usize,
    /// Of shared memory. A frame that never returns to its ring stays mapped.
    pub mappings: usize,
    pub threads: usize,
}

impl Footprint {
    #[cfg(target_os = "linux")]
    pub fn of_this_process() -> Self {
        use std::fs;

        let entries = |path| fs::read_dir(path).unwrap().map(|entry| entry.unwrap().path());
        let targets: Vec<_> = entries("/proc/self/fd").flat_map(fs::read_link).collect();
        // The library opens one with its first sleep on a fence, if the user has any left.
        let has_inotify = targets.iter().any(|target| target.as_os_str() == "anon_inode:inotify");
        let maps = fs::read_to_string("/proc/self/maps").unwrap();
        let is_shared = |line: &&str| line.split(' ').nth(1).is_some_and(|it| it.ends_with('s'));
        Self {
            handles: targets.len() - usize::from(has_inotify),
            mappings: maps.lines().filter(is_shared).count(),
            threads: entries("/proc/self/task").count(),
        }
    }

    #[cfg(windows)]
    #[allow(unsafe_code)]
    pub fn of_this_process() -> Self {
        use windows::Win32::System::Memory::{MEM_MAPPED, MEMORY_BASIC_INFORMATION, VirtualQuery};

        let (mut region, mut next, mut mappings) = (MEMORY_BASIC_INFORMATION::default(), 0, 0);
        // SAFETY: any address may be asked about, and the length is that of `region`.
        while unsafe { VirtualQuery(Some(next as _), &mut region, size_of_val(&region)) } != 0 {
            let begins_view = region.Type == MEM_MAPPED && region.AllocationBase as usize == next;
            mappings += usize::from(begins_view);
            next += region.RegionSize;
        }
        let (handles, threads) =
            (crossfence_testkit::open_handles(), crossfence_testkit::threads());
        Self { handles, mappings, threads }
    }

    pub fn combine(self, other: Self, each: fn(usize, usize) -> usize) -> Self {
        Self {
            handles: each(self.handles, other.handles),
            mappings: each(self.mappings, other.mappings),
            threads: each(self.threads, other.threads),
        }
    }

    pub fn is_within(self, limit: Self) -> bool {
        self.handles <= limit.handles
            && self.mappings <= limit.mappings
            && self.threads <= limit.threads
    }
}

impl fmt::Display for Footprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} handles, {} mappings, {} threads", self.handles, self.mappings, self.threads)
    }
}

impl FromStr for Footprint {
    type Err = ParseIntError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let mut numbers = text.split(' ').step_by(2);
        let mut next = || numbers.next().unwrap_or_default().parse();
        Ok(Self { handles: next()?, mappings: next()?, threads: next()? })
    }
}
