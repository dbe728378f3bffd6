//! The core's device trait, in Vulkan.

use std::any::Any;
use std::sync::Arc;

use crossfence::internal::backend::{
    Allocation, Backend, ExportRequest, Step, Submission, Timeline, Worker,
};
use crossfence::{
    Adapter, Api, DrmModifier, HandleType, HostMemory, Layout, NativeHandle, NativeMemory,
    NativeSync, ResourceDesc, Result,
};

use crate::abilities::Direction;
use crate::error::err;
use crate::memory::{self, VulkanAllocation, VulkanLink};
use crate::queue::Queue;
use crate::sync::VulkanTimeline;
use crate::worker::{self, Job};

pub(crate) struct VulkanBackend {
    _worker: Worker,
    queue: Arc<Queue>,
}

impl VulkanBackend {
    pub fn start(queue: &Arc<Queue>) -> Result<Self> {
        let workers_queue = queue.clone();
        let _worker = Worker::start("crossfence-vk", move || worker::run(&workers_queue))?;
        Ok(Self { _worker, queue: queue.clone() })
    }

    /// Checks that an object is this device's, since anyone can call the trait.
    fn ours<'a, T: Any + AsRef<Arc<Queue>>>(&self, object: &'a dyn Any) -> Result<&'a T> {
        let ours = object.downcast_ref::<T>().filter(|it| Arc::ptr_eq(it.as_ref(), &self.queue));
        ours.ok_or_else(|| err!(InvalidArgument, "the object is on another device"))
    }
}

impl Backend for VulkanBackend {
    fn api(&self) -> Api {
        Api::Vulkan
    }

    fn adapter(&self) -> &Adapter {
        &self.queue.context.adapter
    }

    fn submit(&self, submission: Submission<'_>) -> Result<()> {
        let queue = &*self.queue;
        let mut batch = queue.lock();
        let mut raise = None;
        if let Some((timeline, value)) = submission.wait {
            let timeline = self.ours::<VulkanTimeline>(&**timeline)?;
            batch.wait(&timeline.semaphore, value);
            raise = timeline.is_local.then(|| Job::AwaitRaise(timeline.raised.clone(), value));
        }
        for step in submission.steps {
            match *step {
                Step::Acquire(it) => self.ours::<VulkanAllocation>(&**it)?.acquire(&mut batch)?,
                Step::Release(it) => self.ours::<VulkanAllocation>(&**it)?.release(&mut batch),
                Step::Upload(it) => self.ours::<VulkanLink>(&**it)?.upload(&mut batch)?,
                Step::Download(it) => self.ours::<VulkanLink>(&**it)?.download(&mut batch)?,
            }
        }
        if let Some((timeline, value)) = submission.signal {
            let timeline = self.ours::<VulkanTimeline>(&**timeline)?;
            let last_copy = batch.last_host_copy;
            if last_copy > 0 {
                batch.wait(&queue.host_copies, last_copy);
            }
            if timeline.can_reach(value)? {
                batch.signal(&timeline.semaphore, value);
            }
        }
        let ticket = queue.flush(&mut batch)?;
        if let Some(raise) = raise {
            queue.jobs.push(0, raise);
        }
        if let Some((then, token)) = submission.then {
            queue.jobs.push(ticket, Job::Complete(then, token));
        }
        Ok(())
    }

    fn create_local(&self, desc: &ResourceDesc) -> Result<Box<dyn Allocation>> {
        VulkanAllocation::boxed(&self.queue, memory::create_local(&self.queue.context, desc)?)
    }

    fn create_native(
        &self,
        desc: &ResourceDesc,
        request: &ExportRequest<'_>,
    ) -> Result<(Box<dyn Allocation>, NativeMemory)> {
        let (parts, memory) = memory::create_native(&self.queue.context, desc, request)?;
        Ok((VulkanAllocation::boxed(&self.queue, parts)?, memory))
    }

    fn check_native_import(&self, desc: &ResourceDesc, handle_type: HandleType) -> Result<()> {
        memory::check_native(&self.queue.context, desc, handle_type, Direction::Import)
    }

    fn import_native(
        &self,
        desc: &ResourceDesc,
        memory: &NativeMemory,
    ) -> Result<Box<dyn Allocation>> {
        VulkanAllocation::boxed(
            &self.queue,
            memory::import_native(&self.queue.context, desc, memory)?,
        )
    }

    fn dma_buf_modifiers(&self, desc: &ResourceDesc) -> Vec<DrmModifier> {
        memory::dma_buf_modifiers(&self.queue.context, desc, Direction::Import).unwrap_or_default()
    }

    fn host_layout(&self, desc: &ResourceDesc) -> Result<Layout> {
        memory::host_layout(&self.queue.context, desc)
    }

    fn import_host(
        &self,
        desc: &ResourceDesc,
        memory: &Arc<HostMemory>,
    ) -> Result<Box<dyn Allocation>> {
        VulkanAllocation::boxed(
            &self.queue,
            memory::import_host(&self.queue.context, desc, memory)?,
        )
    }

    fn create_timeline(
        &self,
        request: &ExportRequest<'_>,
    ) -> Result<(Arc<dyn Timeline>, NativeSync)> {
        let (timeline, sync) = VulkanTimeline::exported(&self.queue, request)?;
        Ok((Arc::new(timeline), sync))
    }

    fn import_timeline(&self, handle: &NativeHandle) -> Result<Arc<dyn Timeline>> {
        Ok(Arc::new(VulkanTimeline::imported(&self.queue, handle)?))
    }

    fn create_local_timeline(&self) -> Result<Option<Arc<dyn Timeline>>> {
        Ok(Some(Arc::new(VulkanTimeline::local(&self.queue)?)))
    }
}

impl Drop for VulkanBackend {
    fn drop(&mut self) {
        self.queue.jobs.push(self.queue.last_ticket(), Job::Stop);
    }
}
