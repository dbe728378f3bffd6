//! The control pages that this process shares, as a peer with a stray pointer would write to them.

#![allow(unsafe_code)]

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;

use crate::noise;

/// A writable view of a page. It knows no layout, and so needs no change when one grows.
#[derive(Clone, Copy)]
pub struct SharedPage(&'static [AtomicU64]);

impl PartialEq for SharedPage {
    fn eq(&self, other: &Self) -> bool {
        self.0.as_ptr() == other.0.as_ptr()
    }
}

impl SharedPage {
    /// Every such page that is mapped.
    ///
    /// # Safety
    ///
    /// No shared memory is unmapped during the call, and no page while it is used.
    pub unsafe fn all() -> Vec<Self> {
        // SAFETY: the views are page-aligned and writable, and the caller keeps them.
        let view = |(start, len): (usize, usize)| unsafe {
            Self(std::slice::from_raw_parts(start as *const AtomicU64, len / 8))
        };
        // A bell on Linux has no header, and is smaller than any pixels.
        let is_control = |page: &Self| {
            page.magic().starts_with(b"XF") || (cfg!(target_os = "linux") && page.0.len() < 8192)
        };
        views().into_iter().map(view).filter(is_control).collect()
    }

    /// Its first four bytes.
    pub fn magic(self) -> [u8; 4] {
        (self.0[0].load(SeqCst) as u32).to_le_bytes()
    }

    /// All its bytes.
    pub fn read(self) -> Vec<u8> {
        self.0.iter().flat_map(|word| word.load(SeqCst).to_le_bytes()).collect()
    }

    /// Replaces its first bytes, a whole number of words.
    pub fn write(self, bytes: &[u8]) {
        let values = bytes.as_chunks().0.iter().map(|bytes| u64::from_le_bytes(*bytes));
        self.0.iter().zip(values).for_each(|(word, value)| word.store(value, SeqCst));
    }

    /// Fills it with random bytes.
    pub fn flood(self, seed: u64) {
        self.write(&noise(self.0.len() * 8, seed));
    }

    /// Changes a few words, mostly near those in use and to values near the truth or at an edge.
    pub fn lie(self, seed: u64) {
        let used: Vec<_> = (0..self.0.len()).filter(|&at| self.0[at].load(SeqCst) != 0).collect();
        let dice = noise(16 * (1 + seed as usize % 5), seed);
        for dice in dice.as_chunks::<16>().0 {
            let random = u64::from_le_bytes(*dice.last_chunk().expect("there are 16"));
            let pick = usize::from(u16::from_le_bytes([dice[0], dice[1]]));
            let at = match used.get(pick % used.len().max(1)) {
                Some(&near) if dice[2] % 4 < 2 => near,
                Some(&near) if dice[2] % 4 == 2 => near + usize::from(dice[3] % 8),
                _ => pick % 64,
            };
            let word = &self.0[at % self.0.len()];
            let (truth, bit) = (word.load(SeqCst), dice[4] % 64);
            let lies = [
                0,
                random % 8,
                random,
                u64::MAX - random % 4,
                u32::MAX.into(),
                truth ^ 1 << bit,
                truth | 0xFF << (bit & !7),
                truth.wrapping_add(1 << (bit % 4)),
            ];
            word.store(lies[usize::from(dice[5]) % lies.len()], SeqCst);
        }
    }
}

#[cfg(target_os = "linux")]
fn views() -> Vec<(usize, usize)> {
    let view = |line: &str| {
        let (start, end) = line.split_once(" rw-s ")?.0.split_once('-')?;
        let [start, end] = [start, end].map(|it| usize::from_str_radix(it, 16).ok());
        Some((start?, end? - start?))
    };
    let maps = std::fs::read_to_string("/proc/self/maps").expect("/proc is mounted");
    maps.lines().filter(|line| line.contains("memfd:crossfence")).filter_map(view).collect()
}

#[cfg(windows)]
fn views() -> Vec<(usize, usize)> {
    const COMMITTED_WRITABLE_VIEW: [u32; 3] = [0x1000, 4, 0x4_0000];
    #[derive(Default)]
    #[repr(C)]
    struct Region {
        start: usize,
        allocation: [usize; 2],
        len: usize,
        state_protection_type: [u32; 3],
    }
    windows::core::link!("kernel32.dll" "system" fn VirtualQuery(at: usize, into: *mut Region, len: usize) -> usize);
    let (mut views, mut region) = (Vec::new(), Region::default());
    // SAFETY: the struct is `MEMORY_BASIC_INFORMATION`.
    while unsafe { VirtualQuery(region.start + region.len, &mut region, size_of::<Region>()) } > 0 {
        if region.state_protection_type == COMMITTED_WRITABLE_VIEW {
            views.push((region.start, region.len));
        }
    }
    views
}
