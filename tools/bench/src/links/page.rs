//! A page of memory that both sides map.

#![allow(unsafe_code)]

use std::fs::File;
use std::os::fd::{AsRawFd, OwnedFd};
use std::sync::atomic::{AtomicU32, AtomicU64};
use std::{process, ptr};

use anyhow::Result;
use rustix::fs::{MemfdFlags, ftruncate, memfd_create};
use rustix::mm::{MapFlags, ProtFlags, mmap};

use crate::side::Side;

const LEN: usize = 4096;

/// It stays mapped until the process ends.
pub struct Page {
    pub file: OwnedFd,
    start: *mut u8,
}

impl Page {
    /// This side's new page, and the other's.
    pub fn pair(side: &mut Side) -> Result<(Self, Self)> {
        Self::pair_from(side, memfd_create("bench", MemfdFlags::CLOEXEC)?)
    }

    pub fn pair_from(side: &mut Side, own: OwnedFd) -> Result<(Self, Self)> {
        ftruncate(&own, LEN as u64)?;
        let path = side.swap(format!("/proc/{}/fd/{}", process::id(), own.as_raw_fd()));
        let other = File::options().read(true).write(true).open(path)?;
        side.barrier();
        Ok((Self::map(own)?, Self::map(other.into())?))
    }

    fn map(file: OwnedFd) -> Result<Self> {
        let access = ProtFlags::READ | ProtFlags::WRITE;
        // SAFETY: the kernel picks the address, so no existing mapping is touched.
        let start = unsafe { mmap(ptr::null_mut(), LEN, access, MapFlags::SHARED, &file, 0) }?;
        Ok(Self { file, start: start.cast() })
    }

    pub fn word(&self, index: usize) -> &'static AtomicU64 {
        assert!(index < LEN / 8);
        // SAFETY: it is aligned, in the page, never unmapped, and only used atomically.
        unsafe { AtomicU64::from_ptr(self.start.cast::<u64>().add(index)) }
    }

    /// The page's first bytes, in place of word 0.
    pub fn futex(&self) -> &'static AtomicU32 {
        // SAFETY: as in `word`.
        unsafe { AtomicU32::from_ptr(self.start.cast()) }
    }
}
