use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use ash::vk;
use crossfence::internal::backend::{DeviceObject, ExportRequest, Timeline};
use crossfence::internal::util::Monitor;
use crossfence::{CreateOptions, Handle, NativeHandle, NativeSync, Result, SyncKind};

use super::payload::{Import, Payload, Permanence, export_type};
use super::{check_support, create_semaphore};
use crate::abilities::Direction;
use crate::context::Raw;
use crate::error::err;
use crate::queue::{InUse, Queue};
use crate::{VulkanDevice, os};

const TIMELINE: vk::SemaphoreType = vk::SemaphoreType::TIMELINE;

/// Vulkan's least `maxTimelineSemaphoreValueDifference`.
const MAX_STEP: u64 = i32::MAX as u64;

/// A timeline semaphore as the core sees it.
pub(crate) struct VulkanTimeline {
    pub semaphore: InUse<Raw<vk::Semaphore>>,
    /// What the host has raised it to.
    pub raised: Arc<Monitor<u64>>,
    /// Whether only the host raises it.
    pub is_local: bool,
    queue: Arc<Queue>,
}

impl VulkanTimeline {
    fn of(queue: &Arc<Queue>, semaphore: Raw<vk::Semaphore>) -> Self {
        Self {
            semaphore: InUse::new(queue, semaphore),
            raised: Arc::default(),
            is_local: false,
            queue: queue.clone(),
        }
    }

    /// Whether it may be signalled with `value`, or waited on for it. A peer may have got there
    /// first, and a value that is too far ahead is left to the host fence.
    pub fn can_reach(&self, value: u64) -> Result<bool> {
        let step = value.saturating_sub(self.queue.context.counter(&self.semaphore)?);
        Ok((1..=MAX_STEP).contains(&step))
    }

    pub fn local(queue: &Arc<Queue>) -> Result<Self> {
        Ok(Self {
            is_local: true,
            ..Self::of(queue, create_semaphore(&queue.context, TIMELINE, None)?)
        })
    }

    pub fn exported(queue: &Arc<Queue>, request: &ExportRequest<'_>) -> Result<(Self, NativeSync)> {
        let context = &queue.context;
        let handle_type = export_type(context, SyncKind::Timeline, request)?;
        let attributes = os::Attributes::new(request.options, handle_type, 0)?;
        let semaphore = create_semaphore(context, TIMELINE, Some((handle_type, &attributes)))?;
        let handle = context.os.export_semaphore(&semaphore, handle_type)?;
        Ok((Self::of(queue, semaphore), NativeSync::new(SyncKind::Timeline, handle)))
    }

    pub fn imported(queue: &Arc<Queue>, handle: &NativeHandle) -> Result<Self> {
        check_support(&queue.context, SyncKind::Timeline, handle.handle_type(), Direction::Import)?;
        let timeline = Self::of(queue, create_semaphore(&queue.context, TIMELINE, None)?);
        os::import_semaphore(&queue.context, &timeline.semaphore, handle, Default::default())?;
        Ok(timeline)
    }
}

impl Timeline for VulkanTimeline {
    fn raise(&self, value: u64) -> Result<()> {
        // Under the lock, so that no two signals overlap, and a waiter wakes after this one returns.
        self.raised.update(|raised| {
            *raised = value.max(*raised);
            if self.can_reach(value)? {
                self.queue.context.signal(&self.semaphore, value)?;
            }
            Ok(())
        })
    }

    fn can_await(&self, value: u64) -> bool {
        self.can_reach(value).unwrap_or(false)
    }
}

impl DeviceObject for VulkanTimeline {
    type Owner = Queue;

    fn owner(&self) -> &Arc<Queue> {
        &self.queue
    }
}

/// A timeline `VkSemaphore` that can be exported and imported, under Vulkan's rules. It can also
/// take on a Direct3D fence, whose value may go down.
///
/// It knows nothing of peers. If one dies, [`signal`](Self::signal) releases the queue; a
/// [`crossfence::DeviceFence`] does that by itself. No signal or wait may lie more than
/// `i32::MAX` above the present value.
///
#[cfg_attr(all(doctest, not(test_drivers)), doc = "```ignore")]
#[cfg_attr(any(not(doctest), test_drivers), doc = "```")]
/// use std::time::Duration;
/// use crossfence_vulkan::{TimelineSemaphore, VulkanDevice};
///
/// let mut timeline = TimelineSemaphore::new(&VulkanDevice::new()?)?;
/// timeline.queue_signal(5)?;
/// assert_eq!(timeline.wait(5, Duration::MAX)?, 5);
/// # Ok::<(), crossfence::Error>(())
/// ```
pub struct TimelineSemaphore {
    semaphore: InUse<Raw<vk::Semaphore>>,
    /// The signals that were queued here, rising, each with the number of its submission.
    queued: Vec<(u64, u64)>,
    payload: Payload,
}

