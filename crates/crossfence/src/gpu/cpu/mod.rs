//! The device that every machine has. Its queue is the calling thread.

use std::any::Any;
use std::sync::Arc;

use crate::backend::{Allocation, Backend, Caps, CheckedMemory, HostCopy, Step, Submission};
use crate::handle::Payload;
use crate::types::error::err;
use crate::{
    Access, Adapter, Api, DrmModifier, HandleType, HostMemory, Layout, NativeMemory, ResourceDesc,
    Result, sys,
};

mod dma_buf;
mod readable_copy;
mod unmapped_file;

pub(crate) use dma_buf::MappedDmaBuf;
pub(super) use readable_copy::ReadableCopy;
pub(crate) use unmapped_file::UnmappedFile;

/// Memory that the CPU can copy out of, on any thread.
pub(crate) trait CopySource: Send + Sync {
    /// `target` holds the same size and format.
    fn copy_to(&self, target: &HostMemory) -> Result<()>;
}

impl CopySource for Arc<HostMemory> {
    fn copy_to(&self, target: &HostMemory) -> Result<()> {
        target.copy_from(self)
    }
}

pub(super) struct Cpu(Adapter);

impl Cpu {
    pub fn new() -> Self {
        Self(Adapter::new("CPU"))
    }
}

impl Backend for Cpu {
    fn api(&self) -> Api {
        Api::Cpu
    }

    fn adapter(&self) -> &Adapter {
        &self.0
    }

    fn create_local(&self, desc: &ResourceDesc) -> Result<Box<dyn Allocation>> {
        let payload = Payload::host_memory(*desc, Layout::standard(desc), &Default::default())?;
        self.import_host(desc, &payload.map(Access::ReadWrite)?)
    }

    fn submit(&self, submission: Submission<'_>) -> Result<()> {
        for step in submission.steps {
            match *step {
                Step::Upload(copy) => CpuCopy::of(&**copy)?.upload()?,
                Step::Download(copy) => CpuCopy::of(&**copy)?.download()?,
                Step::Acquire(_) | Step::Release(_) => {}
            }
        }
        if let Some((then, token)) = submission.then {
            then.complete(token, Ok(()));
        }
        Ok(())
    }

    fn check_native_import(&self, _: &ResourceDesc, handle_type: HandleType) -> Result<()> {
        match handle_type {
            HandleType::DmaBuf if sys::dma_buf::EXISTS => Ok(()),
            _ => Err(err!(Unsupported, "the cpu device has no way to import a driver's memory")),
        }
    }

    fn import_native(
        &self,
        desc: &ResourceDesc,
        memory: &NativeMemory,
    ) -> Result<Box<dyn Allocation>> {
        self.check_native_import(desc, memory.handle_type())?;
        Ok(Box::new(MappedDmaBuf::new(desc, memory)?))
    }

    fn dma_buf_modifiers(&self, _: &ResourceDesc) -> Vec<DrmModifier> {
        sys::dma_buf::EXISTS.then_some(DrmModifier::LINEAR).into_iter().collect()
    }

    fn host_layout(&self, desc: &ResourceDesc) -> Result<Layout> {
        Ok(Layout::standard(desc))
    }

    fn import_host(
        &self,
        _: &ResourceDesc,
        memory: &Arc<HostMemory>,
    ) -> Result<Box<dyn Allocation>> {
        Ok(Box::new(Memory(memory.clone())))
    }

    fn caps(&self) -> Caps {
        Caps { prefers_writable_mappings: false, ..Caps::default() }
    }
}

struct Memory(Arc<HostMemory>);

impl Allocation for Memory {
    fn write(&self, packed: &[u8]) -> Result<()> {
        self.0.write_from(packed, self.0.packed_layout())
    }

    fn read(&self, packed: &mut [u8]) -> Result<()> {
        self.0.read_into(packed, self.0.packed_layout())
    }

    fn host_copy(&self, memory: CheckedMemory<'_>) -> Result<Box<dyn HostCopy>> {
        Ok(Box::new(CpuCopy::Host { local: self.0.clone(), shared: memory.get().clone() }))
    }

    fn host_memory(&self) -> Option<&HostMemory> {
        Some(&self.0)
    }
}

enum CpuCopy {
    Host { local: Arc<HostMemory>, shared: Arc<HostMemory> },
    DmaBuf { local: MappedDmaBuf, shared: Arc<HostMemory> },
}

impl HostCopy for CpuCopy {}

impl CpuCopy {
    fn of(copy: &dyn HostCopy) -> Result<&Self> {
        (copy as &dyn Any).downcast_ref().ok_or_else(|| err!(InvalidArgument, "not the CPU's copy"))
    }

    fn upload(&self) -> Result<()> {
        match self {
            Self::Host { local, shared } => local.copy_from(shared),
            Self::DmaBuf { .. } => Err(err!(Unsupported, "a dma-buf is only ever copied out of")),
        }
    }

    fn download(&self) -> Result<()> {
        match self {
            Self::Host { local, shared } => local.copy_to(shared),
            Self::DmaBuf { local, shared } => local.copy_to(shared),
        }
    }
}
