//! What a graphics API implements to become a [`Device`](crate::Device).
//!
//! The core checks descriptions, kinds and adapters, and picks routes, before it calls any of it.
//!
//! A backend has one queue, which runs the user's work and its own in order. It uses that queue
//! only inside these calls, on the caller's thread. It keeps what the queue still uses alive after
//! the owner drops it, and its own drop waits for every [`Completion`] to have run.

use std::any::Any;
use std::sync::Arc;

pub use crate::types::Completion;
use crate::types::error::err;
use crate::{
    Adapter, Api, CreateOptions, DrmModifier, Error, HandleType, HostMemory, Layout, NativeHandle,
    NativeMemory, NativeSync, ResourceDesc, Result,
};

pub(crate) mod worker;

/// One device of one graphics API.
///
/// Every method with a default refuses, so a backend starts with the `copied` route and adds the
/// others. An error's message is shown as the reason that a route was not taken.
pub trait Backend: Any + Send + Sync {
    /// The API.
    fn api(&self) -> Api;

    /// The adapter.
    fn adapter(&self) -> &Adapter;

    /// Makes a texture or buffer that is not shared. It reads as zeros.
    fn create_local(&self, desc: &ResourceDesc) -> Result<Box<dyn Allocation>>;

    /// Puts work on the queue, without waiting for it.
    fn submit(&self, submission: Submission<'_>) -> Result<()>;

    /// Makes a texture or buffer in the driver's shareable memory, and exports it. It reads as
    /// zeros from its first [`Step::Acquire`] on.
    fn create_native(
        &self,
        _desc: &ResourceDesc,
        _options: &CreateOptions,
    ) -> Result<(Box<dyn Allocation>, NativeMemory)> {
        Err(lacks(self.api(), "shareable memory of its own"))
    }

    /// The handle types, best first, among which a stream may choose to suit its receivers. With
    /// none, it keeps to what [`create_native`](Self::create_native) gives unasked.
    fn stream_handle_types(&self) -> &[HandleType] {
        &[]
    }

    /// Whether memory imported by a KMT value outlives its exporter. If not, a receiver takes a copy
    /// instead, as its frames must outlive their sender.
    fn keeps_kmt_imports_alive(&self) -> bool {
        false
    }

    /// Asks the driver whether [`import_native`](Self::import_native) can work.
    fn check_native_import(&self, _desc: &ResourceDesc, _handle_type: HandleType) -> Result<()> {
        Err(lacks(self.api(), "way to import a driver's memory"))
    }

    /// Whether such memory will import however its creator lays it out. Only then does a receiver
    /// ask for it unseen, in a format that the stream may change to.
    fn imports_any_layout(&self, desc: &ResourceDesc, handle_type: HandleType) -> bool {
        self.check_native_import(desc, handle_type).is_ok()
    }

    /// Imports a driver's memory, leaving the handles with the caller and the contents unchanged.
    fn import_native(
        &self,
        _desc: &ResourceDesc,
        _memory: &NativeMemory,
    ) -> Result<Box<dyn Allocation>> {
        Err(lacks(self.api(), "way to import a driver's memory"))
    }

    /// The modifiers with which [`import_native`](Self::import_native) takes `desc` as a dma-buf.
    fn dma_buf_modifiers(&self, _desc: &ResourceDesc) -> Vec<DrmModifier> {
        Vec::new()
    }

    /// The layout that host memory must have for [`import_host`](Self::import_host).
    fn host_layout(&self, _desc: &ResourceDesc) -> Result<Layout> {
        Err(lacks(self.api(), "way to use host memory in place"))
    }

    /// Makes a texture or buffer that lies in `memory` itself.
    fn import_host(
        &self,
        _desc: &ResourceDesc,
        _memory: &Arc<HostMemory>,
    ) -> Result<Box<dyn Allocation>> {
        Err(lacks(self.api(), "way to use host memory in place"))
    }

    /// Whether host memory that is only read should still be mapped writable, as drivers require.
    fn prefers_writable_mappings(&self) -> bool {
        true
    }

    /// Makes a shareable timeline at value 0, and exports it.
    fn create_timeline(&self, _options: &CreateOptions) -> Result<(Arc<dyn Timeline>, NativeSync)> {
        Err(lacks(self.api(), "shareable fences of its own"))
    }

    /// Imports a driver's timeline, leaving the handle with the caller.
    fn import_timeline(&self, _handle: &NativeHandle) -> Result<Arc<dyn Timeline>> {
        Err(lacks(self.api(), "way to import a driver's fence"))
    }

    /// Makes an unshared timeline at value 0, through which the queue waits for host fences. With
    /// `None`, such waits block the calling thread.
    fn create_local_timeline(&self) -> Result<Option<Arc<dyn Timeline>>> {
        Ok(None)
    }

    /// Whether the queue may wait for a signal that no queue has been given yet. If not, it
    /// is given no wait: those block the calling thread, and streams hand over finished frames.
    fn can_wait_before_signal(&self) -> bool {
        true
    }
}

fn lacks(api: Api, what: &str) -> Error {
    err!(Unsupported, "the {api} device has no {what}")
}

/// A device's texture or buffer.
pub trait Allocation: Any + Send + Sync {
    /// Queues a write of the whole contents from tightly packed bytes. It is acquired.
    fn write(&self, packed: &[u8]) -> Result<()>;

    /// Reads the whole contents, tightly packed, after the work queued so far. It is acquired.
    fn read(&self, packed: &mut [u8]) -> Result<()>;

    /// Prepares copies between this and `memory`, which has the same description.
    fn host_copy(&self, memory: &Arc<HostMemory>) -> Result<Box<dyn HostCopy>>;

    /// The memory, if the CPU may use it directly.
    fn host_memory(&self) -> Option<&HostMemory> {
        None
    }
}

/// A way to copy between one [`Allocation`] and one [`HostMemory`].
pub trait HostCopy: Any + Send + Sync {}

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

/// One step of a [`Submission`].
#[derive(Clone, Copy)]
#[non_exhaustive]
pub enum Step<'a> {
    /// Takes the allocation over from whoever used it last.
    Acquire(&'a dyn Allocation),
    /// Copies the host memory, as it is when the queue gets here, into the allocation.
    Upload(&'a dyn HostCopy),
    /// Copies the allocation into the host memory.
    Download(&'a dyn HostCopy),
    /// Gives the allocation up, making what was written visible to other devices.
    Release(&'a dyn Allocation),
}

/// Work for the queue. Its parts happen in the order of the fields, after all earlier work.
#[derive(Default)]
#[non_exhaustive]
pub struct Submission<'a> {
    /// Holds back this and all later work until the timeline reaches the value.
    pub wait: Option<(&'a dyn Timeline, u64)>,
    /// The steps.
    pub steps: &'a [Step<'a>],
    /// Raises the timeline to the value, once every download so far is in host memory.
    pub signal: Option<(&'a dyn Timeline, u64)>,
    /// Is completed with the token, in order of submission, unless `submit` fails.
    pub then: Option<(Arc<dyn Completion>, u64)>,
}
