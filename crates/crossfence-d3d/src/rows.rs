//! Where the rows of a [`Shape`] lie in memory. That may be a peer's, so it is never lent as a slice.

use std::marker::PhantomData;
use std::ops::Deref;

use crossfence::Layout;
use crossfence::internal::util::copy_shared;

use crate::shape::Shape;

#[derive(Clone, Copy)]
struct Plane {
    start: *const u8,
    pitch: usize,
    row_bytes: usize,
    rows: usize,
}

/// Rows that can be read.
pub(crate) struct Rows<'a> {
    planes: [Option<Plane>; 2],
    _memory: PhantomData<&'a [u8]>,
}

/// Rows that can also be written.
pub(crate) struct RowsMut<'a>(Rows<'a>);

impl Rows<'_> {
    /// # Safety
    ///
    /// Each plane of `shape` lies at the offset from `base` and with the pitch that `place` gives
    /// for its index. The memory outlives the result.
    unsafe fn new(shape: &Shape, base: *const u8, place: impl Fn(usize) -> (u64, u64)) -> Self {
        let mut planes = shape.planes().map(|(index, size)| {
            let (offset, pitch) = place(index);
            Plane {
                start: base.wrapping_add(offset as usize),
                pitch: pitch as usize,
                row_bytes: size.row_bytes as usize,
                rows: size.rows as usize,
            }
        });
        Self { planes: [planes.next(), planes.next()], _memory: PhantomData }
    }

    /// # Safety
    ///
    /// The whole texture or buffer lies at `base`, in `layout`. The memory outlives the result.
    pub unsafe fn in_layout(shape: &Shape, base: *const u8, layout: &Layout) -> Self {
        let place = |index: usize| (layout.planes()[index].offset, layout.planes()[index].stride);
        // SAFETY: the caller's promise.
        unsafe { Self::new(shape, base, place) }
    }

    /// # Safety
    ///
    /// An object of `shape` lies at `base` as a driver maps it: a second plane follows the first,
    /// with the same pitch. The memory outlives the result.
    pub unsafe fn mapped(shape: &Shape, base: *const u8, pitch: u32) -> Self {
        let second = if shape.has_two_planes() { u64::from(shape.extent().1) } else { 0 };
        let place = |index| (index as u64 * second * u64::from(pitch), pitch.into());
        // SAFETY: the caller's promise.
        unsafe { Self::new(shape, base, place) }
    }

    fn planes(&self) -> impl Iterator<Item = &Plane> {
        self.planes.iter().flatten()
    }

    /// The source, the target and the length of each row that both have.
    fn pair_with(&self, to: &RowsMut<'_>) -> impl Iterator<Item = (*const u8, *mut u8, usize)> {
        self.planes().zip(to.planes()).flat_map(|(from, to)| {
            (0..from.rows.min(to.rows)).map(|row| {
                let source = from.start.wrapping_add(row * from.pitch);
                let target = to.start.wrapping_add(row * to.pitch).cast_mut();
                (source, target, from.row_bytes.min(to.row_bytes))
            })
        })
    }

    /// Copies as much as both have.
    pub fn copy_to(&self, to: &RowsMut<'_>) {
        for (source, target, len) in self.pair_with(to) {
            // SAFETY: both were promised to hold these rows, and the target to be writable. The
            // core reaches shared memory with the same kind of copy.
            unsafe { copy_shared(source, target, len) };
        }
    }

    /// As [`copy_to`](Self::copy_to), but exchanges the first and third byte of each 4-byte texel.
    pub fn copy_swapping_red_and_blue(&self, to: &RowsMut<'_>) {
        // Either side may be shared memory, which allows no access but a copy.
        let mut row = Vec::new();
        for (source, target, len) in self.pair_with(to) {
            row.resize(len, 0);
            // SAFETY: as in `copy_to`, and `row` has `len` bytes.
            unsafe { copy_shared(source, row.as_mut_ptr(), len) };
            for texel in row.chunks_exact_mut(4) {
                texel.swap(0, 2);
            }
            // SAFETY: as above.
            unsafe { copy_shared(row.as_ptr(), target, len) };
        }
    }

    /// Gives `with` the rows as `UpdateSubresource` takes them: one pointer and one pitch.
    ///
    /// # Panics
    ///
    /// If they are not those of `shape`, all of which the driver reads.
    pub fn in_one_block(&self, shape: &Shape, with: impl FnOnce(*const u8, u32)) {
        let wanted = shape.planes().map(|(_, size)| (size.row_bytes as usize, size.rows as usize));
        assert!(self.planes().map(|it| (it.row_bytes, it.rows)).eq(wanted), "not {shape}");
        let [Some(first), second] = self.planes else { return };
        let end = first.start.wrapping_add(first.pitch * first.rows);
        match u32::try_from(first.pitch) {
            Ok(pitch) if second.is_none_or(|it| (it.start, it.pitch) == (end, first.pitch)) => {
                with(first.start, pitch);
            }
            _ => {
                let rows: usize = self.planes().map(|it| it.rows).sum();
                let mut block = vec![0; rows * first.row_bytes];
                let pitch = first.row_bytes as u32;
                // SAFETY: the block has every row. An object with two planes has an even size, so
                // the rows of both are equally long.
                self.copy_to(&unsafe { RowsMut::mapped(shape, block.as_mut_ptr(), pitch) });
                with(block.as_ptr(), pitch);
            }
        }
    }
}

impl RowsMut<'_> {
    /// # Safety
    ///
    /// As for [`Rows::new`], and the memory is writable.
    pub unsafe fn new(shape: &Shape, base: *mut u8, place: impl Fn(usize) -> (u64, u64)) -> Self {
        // SAFETY: the caller's promise.
        Self(unsafe { Rows::new(shape, base, place) })
    }

    /// # Safety
    ///
    /// As for [`Rows::in_layout`], and the memory is writable.
    pub unsafe fn in_layout(shape: &Shape, base: *mut u8, layout: &Layout) -> Self {
        // SAFETY: the caller's promise.
        Self(unsafe { Rows::in_layout(shape, base, layout) })
    }

    /// # Safety
    ///
    /// As for [`Rows::mapped`], and the memory is writable.
    pub unsafe fn mapped(shape: &Shape, base: *mut u8, pitch: u32) -> Self {
        // SAFETY: the caller's promise.
        Self(unsafe { Rows::mapped(shape, base, pitch) })
    }
}

impl<'a> Deref for RowsMut<'a> {
    type Target = Rows<'a>;

    fn deref(&self) -> &Rows<'a> {
        &self.0
    }
}
