//! The steps of a submission, in OpenGL, and the sync points that the device's thread waits for.
//! That thread never uses the program's context.

use std::sync::{Arc, Mutex, MutexGuard};

use crossfence::internal::backend::{
    Allocation, Completer, CompletionThread, Download, HostCopy, Job, Queue, Submission, Timeline,
    Waiter, downcast,
};
use crossfence::{Adapter, Result};

use crate::context::{Context, Current};
use crate::memory::{GlAllocation, GlHostCopy, Importer};
use crate::semaphore::GlTimeline;
use crate::vulkan_sync_point::{VulkanSyncPoint, VulkanSyncPoints};
use crate::{lock, os};

enum SyncPoint {
    Fence(os::Fence),
    Vulkan(Arc<VulkanSyncPoint>),
    /// The caller has waited for the GPU itself.
    Passed,
}

struct GlWaiter;

impl Waiter for GlWaiter {
    type SyncPoint = SyncPoint;

    fn wait(&mut self, point: SyncPoint) -> Result<()> {
        match point {
            SyncPoint::Fence(fence) => fence.wait(),
            SyncPoint::Vulkan(point) => point.wait(),
            SyncPoint::Passed => Ok(()),
        }
    }

    fn leave_thread(&mut self) {
        os::leave_thread();
    }
}

pub(crate) struct Submitter {
    /// The first field, so that the thread has ended before the others are dropped.
    thread: CompletionThread<SyncPoint>,
    completer: Completer,
    fences: Option<os::FenceMaker>,
    vulkan_sync_points: VulkanSyncPoints,
    /// Whether the GPU may be waiting for a timeline. It is locked for each submission.
    is_held_back: Mutex<bool>,
    context: Arc<Context>,
}

impl Submitter {
    pub fn start(context: &Arc<Context>, adapter: &Adapter) -> Result<Self> {
        let fences = os::FenceMaker::new(&context.enter()?)
            .inspect_err(|error| tracing::info!(%error, "no other thread can wait for fences"));
        // Zink's fence can pass at once if it follows a flush, while the flushed work still runs.
        let fences = fences.ok().filter(|_| !adapter.name.starts_with("zink"));
        Ok(Self {
            thread: CompletionThread::start("crossfence-gl", Arc::default(), GlWaiter)?,
            completer: Completer::default(),
            fences,
            vulkan_sync_points: VulkanSyncPoints::default(),
            is_held_back: Mutex::new(false),
            context: context.clone(),
        })
    }

    /// Whether the device's thread can wait for OpenGL's own fences.
    pub fn has_fences(&self) -> bool {
        self.fences.is_some()
    }

    pub fn submit(
        &self,
        current: &Current<'_>,
        importer: &Importer,
        submission: Submission<'_>,
    ) -> Result<()> {
        let prepared = self.completer.prepare(submission);
        let is_held_back = lock(&self.is_held_back);
        prepared.submit(&mut LockedQueue { submitter: self, current, importer, is_held_back })
    }
}

struct LockedQueue<'a> {
    submitter: &'a Submitter,
    current: &'a Current<'a>,
    importer: &'a Importer,
    is_held_back: MutexGuard<'a, bool>,
}

impl LockedQueue<'_> {
    /// A sync point after the work so far. If none can be made, this waits for that work.
    fn sync_point(&mut self) -> SyncPoint {
        let fences = self.submitter.fences.as_ref();
        if let Some(fence) = fences.and_then(|fences| fences.insert(self.current)) {
            return SyncPoint::Fence(fence);
        }
        if let Some(point) = self.vulkan_sync_point() {
            return SyncPoint::Vulkan(point);
        }
        self.finish();
        SyncPoint::Passed
    }

    fn vulkan_sync_point(&self) -> Option<Arc<VulkanSyncPoint>> {
        if *self.is_held_back || self.importer.barrier().is_none() {
            return None;
        }
        let vulkan = self.importer.allocator.device().ok()?;
        self.submitter.vulkan_sync_points.insert(&self.submitter.context, self.current, vulkan).ok()
    }

    fn finish(&mut self) {
        self.current.finish();
        *self.is_held_back = false;
    }
}

impl Queue for LockedQueue<'_> {
    /// It makes no sync point for `_ended`, since that could block until the wait has ended.
    fn wait(&mut self, timeline: &Arc<dyn Timeline>, value: u64, _ended: Job) -> Result<bool> {
        downcast::<GlTimeline>(&self.submitter.context, &**timeline)?
            .queue_wait(self.current, value);
        *self.is_held_back = true;
        Ok(false)
    }

    fn finish_waits(&mut self) {
        if *self.is_held_back {
            self.finish();
        }
    }

    fn acquire(&mut self, allocation: &Arc<dyn Allocation>) -> Result<()> {
        let GlAllocation(storage) = downcast(&self.submitter.context, &**allocation)?;
        if let Some(barrier) = &storage.barrier {
            barrier.acquire(self.current, storage);
        }
        Ok(())
    }

    fn release(&mut self, allocation: &Arc<dyn Allocation>) -> Result<()> {
        let GlAllocation(storage) = downcast(&self.submitter.context, &**allocation)?;
        self.current.memory_barrier();
        if let Some(barrier) = &storage.barrier {
            barrier.release(self.current, storage);
        }
        Ok(())
    }

    fn upload(&mut self, copy: &dyn HostCopy) -> Result<()> {
        downcast::<GlHostCopy>(&self.submitter.context, copy)?.upload(self.current)
    }

    fn download(&mut self, copy: &dyn HostCopy) -> Result<Download> {
        downcast::<GlHostCopy>(&self.submitter.context, copy)?.download(self.current)
    }

    fn signal(&mut self, timeline: &Arc<dyn Timeline>, value: u64) -> Result<()> {
        downcast::<GlTimeline>(&self.submitter.context, &**timeline)?
            .queue_signal(self.current, value);
        Ok(())
    }

    fn run_after(&mut self, job: Job) -> Result<()> {
        let point = self.sync_point();
        self.submitter.thread.push(point, job);
        Ok(())
    }

    /// Each step has gone to the driver already.
    fn flush(&mut self) -> Result<()> {
        Ok(())
    }
}
