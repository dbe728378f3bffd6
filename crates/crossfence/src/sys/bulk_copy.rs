//! Copying bytes that other threads and processes may be copying at the same moment.
//!
//! In Rust's memory model a plain copy that races is undefined behaviour, and a lock cannot prevent
//! the race: the same memory can be mapped twice, or by a peer. So each copy here counts as relaxed
//! atomic accesses to single bytes. A race then gives arbitrary bytes, and does no other harm.
//!
//! Rust has no fast copy of that kind, so there are two substitutes. A large copy on x86-64 is inline
//! assembly, which counts as any Rust code that behaves the same. The others call the system's
//! `memmove` through a pointer that the compiler cannot trace, so it cannot assume that they are free
//! of races. That call rests on what the machine code does, and not on a promise of the language.

use std::ffi::c_void;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

/// Copies `len` bytes. The ranges may overlap.
///
/// # Safety
///
/// `source` can be read and `target` written for `len` bytes. Whatever else in this process accesses
/// them meanwhile only reads the source, or is such a copy too.
#[inline]
pub unsafe fn copy(source: *const u8, target: *mut u8, len: usize) {
    #[cfg(target_arch = "x86_64")]
    if len >= STREAM_FROM && source.addr().abs_diff(target.addr()) >= len {
        // SAFETY: the caller's promise, and the ranges are apart.
        return unsafe { stream(source, target, len) };
    }
    // SAFETY: the caller's promise.
    unsafe { copy_through_cache(source, target, len) }
}

/// # Safety
///
/// As for [`copy`].
#[inline]
unsafe fn copy_through_cache(source: *const u8, target: *mut u8, len: usize) {
    // An empty slice has a dangling address, which C does not allow.
    if len == 0 {
        return;
    }
    // SAFETY: the caller's promise. The machine code of `memmove` only moves the bytes: which
    // addresses it touches never depends on their values.
    unsafe {
        match opaque_memmove() {
            Some(memmove) => _ = memmove(target.cast(), source.cast(), len),
            None => copy_atomically(source, target, len),
        }
    }
}

type Memmove = unsafe extern "C" fn(*mut c_void, *const c_void, usize) -> *mut c_void;

/// The system's `memmove`, which is tuned to the processor, as a function that the compiler cannot
/// recognise. Gives `None` on a processor for which no inline assembly is used.
#[inline]
fn opaque_memmove() -> Option<Memmove> {
    #[cfg(any(
        target_arch = "x86",
        target_arch = "x86_64",
        target_arch = "arm",
        target_arch = "aarch64",
        target_arch = "riscv64"
    ))]
    {
        unsafe extern "C" {
            fn memmove(target: *mut c_void, source: *const c_void, len: usize) -> *mut c_void;
        }
        let mut function: Memmove = memmove;
        #[allow(clippy::pointers_in_nomem_asm_block, reason = "nothing is read through it")]
        // SAFETY: there is no instruction, so the register keeps its value.
        unsafe {
            std::arch::asm!("/* {} */", inout(reg) function, options(pure, nomem, nostack, preserves_flags))
        };
        return Some(function);
    }
    #[allow(unreachable_code, reason = "it is reached on the other processors")]
    None
}

/// What every copy counts as, done literally. It is several times slower.
///
/// # Safety
///
/// As for [`copy`].
unsafe fn copy_atomically(source: *const u8, target: *mut u8, len: usize) {
    let copy_byte = |index| {
        // SAFETY: `index` is within both ranges, and read-only memory allows a relaxed load of a byte.
        unsafe {
            let byte = (*source.add(index).cast::<AtomicU8>()).load(Relaxed);
            AtomicU8::from_ptr(target.add(index)).store(byte, Relaxed);
        }
    };
    if target.addr() <= source.addr() {
        (0..len).for_each(copy_byte);
    } else {
        (0..len).rev().for_each(copy_byte);
    }
}

