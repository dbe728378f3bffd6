//! The program's queue. Our submissions are numbered, and each signals its number on a private
//! timeline. That makes its end a sync point that threads can wait for.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use ash::vk;
use crossfence::Result;
use crossfence::internal::backend::{Backlog, Completer, JobQueue};

use crate::commands::Commands;
use crate::completion::{HostTimeline, SyncPoint};
use crate::context::{Context, Raw};
use crate::error::{During, err};
use crate::queue_owner::{Batch, QueueOwner};
use crate::{lock, sync};

pub(crate) struct Queue {
    batch: Mutex<BatchBuilder>,
    /// Reaches the number of each submission as that ends.
    pub progress: Raw<vk::Semaphore>,
    /// Counts the copies that the device's thread has made on the CPU, for the queue to wait on.
    pub host_copies: Arc<Raw<vk::Semaphore>>,
    last_submitted: AtomicU64,
    /// The last submission that the device's thread has seen end.
    pub last_seen: AtomicU64,
    pub completer: Completer,
    pub jobs: Arc<JobQueue<SyncPoint>>,
    pub context: Arc<Context>,
    /// Who submits for us, if another API owns the queue. Last, since it keeps the device alive.
    owner: Option<Box<dyn QueueOwner>>,
}

/// The end of a submission, for a program's thread to wait for. The default has passed already.
#[derive(Clone, Copy, Default)]
pub(crate) struct CallerSyncPoint {
    submission: u64,
    /// The host signals that the submission depends on.
    backlog: Backlog,
}

pub(crate) struct BatchBuilder {
    pub raw: vk::Queue,
    // The batch being built. The vectors are kept, so that a frame allocates nothing.
    waits: Vec<vk::Semaphore>,
    wait_values: Vec<u64>,
    wait_stages: Vec<vk::PipelineStageFlags>,
    commands: Vec<vk::CommandBuffer>,
    signals: Vec<vk::Semaphore>,
    signal_values: Vec<u64>,
}

impl Queue {
    pub fn new(
        context: Arc<Context>,
        raw: vk::Queue,
        owner: Option<Box<dyn QueueOwner>>,
    ) -> Result<Arc<Self>> {
        let batch = BatchBuilder {
            raw,
            waits: Vec::new(),
            wait_values: Vec::new(),
            wait_stages: Vec::new(),
            commands: Vec::new(),
            signals: Vec::new(),
            signal_values: Vec::new(),
        };
        let host_copies =
            Arc::new(sync::create_semaphore(&context, vk::SemaphoreType::TIMELINE, None)?);
        let host_timeline =
            HostTimeline { semaphore: host_copies.clone(), context: context.clone() };
        Ok(Arc::new(Self {
            batch: Mutex::new(batch),
            progress: sync::create_semaphore(&context, vk::SemaphoreType::TIMELINE, None)?,
            host_copies,
            last_submitted: AtomicU64::new(0),
            last_seen: AtomicU64::new(0),
            completer: Completer::with_host_timeline(Box::new(host_timeline)),
            jobs: Arc::default(),
            context,
            owner,
        }))
    }

