//! The `copied` route: copies between an allocation and host shared memory.
//!
//! Where the driver imports the host memory as a buffer, the GPU makes the one copy. Otherwise it
//! goes through staging, and the device's thread makes a second copy, in the queue's order.

use std::sync::Arc;

use crossfence::internal::backend::{
    CheckedMemory, DeviceObject, Download, HostCopy, HostWork, LastJob,
};
use crossfence::{HostMemory, Result};

use super::host::import_as_buffer;
use super::parts::{CopyDirection, Parts};
use super::staging::Staging;
use crate::commands::{Commands, record};
use crate::queue::{BatchBuilder, InUse, Queue};

pub(crate) struct VulkanHostCopy {
    path: InUse<(Path, Arc<Parts>)>,
    last_job: LastJob,
    queue: Arc<Queue>,
}

enum Path {
    Direct { to_device: Commands, to_host: Commands, _buffer: Parts },
    Staged { staging: Arc<Staging>, to_staging: Arc<CpuCopy>, to_host: Arc<CpuCopy> },
}

/// The CPU's copy between staging and host memory, in one direction.
struct CpuCopy {
    staging: Arc<Staging>,
    host: Arc<HostMemory>,
    direction: CopyDirection,
}

impl HostWork for CpuCopy {
    fn run(&self) -> Result<()> {
        let layout = &self.staging.layout;
        // SAFETY: the completer runs one job at a time, after the GPU's last use of the staging,
        // and has its next use wait for this.
        unsafe {
            self.staging.with_bytes(|bytes| match self.direction {
                CopyDirection::ToDevice => self.host.read_into(bytes, layout),
                CopyDirection::ToHost => self.host.write_from(bytes, layout),
            })
        }
    }
}

impl VulkanHostCopy {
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
                let handle = buffer.buffer_handle();
                let own = context.queue_family;
                let foreign = context.foreign_family;
                let copy = |direction| {
                    record(context, |recorder| {
                        recorder.transfer_buffer(handle, (foreign, own));
                        parts.copy(recorder, handle, layout, direction);
                        recorder.transfer_buffer(handle, (own, foreign));
                    })
                };
                Path::Direct {
                    to_device: copy(CopyDirection::ToDevice)?,
                    to_host: copy(CopyDirection::ToHost)?,
                    _buffer: buffer,
                }
            }
            Err(reason) => {
                tracing::debug!(%reason, "copies go through staging");
                let staging = Arc::new(Staging::new(context, parts)?);
                let copy = |direction| {
                    Arc::new(CpuCopy { staging: staging.clone(), host: host.clone(), direction })
                };
                Path::Staged {
                    to_staging: copy(CopyDirection::ToDevice),
                    to_host: copy(CopyDirection::ToHost),
                    staging,
                }
            }
        };
        Ok(Self {
            path: InUse::new(queue, (path, parts.clone())),
            last_job: LastJob::default(),
            queue: queue.clone(),
        })
    }

    /// What the CPU must do before [`upload`](Self::upload).
    pub fn upload_work(&self) -> Option<Arc<dyn HostWork>> {
        match &self.path.0 {
            Path::Direct { .. } => None,
            Path::Staged { to_staging, .. } => Some(to_staging.clone()),
        }
    }

    pub fn upload(&self, batch: &mut BatchBuilder) {
        match &self.path.0 {
            Path::Direct { to_device, .. } => batch.run(to_device),
            Path::Staged { staging, .. } => batch.run(&staging.to_device),
        }
    }

    pub fn download(&self, batch: &mut BatchBuilder) -> Download {
        match &self.path.0 {
            Path::Direct { to_host, .. } => {
                batch.run(to_host);
                Download::InOrder
            }
            Path::Staged { staging, to_host, .. } => {
                batch.run(&staging.to_host);
                Download::Staged(to_host.clone())
            }
        }
    }
}

impl HostCopy for VulkanHostCopy {
    fn last_job(&self) -> Option<&LastJob> {
        Some(&self.last_job)
    }
}

impl DeviceObject for VulkanHostCopy {
    type Owner = Queue;

    fn owner(&self) -> &Arc<Queue> {
        &self.queue
    }
}
