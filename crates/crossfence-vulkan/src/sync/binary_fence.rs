use std::fmt;
use std::time::Duration;

use ash::vk;
use crossfence::{CreateOptions, Handle, HandleType, Result, SyncKind};

use super::create_fence;
use super::payload::{Import, Payload, Permanence};
use crate::VulkanDevice;
use crate::context::{Raw, nanos};
use crate::error::{During, err};
use crate::queue::{CallerSyncPoint, InUse};

/// A `VkFence` that can be exported and imported, under Vulkan's rules.
///
/// A driver's fence knows nothing of peers: a wait for a dead one runs to its timeout.
///
/// ```no_run
/// use std::time::Duration;
/// use crossfence::{CreateOptions, Handle};
/// use crossfence_vulkan::{BinaryFence, Permanence, VulkanDevice};
///
/// let device = VulkanDevice::new()?;
/// let mut drawn = BinaryFence::create(&device, &CreateOptions::same_adapter().name("drawn"))?;
/// drawn.queue_signal()?;
///
/// // Usually in another process.
/// let mut imported = BinaryFence::new(&device)?;
/// imported.import(&Handle::open("drawn")?, Permanence::Permanent)?;
/// imported.wait(Duration::from_secs(1))?;
/// # Ok::<(), crossfence::Error>(())
/// ```
pub struct BinaryFence {
    fence: InUse<Raw<vk::Fence>>,
    stand_in: Option<Raw<vk::Fence>>,
    /// Whether a signal was queued since the last reset.
    has_signal: bool,
    /// Just after the last signal on the queue.
    past_signal: CallerSyncPoint,
    payload: Payload,
}

impl BinaryFence {
    /// An unsignalled fence to import into. It has no handle of its own.
    pub fn new(device: &VulkanDevice) -> Result<Self> {
        let fence = create_fence(&device.queue.context, Default::default(), None)?;
        Ok(Self::of(fence, Payload::unshared(device, SyncKind::BinaryFence)))
    }

    /// An unsignalled fence that can be exported, by the system's opaque handle unless `options`
    /// demand another type.
    ///
    /// Each sync file is a new object, which takes no name or grant from `options`.
    pub fn create(device: &VulkanDevice, options: &CreateOptions) -> Result<Self> {
        let context = &device.queue.context;
        let (fence, payload) = Payload::exportable(
            device,
            SyncKind::BinaryFence,
            options,
            |export| create_fence(context, Default::default(), export),
            |fence, handle_type| context.os.export_fence(fence, handle_type),
        )?;
        Ok(Self::of(fence, payload))
    }

    fn of(fence: Raw<vk::Fence>, payload: Payload) -> Self {
        Self {
            fence: InUse::new(&payload.device.queue, fence),
            stand_in: None,
            has_signal: false,
            past_signal: CallerSyncPoint::default(),
            payload,
        }
    }

    /// The fence. Importing the sync file -1 on a driver without sync files changes it until the
    /// next reset. Work that the caller submits with it must end before an import, reset or drop.
    pub fn raw(&self) -> vk::Fence {
        self.stand_in.as_ref().unwrap_or(&self.fence).handle
    }

    /// The handle of the present payload. Exporting a sync file needs a queued signal, and resets
    /// the fence. It first waits for any host fence that the queue waits for.
    pub fn export(&mut self) -> Result<Handle> {
        self.payload.export(self.has_signal, || {
            let file = self
                .payload
                .device
                .queue
                .context
                .os
                .export_fence(&self.fence, HandleType::SyncFd)?;
            self.has_signal = false;
            Ok(file)
        })
    }

    /// Takes on the payload of `handle`, which stays usable. The queue must be done with the fence.
    pub fn import(&mut self, handle: &Handle, permanence: Permanence) -> Result<()> {
        self.check_unused()?;
        let context = self.payload.device.queue.context.clone();
        self.payload.import(handle, permanence, |source| {
            self.stand_in = match source {
                Import::StandIn => {
                    Some(create_fence(&context, vk::FenceCreateFlags::SIGNALED, None)?)
                }
                Import::Driver(handle) => {
                    let flags = match permanence {
                        Permanence::Permanent => vk::FenceImportFlags::empty(),
                        Permanence::Temporary => vk::FenceImportFlags::TEMPORARY,
                    };
                    crate::os::import_fence(&context, &self.fence, handle, flags).map(|()| None)?
                }
            };
            Ok(())
        })
    }

    /// Signals it once the work submitted so far is done. It must be unsignalled.
    pub fn queue_signal(&mut self) -> Result<()> {
        self.check_unused()?;
        if self.payload.holds_sync_file() || self.is_signalled()? {
            return Err(err!(InvalidState, "the fence has a signal; reset it first"));
        }
        let queue = &self.payload.device.queue;
        let mut batch = queue.lock();
        // A driver may signal a submission's fence before its timeline, or after. So the fence gets
        // a submission of its own, between two others. Once it is signalled the first has ended,
        // and once the third has ended the driver is done with the fence.
        self.payload.last_use = queue.flush(&mut batch)?;
        queue.flush_with(&mut batch, self.raw(), None::<&mut vk::ProtectedSubmitInfo<'_>>)?;
        self.has_signal = true;
        self.past_signal = queue.flush_for_caller(&mut batch)?;
        Ok(())
    }

    /// Checks that the queue has finished with the fence.
    fn check_unused(&self) -> Result<()> {
        self.payload.check_idle()?;
        self.payload.device.queue.wait(self.past_signal)
    }

    /// Whether it is signalled now.
    pub fn is_signalled(&self) -> Result<bool> {
        // SAFETY: the fence is this device's.
        unsafe { self.payload.device.raw().get_fence_status(self.raw()) }.during("vkGetFenceStatus")
    }

    /// Waits until it is signalled.
    pub fn wait(&self, timeout: Duration) -> Result<()> {
        // SAFETY: the fence is this device's.
        unsafe { self.payload.device.raw().wait_for_fences(&[self.raw()], true, nanos(timeout)) }
            .during("vkWaitForFences")
    }

    /// Ends a temporary import, and makes the permanent payload unsignalled.
    pub fn reset(&mut self) -> Result<()> {
        self.check_unused()?;
        // SAFETY: the queue has finished with the fence, and this thread has sole use of it.
        unsafe { self.payload.device.raw().reset_fences(&[self.fence.handle]) }
            .during("vkResetFences")?;
        self.payload.end_temporary();
        (self.stand_in, self.has_signal) = (None, false);
        Ok(())
    }
}

impl fmt::Debug for BinaryFence {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("BinaryFence").field(&self.raw()).finish()
    }
}
