//! A texture or buffer as the core sees it.

use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex};

use crossfence::internal::backend::{Allocation, CheckedMemory, DeviceObject, HostCopy, LayoutExt};
use crossfence::{Layout, Result};

use super::host_copy::VulkanHostCopy;
use super::parts::{FirstUse, Parts};
use super::staging::Staging;
use crate::commands::Commands;
use crate::error::err;
use crate::lock;
use crate::queue::{BatchBuilder, CallerSyncPoint, InUse, Queue};

pub(crate) struct VulkanAllocation {
    /// For `read` and `write`, with its last use. It is made on first use.
    staging: Mutex<Option<(InUse<Staging>, CallerSyncPoint)>>,
    first_use: Mutex<Option<FirstUse>>,
    acquire: InUse<Commands>,
    release: InUse<Commands>,
    packed: Layout,
    #[cfg_attr(not(windows), expect(dead_code, reason = "only keyed mutexes ask"))]
    pub holds_keyed_mutex: AtomicBool,
    pub parts: InUse<Arc<Parts>>,
    pub queue: Arc<Queue>,
}

impl VulkanAllocation {
    pub fn boxed(queue: &Arc<Queue>, parts: Parts) -> Result<Box<dyn Allocation>> {
        let context = &queue.context;
        Ok(Box::new(Self {
            staging: Mutex::new(None),
            first_use: Mutex::new(parts.record_first_use(context)?),
            acquire: InUse::new(queue, parts.record_acquire(context)?),
            release: InUse::new(queue, parts.record_release(context)?),
            packed: Layout::packed(parts.desc),
            holds_keyed_mutex: false.into(),
            parts: InUse::new(queue, Arc::new(parts)),
            queue: queue.clone(),
        }))
    }

    pub fn acquire(&self, batch: &mut BatchBuilder) -> Result<()> {
        let mut first_use = lock(&self.first_use);
        match &*first_use {
            None => batch.run(&self.acquire),
            Some(FirstUse { commands, .. }) => {
                batch.run(commands);
                self.queue.flush(batch)?;
                self.queue.retire(first_use.take());
            }
        }
        Ok(())
    }

    pub fn release(&self, batch: &mut BatchBuilder) {
        batch.run(&self.release);
    }

    fn with_staging(
        &self,
        len: usize,
        action: impl FnOnce(&Staging, &mut CallerSyncPoint) -> Result<()>,
    ) -> Result<()> {
        if len as u64 != self.packed.size() {
            return Err(err!(
                InvalidArgument,
                "{len} bytes are not the contents of {}",
                self.parts.desc
            ));
        }
        let mut staging = lock(&self.staging);
        let (staging, last_use) = match &mut *staging {
            Some(staging) => staging,
            none => none.insert((
                InUse::new(&self.queue, Staging::new(&self.queue.context, &self.parts)?),
                CallerSyncPoint::default(),
            )),
        };
        action(staging, last_use)
    }

    /// Each run of bytes: where it is when packed, and where in staging.
    fn runs<'a>(
        &'a self,
        staging: &'a Staging,
    ) -> impl Iterator<Item = [std::ops::Range<usize>; 2]> + 'a {
        let runs = self.packed.runs(&staging.layout, &self.parts.desc);
        runs.map(|(packed, staged, len)| {
            [packed, staged].map(|at| at as usize..(at + len) as usize)
        })
    }
}

impl Allocation for VulkanAllocation {
    fn write(&self, packed: &[u8]) -> Result<()> {
        self.with_staging(packed.len(), |staging, last_use| {
            self.queue.wait(*last_use)?;
            let fill = |bytes: &mut [u8]| {
                self.runs(staging).for_each(|[from, to]| bytes[to].copy_from_slice(&packed[from]));
            };
            // SAFETY: the staging is locked, and the GPU has finished with it.
            unsafe { staging.with_bytes(fill) };
            *last_use = self.queue.run(&staging.to_device)?;
            Ok(())
        })
    }

    fn read(&self, packed: &mut [u8]) -> Result<()> {
        self.with_staging(packed.len(), |staging, last_use| {
            *last_use = self.queue.run(&staging.to_host)?;
            self.queue.wait(*last_use)?;
            let drain = |bytes: &mut [u8]| {
                self.runs(staging).for_each(|[to, from]| packed[to].copy_from_slice(&bytes[from]));
            };
            // SAFETY: the staging is locked, and the GPU has finished with it.
            unsafe { staging.with_bytes(drain) };
            Ok(())
        })
    }

    fn host_copy(&self, memory: CheckedMemory<'_>) -> Result<Box<dyn HostCopy>> {
        Ok(Box::new(VulkanHostCopy::new(&self.queue, &self.parts, memory)?))
    }
}

impl DeviceObject for VulkanAllocation {
    type Owner = Queue;

    fn owner(&self) -> &Arc<Queue> {
        &self.queue
    }
}
