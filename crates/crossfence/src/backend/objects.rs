//! The objects that a backend makes, as the core sees them.

use std::any::Any;
use std::sync::Arc;

use super::LastJob;
use crate::handle::HostMemory;
use crate::types::error::err;
use crate::types::{Error, ResourceDesc, Result};

/// A device's texture or buffer.
pub trait Allocation: Any + Send + Sync {
    /// Queues a write of the whole contents from tightly packed bytes. It is acquired.
    fn write(&self, packed: &[u8]) -> Result<()>;

    /// Reads the whole contents, tightly packed, after the work queued so far. It is acquired.
    fn read(&self, packed: &mut [u8]) -> Result<()>;

    /// Prepares copies between this and `memory`.
    fn host_copy(&self, memory: CheckedMemory<'_>) -> Result<Box<dyn HostCopy>>;

    /// The memory, if the CPU may use it directly.
    fn host_memory(&self) -> Option<&HostMemory> {
        None
    }
}

/// Host memory whose layout holds the allocation that it is given to. Only the core makes one, so a
/// backend's `unsafe` code can rely on that.
#[derive(Clone, Copy)]
pub struct CheckedMemory<'a>(&'a Arc<HostMemory>);

impl<'a> CheckedMemory<'a> {
    /// `desc` is that of the allocation.
    pub(crate) fn new(memory: &'a Arc<HostMemory>, desc: &ResourceDesc) -> Result<Self> {
        memory.layout().check_holds(desc)?;
        Ok(Self(memory))
    }

    /// The memory.
    pub fn get(self) -> &'a Arc<HostMemory> {
        self.0
    }
}

/// A way to copy between one [`Allocation`] and one [`HostMemory`].
pub trait HostCopy: Any + Send + Sync {
    /// Where the [`Completer`](super::Completer) notes the last job that copied through staging
    /// memory for it. A copy that has no staging memory needs none.
    fn last_job(&self) -> Option<&LastJob> {
        None
    }

    /// Whether every download goes through the same staging memory, and so waits for the last job.
    fn reuses_staging(&self) -> bool {
        true
    }

    /// Whether an upload waits for every earlier download of the device. If not, it waits only for
    /// the last job, so that a device can receive one stream while it reads another back.
    fn follows_other_downloads(&self) -> bool {
        true
    }
}

/// A 64-bit timeline of the driver's.
pub trait Timeline: Any + Send + Sync {
    /// Signals `value` from the CPU, on any thread, unless the timeline is there already.
    fn raise(&self, value: u64) -> Result<()>;

    /// Whether a wait for `value` would hold the queue back until then: the timeline is below it,
    /// and no further than the driver allows. Otherwise the wait goes by the host fence.
    fn can_await(&self, _value: u64) -> bool {
        true
    }
}

/// An object that belongs to one device.
pub trait DeviceObject: Any {
    /// What all objects of one device share.
    type Owner: ?Sized;

    /// The owner of this object.
    fn owner(&self) -> &Arc<Self::Owner>;
}

/// Gives `object` as a `T` of the device `owner`. A program can pass an object of any device.
pub fn downcast<'a, T: DeviceObject>(owner: &Arc<T::Owner>, object: &'a dyn Any) -> Result<&'a T> {
    match object.downcast_ref::<T>() {
        Some(object) if Arc::ptr_eq(object.owner(), owner) => Ok(object),
        _ => Err(on_another_device()),
    }
}

/// The error of [`downcast`].
pub fn on_another_device() -> Error {
    err!(InvalidArgument, "the object is on another device")
}
