//! Learns through Vulkan that OpenGL's work is done, where no other thread can wait for a fence.
//!
//! OpenGL signals a semaphore, and the queue of the Vulkan device waits for it.

use std::sync::{Arc, Condvar, Mutex, PoisonError};

use crossfence::Result;
use crossfence::internal::backend::{Completion, DeviceExt, Submission};
use crossfence_vulkan::{BinarySemaphore, VulkanDevice};

use crate::context::{Context, Current};
use crate::lock;
use crate::semaphore::Semaphore;

/// A binary semaphore has one signal at a time, so there is a baton for each mark under way.
#[derive(Default)]
pub(crate) struct Relay(Mutex<Vec<Arc<Baton>>>);

pub(crate) struct Baton {
    gl: Semaphore,
    vulkan: Mutex<BinarySemaphore>,
    arrival: Arc<Arrival>,
}

#[derive(Default)]
struct Arrival {
    result: Mutex<Option<Result<()>>>,
    has_come: Condvar,
}

impl Relay {
    /// Follows the work so far, none of which may wait for a signal that is not yet submitted.
    pub fn mark(
        &self,
        context: &Arc<Context>,
        current: &Current<'_>,
        vulkan: &VulkanDevice,
    ) -> Result<Arc<Baton>> {
        let mut batons = lock(&self.0);
        let baton = match batons.iter().position(|it| Arc::strong_count(it) == 1) {
            Some(free) => batons.swap_remove(free),
            None => {
                let (gl, twin) = Semaphore::binary(context, vulkan)?;
                Arc::new(Baton { gl, vulkan: Mutex::new(twin), arrival: Arc::default() })
            }
        };
        baton.gl.signal(current);
        lock(&baton.vulkan).queue_wait()?;
        let then = Some((baton.arrival.clone() as _, 0));
        vulkan.backend().submit(Submission { then, ..Default::default() })?;
        batons.push(baton.clone());
        Ok(baton)
    }
}

impl Baton {
    pub fn wait(&self) -> Result<()> {
        let Arrival { result, has_come } = &*self.arrival;
        let result = has_come.wait_while(lock(result), |it| it.is_none());
        result.unwrap_or_else(PoisonError::into_inner).take().unwrap_or(Ok(()))
    }
}

impl Completion for Arrival {
    fn complete(&self, _: u64, result: Result<()>) {
        *lock(&self.result) = Some(result);
        self.has_come.notify_one();
    }
}
