//! The steps of a submission, in Vulkan. The queue waits for the CPU's copies itself, so no caller
//! is blocked.

use std::sync::{Arc, MutexGuard};

use crossfence::Result;
use crossfence::internal::backend::{
    self, Allocation, Download, HostCopy, HostWork, Job, Timeline, downcast,
};

use crate::completion::SyncPoint;
use crate::memory::{VulkanAllocation, VulkanHostCopy};
use crate::queue::{BatchBuilder, Queue};
use crate::sync::VulkanTimeline;

pub(crate) struct LockedQueue<'a> {
    queue: &'a Arc<Queue>,
    batch: MutexGuard<'a, BatchBuilder>,
}

impl<'a> LockedQueue<'a> {
    pub fn new(queue: &'a Arc<Queue>) -> Self {
        Self { queue, batch: queue.lock() }
    }
}

impl backend::Queue for LockedQueue<'_> {
    fn wait(&mut self, timeline: &Arc<dyn Timeline>, value: u64, ended: Job) -> Result<bool> {
        let timeline = downcast::<VulkanTimeline>(self.queue, &**timeline)?;
        self.batch.wait(&timeline.semaphore, value);
        // Threads must know of the waits that only a host signal ends; see `completion`.
        if timeline.is_local {
            self.queue.flush(&mut self.batch)?;
            self.queue.jobs.push(SyncPoint::Raise(timeline.raised.clone(), value), ended);
        }
        Ok(timeline.is_local)
    }

    fn wait_for_host(&mut self, number: u64) {
        self.batch.wait(&self.queue.host_copies, number);
    }

    fn acquire(&mut self, allocation: &Arc<dyn Allocation>) -> Result<()> {
        downcast::<VulkanAllocation>(self.queue, &**allocation)?.acquire(&mut self.batch)
    }

    fn release(&mut self, allocation: &Arc<dyn Allocation>) -> Result<()> {
        downcast::<VulkanAllocation>(self.queue, &**allocation)?.release(&mut self.batch);
        Ok(())
    }

    fn upload_work(&mut self, copy: &dyn HostCopy) -> Result<Option<Arc<dyn HostWork>>> {
        Ok(downcast::<VulkanHostCopy>(self.queue, copy)?.upload_work())
    }

    fn upload(&mut self, copy: &dyn HostCopy) -> Result<()> {
        downcast::<VulkanHostCopy>(self.queue, copy)?.upload(&mut self.batch);
        Ok(())
    }

    fn download(&mut self, copy: &dyn HostCopy) -> Result<Download> {
        Ok(downcast::<VulkanHostCopy>(self.queue, copy)?.download(&mut self.batch))
    }

    fn signal(&mut self, timeline: &Arc<dyn Timeline>, value: u64) -> Result<()> {
        let timeline = downcast::<VulkanTimeline>(self.queue, &**timeline)?;
        if timeline.can_reach(value)? {
            self.batch.signal(&timeline.semaphore, value);
        }
        Ok(())
    }

    fn run_after(&mut self, job: Job) -> Result<()> {
        let number = self.queue.flush(&mut self.batch)?;
        self.queue.jobs.push(SyncPoint::Submission(number, None), job);
        Ok(())
    }

    fn flush(&mut self) -> Result<()> {
        if !self.batch.is_empty() {
            self.queue.flush(&mut self.batch)?;
        }
        Ok(())
    }
}
