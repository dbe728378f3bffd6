//! Checks what C passes in, and writes what it gets back.

use std::ffi::{CStr, CString, c_char};
use std::mem::MaybeUninit;
use std::time::Duration;
use std::{ptr, slice};

use crossfence::Result;

use crate::error::{err, guard, xf_result};

/// A timeout that never ends.
pub const XF_FOREVER: u64 = u64::MAX;

pub(crate) fn duration(nanos: u64) -> Duration {
    if nanos == XF_FOREVER { Duration::MAX } else { Duration::from_nanos(nanos) }
}

pub(crate) fn nanos(time: Duration) -> u64 {
    time.as_nanos().try_into().unwrap_or(u64::MAX)
}

/// An argument that must not be null.
pub(crate) fn non_null<T>(argument: Option<T>, what: &str) -> Result<T> {
    argument.ok_or_else(|| err!(InvalidArgument, "`{what}` is NULL"))
}

/// Runs a call that gives a value. Nothing is done if there is nowhere to put it.
pub(crate) fn give<T>(
    out: Option<&mut MaybeUninit<T>>,
    what: &str,
    call: impl FnOnce() -> Result<T>,
) -> xf_result {
    guard(|| {
        non_null(out, what)?.write(call()?);
        Ok(())
    })
}

/// Runs a call that gives a pointer, which is null unless the call succeeds.
pub(crate) fn give_pointer<T>(
    out: Option<&mut MaybeUninit<*mut T>>,
    what: &str,
    call: impl FnOnce() -> Result<*mut T>,
) -> xf_result {
    guard(|| {
        let out = non_null(out, what)?.write(ptr::null_mut());
        *out = call()?;
        Ok(())
    })
}

/// Runs a call that gives an object for the caller to end.
pub(crate) fn make<T>(
    out: Option<&mut MaybeUninit<*mut T>>,
    what: &str,
    call: impl FnOnce() -> Result<T>,
) -> xf_result {
    give_pointer(out, what, || Ok(Box::into_raw(Box::new(call()?))))
}

pub(crate) fn give_optional<T>(out: Option<&mut MaybeUninit<T>>, value: T) {
    if let Some(out) = out {
        out.write(value);
    }
}

pub(crate) fn destroy<T>(object: Option<Box<T>>) {
    // A plugin that never used the library may end NULL as it unloads, when it cannot be pinned.
    if let Some(object) = object {
        guard(|| {
            drop(object);
            Ok(())
        });
    }
}

/// # Safety
///
/// `text` is null, or a string that ends with a NUL and lasts for `'a`.
pub(crate) unsafe fn text<'a>(text: *const c_char, what: &str) -> Result<&'a str> {
    // SAFETY: the caller's promise.
    let text = non_null((!text.is_null()).then(|| unsafe { CStr::from_ptr(text) }), what)?;
    text.to_str().map_err(|error| err!(InvalidArgument, "`{what}` is not UTF-8: {error}"))
}

/// Checks that `len` items at `items` could be a slice. An empty one needs no pointer.
fn checked_slice<T>(items: *const T, len: usize, what: &str) -> Result<*mut T> {
    if len == 0 {
        return Ok(ptr::dangling_mut());
    }
    if len > isize::MAX as usize / size_of::<T>() {
        return Err(err!(InvalidArgument, "`{what}` cannot be {len} long"));
    }
    if !items.is_aligned() {
        return Err(err!(InvalidArgument, "`{what}` is not aligned to {} bytes", align_of::<T>()));
    }
    non_null(Some(items.cast_mut()).filter(|items| !items.is_null()), what)
}

/// # Safety
///
/// `items` is null, or `len` items that last for `'a`.
pub(crate) unsafe fn array<'a, T>(items: *const T, len: usize, what: &str) -> Result<&'a [T]> {
    // SAFETY: the caller's promise.
    Ok(unsafe { slice::from_raw_parts(checked_slice(items, len, what)?, len) })
}

/// # Safety
///
/// `items` is null, or room for `len` items that nothing else uses during `'a`.
pub(crate) unsafe fn array_mut<'a, T>(
    items: *mut T,
    len: usize,
    what: &str,
) -> Result<&'a mut [MaybeUninit<T>]> {
    // SAFETY: the caller's promise.
    Ok(unsafe { slice::from_raw_parts_mut(checked_slice(items, len, what)?.cast(), len) })
}

/// A peer's text can hold a NUL, which would hide the rest.
pub(crate) fn c_string(text: &str) -> CString {
    CString::new(text.replace('\0', " ")).unwrap_or_default()
}

/// As many whole characters as fit before a NUL.
pub(crate) fn c_array<const N: usize>(text: &str) -> [c_char; N] {
    let end = (0..N).rfind(|&end| text.is_char_boundary(end)).unwrap_or(0);
    let mut bytes = text[..end].bytes().map(|byte| if byte == 0 { b' ' } else { byte });
    std::array::from_fn(|_| bytes.next().unwrap_or(0) as c_char)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_is_cut_between_characters_and_always_ends() {
        let bytes = |text| c_array::<5>(text).map(|byte| byte as u8);
        assert_eq!(&bytes(""), b"\0\0\0\0\0");
        assert_eq!(&bytes("a\0b"), b"a b\0\0");
        assert_eq!(&bytes("abcdef"), b"abcd\0");
        assert_eq!(&bytes("abcé"), b"abc\0\0");
    }
}
