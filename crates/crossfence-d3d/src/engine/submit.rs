//! The steps of a submission, in Direct3D.
//!
//! A device with fences has a thread that waits for them. On any other, the caller waits for the GPU.

use std::sync::{Arc, Mutex};

use crossfence::Result;
use crossfence::internal::backend::{
    Allocation, Completer, CompletionThread, Download, HostCopy, Job, Queue, Submission, Timeline,
    Waiter, downcast, on_another_device,
};

use super::D3dTimeline;
use super::memory::{D3dHostCopy, Memory};
use crate::driver::{Driver, Fence, FenceQueue};
use crate::lock;

pub(super) struct Submitter {
    /// The first field, so that the thread has ended before the others are dropped.
    thread: Option<CompletionThread<SyncPoint>>,
    completer: Completer,
    /// Held while submitting, so that jobs keep their order.
    in_order: Mutex<()>,
    driver: Arc<dyn Driver>,
}

impl Submitter {
    pub fn start(driver: &Arc<dyn Driver>) -> Result<Self> {
        let mut thread = None;
        if driver.queue().is_ok() {
            let waiter = D3dWaiter { driver: driver.clone() };
            thread = Some(CompletionThread::start("crossfence-d3d", Arc::default(), waiter)?);
        }
        Ok(Self {
            thread,
            completer: Completer::default(),
            in_order: Mutex::default(),
            driver: driver.clone(),
        })
    }

    pub fn submit(&self, submission: Submission<'_>) -> Result<()> {
        let prepared = self.completer.prepare(submission);
        let _in_order = lock(&self.in_order);
        let driver = &self.driver;
        match &self.thread {
            Some(thread) => prepared.submit(&mut BackgroundQueue {
                driver,
                queue: driver.queue()?,
                completer: &self.completer,
                thread,
                kept_alive: KeptAlive::default(),
            }),
            None => prepared.submit(&mut BlockingQueue { driver, has_released_shared: false }),
        }
    }
}

struct SyncPoint {
    number: u64,
    _kept_alive: KeptAlive,
}

/// What must live until the next sync point. Direct3D 12 does not keep alive what its queue uses.
#[derive(Default)]
struct KeptAlive {
    fence: Option<Arc<dyn Fence>>,
    released: Option<Arc<dyn Allocation>>,
}

struct D3dWaiter {
    driver: Arc<dyn Driver>,
}

impl Waiter for D3dWaiter {
    type SyncPoint = SyncPoint;

    fn wait(&mut self, point: SyncPoint) -> Result<()> {
        self.driver.queue()?.await_sync_point(point.number)
    }
}

/// The queue of a device with fences.
struct BackgroundQueue<'a> {
    driver: &'a Arc<dyn Driver>,
    queue: &'a dyn FenceQueue,
    completer: &'a Completer,
    thread: &'a CompletionThread<SyncPoint>,
    kept_alive: KeptAlive,
}

impl Queue for BackgroundQueue<'_> {
    fn wait(&mut self, timeline: &Arc<dyn Timeline>, value: u64, ended: Job) -> Result<bool> {
        let fence = &downcast::<D3dTimeline>(self.driver, &**timeline)?.fence;
        fence.queue_wait(value)?;
        self.kept_alive.fence = Some(fence.clone());
        self.run_after(ended)?;
        Ok(true)
    }

    fn acquire(&mut self, allocation: &Arc<dyn Allocation>) -> Result<()> {
        downcast::<Memory>(self.driver, &**allocation)?.check_keyed_mutex_held()
    }

    fn release(&mut self, allocation: &Arc<dyn Allocation>) -> Result<()> {
        downcast::<Memory>(self.driver, &**allocation)?;
        self.flush()?;
        self.kept_alive.released = Some(allocation.clone());
        Ok(())
    }

    fn upload(&mut self, copy: &dyn HostCopy) -> Result<()> {
        downcast::<D3dHostCopy>(self.driver, copy)?.upload()
    }

    fn download(&mut self, copy: &dyn HostCopy) -> Result<Download> {
        downcast::<D3dHostCopy>(self.driver, copy)?.start_download()
    }

    fn signal(&mut self, timeline: &Arc<dyn Timeline>, value: u64) -> Result<()> {
        let fence = &downcast::<D3dTimeline>(self.driver, &**timeline)?.fence;
        fence.queue_signal(value)?;
        self.kept_alive.fence = Some(fence.clone());
        Ok(())
    }

    fn run_after(&mut self, job: Job) -> Result<()> {
        let number = self.queue.sync_point()?;
        self.thread
            .push(SyncPoint { number, _kept_alive: std::mem::take(&mut self.kept_alive) }, job);
        Ok(())
    }

    /// A sync point also flushes, which shows a release or a signal to other devices.
    fn flush(&mut self) -> Result<()> {
        if self.kept_alive.fence.is_none() && self.kept_alive.released.is_none() {
            return Ok(());
        }
        self.run_after(self.completer.empty_job())
    }
}

/// The queue of a device with no fences, which therefore has made no timeline.
struct BlockingQueue<'a> {
    driver: &'a Arc<dyn Driver>,
    has_released_shared: bool,
}

impl Queue for BlockingQueue<'_> {
    fn wait(&mut self, _: &Arc<dyn Timeline>, _: u64, _: Job) -> Result<bool> {
        Err(on_another_device())
    }

    fn acquire(&mut self, allocation: &Arc<dyn Allocation>) -> Result<()> {
        downcast::<Memory>(self.driver, &**allocation)?.check_keyed_mutex_held()
    }

    fn release(&mut self, allocation: &Arc<dyn Allocation>) -> Result<()> {
        self.has_released_shared |= downcast::<Memory>(self.driver, &**allocation)?.0.is_shared;
        Ok(())
    }

    fn upload(&mut self, copy: &dyn HostCopy) -> Result<()> {
        downcast::<D3dHostCopy>(self.driver, copy)?.upload()
    }

    fn download(&mut self, copy: &dyn HostCopy) -> Result<Download> {
        downcast::<D3dHostCopy>(self.driver, copy)?.download_now()
    }

    fn signal(&mut self, _: &Arc<dyn Timeline>, _: u64) -> Result<()> {
        Err(on_another_device())
    }

    fn run_after(&mut self, job: Job) -> Result<()> {
        self.driver.finish()?;
        job.run(Ok(()));
        Ok(())
    }

    /// With no fence to tell a peer of the end of the work, a release must wait for it.
    fn flush(&mut self) -> Result<()> {
        if self.has_released_shared { self.driver.finish() } else { Ok(()) }
    }
}