/// A quarter of a common last-level cache. Below it, the reader may still find the bytes there.
#[cfg(target_arch = "x86_64")]
const STREAM_FROM: usize = 8 << 20;

/// Copies a frame that is too large for the cache.
///
/// An ordinary store first reads its cache line from memory, and a streaming one does not. `memmove`
/// streams only above a size that it derives from the cache's, which in a virtual machine can be
/// that of the whole host.
///
/// # Safety
///
/// As for [`copy`], and the ranges are apart.
#[cfg(target_arch = "x86_64")]
unsafe fn stream(source: *const u8, target: *mut u8, len: usize) {
    const LINE: usize = 64;
    let start = (target.addr().wrapping_neg() % LINE).min(len);
    let end = len - (len - start) % LINE;
    // SAFETY: every offset is within `len`.
    unsafe {
        copy_through_cache(source, target, start);
        copy_through_cache(source.add(end), target.add(end), len - end);
    }
    if start == end {
        return;
    }
    // SAFETY: `start..end` is within `len` and is whole, aligned lines of the target, and x86-64 has
    // SSE2. The fence orders the streaming stores as ordinary ones are ordered; without it, the
    // signal that follows could overtake them.
    unsafe {
        std::arch::asm!(
            "2:",
            "movdqu {a}, [{source} + {at}]",
            "movdqu {b}, [{source} + {at} + 16]",
            "movdqu {c}, [{source} + {at} + 32]",
            "movdqu {d}, [{source} + {at} + 48]",
            "movntdq [{target} + {at}], {a}",
            "movntdq [{target} + {at} + 16], {b}",
            "movntdq [{target} + {at} + 32], {c}",
            "movntdq [{target} + {at} + 48], {d}",
            "add {at}, {line}",
            "cmp {at}, {end}",
            "jb 2b",
            "sfence",
            source = in(reg) source,
            target = in(reg) target,
            at = inout(reg) start => _,
            end = in(reg) end,
            line = const LINE,
            a = out(xmm_reg) _,
            b = out(xmm_reg) _,
            c = out(xmm_reg) _,
            d = out(xmm_reg) _,
            options(nostack),
        );
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;
    use std::thread;
    use std::time::Duration;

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
    fn a_small_copy_is_right_at_every_overlap() {
        for len in 0..70 {
            for to in 0..160 {
                check(copy, 80, to, len);
                check(copy_atomically, 80, to, len);
            }
        }
    }

    #[test]
    #[cfg(target_arch = "x86_64")]
    fn streaming_copies_every_length_at_every_alignment() {
        for len in 0..200 {
            (256..320).for_each(|to| check(stream, len % 16, to, len));
        }
    }

    #[test]
    #[cfg(target_arch = "x86_64")]
    fn a_large_copy_is_right_whether_or_not_it_overlaps() {
        let len = STREAM_FROM + 77;
        for (from, to) in [(3, len + 3), (3, len + 2), (0, 100), (100, 0)] {
            check(copy, from, to, len);
        }
    }

    /// The compiler takes a plain copy for free of races, and so reads only once for the whole loop.
    #[test]
    fn a_loop_of_copies_sees_what_another_thread_writes() {
        let shared: &AtomicU8 = Box::leak(Box::default());
        let (report, reports) = mpsc::channel();
        thread::spawn(move || {
            report.send(0).unwrap();
            let mut byte = 0;
            while byte == 0 {
                // SAFETY: both bytes are live, and the other thread only copies.
                unsafe { copy(shared.as_ptr(), &mut byte, 1) };
            }
            report.send(byte).unwrap();
        });
        assert_eq!(reports.recv(), Ok(0));
        // Lets the loop begin. The test passes all the same if it has not.
        thread::sleep(Duration::from_millis(100));
        // SAFETY: as above.
        unsafe { copy(&7, shared.as_ptr(), 1) };
        assert_eq!(reports.recv_timeout(Duration::from_secs(60)), Ok(7));
    }
}
