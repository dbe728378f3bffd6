//! Structs that start with their size, so that they can grow.

use std::mem::MaybeUninit;
use std::ptr::{self, NonNull};
use std::slice;

use crossfence::Result;

use crate::border::non_null;
use crate::error::err;

/// No version's struct is larger, so a larger size was never set.
const MAX_STRUCT_SIZE: usize = 4096;

/// A struct that can grow, of which the caller may have an older or a newer version.
///
/// # Safety
///
/// It starts with its size as a `usize`, has no padding at its end, and is valid when all zero.
pub(crate) unsafe trait Versioned: Sized {
    /// Its size when it was first released, which never changes. A smaller one is a mistake, such
    /// as the size of a pointer to it.
    const FIRST_SIZE: usize;
}

/// Where a field of `Self` ends.
macro_rules! end_of {
    ($field:ident) => {
        std::mem::offset_of!(Self, $field) + $crate::versioned::field_size(|it: &Self| &it.$field)
    };
}
pub(crate) use end_of;

pub(crate) const fn field_size<T, F>(_: fn(&T) -> &F) -> usize {
    size_of::<F>()
}

/// # Safety
///
/// `versioned` points to a `T` of some version.
unsafe fn size_of_callers<T: Versioned>(versioned: *const T, what: &str) -> Result<usize> {
    let versioned = non_null(NonNull::new(versioned.cast_mut()), what)?;
    // SAFETY: every version starts with its size. A program that packs structs may not align it.
    let size = unsafe { versioned.cast::<usize>().read_unaligned() };
    if !(T::FIRST_SIZE..=MAX_STRUCT_SIZE).contains(&size)
        || !size.is_multiple_of(size_of::<usize>())
    {
        return Err(err!(
            InvalidArgument,
            "the struct_size of `{what}` is {size}; set it to the struct's sizeof"
        ));
    }
    Ok(size)
}

/// The caller's struct, with zero in the fields that its version lacks.
///
/// # Safety
///
/// `from` is null, or points to a `T` of some version.
pub(crate) unsafe fn read<T: Versioned>(from: *const T, what: &str) -> Result<T> {
    // SAFETY: the struct is as large as it says.
    let bytes = unsafe { slice::from_raw_parts(from.cast::<u8>(), size_of_callers(from, what)?) };
    let (known, newer) = bytes.split_at(bytes.len().min(size_of::<T>()));
    if newer.iter().any(|&byte| byte != 0) {
        return Err(err!(
            Unsupported,
            "`{what}` sets a field that crossfence {} lacks; use a newer library, or leave it zero",
            env!("CARGO_PKG_VERSION")
        ));
    }
    let mut ours = MaybeUninit::<T>::zeroed();
    // SAFETY: the bytes fit, and end between pointers. The fields after them are valid as zero.
    unsafe {
        ptr::copy_nonoverlapping(known.as_ptr(), ours.as_mut_ptr().cast(), known.len());
        Ok(ours.assume_init())
    }
}

/// As [`read`], where null stands for a struct of defaults.
///
/// # Safety
///
/// As for [`read`].
pub(crate) unsafe fn read_optional<T: Versioned>(from: *const T, what: &str) -> Result<T> {
    // SAFETY: the caller's promise, and the trait's.
    unsafe { if from.is_null() { Ok(std::mem::zeroed()) } else { read(from, what) } }
}

/// An array, whose first item tells how far apart they are.
///
/// # Safety
///
/// `from` is null, or points to `len` items of some version of `T`.
pub(crate) unsafe fn read_array<T: Versioned>(
    from: *const T,
    len: usize,
    what: &str,
) -> Result<Vec<T>> {
    // SAFETY: the caller's promise. Each item is read only if it has the size of the first.
    let read_item = |index| unsafe {
        let stride = size_of_callers(from, what)?;
        let item = from.byte_add(index * stride);
        if size_of_callers(item, what)? != stride {
            return Err(err!(InvalidArgument, "the items of `{what}` differ in struct_size"));
        }
        read(item, what)
    };
    (0..len).map(read_item).collect()
}

/// A struct of the caller's that is to be filled. It is checked before the call does anything.
pub(crate) struct Output<T> {
    to: *mut T,
    size: usize,
}

impl<T: Versioned> Output<T> {
    /// # Safety
    ///
    /// `to` is null, or points to a `T` of some version that lasts as long as the result.
    pub(crate) unsafe fn new(to: *mut T, what: &str) -> Result<Self> {
        // SAFETY: the caller's promise.
        Ok(Self { to, size: unsafe { size_of_callers(to, what) }? })
    }

    /// One that takes nothing if `to` is null.
    ///
    /// # Safety
    ///
    /// As for [`new`](Self::new).
    pub(crate) unsafe fn optional(to: *mut T, what: &str) -> Result<Self> {
        // SAFETY: the caller's promise.
        if to.is_null() { Ok(Self { to, size: 0 }) } else { unsafe { Self::new(to, what) } }
    }

    /// Writes the fields that the caller's version has, and zero in those that ours lacks.
    /// What is not asked for is not converted, which would allocate.
    pub(crate) fn fill(self, value: impl Into<T>) {
        if self.to.is_null() {
            return;
        }
        let value: T = value.into();
        let (to, known) = (self.to.cast::<u8>(), self.size.min(size_of::<T>()));
        // SAFETY: the struct has `size` bytes, and starts with that number.
        unsafe {
            ptr::copy_nonoverlapping(ptr::from_ref(&value).cast(), to, known);
            to.add(known).write_bytes(0, self.size - known);
            self.to.cast::<usize>().write_unaligned(self.size);
        }
    }
}

#[cfg(test)]
mod tests {
    use crossfence::ErrorKind;

    use super::*;

    #[repr(C)]
    struct Grown {
        struct_size: usize,
        first: usize,
        added: usize,
    }

    // SAFETY: it is as the trait asks.
    unsafe impl Versioned for Grown {
        const FIRST_SIZE: usize = end_of!(first);
    }

    #[test]
    fn an_older_program_s_struct_is_used_up_to_its_size() {
        let mut older = Grown { struct_size: 2 * size_of::<usize>(), first: 1, added: 2 };
        // SAFETY: it is no smaller than it says.
        unsafe {
            let ours = read(&older, "older").unwrap();
            assert_eq!((ours.first, ours.added), (1, 0));
            let output = Output::new(&raw mut older, "older").unwrap();
            output.fill(Grown { struct_size: 0, first: 3, added: 4 });
            assert_eq!((older.struct_size, older.first, older.added), (Grown::FIRST_SIZE, 3, 2));

            older.struct_size = size_of::<usize>();
            let refusal = read(&older, "older").err().map(|error| error.kind());
            assert_eq!(refusal, Some(ErrorKind::InvalidArgument));
        }
    }
}
