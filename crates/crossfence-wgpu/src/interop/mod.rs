//! The API beneath wgpu, whose own crossfence device shares the memory and the timelines.

use std::sync::Arc;

use crossfence::internal::backend::Allocation;
use crossfence::{Access, Adapter, Device, ResourceDesc, Result};

use crate::error::err;
use crate::gpu::Gpu;
use crate::objects::Objects;

#[cfg(windows)]
mod dx12;
mod vulkan;

pub(crate) use vulkan::request_device;

pub(crate) trait Interop: Send + Sync {
    fn device(&self) -> &Device;

    /// Whether [`device`](Self::device) submits through wgpu, and so after its pending writes.
    fn submits_through_wgpu(&self) -> bool;

    /// The state, in wgpu's terms, in which a texture is acquired and must be released.
    fn resting_state(&self) -> wgpu::TextureUses;

    /// Checks that wgpu can use the driver's shareable memory for `desc`.
    fn check_native(&self, desc: &ResourceDesc) -> Result<()>;

    /// The same for host memory.
    fn check_host(&self, desc: &ResourceDesc) -> Result<()>;

    /// Makes wgpu objects for an allocation of [`device`](Self::device), which they keep alive.
    /// wgpu never clears them. Textures start in `state`: the resting one, or `UNINITIALIZED`.
    fn wrap(
        &self,
        allocation: &dyn Allocation,
        desc: &ResourceDesc,
        access: Access,
        state: wgpu::TextureUses,
    ) -> Result<Objects>;
}

/// The identity of a wgpu adapter, by which to find the one that a stream or a handle is on.
pub fn identify(adapter: &wgpu::Adapter) -> Adapter {
    #[cfg(windows)]
    if let Some(identity) = dx12::identify(adapter) {
        return identity;
    }
    vulkan::identify(adapter).unwrap_or_else(|| Adapter::new(adapter.get_info().name))
}

pub(crate) fn adopt(gpu: &Gpu) -> Result<Arc<dyn Interop>> {
    match gpu.device.adapter_info().backend {
        wgpu::Backend::Vulkan => Ok(Arc::new(vulkan::Vulkan::adopt(gpu)?)),
        #[cfg(windows)]
        wgpu::Backend::Dx12 => Ok(Arc::new(dx12::Dx12::adopt(gpu)?)),
        other => Err(err!(Unsupported, "wgpu's {other} back end shares no memory or fence")),
    }
}
