//! Learns through Vulkan that OpenGL's work is done, where no other thread can wait for a fence.
//!
//! OpenGL signals a semaphore, and the queue of the Vulkan device waits for it.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use crossfence::Result;
use crossfence::internal::backend::{DeviceExt, Submission};
use crossfence::internal::util::Latch;
use crossfence_vulkan::{BinarySemaphore, VulkanDevice};

use crate::context::{Context, Current};
use crate::lock;
use crate::semaphore::Semaphore;

/// A pool. A binary semaphore has one signal at a time, so each sync point under way needs its own.
#[derive(Default)]
pub(crate) struct VulkanSyncPoints(Mutex<Vec<Arc<VulkanSyncPoint>>>);

/// One binary semaphore in both APIs, and the report that Vulkan's wait for it has ended.
pub(crate) struct VulkanSyncPoint {
    gl: Semaphore,
    vulkan: Mutex<BinarySemaphore>,
    passed: Arc<Latch>,
    /// From its insertion until the device's thread has waited for it.
    is_pending: AtomicBool,
}

impl VulkanSyncPoints {
    /// Puts one after the work so far, none of which may wait for a signal that is not yet submitted.
    pub fn insert(
        &self,
        context: &Arc<Context>,
        current: &Current<'_>,
        vulkan: &VulkanDevice,
    ) -> Result<Arc<VulkanSyncPoint>> {
        let mut pool = lock(&self.0);
        let point = match pool.iter().position(|point| !point.is_pending.load(Acquire)) {
            Some(free) => pool.swap_remove(free),
            None => {
                let (gl, in_vulkan) = Semaphore::binary(context, vulkan)?;
                Arc::new(VulkanSyncPoint {
                    gl,
                    vulkan: Mutex::new(in_vulkan),
                    passed: Arc::default(),
                    is_pending: AtomicBool::new(false),
                })
            }
        };
        point.gl.signal(current);
        lock(&point.vulkan).queue_wait()?;
        let then = Some((point.passed.clone() as _, 0));
        vulkan.backend().submit(Submission { then, ..Default::default() })?;
        point.is_pending.store(true, Relaxed);
        pool.push(point.clone());
        Ok(point)
    }
}

impl VulkanSyncPoint {
    pub fn wait(&self) -> Result<()> {
        let result = self.passed.wait(Duration::MAX).expect("this wait has no time limit");
        self.is_pending.store(false, Release);
        result
    }
}
