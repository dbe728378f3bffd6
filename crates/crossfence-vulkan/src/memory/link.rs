//! The `copied` route: copies between an allocation and host shared memory.
//!
//! Where the driver imports the host memory as a buffer, the GPU makes the one copy. Otherwise it
//! goes through staging, and the worker makes a second copy on the CPU, in the queue's order.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crossfence::internal::backend::{CheckedMemory, HostCopy};
use crossfence::{HostMemory, Result};

use super::host::import_as_buffer;
use super::parts::{Parts, Way};
use super::staging::Staging;
use crate::commands::{Commands, record};
use crate::queue::{InUse, Queue, Submitter};
use crate::worker::Job;

pub(crate) struct VulkanLink {
    path: InUse<(Path, Arc<Parts>)>,
    queue: Arc<Queue>,
}

enum Path {
    Direct { to_device: Commands, to_host: Commands, _buffer: Parts },
    Staged(Arc<Bridge>),
}

/// Staging, and the host memory that the worker copies it to and from.
pub(crate) struct Bridge {
    staging: Staging,
    host: Arc<HostMemory>,
    /// The number of the worker's last copy of it.
    last_copy: AtomicU64,
}

impl Bridge {
    pub fn copy_on_host(&self, way: Way) -> Result<()> {
        let layout = &self.staging.layout;
        // SAFETY: only the worker calls this, after the GPU's last use; its next use waits for us.
        unsafe {
            self.staging.with_bytes(|bytes| match way {
                Way::ToDevice => self.host.read_into(bytes, layout),
                Way::ToHost => self.host.write_from(bytes, layout),
            })
        }
    }
}

impl VulkanLink {
    pub(super) fn new(
        queue: &Arc<Queue>,
        parts: &Arc<Parts>,
        host: CheckedMemory<'_>,
    ) -> Result<Self> {
        let host = host.get();
        let context = &queue.context;
        let layout = host.layout();
        let path = match import_as_buffer(context, host) {
            Ok(buffer) => {
                let (handle, own, foreign) =
                    (buffer.buffer_handle(), context.queue_family, context.foreign_family);
                let copy = |way| {
                    record(context, |recorder| {
                        recorder.transfer_buffer(handle, (foreign, own));
                        parts.copy(recorder, handle, layout, way);
                        recorder.transfer_buffer(handle, (own, foreign));
                    })
                };
                Path::Direct {
                    to_device: copy(Way::ToDevice)?,
                    to_host: copy(Way::ToHost)?,
                    _buffer: buffer,
                }
            }
            Err(reason) => {
                tracing::debug!(%reason, "copies go through staging");
                let staging = Staging::new(context, parts)?;
                Path::Staged(Arc::new(Bridge {
                    staging,
                    host: host.clone(),
                    last_copy: AtomicU64::new(0),
                }))
            }
        };
        Ok(Self { path: InUse::new(queue, (path, parts.clone())), queue: queue.clone() })
    }

    pub fn upload(&self, batch: &mut Submitter) -> Result<()> {
        match &self.path.0 {
            Path::Direct { to_device, .. } => batch.run(to_device),
            Path::Staged(bridge) => {
                let number = self.hand_to_worker(batch, bridge, Way::ToDevice)?;
                batch.wait(&self.queue.host_copies, number);
                batch.run(&bridge.staging.to_device);
            }
        }
        Ok(())
    }

    pub fn download(&self, batch: &mut Submitter) -> Result<()> {
        match &self.path.0 {
            Path::Direct { to_host, .. } => batch.run(to_host),
            Path::Staged(bridge) => {
                batch.wait(&self.queue.host_copies, bridge.last_copy.load(Relaxed));
                batch.run(&bridge.staging.to_host);
                self.hand_to_worker(batch, bridge, Way::ToHost)?;
            }
        }
        Ok(())
    }

    /// Submits the batch, and has the worker copy once that is done.
    fn hand_to_worker(&self, batch: &mut Submitter, bridge: &Arc<Bridge>, way: Way) -> Result<u64> {
        let ticket = self.queue.flush(batch)?;
        batch.last_host_copy += 1;
        let number = batch.last_host_copy;
        bridge.last_copy.store(number, Relaxed);
        self.queue.jobs.push(ticket, Job::Copy(bridge.clone(), way, number));
        Ok(number)
    }
}

impl HostCopy for VulkanLink {}

impl AsRef<Arc<Queue>> for VulkanLink {
    fn as_ref(&self) -> &Arc<Queue> {
        &self.queue
    }
}
