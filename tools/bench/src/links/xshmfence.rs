//! libxshmfence, the fence between X servers and their clients.

#![allow(unsafe_code)]

use std::ffi::{c_int, c_void};
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use anyhow::{Result, ensure};
use libloading::Library;

use super::Link;
use super::page::Page;
use crate::side::Side;

type Call<T> = unsafe extern "C" fn(*mut c_void) -> T;

struct End {
    fence: *mut c_void,
    /// The fence is binary, so the number lies behind it, in the same cache line.
    number: &'static AtomicU64,
}

pub struct Xshmfence {
    own: End,
    other: End,
    trigger: Call<c_int>,
    wait: Call<c_int>,
    reset: Call<()>,
    _library: Library,
}

impl Xshmfence {
    pub fn new(side: &mut Side) -> Result<Self> {
        // SAFETY: the types are those of `xshmfence.h`, and the library is kept loaded.
        unsafe {
            let library = Library::new("libxshmfence.so.1")?;
            let allocate: unsafe extern "C" fn() -> c_int = *library.get(b"xshmfence_alloc_shm")?;
            let map: unsafe extern "C" fn(c_int) -> *mut c_void =
                *library.get(b"xshmfence_map_shm")?;

            let file = allocate();
            ensure!(file >= 0, "xshmfence_alloc_shm failed");
            let file = OwnedFd::from_raw_fd(file);
            let fence_words = (rustix::fs::fstat(&file)?.st_size as usize).div_ceil(8);
            let end = |page: Page| {
                let fence = map(page.file.as_raw_fd());
                ensure!(!fence.is_null(), "xshmfence_map_shm failed");
                Ok(End { fence, number: page.word(fence_words) })
            };
            let (own, other) = Page::pair_from(side, file)?;
            Ok(Self {
                own: end(own)?,
                other: end(other)?,
                trigger: *library.get(b"xshmfence_trigger")?,
                wait: *library.get(b"xshmfence_await")?,
                reset: *library.get(b"xshmfence_reset")?,
                _library: library,
            })
        }
    }
}

impl Link for Xshmfence {
    #[inline]
    fn send(&mut self, number: u64) -> Result<()> {
        self.own.number.store(number, Relaxed);
        // SAFETY: the fence stays mapped.
        ensure!(unsafe { (self.trigger)(self.own.fence) } == 0, "xshmfence_trigger failed");
        Ok(())
    }

    #[inline]
    fn receive(&mut self, _: u64) -> Result<u64> {
        // SAFETY: the fence stays mapped.
        unsafe {
            ensure!((self.wait)(self.other.fence) == 0, "xshmfence_await failed");
            (self.reset)(self.other.fence);
        }
        Ok(self.other.number.load(Relaxed))
    }
}
