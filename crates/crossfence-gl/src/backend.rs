//! The core's device trait, in OpenGL. The queue is the context's stream of commands.

use std::any::Any;
use std::sync::{Arc, Mutex};

use crossfence::internal::backend::{
    Allocation, Backend, Completion, DeviceExt, ExportRequest, HostCopy, Jobs, Step, Submission,
    Timeline, Worker,
};
use crossfence::{
    Adapter, Api, DrmModifier, HandleType, HostMemory, Layout, NativeHandle, NativeMemory,
    NativeSync, ResourceDesc, Result,
};

use crate::allocator::Allocator;
use crate::context::{Context, Current};
use crate::error::err;
use crate::memory::{self, GlAllocation, GlLink, Importer, Storage};
use crate::relay::Relay;
use crate::semaphore::{GlTimeline, check_timeline};
use crate::worker::{self, Job};
use crate::{lock, os};

pub(crate) struct GlBackend {
    /// First, so that it has ended before the rest goes.
    _worker: Worker,
    pub context: Arc<Context>,
    pub importer: Importer,
    adapter: Adapter,
    marker: Option<os::Marker>,
    relay: Relay,
    jobs: Arc<Jobs<Job>>,
    progress: Mutex<Progress>,
    /// Releases that were asked for where the context is not current.
    deferred: Mutex<Vec<Operation>>,
}

#[derive(Default)]
struct Progress {
    /// The worker's job after which every download is in host memory.
    downloads: u64,
    /// Whether the GPU may be waiting for a timeline.
    is_held_back: bool,
}

/// One part of a submission, which owns what it needs.
enum Operation {
    Wait(GlTimeline, u64),
    Acquire(Arc<Storage>),
    Upload(GlLink),
    Download(GlLink),
    Release(Arc<Storage>),
    Signal(GlTimeline, u64),
    Complete(Arc<dyn Completion>, u64),
}

impl GlBackend {
    pub fn start(context: &Arc<Context>, adapter: Adapter, allocator: Allocator) -> Result<Self> {
        let marker = os::Marker::new(&context.enter()?)
            .inspect_err(|error| tracing::info!(%error, "the worker cannot wait for fences"));
        // Zink's fence can pass at once if it follows a flush, while the flushed work still runs.
        let marker = marker.ok().filter(|_| !adapter.name.starts_with("zink"));
        let jobs = Arc::new(Jobs::default());
        let workers_jobs = jobs.clone();
        Ok(Self {
            _worker: Worker::start("crossfence-gl", move || worker::run(&workers_jobs))?,
            context: context.clone(),
            importer: Importer::new(context, allocator),
            adapter,
            marker,
            relay: Relay::default(),
            jobs,
            progress: Mutex::default(),
            deferred: Mutex::default(),
        })
    }

    pub fn waits_in_background(&self) -> bool {
        self.marker.is_some() || self.importer.barrier().is_some()
    }

