//! Copying frames that are too large for the cache.
//!
//! An ordinary store first reads its cache line from memory, and a streaming one does not. `memcpy`
//! streams only above a size that it derives from the cache's, which in a virtual machine can be
//! that of the whole host.

/// A quarter of a common last-level cache. Below it, the reader may still find the bytes there.
#[cfg(target_arch = "x86_64")]
const STREAM_FROM: usize = 8 << 20;

/// # Safety
///
/// As for [`std::ptr::copy`].
pub(super) unsafe fn copy(source: *const u8, target: *mut u8, len: usize) {
    #[cfg(target_arch = "x86_64")]
    if len >= STREAM_FROM && source.addr().abs_diff(target.addr()) >= len {
        // SAFETY: the caller's promise, and the ranges are apart.
        return unsafe { stream(source, target, len) };
    }
    // SAFETY: the caller's promise.
    unsafe { std::ptr::copy(source, target, len) }
}

/// # Safety
///
/// As for [`std::ptr::copy_nonoverlapping`].
#[cfg(target_arch = "x86_64")]
unsafe fn stream(source: *const u8, target: *mut u8, len: usize) {
    use std::arch::x86_64::{__m128i, _mm_loadu_si128, _mm_sfence, _mm_stream_si128};

    const LINE: usize = 64;
    let start = (target.addr().wrapping_neg() % LINE).min(len);
    let end = len - (len - start) % LINE;
    // SAFETY: every offset is within `len`, each streamed line is aligned, and x86-64 has SSE2.
    unsafe {
        target.copy_from_nonoverlapping(source, start);
        target.add(end).copy_from_nonoverlapping(source.add(end), len - end);
        for line in (start..end).step_by(LINE) {
            let from = source.add(line).cast::<__m128i>();
            let to = target.add(line).cast::<__m128i>();
            for part in 0..LINE / size_of::<__m128i>() {
                _mm_stream_si128(to.add(part), _mm_loadu_si128(from.add(part)));
            }
        }
        // Or the signal that follows could overtake them.
        _mm_sfence();
    }
}

#[cfg(all(test, target_arch = "x86_64"))]
mod tests {
    use crossfence_testkit::{assert_same_bytes, noise};

    use super::*;

    /// Copies within one buffer, so that a byte too many shows as well.
    fn check(copy: unsafe fn(*const u8, *mut u8, usize), from: usize, to: usize, len: usize) {
        let mut found = noise(from.max(to) + len + 64, 1);
        let mut expected = found.clone();
        expected.copy_within(from..from + len, to);
        let start = found.as_mut_ptr();
        // SAFETY: both ranges are in the buffer, and those for `stream` are apart.
        unsafe { copy(start.add(from), start.add(to), len) };
        assert_same_bytes(&found, &expected, &format!("{len} bytes from {from} to {to}"));
    }

    #[test]
    fn streaming_copies_every_length_at_every_alignment() {
        for len in 0..200 {
            (256..320).for_each(|to| check(stream, len % 16, to, len));
        }
    }

    #[test]
    fn a_large_copy_is_right_whether_or_not_it_overlaps() {
        let len = STREAM_FROM + 77;
        for (from, to) in [(3, len + 3), (3, len + 2), (0, 100), (100, 0)] {
            check(copy, from, to, len);
        }
    }
}
