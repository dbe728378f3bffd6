use crate::types::error::err;
use crate::{BufferDesc, ResourceDesc, Result};

/// Where one plane lies in linear memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PlaneLayout {
    /// The byte at which the first row starts.
    pub offset: u64,
    /// The bytes from the start of one row to the start of the next.
    pub stride: u64,
}

/// Where the rows of a texture, or the bytes of a buffer, lie in linear memory.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Layout {
    pub(crate) planes: Vec<PlaneLayout>,
    pub(crate) size: u64,
}

impl Layout {
    /// Checks that `planes` hold `desc` within `size` bytes, in order and without overlap.
    pub fn new(desc: impl Into<ResourceDesc>, planes: Vec<PlaneLayout>, size: u64) -> Result<Self> {
        let layout = Self { planes, size };
        layout.check_holds(&desc.into())?;
        Ok(layout)
    }

    /// The layout with no padding, which `read` and `write` use.
    pub fn packed(desc: impl Into<ResourceDesc>) -> Self {
        Self::aligned(&desc.into(), 1, 1, 1)
    }

    /// The layout of host memory when no device asks for another: rows start on cache lines and
    /// planes on pages, and there is room for the rows that drivers round a height up to.
    pub(crate) fn standard(desc: &ResourceDesc) -> Self {
        let rows = if matches!(desc, ResourceDesc::Texture(_)) { 4 } else { 1 };
        Self::aligned(desc, 64, rows, 4096)
    }

    fn aligned(desc: &ResourceDesc, stride: u64, rows: u64, plane_size: u64) -> Self {
        let round_up = |value: u64, to| value.checked_next_multiple_of(to).unwrap_or(u64::MAX);
        let mut size = 0u64;
        let place = |plane: crate::PlaneSize| {
            let placed = PlaneLayout { offset: size, stride: round_up(plane.row_bytes, stride) };
            let bytes = placed.stride.saturating_mul(round_up(plane.rows.into(), rows));
            size = size.saturating_add(round_up(bytes, plane_size));
            placed
        };
        let planes = desc.planes().map(place).collect();
        Self { planes, size }
    }

    /// The planes, in order.
    pub fn planes(&self) -> &[PlaneLayout] {
        &self.planes
    }

    /// The bytes that the layout spans.
    pub fn size(&self) -> u64 {
        self.size
    }

    /// Checks a layout that devices will use. They need whole texels, which the packed layout of an
    /// odd-sized two-plane texture does not give.
    pub(crate) fn validate(&self, desc: &ResourceDesc) -> Result<()> {
        self.check_holds(desc)?;
        let splits_texel = |(plane, size): (&PlaneLayout, crate::PlaneSize)| {
            [plane.stride, plane.offset].iter().any(|it| it % u64::from(size.texel_bytes) != 0)
        };
        if self.planes.iter().zip(desc.planes()).any(splits_texel) {
            return Err(err!(InvalidArgument, "the layout of {desc} splits a texel"));
        }
        Ok(())
    }

    pub(crate) fn check_holds(&self, desc: &ResourceDesc) -> Result<()> {
        desc.validate()?;
        let fault = |fault: &str| Err(err!(InvalidArgument, "the layout of {desc} {fault}"));
        if self.planes.len() != desc.planes().count() {
            return fault("has the wrong number of planes");
        }
        if self.size > 2 * BufferDesc::MAX_SIZE {
            return fault("is larger than any texture or buffer");
        }
        let mut free_from = 0;
        for (plane, size) in self.planes.iter().zip(desc.planes()) {
            if plane.stride < size.row_bytes {
                return fault("has a stride shorter than a row");
            }
            if plane.offset < free_from {
                return fault("has planes that overlap");
            }
            let last_row = plane.stride.saturating_mul(u64::from(size.rows - 1));
            free_from = plane.offset.saturating_add(last_row).saturating_add(size.row_bytes);
            if free_from > self.size || plane.stride > self.size {
                return fault("reaches past the end of its memory");
            }
        }
        Ok(())
    }

    /// The copies, as `(offset here, offset there, length)`, that move `desc` between this layout
    /// and `other`. A plane with equal strides is one copy, padding included.
    pub(crate) fn runs<'a>(
        &'a self,
        other: &'a Self,
        desc: &ResourceDesc,
    ) -> impl Iterator<Item = (u64, u64, u64)> + use<'a> {
        self.copies(other, desc, true)
    }

    /// As [`runs`](Self::runs). Without `spans_padding`, no byte between rows is touched.
    pub(crate) fn copies<'a>(
        &'a self,
        other: &'a Self,
        desc: &ResourceDesc,
        spans_padding: bool,
    ) -> impl Iterator<Item = (u64, u64, u64)> + use<'a> {
        let start = |plane: &PlaneLayout, row: u64| {
            plane.offset.saturating_add(row.saturating_mul(plane.stride))
        };
        let planes = self.planes.iter().zip(&other.planes).zip(desc.planes());
        planes.flat_map(move |((here, there), size)| {
            let rows = u64::from(size.rows);
            let is_one_copy =
                here.stride == there.stride && (spans_padding || here.stride == size.row_bytes);
            let to_last_row = here.stride.saturating_mul(rows.saturating_sub(1));
            let (runs, len) = if is_one_copy {
                (1, to_last_row.saturating_add(size.row_bytes))
            } else {
                (rows, size.row_bytes)
            };
            (0..runs).map(move |row| (start(here, row), start(there, row), len))
        })
    }
}