    /// Checks that an object is this device's, since anyone can call the trait.
    fn ours<'a, T: Any>(
        &self,
        object: &'a dyn Any,
        context: impl FnOnce(&T) -> &Arc<Context>,
    ) -> Result<&'a T> {
        let ours = object.downcast_ref().filter(|it| Arc::ptr_eq(context(it), &self.context));
        ours.ok_or_else(|| err!(InvalidArgument, "the object is on another device"))
    }

    pub fn storage<'a>(&self, allocation: &'a dyn Allocation) -> Result<&'a Arc<Storage>> {
        self.ours(allocation, |it: &GlAllocation| &it.0.objects.context).map(|it| &it.0)
    }

    fn operations(&self, submission: Submission<'_>) -> impl Iterator<Item = Result<Operation>> {
        let link =
            |it: &dyn HostCopy| self.ours(it, |it: &GlLink| &it.storage().objects.context).cloned();
        let timeline = |it: &dyn Timeline| self.ours(it, GlTimeline::context).cloned();
        let wait = submission.wait.map(|(it, value)| Ok(Operation::Wait(timeline(&**it)?, value)));
        let steps = submission.steps.iter().map(move |step| match *step {
            Step::Acquire(it) => self.storage(&**it).cloned().map(Operation::Acquire),
            Step::Upload(it) => link(&**it).map(Operation::Upload),
            Step::Download(it) => link(&**it).map(Operation::Download),
            Step::Release(it) => self.storage(&**it).cloned().map(Operation::Release),
        });
        let signal =
            submission.signal.map(|(it, value)| Ok(Operation::Signal(timeline(&**it)?, value)));
        let then = submission.then.map(|(then, token)| Ok(Operation::Complete(then, token)));
        wait.into_iter().chain(steps).chain(signal).chain(then)
    }

    fn run(&self, current: &Current<'_>, operation: Operation) -> Result<()> {
        let mut progress = lock(&self.progress);
        match operation {
            Operation::Wait(timeline, value) => {
                timeline.queue_wait(current, value);
                progress.is_held_back = true;
            }
            Operation::Acquire(storage) => {
                storage.barrier.iter().for_each(|it| it.acquire(current, &storage));
            }
            Operation::Upload(link) => {
                // The driver may read the memory now, and not when the GPU gets here.
                if std::mem::take(&mut progress.is_held_back) {
                    current.finish();
                }
                self.jobs.await_done(progress.downloads);
                link.upload(current)?;
            }
            Operation::Download(link) => {
                // Likewise, it may write the memory now.
                if std::mem::take(&mut progress.is_held_back) {
                    current.finish();
                }
                link.download(current, &self.jobs, || self.mark(current, &mut progress))?;
                progress.downloads = self.jobs.last();
            }
            Operation::Release(storage) => {
                current.memory_barrier();
                storage.barrier.iter().for_each(|it| it.release(current, &storage));
            }
            Operation::Signal(timeline, value) if self.jobs.is_done(progress.downloads) => {
                timeline.queue_signal(current, value);
            }
            Operation::Signal(timeline, value) => {
                self.mark(current, &mut progress);
                // Later signals must not overtake this one.
                progress.downloads = self.jobs.push(Job::Raise(Arc::new(timeline), value));
            }
            Operation::Complete(then, token) => {
                self.mark(current, &mut progress);
                self.jobs.push(Job::Complete(then, token));
            }
        }
        Ok(())
    }

    /// Holds back the worker's next jobs until the work so far is done, or else waits for it here.
    fn mark(&self, current: &Current<'_>, progress: &mut Progress) {
        let by_relay = || {
            let can_relay = !progress.is_held_back && self.importer.barrier().is_some();
            let vulkan = can_relay.then(|| self.importer.allocator.device().ok())??;
            self.relay.mark(&self.context, current, vulkan).ok().map(Job::Relay)
        };
        let by_fence = self.marker.as_ref().and_then(|marker| marker.mark(current));
        match by_fence.map(Job::Wait).or_else(by_relay) {
            Some(job) => _ = self.jobs.push(job),
            None => {
                current.finish();
                progress.is_held_back = false;
            }
        }
    }

    /// Does what was put off on other threads.
    pub fn catch_up(&self, current: &Current<'_>) {
        let deferred = std::mem::take(&mut *lock(&self.deferred));
        let mut result = Ok(());
        for operation in deferred {
            match (operation, &result) {
                (Operation::Complete(then, token), Err(_)) => {
                    then.complete(token, std::mem::replace(&mut result, Ok(())));
                }
                (operation, _) => result = result.and(self.run(current, operation)),
            }
        }
        if let Err(error) = result {
            tracing::warn!(%error, "a release failed");
        }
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
        let can_wait = submission.can_defer;
        let mut operations = self.operations(submission);
        match self.context.enter() {
            Ok(current) => {
                self.catch_up(&current);
                operations.try_for_each(|operation| self.run(&current, operation?))
            }
            Err(_) if can_wait => {
                let operations = operations.collect::<Result<Vec<_>>>()?;
                lock(&self.deferred).extend(operations);
                Ok(())
            }
            Err(error) => Err(error),
        }
    }

    fn run_deferred_releases(&self) {
        if let Ok(current) = self.context.enter() {
            self.catch_up(&current);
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
        let (twin, sync) = self.importer.allocator.device()?.backend().create_timeline(request)?;
        Ok((Arc::new(GlTimeline::import(&self.context, twin, &sync.handle)?), sync))
    }

    fn import_timeline(&self, handle: &NativeHandle) -> Result<Arc<dyn Timeline>> {
        check_timeline(&self.context, handle.handle_type())?;
        let twin = self.importer.allocator.device()?.backend().import_timeline(handle)?;
        Ok(Arc::new(GlTimeline::import(&self.context, twin, handle)?))
    }
}

impl Drop for GlBackend {
    fn drop(&mut self) {
        match self.context.enter() {
            Ok(current) => self.catch_up(&current),
            Err(error) => {
                for operation in std::mem::take(&mut *lock(&self.deferred)) {
                    if let Operation::Complete(then, token) = operation {
                        then.complete(token, Err(error.clone()));
                    }
                }
            }
        }
        self.jobs.push(Job::Stop);
    }
}
