//! A texture or buffer on a device, and its copies to and from host memory.

use std::sync::atomic::AtomicU64;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use crossfence::internal::backend::{Allocation, CheckedMemory, HostCopy};
use crossfence::{Access, HostMemory, Layout, ResourceDesc, Result};

use crate::driver::{Driver, Object, Readback};
use crate::error::err;
use crate::keyed_mutex::Keyed;
use crate::shape::{Rows, Shape};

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
        let (desc, packed, driver) = (*desc, Layout::packed(*desc), driver.clone());
        Self(Arc::new(Parts { parts, keyed, is_shared, desc, packed, driver }))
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
            // SAFETY: the bytes are as many as the layout spans, and are only read.
            object.write(&unsafe {
                Rows::in_layout(shape, packed.as_ptr().cast_mut(), &self.0.packed)
            })
        })
    }

    fn read(&self, packed: &mut [u8]) -> Result<()> {
        self.check_len(packed.len())?;
        self.0.parts.iter().try_for_each(|(shape, object)| {
            // SAFETY: the bytes are as many as the layout spans.
            object.read(&unsafe { Rows::in_layout(shape, packed.as_mut_ptr(), &self.0.packed) })
        })
    }

    fn host_copy(&self, host: CheckedMemory<'_>) -> Result<Box<dyn HostCopy>> {
        let host = host.get();
        let (readbacks, last_job) = Default::default();
        let bridge = Bridge { memory: self.0.clone(), host: host.clone(), readbacks, last_job };
        Ok(Box::new(D3dLink(Arc::new(bridge))))
    }
}

pub(super) struct D3dLink(pub Arc<Bridge>);

impl HostCopy for D3dLink {}

pub(super) struct Bridge {
    memory: Arc<Parts>,
    host: Arc<HostMemory>,
    /// One for each part, or none where a read has to wait.
    readbacks: OnceLock<Vec<Box<dyn Readback>>>,
    /// The worker's job that last used them.
    pub last_job: AtomicU64,
}

impl Bridge {
    fn rows(&self, shape: &Shape) -> Rows<'_> {
        // SAFETY: the layout was checked to hold the description, and a download checks the access.
        unsafe { Rows::in_layout(shape, self.host.as_ptr(), self.host.layout()) }
    }

    pub fn upload(&self) -> Result<()> {
        self.memory.parts.iter().try_for_each(|(shape, object)| object.write(&self.rows(shape)))
    }

    /// Starts a download that [`end_download`](Self::end_download) ends, if there can be such.
    pub fn start_download(&self) -> Result<bool> {
        self.check_writable()?;
        let readbacks = self.readbacks.get_or_init(|| {
            let made: Result<_> = self.memory.parts.iter().map(|(_, it)| it.readback()).collect();
            made.inspect_err(|reason| tracing::debug!(%reason, "copies out wait for the GPU"))
                .unwrap_or_default()
        });
        readbacks.iter().try_for_each(|readback| readback.start())?;
        Ok(!readbacks.is_empty())
    }

    pub fn end_download(&self) -> Result<()> {
        let mut halves = self.readbacks.get().into_iter().flatten().zip(&self.memory.parts);
        halves.try_for_each(|(readback, (shape, _))| readback.end(&self.rows(shape)))
    }

    pub fn download(&self) -> Result<()> {
        self.check_writable()?;
        self.memory.parts.iter().try_for_each(|(shape, object)| object.read(&self.rows(shape)))
    }

    fn check_writable(&self) -> Result<()> {
        match self.host.access() {
            Access::ReadWrite => Ok(()),
            Access::Read => Err(err!(AccessDenied, "the host memory is read-only here")),
        }
    }
}

impl AsRef<Arc<dyn Driver>> for Memory {
    fn as_ref(&self) -> &Arc<dyn Driver> {
        &self.0.driver
    }
}

impl AsRef<Arc<dyn Driver>> for D3dLink {
    fn as_ref(&self) -> &Arc<dyn Driver> {
        &self.0.memory.driver
    }
}
