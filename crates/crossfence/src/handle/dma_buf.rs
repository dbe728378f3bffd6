//! Linux dma-bufs: their description, and the checks that it must pass.

use std::fmt;

use crate::ipc::wire::{Reader, Wire, Writer};
use crate::sys::{self, OsObject};
use crate::types::error::err;
use crate::{
    HandleType, NativeAllocation, NativeHandle, NativeMemory, PlaneLayout, ResourceDesc, Result,
};

/// DRM, EGL and Vulkan all stop here.
const MAX_PLANES: usize = 4;

/// A DRM format modifier, from `drm_fourcc.h`: how the texels of a dma-buf are tiled or compressed.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct DrmModifier(pub u64);

impl DrmModifier {
    /// Plain rows, top first. A buffer always has this one.
    pub const LINEAR: Self = Self(0);
    /// `DRM_FORMAT_MOD_INVALID`: only the exporter's driver knows the tiling.
    pub const IMPLICIT: Self = Self(0x00FF_FFFF_FFFF_FFFF);
}

impl fmt::Display for DrmModifier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::LINEAR => f.pad("linear"),
            Self::IMPLICIT => f.pad("implicit"),
            Self(code) => f.pad(&format!("{code:#018x}")),
        }
    }
}

impl fmt::Debug for DrmModifier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl Wire for DrmModifier {
    fn put(&self, to: &mut Writer) {
        to.put(&self.0);
    }

    fn get(from: &mut Reader) -> Result<Self> {
        from.get().map(Self)
    }
}

/// What dma-buf memory has beyond its allocations.
#[derive(Debug)]
pub(crate) struct DmaBufFacts {
    modifier: DrmModifier,
    /// For each plane, a number that planes in the same dma-buf share.
    buffer_ids: Vec<u64>,
}

impl NativeMemory {
    /// Takes over a dma-buf, as V4L2, VA-API, GBM and Wayland describe one: a descriptor, an offset
    /// and a stride for each plane. Planes in the same dma-buf each give a duplicate.
    ///
    /// A modifier may add planes to the format's, such as for compression. A buffer is one linear
    /// plane, whose stride does not count. Each [`size`](NativeAllocation::size) is the kernel's.
    pub fn dma_buf(
        modifier: DrmModifier,
        planes: impl IntoIterator<Item = (OsObject, PlaneLayout)>,
    ) -> Result<Self> {
        let mut allocations = Vec::new();
        let mut buffer_ids = Vec::new();
        for (object, PlaneLayout { offset, stride }) in planes.into_iter().take(MAX_PLANES + 1) {
            let (size, id) = sys::dma_buf::size_and_id(sys::borrow(&object))?;
            let whole = NativeAllocation::new(NativeHandle::new(HandleType::DmaBuf, object)?, size);
            allocations.push(NativeAllocation { offset, stride, ..whole });
            buffer_ids.push(id);
        }
        if !(1..=MAX_PLANES).contains(&allocations.len()) {
            return Err(err!(InvalidArgument, "a dma-buf has 1 to {MAX_PLANES} planes"));
        }
        Ok(Self { allocations, dma_buf: Some(DmaBufFacts { modifier, buffer_ids }) })
    }

    /// The modifier, if this is a dma-buf. Each allocation is then one plane.
    pub fn modifier(&self) -> Option<DrmModifier> {
        self.dma_buf.as_ref().map(|facts| facts.modifier)
    }

    /// Whether the planes lie in more than one dma-buf or allocation.
    pub fn is_disjoint(&self) -> bool {
        match &self.dma_buf {
            Some(facts) => facts.buffer_ids.iter().any(|id| *id != facts.buffer_ids[0]),
            None => self.allocations.len() > 1,
        }
    }
}

impl DmaBufFacts {
    /// Checks that `planes` can hold `desc`. How far a tiled plane reaches only a driver can tell.
    pub fn validate(&self, desc: &ResourceDesc, planes: &[NativeAllocation]) -> Result<()> {
        let modifier = self.modifier;
        let count = planes.len();
        let needed = desc.planes().count();
        let is_linear = modifier == DrmModifier::LINEAR;
        let is_texture = matches!(desc, ResourceDesc::Texture(_));
        if !is_linear && !is_texture {
            return Err(err!(InvalidHandle, "a buffer is linear, and this dma-buf is {modifier}"));
        }
        if count < needed || (is_linear && count > needed) {
            return Err(err!(
                InvalidHandle,
                "the dma-buf has {count} planes, and {desc} takes {needed}"
            ));
        }
        let mut spans = Vec::new();
        let mut sizes = desc.planes().filter(|_| is_linear);
        for (index, (plane, id)) in planes.iter().zip(&self.buffer_ids).enumerate() {
            let &NativeAllocation { offset, stride, size, .. } = plane;
            let fault = |fault: &str| {
                Err(err!(
                    InvalidHandle,
                    "plane {index} of {desc}, at offset {offset} with stride {stride} in a dma-buf \
                     of {size} bytes, {fault}"
                ))
            };
            if is_texture && offset.max(stride) > i32::MAX as u64 {
                return fault("is beyond what drivers can address");
            }
            let len = match sizes.next() {
                Some(it) if is_texture && stride < it.row_bytes => {
                    return fault("has a stride shorter than a row");
                }
                Some(it) => stride * u64::from(it.rows - 1) + it.row_bytes,
                None => 1,
            };
            let end = offset.saturating_add(len);
            if end > size {
                return fault("reaches past the end");
            }
            if spans.iter().any(|&(other, from, to)| other == id && from < end && offset < to) {
                return fault("overlaps another");
            }
            spans.push((id, offset, end));
        }
        Ok(())
    }
}
