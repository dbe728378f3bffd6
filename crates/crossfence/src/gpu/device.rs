use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::cpu;
use super::queue_waits::{QueueWaits, SharedTimeline};
use crate::backend::{Backend, Latch, Submission};
use crate::sys::PerProcess;
use crate::types::deadline::Deadline;
use crate::types::error::err;
use crate::{Adapter, Api, DrmModifier, Fence, ResourceDesc, Result};

/// A device of any graphics API, or the CPU. Clones are the same device.
///
/// The device types of the API crates, such as `crossfence_vulkan::VulkanDevice`, dereference to
/// this one. Everything made on a device keeps it alive.
///
/// ```
/// use std::time::Duration;
/// use crossfence::{Api, Device};
///
/// let device = Device::cpu();
/// assert_eq!(device.api(), Api::Cpu);
/// device.finish(Duration::from_secs(5))?;
/// # Ok::<(), crossfence::Error>(())
/// ```
#[derive(Clone)]
pub struct Device(Arc<Inner>);

struct Inner {
    backend: Arc<dyn Backend>,
    waits: PerProcess<Arc<QueueWaits>>,
}

impl Device {
    /// The CPU device, which needs no driver.
    pub fn cpu() -> Self {
        Self::from_backend(Arc::new(cpu::Cpu::new()))
    }

    pub(crate) fn from_backend(backend: Arc<dyn Backend>) -> Self {
        Self(Arc::new(Inner { backend, waits: PerProcess::default() }))
    }

    /// The graphics API.
    pub fn api(&self) -> Api {
        self.0.backend.api()
    }

    /// The adapter.
    pub fn adapter(&self) -> &Adapter {
        self.0.backend.adapter()
    }

    /// The modifiers with which it imports `desc` as a dma-buf: none, if it imports no such thing.
    ///
    /// A driver may still refuse a stride or an offset.
    pub fn dma_buf_modifiers(&self, desc: impl Into<ResourceDesc>) -> Vec<DrmModifier> {
        let desc = desc.into();
        desc.validate().map(|()| self.backend().dma_buf_modifiers(&desc)).unwrap_or_default()
    }

    /// Waits until the work submitted to the device's queue so far is done.
    ///
    /// It gives `Abandoned`, once, if some of that work ran because the fence that it waited for
    /// was abandoned.
    pub fn finish(&self, timeout: Duration) -> Result<()> {
        let deadline = Deadline::after(timeout);
        let last_wait = self.0.waits.last_number();
        self.drain(timeout)?;
        self.0.waits.check(last_wait, deadline)
    }

    /// As [`finish`](Self::finish), but does not report abandoned waits. The next `finish` does.
    pub(crate) fn drain(&self, timeout: Duration) -> Result<()> {
        let latch = Arc::new(Latch::default());
        self.backend()
            .submit(Submission { then: Some((latch.clone(), 0)), ..Default::default() })?;
        latch
            .wait(timeout)
            .unwrap_or_else(|| Err(err!(Timeout, "the device did not finish its work in time")))
    }

    pub(crate) fn backend(&self) -> &dyn Backend {
        &*self.0.backend
    }

    pub(super) fn queue_wait(
        &self,
        fence: &Fence,
        native: Option<SharedTimeline<'_>>,
        value: u64,
    ) -> Result<()> {
        if fence.value() >= value {
            return Ok(());
        }
        self.0.waits.add(self.backend(), fence, native, value)
    }
}

impl Drop for Inner {
    fn drop(&mut self) {
        self.waits.release_all();
    }
}

impl fmt::Debug for Device {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Device").field("api", &self.api()).field("adapter", self.adapter()).finish()
    }
}
