//! What a graphics API implements to become a [`Device`](crate::Device).
//!
//! The core checks descriptions, kinds and adapters, and picks routes, before it calls any of it.
//!
//! A backend has one queue, which runs the user's work and its own in order. It uses that queue
//! only inside these calls, on the caller's thread. It keeps what the queue still uses alive after
//! the owner drops it, and its own drop waits for every [`Completion`] to have run. The
//! [`Completer`] keeps the order between the queue and the CPU for it.

use std::any::Any;
use std::sync::Arc;

use crate::handle::{DrmModifier, HostMemory, NativeHandle, NativeMemory, NativeSync};
use crate::types::error::err;
use crate::types::{Adapter, Api, Error, HandleType, Layout, ResourceDesc, Result};

mod caps;
mod completer;
mod deferred;
mod export_request;
mod monitor;
mod objects;
mod submission;

pub use caps::Caps;
pub use completer::{
    Backlog, Completer, CompletionThread, Download, HostWork, Job, JobQueue, LastJob, Prepared,
    Queue, Waiter,
};
pub use deferred::DeferredReleases;
pub use export_request::ExportRequest;
pub use monitor::{Latch, Monitor};
pub use objects::{
    Allocation, CheckedMemory, DeviceObject, HostCopy, Timeline, downcast, on_another_device,
};
pub use submission::{Step, Submission};

pub use crate::types::Completion;

/// One device of one graphics API.
///
/// The defaults refuse to share, so a backend starts with the `copied` route and adds the others.
/// An error's message is shown as the reason that a route was not taken.
pub trait Backend: Any + Send + Sync {
    /// The API.
    fn api(&self) -> Api;

    /// The adapter.
    fn adapter(&self) -> &Adapter;

    /// How it differs from other devices.
    fn caps(&self) -> Caps {
        Caps::default()
    }

    /// Makes a texture or buffer that is not shared. It reads as zeros.
    fn create_local(&self, desc: &ResourceDesc) -> Result<Box<dyn Allocation>>;

    /// Puts work on the queue, without waiting for it.
    fn submit(&self, submission: Submission<'_>) -> Result<()>;

    /// Submits the [deferred releases](DeferredReleases), if this thread can use the queue.
    fn run_deferred_releases(&self) {}

    /// Makes a texture or buffer in the driver's shareable memory, and exports it. It reads as
    /// zeros from its first [`Step::Acquire`] on.
    fn create_native(
        &self,
        _desc: &ResourceDesc,
        _request: &ExportRequest<'_>,
    ) -> Result<(Box<dyn Allocation>, NativeMemory)> {
        Err(lacks(self.api(), "shareable memory of its own"))
    }

    /// Asks the driver whether [`import_native`](Self::import_native) can work.
    fn check_native_import(&self, _desc: &ResourceDesc, _handle_type: HandleType) -> Result<()> {
        Err(lacks(self.api(), "way to import a driver's memory"))
    }

    /// Whether such memory will import however its creator lays it out. Only then does a receiver
    /// ask for it before it has seen a frame, in a format that the stream may change to.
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

    /// Makes a shareable timeline at value 0, and exports it.
    fn create_timeline(
        &self,
        _request: &ExportRequest<'_>,
    ) -> Result<(Arc<dyn Timeline>, NativeSync)> {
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
}

fn lacks(api: Api, what: &str) -> Error {
    err!(Unsupported, "the {api} device has no {what}")
}
