//! The Direct3D devices, which only Windows has.

use std::ops::Deref;

use crossfence::{Adapter, Device, Result};
use crossfence_d3d::{D3d9Device, D3d10Device, D3d11Device, D3d12Device};

use super::{Abilities, Api};

pub fn adapters(api: Api) -> Result<Vec<Adapter>> {
    match api {
        Api::D3d9 => D3d9Device::adapters(),
        // DXGI lists adapters whether or not they have this version.
        Api::D3d12 => D3d12Device::new().and_then(|_| D3d12Device::adapters()),
        _ => D3d11Device::adapters(),
    }
}

pub enum Direct3d {
    V9(D3d9Device),
    V10(D3d10Device),
    V11(D3d11Device),
    V12(D3d12Device),
}

impl Direct3d {
    pub fn open(api: Api, adapter: &Adapter) -> Result<Self> {
        match api {
            Api::D3d9 => D3d9Device::on_adapter(adapter).map(Self::V9),
            Api::D3d10 => D3d10Device::on_adapter(adapter).map(Self::V10),
            Api::D3d12 => D3d12Device::on_adapter(adapter).map(Self::V12),
            _ => D3d11Device::on_adapter(adapter).map(Self::V11),
        }
    }

    pub fn abilities(&self) -> Abilities {
        let it = match self {
            Self::V9(device) => device.abilities(),
            Self::V10(device) => device.abilities(),
            Self::V11(device) => device.abilities(),
            Self::V12(device) => device.abilities(),
        };
        let handles = vec![
            ("memory_export", it.memory_export),
            ("memory_import", it.memory_import),
            ("timeline", it.timeline),
        ];
        Abilities { handles, host_memory: it.host_memory }
    }
}

impl Deref for Direct3d {
    type Target = Device;

    fn deref(&self) -> &Device {
        match self {
            Self::V9(device) => device,
            Self::V10(device) => device,
            Self::V11(device) => device,
            Self::V12(device) => device,
        }
    }
}

/// A device that makes the frames of `sender`, if Direct3D could not open the sender's own.
pub fn allocator(sender: &Device) -> Option<Device> {
    let is_wanted = matches!(sender.api(), crossfence::Api::Vulkan | crossfence::Api::OpenGl);
    is_wanted.then(|| D3d11Device::on_adapter(sender.adapter()).ok()).flatten().map(Into::into)
}
