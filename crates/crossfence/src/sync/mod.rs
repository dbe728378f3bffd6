//! Synchronisation on the host: fences, their watches, and keyed mutexes.

pub(crate) mod fence;
mod keyed_mutex;
mod watch;

pub use fence::Fence;
pub use keyed_mutex::{KeyedMutex, KeyedMutexGuard};
pub use watch::{FenceCallback, FenceWatch};
