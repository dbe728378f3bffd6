//! A texture or buffer on a device, and its copies to and from host memory.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use crossfence::internal::backend::{
    Allocation, CheckedMemory, DeviceObject, Download, HostCopy, HostWork, LastJob,
};
use crossfence::{Access, HostMemory, Layout, ResourceDesc, Result};

use crate::driver::{Driver, Object, Readback};
use crate::error::err;
use crate::keyed_mutex::Keyed;
use crate::rows::{Rows, RowsMut};
use crate::shape::Shape;

pub(super) type Part = (Shape, Box<dyn Object>);

pub(super) struct Memory(pub Arc<Parts>);

pub(super) struct Parts {
    pub parts: Vec<Part>,
    pub keyed: Option<Keyed>,
    pub is_shared: bool,
    desc: ResourceDesc,
    packed: Layout,
    driver: Arc<dyn Driver>,
}

impl Memory {
    pub fn new(
        driver: &Arc<dyn Driver>,
        desc: &ResourceDesc,
        parts: Vec<Part>,
        is_shared: bool,
    ) -> Self {
        let keyed = parts.first().and_then(|(_, object)| object.keyed_mutex()).map(Keyed::new);
        Self(Arc::new(Parts {
            parts,
            keyed,
            is_shared,
            desc: *desc,
            packed: Layout::packed(*desc),
            driver: driver.clone(),
        }))
    }

    pub fn cleared(self) -> Result<Self> {
        let len = usize::try_from(self.0.packed.size()).unwrap_or(usize::MAX);
        let mut zeros = Vec::new();
        zeros.try_reserve_exact(len).map_err(|_| err!(OutOfMemory, "no room for {len} bytes"))?;
        zeros.resize(len, 0);
        let guard = self.0.keyed.as_ref().map(|it| it.acquire(0, Duration::MAX)).transpose()?;
        self.write(&zeros)?;
        guard.map_or(Ok(()), |guard| guard.release(0))?;
        Ok(self)
    }

    /// A texture with a keyed mutex may be used only while that is held.
    pub fn check_keyed_mutex_held(&self) -> Result<()> {
        self.0.keyed.as_ref().map_or(Ok(()), Keyed::check_held)
    }

    fn check_len(&self, len: usize) -> Result<()> {
        match len as u64 == self.0.packed.size() {
            true => Ok(()),
            false => Err(err!(InvalidArgument, "{len} bytes are not the size of {}", self.0.desc)),
        }
    }
}

impl Allocation for Memory {
    fn write(&self, packed: &[u8]) -> Result<()> {
        self.check_len(packed.len())?;
        self.0.parts.iter().try_for_each(|(shape, object)| {
            // SAFETY: the bytes are as many as the layout spans.
            object.write(&unsafe { Rows::in_layout(shape, packed.as_ptr(), &self.0.packed) })
        })
    }

    fn read(&self, packed: &mut [u8]) -> Result<()> {
        self.check_len(packed.len())?;
        self.0.parts.iter().try_for_each(|(shape, object)| {
            // SAFETY: the bytes are as many as the layout spans.
            object.read(&unsafe { RowsMut::in_layout(shape, packed.as_mut_ptr(), &self.0.packed) })
        })
    }

    fn host_copy(&self, host: CheckedMemory<'_>) -> Result<Box<dyn HostCopy>> {
        let copier =
            Copier { memory: self.0.clone(), host: host.get().clone(), readbacks: OnceLock::new() };
        Ok(Box::new(D3dHostCopy { copier: Arc::new(copier), last_job: LastJob::default() }))
    }
}

impl DeviceObject for Memory {
    type Owner = dyn Driver;

    fn owner(&self) -> &Arc<dyn Driver> {
        &self.0.driver
    }
}

pub(super) struct D3dHostCopy {
    copier: Arc<Copier>,
    last_job: LastJob,
}

impl D3dHostCopy {
    pub fn upload(&self) -> Result<()> {
        let Copier { memory, host, .. } = &*self.copier;
        memory.parts.iter().try_for_each(|(shape, object)| {
            // SAFETY: the core has checked that the layout holds the description.
            object.write(&unsafe { Rows::in_layout(shape, host.as_ptr(), host.layout()) })
        })
    }

    /// Leaves the CPU's half to the device's thread if the driver allows, and else waits here.
    pub fn start_download(&self) -> Result<Download> {
        let copier = &self.copier;
        copier.check_writable()?;
        let readbacks = copier.readbacks.get_or_init(|| {
            let made: Result<_> = copier.memory.parts.iter().map(|(_, it)| it.readback()).collect();
            made.inspect_err(|reason| tracing::debug!(%reason, "copies out wait for the GPU"))
                .unwrap_or_default()
        });
        if readbacks.is_empty() {
            return self.download_now();
        }
        readbacks.iter().try_for_each(|readback| readback.start())?;
        Ok(Download::Staged(copier.clone()))
    }

    /// Waits for the GPU, and copies.
    pub fn download_now(&self) -> Result<Download> {
        for (shape, object) in &self.copier.memory.parts {
            object.read(&self.copier.destination(shape)?)?;
        }
        Ok(Download::InOrder)
    }
}

impl HostCopy for D3dHostCopy {
    fn last_job(&self) -> Option<&LastJob> {
        Some(&self.last_job)
    }
}

impl DeviceObject for D3dHostCopy {
    type Owner = dyn Driver;

    fn owner(&self) -> &Arc<dyn Driver> {
        &self.copier.memory.driver
    }
}

/// The part of a [`D3dHostCopy`] that the device's thread shares.
struct Copier {
    memory: Arc<Parts>,
    host: Arc<HostMemory>,
    /// One for each part, or none where a read has to wait.
    readbacks: OnceLock<Vec<Box<dyn Readback>>>,
}

impl Copier {
    fn check_writable(&self) -> Result<()> {
        match self.host.access() {
            Access::ReadWrite => Ok(()),
            Access::Read => Err(err!(AccessDenied, "the host memory is read-only here")),
        }
    }

    /// Where the part with `shape` goes in host memory.
    fn destination(&self, shape: &Shape) -> Result<RowsMut<'_>> {
        self.check_writable()?;
        // SAFETY: the memory is writable, and the core has checked that its layout holds the
        // description, of which every part's shape is a piece.
        Ok(unsafe { RowsMut::in_layout(shape, self.host.as_ptr(), self.host.layout()) })
    }
}

impl HostWork for Copier {
    fn run(&self) -> Result<()> {
        let readbacks = self.readbacks.get().into_iter().flatten();
        for (readback, (shape, _)) in readbacks.zip(&self.memory.parts) {
            readback.end(&self.destination(shape)?)?;
        }
        Ok(())
    }
}
