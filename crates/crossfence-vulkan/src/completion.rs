//! How the device's thread waits for the queue, and the queue for that thread.
//!
//! No thread waits in the driver for work that a host signal has yet to release. If such a wait
//! returns while `vkSignalSemaphore` has not, validation layers such as 1.3.239 deadlock.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use ash::vk;
use crossfence::Result;
use crossfence::internal::backend::{Timeline, Waiter};
use crossfence::internal::util::Monitor;

use crate::context::{Context, Raw};
use crate::queue::Queue;

pub(crate) enum SyncPoint {
    /// The end of the submission with this number, and objects to drop then.
    Submission(u64, Option<Box<dyn Send>>),
    /// The return of the host signal that takes a local timeline to this value.
    Raise(Arc<Monitor<u64>>, u64),
}

pub(crate) struct VulkanWaiter(pub Arc<Queue>);

impl Waiter for VulkanWaiter {
    type SyncPoint = SyncPoint;

    fn wait(&mut self, point: SyncPoint) -> Result<()> {
        let queue = &self.0;
        match point {
            SyncPoint::Submission(number, _retired) if !queue.has_seen(number) => {
                let waited = queue.context.wait(&queue.progress, number, Duration::MAX);
                queue.last_seen.store(number, Ordering::Release);
                waited
            }
            SyncPoint::Submission(..) => Ok(()),
            SyncPoint::Raise(raised, value) => {
                drop(raised.wait_until(|&raised| raised >= value));
                Ok(())
            }
        }
    }
}

/// The timeline that counts the thread's copies, for the queue to wait on.
pub(crate) struct HostTimeline {
    pub semaphore: Arc<Raw<vk::Semaphore>>,
    pub context: Arc<Context>,
}

impl Timeline for HostTimeline {
    fn raise(&self, value: u64) -> Result<()> {
        // Only the thread signals it, one step at a time.
        self.context.signal(&self.semaphore, value)
    }
}
