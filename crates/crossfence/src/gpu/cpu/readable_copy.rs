//! What the CPU device lends in place of a received dma-buf.
//!
//! The CPU may read a dma-buf only between two calls to its driver, and often only slowly. But a
//! receiver that reads frames in place must keep working when its sender changes to dma-bufs.

use std::sync::Arc;

use crate::backend::{Allocation, CheckedMemory, HostCopy};
use crate::handle::Payload;
use crate::{Access, HostMemory, Layout, ResourceDesc, Result};

use super::CpuCopy;

pub(crate) struct ReadableCopy {
    /// A read-only view, since no write would reach the dma-buf.
    pub memory: Arc<HostMemory>,
    copy: Box<dyn HostCopy>,
}

impl ReadableCopy {
    pub fn new(allocation: &dyn Allocation, desc: ResourceDesc) -> Result<Self> {
        let payload = Payload::host_memory(desc, Layout::standard(&desc), &Default::default())?;
        let target = payload.map(Access::ReadWrite)?;
        let copy = allocation.host_copy(CheckedMemory::new(&target, &desc)?)?;
        Ok(Self { memory: payload.map(Access::Read)?, copy })
    }

    pub fn refresh(&self) -> Result<()> {
        CpuCopy::of(&*self.copy)?.download()
    }
}
