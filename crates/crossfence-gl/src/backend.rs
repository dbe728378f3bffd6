//! The core's device trait, in OpenGL. The queue is the context's stream of commands.

use std::sync::Arc;

use crossfence::internal::backend::{
    Allocation, Backend, DeferredReleases, DeviceExt, ExportRequest, Submission, Timeline, downcast,
};
use crossfence::{
    Adapter, Api, DrmModifier, HandleType, HostMemory, Layout, NativeHandle, NativeMemory,
    NativeSync, ResourceDesc, Result,
};

use crate::allocator::Allocator;
use crate::context::{Context, Current};
use crate::memory::{self, GlAllocation, Importer, Storage};
use crate::os;
use crate::semaphore::{GlTimeline, check_timeline};
use crate::submit::Submitter;

pub(crate) struct GlBackend {
    /// The first field, so that its thread has ended before the others are dropped.
    submitter: Submitter,
    pub context: Arc<Context>,
    pub importer: Importer,
    adapter: Adapter,
    /// Releases that were asked for where the context is not current.
    deferred: DeferredReleases,
}

impl GlBackend {
    pub fn start(context: &Arc<Context>, adapter: Adapter, allocator: Allocator) -> Result<Self> {
        Ok(Self {
            submitter: Submitter::start(context, &adapter)?,
            context: context.clone(),
            importer: Importer::new(context, allocator),
            adapter,
            deferred: DeferredReleases::default(),
        })
    }

    pub fn waits_in_background(&self) -> bool {
        self.submitter.has_fences() || self.importer.barrier().is_some()
    }

    pub fn storage<'a>(&self, allocation: &'a dyn Allocation) -> Result<&'a Arc<Storage>> {
        let GlAllocation(storage) = downcast(&self.context, allocation)?;
        Ok(storage)
    }

    /// Does the releases and the deletions that other threads had to put off.
    pub fn run_deferred(&self, current: &Current<'_>) {
        self.deferred.run(|release| self.submitter.submit(current, &self.importer, release));
        current.collect();
    }
}

impl Backend for GlBackend {
    fn api(&self) -> Api {
        Api::OpenGl
    }

    fn adapter(&self) -> &Adapter {
        &self.adapter
    }

    fn submit(&self, submission: Submission<'_>) -> Result<()> {
        match self.context.enter() {
            Ok(current) => {
                self.run_deferred(&current);
                self.submitter.submit(&current, &self.importer, submission)
            }
            Err(not_current) => self.deferred.defer(submission, not_current),
        }
    }

    fn run_deferred_releases(&self) {
        if let Ok(current) = self.context.enter() {
            self.run_deferred(&current);
        }
    }

    fn create_local(&self, desc: &ResourceDesc) -> Result<Box<dyn Allocation>> {
        Storage::local(&self.context, desc).map(Into::into)
    }

    fn create_native(
        &self,
        desc: &ResourceDesc,
        request: &ExportRequest<'_>,
    ) -> Result<(Box<dyn Allocation>, NativeMemory)> {
        self.importer.create(desc, request).map(|(storage, memory)| (storage.into(), memory))
    }

    fn check_native_import(&self, desc: &ResourceDesc, handle_type: HandleType) -> Result<()> {
        self.importer.check(desc, handle_type)
    }

    fn imports_any_layout(&self, desc: &ResourceDesc, handle_type: HandleType) -> bool {
        self.importer.check(desc, handle_type).is_ok() && self.importer.peers_separate_planes(desc)
    }

    fn import_native(
        &self,
        desc: &ResourceDesc,
        memory: &NativeMemory,
    ) -> Result<Box<dyn Allocation>> {
        self.importer.import(desc, memory).map(Into::into)
    }

    fn dma_buf_modifiers(&self, desc: &ResourceDesc) -> Vec<DrmModifier> {
        let works = self.importer.check(desc, HandleType::DmaBuf);
        works.and_then(|()| os::dma_buf_modifiers(&self.context, desc)).unwrap_or_default()
    }

    fn host_layout(&self, desc: &ResourceDesc) -> Result<Layout> {
        memory::host_layout(&self.context, desc)
    }

    fn import_host(
        &self,
        desc: &ResourceDesc,
        memory: &Arc<HostMemory>,
    ) -> Result<Box<dyn Allocation>> {
        memory::import_host(&self.context, desc, memory).map(Into::into)
    }

    fn create_timeline(
        &self,
        request: &ExportRequest<'_>,
    ) -> Result<(Arc<dyn Timeline>, NativeSync)> {
        let handle_type = request.handle_type.unwrap_or(os::TIMELINE_TYPES[0]);
        check_timeline(&self.context, handle_type)?;
        let (vulkan, sync) =
            self.importer.allocator.device()?.backend().create_timeline(request)?;
        Ok((Arc::new(GlTimeline::import(&self.context, vulkan, &sync.handle)?), sync))
    }

    fn import_timeline(&self, handle: &NativeHandle) -> Result<Arc<dyn Timeline>> {
        check_timeline(&self.context, handle.handle_type())?;
        let vulkan = self.importer.allocator.device()?.backend().import_timeline(handle)?;
        Ok(Arc::new(GlTimeline::import(&self.context, vulkan, handle)?))
    }
}

impl Drop for GlBackend {
    fn drop(&mut self) {
        match self.context.enter() {
            Ok(current) => self.run_deferred(&current),
            Err(not_current) => self.deferred.run(|_| Err(not_current.clone())),
        }
    }
}
