//! What each version of Direct3D implements, for the [engine](crate::engine) to make a device of.

use std::any::Any;
use std::sync::Arc;

use crossfence::internal::backend::ExportAttributes;
use crossfence::{
    Adapter, Api, HandleType, HostMemory, Layout, NativeAllocation, NativeHandle, ResourceDesc,
    Result, TextureDesc,
};
use windows::Win32::Graphics::Dxgi::IDXGIKeyedMutex;

use crate::error::err;
use crate::rows::{Rows, RowsMut};
use crate::shape::Shape;

/// How an object is made shareable.
#[derive(Clone, Copy)]
pub(crate) struct Share {
    pub handle_type: HandleType,
    pub is_keyed: bool,
}

/// A device. Its methods can be called on any thread.
pub(crate) trait Driver: Any + Send + Sync {
    fn api(&self) -> Api;

    fn adapter(&self) -> &Adapter;

    /// The handle types that it exports memory by, best first.
    fn export_types(&self) -> &'static [HandleType];

    /// Checks the rules of the API for sharing `desc`. The driver is asked afterwards.
    fn check_export(&self, desc: &ResourceDesc, _is_demanded: bool) -> Result<()> {
        only_textures(self.api(), desc).map(drop)
    }

    /// Checks the API's rules for an import. Gives the handle type to make a trial export with,
    /// since only that shows whether the driver shares at all.
    fn check_import(&self, desc: &ResourceDesc, handle_type: HandleType) -> Result<HandleType>;

    /// Whether both planes of a texture can lie in one object.
    fn joins_planes(&self, _shape: &Shape) -> bool {
        false
    }

    /// Makes an object whose contents are undefined.
    fn create(&self, shape: &Shape, share: Option<Share>) -> Result<Box<dyn Object>>;

    /// Opens a peer's object, and checks that it has the shape.
    fn open(&self, shape: &Shape, allocation: &NativeAllocation) -> Result<Box<dyn Object>>;

    fn host_layout(&self, _desc: &ResourceDesc) -> Result<Layout> {
        Err(err!(Unsupported, "{} cannot use host memory in place", self.api()))
    }

    /// Makes an object that lies in `memory`.
    fn place(&self, _shape: &Shape, _memory: &Arc<HostMemory>) -> Result<Box<dyn Object>> {
        Err(err!(Unsupported, "{} cannot use host memory in place", self.api()))
    }

    /// Flushes, and waits until the GPU has done all work so far.
    fn finish(&self) -> Result<()>;

    /// The device's fences, or why it has none.
    fn queue(&self) -> Result<&dyn FenceQueue> {
        Err(err!(Unsupported, "{} has no fences", self.api()))
    }
}

pub(crate) fn only_textures(api: Api, desc: &ResourceDesc) -> Result<TextureDesc> {
    match desc {
        ResourceDesc::Texture(texture) => Ok(*texture),
        ResourceDesc::Buffer(_) => Err(err!(Unsupported, "{api} shares only 2D textures")),
    }
}

/// A texture or buffer.
pub(crate) trait Object: Any + Send + Sync {
    /// Queues a write. The rows are read before it returns.
    fn write(&self, from: &Rows<'_>) -> Result<()>;

    /// Reads the contents after the work queued so far, and waits for that.
    fn read(&self, into: &RowsMut<'_>) -> Result<()>;

    /// Exports it, once, by the type that it was made for.
    fn export(
        &self,
        handle_type: HandleType,
        attributes: &ExportAttributes,
    ) -> Result<NativeHandle>;

    /// The size of the heap that is exported in its place, if one is.
    fn heap_size(&self) -> Option<u64> {
        None
    }

    /// Prepares reads that do not wait.
    fn readback(&self) -> Result<Box<dyn Readback>> {
        Err(err!(Unsupported, "only the device's own context can read it"))
    }

    fn keyed_mutex(&self) -> Option<IDXGIKeyedMutex> {
        None
    }
}

/// A read in two halves.
pub(crate) trait Readback: Send + Sync {
    /// Queues the GPU's half.
    fn start(&self) -> Result<()>;

    /// Does the rest once that is done, without using the queue.
    fn end(&self, into: &RowsMut<'_>) -> Result<()>;
}

/// The queue of a device that has fences.
pub(crate) trait FenceQueue {
    /// Flushes the work so far, and gives a rising number for the sync point at its end.
    fn sync_point(&self) -> Result<u64>;

    /// Waits until the GPU has passed a sync point, without using the queue.
    fn await_sync_point(&self, sync_point: u64) -> Result<()>;

    fn create_fence(&self, attributes: &ExportAttributes)
    -> Result<(Arc<dyn Fence>, NativeHandle)>;

    fn open_fence(&self, handle: &NativeHandle) -> Result<Arc<dyn Fence>>;

    /// A fence that only the CPU raises, if there can be one.
    fn local_fence(&self) -> Result<Option<Arc<dyn Fence>>>;
}

pub(crate) trait Fence: Any + Send + Sync {
    fn value(&self) -> u64;

    fn queue_wait(&self, value: u64) -> Result<()>;

    /// Signals from the queue. A Direct3D fence can go down, so this and `raise` do nothing if it
    /// has already reached `value`.
    fn queue_signal(&self, value: u64) -> Result<()>;

    /// Signals from the CPU, without using the queue.
    fn raise(&self, value: u64) -> Result<()>;
}