    /// Starts an empty batch.
    pub fn lock(&self) -> MutexGuard<'_, BatchBuilder> {
        let mut batch = lock(&self.batch);
        batch.clear();
        batch
    }

    /// Submits the batch, starts another, and gives the submission's number.
    pub fn flush(&self, batch: &mut BatchBuilder) -> Result<u64> {
        self.flush_with(batch, vk::Fence::null(), None::<&mut vk::ProtectedSubmitInfo<'_>>)
    }

    /// As [`flush`](Self::flush), with an unsignalled fence to signal or a struct to chain.
    pub fn flush_with(
        &self,
        batch: &mut BatchBuilder,
        fence: vk::Fence,
        extension: Option<&mut impl vk::ExtendsSubmitInfo>,
    ) -> Result<u64> {
        let number = self.last_submitted.load(Ordering::Relaxed) + 1;
        batch.signal(&self.progress, number);
        let is_plain = batch.waits.is_empty() && fence == vk::Fence::null() && extension.is_none();
        let submitted = match &self.owner {
            None => self.submit(batch, fence, extension),
            // SAFETY: the commands are secondary, and what the batch names is retired, not destroyed.
            Some(owner) if is_plain => unsafe { owner.submit(&batch.for_owner()) },
            Some(_) => Err(err!(
                Unsupported,
                "a queue that another API owns takes no wait, fence or keyed mutex"
            )),
        };
        batch.clear();
        submitted?;
        self.last_submitted.store(number, Ordering::Release);
        Ok(number)
    }

    fn submit(
        &self,
        batch: &BatchBuilder,
        fence: vk::Fence,
        extension: Option<&mut impl vk::ExtendsSubmitInfo>,
    ) -> Result<()> {
        let mut values = vk::TimelineSemaphoreSubmitInfo::default()
            .wait_semaphore_values(&batch.wait_values)
            .signal_semaphore_values(&batch.signal_values);
        let mut info = vk::SubmitInfo::default()
            .wait_semaphores(&batch.waits)
            .wait_dst_stage_mask(&batch.wait_stages)
            .command_buffers(&batch.commands)
            .signal_semaphores(&batch.signals)
            .push_next(&mut values);
        if let Some(extension) = extension {
            info = info.push_next(extension);
        }
        // SAFETY: the queue is locked, and what the batch names is retired, not destroyed.
        unsafe { self.context.device.queue_submit(batch.raw, &[info], fence) }
            .during("vkQueueSubmit")
    }

    pub fn run(&self, commands: &Commands) -> Result<CallerSyncPoint> {
        let mut batch = self.lock();
        batch.run(commands);
        self.flush_for_caller(&mut batch)
    }

    /// As [`flush`](Self::flush), for a submission that a program's thread will wait for.
    pub fn flush_for_caller(&self, batch: &mut BatchBuilder) -> Result<CallerSyncPoint> {
        Ok(CallerSyncPoint { submission: self.flush(batch)?, backlog: self.completer.backlog() })
    }

    pub fn wait(&self, point: CallerSyncPoint) -> Result<()> {
        // Wait for the host's signals first. The module `completion` says why.
        self.completer.wait_for(point.backlog);
        self.context.wait(&self.progress, point.submission, Duration::MAX)
    }

    pub fn has_reached(&self, submission: u64) -> Result<bool> {
        Ok(self.context.counter(&self.progress)? >= submission)
    }

    /// Whether the device's thread has seen the submission end. It does not ask the driver.
    pub fn has_seen(&self, submission: u64) -> bool {
        self.last_seen.load(Ordering::Acquire) >= submission
    }

    /// Drops `objects` once everything submitted so far is done.
    pub fn retire(&self, objects: impl Send + 'static) {
        let last = self.last_submitted.load(Ordering::Acquire);
        if !self.has_seen(last) {
            let point = SyncPoint::Submission(last, Some(Box::new(objects)));
            self.jobs.push(point, self.completer.empty_job());
        }
    }
}

impl BatchBuilder {
    /// Holds back this batch and all later work. A binary semaphore ignores the value.
    pub fn wait(&mut self, semaphore: &Raw<vk::Semaphore>, value: u64) {
        self.waits.push(semaphore.handle);
        self.wait_values.push(value);
        self.wait_stages.push(vk::PipelineStageFlags::ALL_COMMANDS);
    }

    pub fn run(&mut self, commands: &Commands) {
        self.commands.push(commands.handle);
    }

    pub fn signal(&mut self, semaphore: &Raw<vk::Semaphore>, value: u64) {
        self.signals.push(semaphore.handle);
        self.signal_values.push(value);
    }

    pub fn is_empty(&self) -> bool {
        self.waits.is_empty() && self.commands.is_empty() && self.signals.is_empty()
    }

    fn for_owner(&self) -> Batch<'_> {
        Batch {
            commands: &self.commands,
            signals: &self.signals,
            signal_values: &self.signal_values,
        }
    }

    fn clear(&mut self) {
        self.waits.clear();
        self.wait_values.clear();
        self.wait_stages.clear();
        self.commands.clear();
        self.signals.clear();
        self.signal_values.clear();
    }
}

/// Objects that the queue may be using. Dropping this retires them.
pub(crate) struct InUse<T: Send + 'static> {
    objects: Option<T>,
    queue: Arc<Queue>,
}

impl<T: Send + 'static> InUse<T> {
    pub fn new(queue: &Arc<Queue>, objects: T) -> Self {
        Self { objects: Some(objects), queue: queue.clone() }
    }
}

impl<T: Send + 'static> std::ops::Deref for InUse<T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.objects.as_ref().expect("only drop takes the objects")
    }
}

impl<T: Send + 'static> Drop for InUse<T> {
    fn drop(&mut self) {
        self.queue.retire(self.objects.take());
    }
}
