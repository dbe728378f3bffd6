use std::fmt;

use ash::vk;
use crossfence::{CreateOptions, Handle, HandleType, Result, SyncKind};

use super::create_semaphore;
use super::payload::{Import, Payload, Permanence};
use crate::VulkanDevice;
use crate::context::Raw;
use crate::error::err;
use crate::queue::InUse;

/// A binary `VkSemaphore` that can be exported and imported, under Vulkan's rules.
///
/// Across processes, signals and waits must alternate, and each wait must be queued after its
/// signal was. Nothing can release a queue that waits on it for a dead peer: where that matters,
/// use a [`crossfence::DeviceFence`].
///
/// ```no_run
/// use crossfence::CreateOptions;
/// use crossfence_vulkan::{BinarySemaphore, Permanence, VulkanDevice};
///
/// let device = VulkanDevice::new()?;
/// let mut drawn = BinarySemaphore::create(&device, &CreateOptions::same_adapter())?;
/// drawn.queue_signal()?;
/// let handle = drawn.export()?;
///
/// // Usually in another process.
/// let mut imported = BinarySemaphore::new(&device)?;
/// imported.import(&handle, Permanence::Temporary)?;
/// imported.queue_wait()?;
/// # Ok::<(), crossfence::Error>(())
/// ```
pub struct BinarySemaphore {
    semaphore: InUse<Raw<vk::Semaphore>>,
    stand_in: Option<InUse<Raw<vk::Semaphore>>>,
    /// Whether a signal of the permanent payload was queued here, and no wait since.
    has_signal: bool,
    payload: Payload,
}

impl BinarySemaphore {
    /// An unsignalled semaphore to import into. It has no handle of its own.
    pub fn new(device: &VulkanDevice) -> Result<Self> {
        let semaphore = create_semaphore(&device.queue.context, vk::SemaphoreType::BINARY, None)?;
        Ok(Self::of(semaphore, Payload::unshared(device, SyncKind::BinarySemaphore)))
    }

    /// An unsignalled semaphore that can be exported, by the system's opaque handle unless
    /// `options` demand another type.
    ///
    /// Each sync file is a new object, which takes no name or grant from `options`.
    pub fn create(device: &VulkanDevice, options: &CreateOptions) -> Result<Self> {
        let context = &device.queue.context;
        let (semaphore, payload) = Payload::exportable(
            device,
            SyncKind::BinarySemaphore,
            options,
            |export| create_semaphore(context, vk::SemaphoreType::BINARY, export),
            |semaphore, handle_type| context.os.export_semaphore(semaphore, handle_type),
        )?;
        Ok(Self::of(semaphore, payload))
    }

    fn of(semaphore: Raw<vk::Semaphore>, payload: Payload) -> Self {
        let semaphore = InUse::new(&payload.device.queue, semaphore);
        Self { semaphore, stand_in: None, has_signal: false, payload }
    }

    /// The semaphore. Importing the sync file -1 on a driver without sync files changes it until
    /// the next wait. Work that the caller submits with it must end before an import or drop.
    pub fn raw(&self) -> vk::Semaphore {
        self.present().handle
    }

    fn present(&self) -> &Raw<vk::Semaphore> {
        self.stand_in.as_ref().unwrap_or(&self.semaphore)
    }

    /// The handle of the present payload. Exporting a sync file needs a queued signal, and counts
    /// as the wait for it. It first waits for any host fence that the queue waits for.
    pub fn export(&mut self) -> Result<Handle> {
        self.payload.export(self.has_signal, || {
            let calls = &self.payload.device.queue.context.os;
            let file = calls.export_semaphore(&self.semaphore, HandleType::SyncFd)?;
            self.has_signal = false;
            Ok(file)
        })
    }

    /// Takes on the payload of `handle`, which stays usable. The queue must be done with the
    /// semaphore, as after [`finish`](crossfence::Device::finish).
    pub fn import(&mut self, handle: &Handle, permanence: Permanence) -> Result<()> {
        let queue = self.payload.device.queue.clone();
        self.payload.import(handle, permanence, |source| {
            self.stand_in = match source {
                Import::StandIn => {
                    let signalled =
                        create_semaphore(&queue.context, vk::SemaphoreType::BINARY, None)?;
                    let mut batch = queue.lock();
                    batch.signal(&signalled, 0);
                    queue.flush(&mut batch)?;
                    Some(InUse::new(&queue, signalled))
                }
                Import::Driver(handle) => {
                    let flags = match permanence {
                        Permanence::Permanent => vk::SemaphoreImportFlags::empty(),
                        Permanence::Temporary => vk::SemaphoreImportFlags::TEMPORARY,
                    };
                    crate::os::import_semaphore(&queue.context, &self.semaphore, handle, flags)
                        .map(|()| None)?
                }
            };
            Ok(())
        })
    }

    /// Signals it once the work submitted so far is done.
    pub fn queue_signal(&mut self) -> Result<()> {
        if self.payload.holds_sync_file() || (self.has_signal && !self.payload.is_shared()) {
            return Err(err!(InvalidState, "the semaphore is signalled; queue a wait first"));
        }
        let queue = &self.payload.device.queue;
        let mut batch = queue.lock();
        batch.signal(self.present(), 0);
        self.payload.last_use = queue.flush(&mut batch)?;
        self.has_signal |= !self.payload.is_temporary();
        Ok(())
    }

    /// Holds back the work submitted from now on until it is signalled, and unsignals it. This
    /// ends a temporary import.
    pub fn queue_wait(&mut self) -> Result<()> {
        if !self.has_signal && !self.payload.is_shared() {
            return Err(err!(
                InvalidState,
                "nothing could signal the semaphore; queue a signal first"
            ));
        }
        if self.has_signal {
            self.payload.device.before_present();
        }
        let queue = &self.payload.device.queue;
        let mut batch = queue.lock();
        batch.wait(self.present(), 0);
        self.payload.last_use = queue.flush(&mut batch)?;
        drop(batch);
        self.has_signal &= self.payload.end_temporary();
        self.stand_in = None;
        Ok(())
    }
}

impl fmt::Debug for BinarySemaphore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("BinarySemaphore").field(&self.raw()).finish()
    }
}
