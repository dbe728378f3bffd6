//! wgpu's DX12 back end. A Direct3D 12 queue is free-threaded, so the device beneath uses it
//! directly, once wgpu has submitted its pending writes.

// This module is a border to the driver.
#![allow(unsafe_code)]

use crossfence::internal::backend::Allocation;
use crossfence::{Access, Adapter, Device, ResourceDesc, Result};
use crossfence_d3d::D3d12Device;
use crossfence_d3d::internal::lend;
use crossfence_d3d::windows::Win32::Graphics::Direct3D12::{
    D3D12_CONSTANT_BUFFER_DATA_PLACEMENT_ALIGNMENT, D3D12_RESOURCE_FLAG_ALLOW_RENDER_TARGET,
    D3D12_RESOURCE_FLAG_ALLOW_UNORDERED_ACCESS, D3D12_RESOURCE_FLAG_DENY_SHADER_RESOURCE,
    D3D12_RESOURCE_FLAGS,
};
use wgpu::hal;

use super::Interop;
use crate::error::{err, lost};
use crate::gpu::Gpu;
use crate::objects::{self, Objects, Shape};

type Api = hal::api::Dx12;

/// `None` on another back end.
pub(super) fn identify(adapter: &wgpu::Adapter) -> Option<Adapter> {
    // SAFETY: the adapter is only asked for its description.
    let luid = unsafe { adapter.as_hal::<Api>()?.as_raw().GetDesc() }.ok()?.AdapterLuid;
    let mut identity = Adapter::new(adapter.get_info().name);
    identity.luid = Some(u64::from(luid.HighPart as u32) << 32 | u64::from(luid.LowPart));
    Some(identity)
}

pub(super) struct Dx12 {
    d3d12: D3d12Device,
    gpu: Gpu,
}

impl Dx12 {
    pub fn adopt(gpu: &Gpu) -> Result<Self> {
        // SAFETY: the queue is only given another reference.
        let queue = unsafe { gpu.queue.as_hal::<Api>() }.ok_or_else(lost)?;
        Ok(Self { d3d12: D3d12Device::adopt(queue.as_raw())?, gpu: gpu.clone() })
    }
}

impl Interop for Dx12 {
    fn device(&self) -> &Device {
        &self.d3d12
    }

    fn submits_through_wgpu(&self) -> bool {
        false
    }

    /// wgpu's `PRESENT` is Direct3D's `COMMON`. A buffer returns to it by itself after each
    /// submission.
    fn resting_state(&self) -> wgpu::TextureUses {
        wgpu::TextureUses::PRESENT
    }

    fn check_native(&self, desc: &ResourceDesc) -> Result<()> {
        let shape = match desc {
            ResourceDesc::Buffer(it) if objects::padded_size(it) != it.size => {
                return Err(err!(Unsupported, "on DX12, wgpu shares only buffers of whole words"));
            }
            ResourceDesc::Texture(it) if (it.width | it.height) & 1 == 0 => Shape::Whole,
            _ => Shape::TexturePerPlane,
        };
        objects::check(&self.gpu.device, desc, shape)
    }

    fn check_host(&self, desc: &ResourceDesc) -> Result<()> {
        self.check_native(desc)
    }

    fn wrap(
        &self,
        allocation: &dyn Allocation,
        desc: &ResourceDesc,
        access: Access,
        state: wgpu::TextureUses,
    ) -> Result<Objects> {
        let (device, (resources, memory)) = (&self.gpu.device, lend(&self.d3d12, allocation)?);
        let keep = || -> Option<hal::DropCallback> {
            let memory = memory.clone();
            Some(Box::new(move || drop(memory)))
        };
        let resource = |index: usize| {
            resources.get(index).cloned().ok_or_else(|| err!(Other, "a plane has no resource"))
        };
        let texture = match desc {
            ResourceDesc::Texture(texture) => texture,
            ResourceDesc::Buffer(buffer) => {
                let (resource, mut descriptor) =
                    (resource(0)?, objects::buffer_descriptor(buffer, access));
                // SAFETY: there are no arguments.
                let facts = unsafe { resource.GetDesc() };
                if !facts.Flags.contains(D3D12_RESOURCE_FLAG_ALLOW_UNORDERED_ACCESS) {
                    descriptor.usage.remove(wgpu::BufferUsages::STORAGE);
                }
                // wgpu rounds a view of constants up to this.
                if !buffer
                    .size
                    .is_multiple_of(D3D12_CONSTANT_BUFFER_DATA_PLACEMENT_ALIGNMENT.into())
                {
                    descriptor.usage.remove(wgpu::BufferUsages::UNIFORM);
                }
                // SAFETY: the buffer is this device's, with this size and these usages. It has
                // been acquired, so it is cleared or a peer's, and `keep` keeps its heap.
                return Ok(Objects::Buffer(unsafe {
                    let raw = hal::dx12::Device::buffer_from_raw(resource, descriptor.size, keep());
                    device.create_buffer_from_hal::<Api>(raw, &descriptor)
                }));
            }
        };
        let shape = if resources.len() == 1 { Shape::Whole } else { Shape::TexturePerPlane };
        Objects::planes(texture, shape, access, |index, descriptor| {
            let wgpu::TextureDescriptor { format, dimension, size, .. } = *descriptor;
            let resource = resource(index)?;
            // SAFETY: there are no arguments.
            let usage = descriptor.usage & usages_allowed_by(unsafe { resource.GetDesc() }.Flags);
            let descriptor = &wgpu::TextureDescriptor { usage, ..descriptor.clone() };
            // SAFETY: the texture is this device's, with this size and format and at least these
            // usages. It has been acquired, so it is cleared or a peer's, and `keep` keeps its heap.
            Ok(unsafe {
                let raw = hal::dx12::Device::texture_from_raw(
                    resource,
                    format,
                    dimension,
                    size,
                    1,
                    1,
                    keep(),
                );
                device.create_texture_from_hal::<Api>(raw, descriptor, state, true)
            })
        })
    }
}

/// A peer's texture may allow less than its description says. wgpu makes a descriptor for each
/// usage with every view, and one that the resource does not allow removes the device.
fn usages_allowed_by(flags: D3D12_RESOURCE_FLAGS) -> wgpu::TextureUsages {
    use wgpu::TextureUsages as Usages;
    let mut usages = Usages::COPY_SRC | Usages::COPY_DST;
    usages.set(Usages::TEXTURE_BINDING, !flags.contains(D3D12_RESOURCE_FLAG_DENY_SHADER_RESOURCE));
    usages.set(Usages::RENDER_ATTACHMENT, flags.contains(D3D12_RESOURCE_FLAG_ALLOW_RENDER_TARGET));
    usages.set(Usages::STORAGE_BINDING, flags.contains(D3D12_RESOURCE_FLAG_ALLOW_UNORDERED_ACCESS));
    usages
}
