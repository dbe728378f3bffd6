//! The core's device trait, in Vulkan.

use std::sync::Arc;

use crossfence::internal::backend::{
    Allocation, Backend, CompletionThread, ExportRequest, Submission, Timeline,
};
use crossfence::{
    Adapter, Api, DrmModifier, HandleType, HostMemory, Layout, NativeHandle, NativeMemory,
    NativeSync, ResourceDesc, Result,
};

use crate::abilities::Direction;
use crate::completion::{SyncPoint, VulkanWaiter};
use crate::memory::{self, VulkanAllocation};
use crate::queue::Queue;
use crate::submit::LockedQueue;
use crate::sync::VulkanTimeline;

pub(crate) struct VulkanBackend {
    _thread: CompletionThread<SyncPoint>,
    queue: Arc<Queue>,
}

impl VulkanBackend {
    pub fn start(queue: &Arc<Queue>) -> Result<Self> {
        let waiter = VulkanWaiter(queue.clone());
        let _thread = CompletionThread::start("crossfence-vk", queue.jobs.clone(), waiter)?;
        Ok(Self { _thread, queue: queue.clone() })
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
        self.queue.completer.prepare(submission).submit(&mut LockedQueue::new(&self.queue))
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
        // This gives the thread a last job, so that it ends only after all submitted work. Objects
        // that are retired after that are dropped at once.
        self.queue.retire(());
    }
}