impl TimelineSemaphore {
    /// A semaphore at 0 to import into. It has no handle of its own.
    pub fn new(device: &VulkanDevice) -> Result<Self> {
        let semaphore = create_semaphore(&device.queue.context, TIMELINE, None)?;
        Ok(Self::of(semaphore, Payload::unshared(device, SyncKind::Timeline)))
    }

    /// A semaphore at 0 that can be exported.
    pub fn create(device: &VulkanDevice, options: &CreateOptions) -> Result<Self> {
        let context = &device.queue.context;
        let (semaphore, payload) = Payload::exportable(
            device,
            SyncKind::Timeline,
            options,
            |export| create_semaphore(context, TIMELINE, export),
            |semaphore, handle_type| context.os.export_semaphore(semaphore, handle_type),
        )?;
        Ok(Self::of(semaphore, payload))
    }

    fn of(semaphore: Raw<vk::Semaphore>, payload: Payload) -> Self {
        Self {
            semaphore: InUse::new(&payload.device.queue, semaphore),
            queued: Vec::new(),
            payload,
        }
    }

    /// The semaphore. Work that the caller submits with it must end before an import or drop.
    pub fn raw(&self) -> vk::Semaphore {
        self.semaphore.handle
    }

    /// The handle of the payload.
    pub fn export(&self) -> Result<Handle> {
        self.payload.export(false, || Err(err!(Unsupported, "a timeline has no sync file")))
    }

    /// Takes on the payload of `handle` for good. The queue must be done with the semaphore, as
    /// after [`finish`](crossfence::Device::finish).
    pub fn import(&mut self, handle: &Handle) -> Result<()> {
        let context = self.payload.device.queue.context.clone();
        self.payload.import(handle, Permanence::Permanent, |source| match source {
            Import::Driver(handle) => {
                os::import_semaphore(&context, &self.semaphore, handle, Default::default())
            }
            Import::StandIn => Err(err!(InvalidHandle, "a timeline has no sync file")),
        })
    }

    /// The value now.
    pub fn value(&self) -> Result<u64> {
        self.payload.device.queue.context.counter(&self.semaphore)
    }

    /// Waits until the value is at least `value`, and gives the value seen.
    pub fn wait(&self, value: u64, timeout: Duration) -> Result<u64> {
        self.check_near(value)?;
        self.payload.device.queue.context.wait(&self.semaphore, value, timeout)?;
        // A Direct3D fence may have gone down since.
        Ok(self.value()?.max(value))
    }

    /// Raises the value now, from the CPU. It must stay below any signal that is still on the queue.
    pub fn signal(&mut self, value: u64) -> Result<()> {
        if let Some((next, _)) = self.pending_signals()?.first().filter(|it| it.0 <= value) {
            return Err(err!(InvalidState, "a signal of {next} is still on the queue"));
        }
        self.check_rises(0, value)?;
        self.payload.device.queue.context.signal(&self.semaphore, value)
    }

    /// Raises the value once the work submitted so far is done.
    pub fn queue_signal(&mut self, value: u64) -> Result<()> {
        let pending = self.pending_signals()?.last().map_or(0, |it| it.0);
        self.check_rises(pending, value)?;
        let queue = &self.payload.device.queue;
        let mut batch = queue.lock();
        batch.signal(&self.semaphore, value);
        self.payload.last_use = queue.flush(&mut batch)?;
        self.queued.push((value, self.payload.last_use));
        Ok(())
    }

    /// Holds back the work submitted from now on until the value is at least `value`.
    pub fn queue_wait(&mut self, value: u64) -> Result<()> {
        self.check_near(value)?;
        let queue = &self.payload.device.queue;
        let mut batch = queue.lock();
        batch.wait(&self.semaphore, value);
        self.payload.last_use = queue.flush(&mut batch)?;
        Ok(())
    }

    fn pending_signals(&mut self) -> Result<&[(u64, u64)]> {
        let queue = &self.payload.device.queue;
        let (now, progress) = (self.value()?, queue.context.counter(&queue.progress)?);
        self.queued.retain(|&(value, submission)| value > now && submission > progress);
        Ok(&self.queued)
    }

    fn check_rises(&self, pending: u64, value: u64) -> Result<()> {
        let before = self.value()?.max(pending);
        if value <= before {
            return Err(err!(
                InvalidArgument,
                "the timeline is at {before}, and {value} is not above it"
            ));
        }
        self.check_near(value)
    }

    fn check_near(&self, value: u64) -> Result<()> {
        let (now, most) = (self.value()?, MAX_STEP);
        if value.saturating_sub(now) > most {
            return Err(err!(
                InvalidArgument,
                "{value} is more than {most} above the timeline's {now}"
            ));
        }
        Ok(())
    }
}

impl fmt::Debug for TimelineSemaphore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("TimelineSemaphore").field(&self.raw()).finish()
    }
}
