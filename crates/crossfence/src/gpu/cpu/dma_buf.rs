//! A linear dma-buf, mapped for the CPU device.

use std::ops::Range;
use std::sync::Arc;

use super::{CopySource, CpuCopy};
use crate::backend::{Allocation, CheckedMemory, HostCopy};
use crate::sys::{self, Mapping, OsObject};
use crate::types::error::err;
use crate::{
    Access, DrmModifier, HostMemory, NativeAllocation, NativeMemory, PlaneLayout, PlaneSize,
    ResourceDesc, Result,
};

#[derive(Clone)]
pub(crate) struct MappedDmaBuf {
    planes: Arc<[Plane]>,
    desc: ResourceDesc,
}

struct Plane {
    dma_buf: OsObject,
    mapping: Mapping,
    place: PlaneLayout,
    size: PlaneSize,
}

impl MappedDmaBuf {
    pub fn new(desc: &ResourceDesc, memory: &NativeMemory) -> Result<Self> {
        if let Some(modifier) = memory.modifier().filter(|it| *it != DrmModifier::LINEAR) {
            return Err(err!(
                Unsupported,
                "the CPU reads only linear dma-bufs, and this one has modifier {modifier}"
            ));
        }
        let map = |(plane, size): (&NativeAllocation, _)| {
            let dma_buf = plane.handle.object().ok_or_else(|| err!(InvalidHandle, "no dma-buf"))?;
            let mapping = sys::dma_buf::map(dma_buf)
                .map_err(|error| error.context("the dma-buf's driver does not let the CPU in"))?;
            let place = PlaneLayout { offset: plane.offset, stride: plane.stride };
            Ok(Plane { dma_buf: sys::duplicate(dma_buf)?, mapping, place, size })
        };
        desc.validate()?;
        memory.validate(desc)?;
        let planes = memory.allocations().iter().zip(desc.planes()).map(map);
        Ok(Self { planes: planes.collect::<Result<_>>()?, desc: *desc })
    }

    /// Calls `copy` with each row: its mapping, its offset there, and its place when packed.
    fn each_row(
        &self,
        packed_len: usize,
        access: Access,
        mut copy: impl FnMut(&Mapping, u64, Range<usize>) -> Result<()>,
    ) -> Result<()> {
        if packed_len as u64 != self.desc.packed_len() {
            return Err(err!(InvalidArgument, "{packed_len} bytes are not {}", self.desc));
        }
        if self.planes.iter().any(|plane| plane.mapping.access() < access) {
            return Err(err!(AccessDenied, "the dma-buf was exported read-only"));
        }
        let mut packed = 0..0;
        self.planes.iter().try_for_each(|Plane { dma_buf, mapping, place, size }| {
            sys::dma_buf::with_cpu_access(sys::borrow(dma_buf), access, || {
                (0..u64::from(size.rows)).try_for_each(|row| {
                    packed = packed.end..packed.end + size.row_bytes as usize;
                    copy(mapping, place.offset + row * place.stride, packed.clone())
                })
            })
        })
    }
}

impl Allocation for MappedDmaBuf {
    fn write(&self, packed: &[u8]) -> Result<()> {
        self.each_row(packed.len(), Access::ReadWrite, |to, at, row| to.write(at, &packed[row]))
    }

    fn read(&self, packed: &mut [u8]) -> Result<()> {
        self.each_row(packed.len(), Access::Read, |from, at, row| from.read(at, &mut packed[row]))
    }

    fn host_copy(&self, memory: CheckedMemory<'_>) -> Result<Box<dyn HostCopy>> {
        Ok(Box::new(CpuCopy::DmaBuf { local: self.clone(), shared: memory.get().clone() }))
    }
}

impl CopySource for MappedDmaBuf {
    fn copy_to(&self, target: &HostMemory) -> Result<()> {
        for (plane, there) in self.planes.iter().zip(target.layout().planes()) {
            let copy_row = |row: u64| {
                let to = there.offset + row * there.stride;
                let from = plane.place.offset + row * plane.place.stride;
                target.copy_from_mapping(to, &plane.mapping, from, plane.size.row_bytes as usize)
            };
            sys::dma_buf::with_cpu_access(sys::borrow(&plane.dma_buf), Access::Read, || {
                (0..u64::from(plane.size.rows)).try_for_each(copy_row)
            })?;
        }
        Ok(())
    }
}
