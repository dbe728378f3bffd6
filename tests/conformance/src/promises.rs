//! The traits that each public type promises. Losing one fails the build.

use std::fmt::Debug;
use std::hash::Hash;

use crossfence::*;

macro_rules! promise {
    ($bounds:tt: $($type:ty),+ $(,)?) => { $(promise!($bounds for $type);)+ };
    (($($bound:tt)+) for $type:ty) => {
        const _: fn() = || {
            fn has<T: Debug + $($bound)+>() {}
            has::<$type>();
        };
    };
}

promise!((Send + Sync + Copy + Eq + Hash):
    Access, AlphaMode, Api, BufferDesc, ColorSpace, DrmModifier, ErrorKind, Format, HandleType, Kind,
    Mode, ResourceDesc, Route, Sharing, SyncKind, TextureDesc, Usage,
);
promise!((Send + Sync + Clone + Eq):
    Adapter, Change, Description, Entry, Grant, Layout, Name, PlaneLayout, PlaneSize, Rejection,
    RouteChoice,
);
promise!((Send + Sync + Clone):
    CreateOptions, Device, Directory, Error, Fence, Handle, Inspection, ReceiverOptions,
    SenderOptions, StreamStatus,
    crossfence_gl::Abilities, crossfence_gl::DeviceOptions, crossfence_gl::Plane,
    crossfence_vulkan::Abilities, crossfence_vulkan::DeviceOptions,
    crossfence_vulkan::ExistingDevice<'_>, crossfence_vulkan::Permanence, crossfence_vulkan::Plane,
);
promise!((Send + Sync + Unpin):
    Acquired<'_>, Bequest, Buffer, DeviceFence, DirectoryWatch, FenceCallback, FenceWatch, Frame,
    Frame<BufferDesc>, HostMemory, KeyedMutex, KeyedMutexGuard<'_>, NativeAllocation, NativeHandle,
    NativeMemory, NativeSync, PrivateNamespace, Receiver, Receiver<BufferDesc>, SendFrame,
    SendFrame<BufferDesc>, Sender, Sender<BufferDesc>, Texture,
    crossfence_vulkan::BinaryFence, crossfence_vulkan::BinarySemaphore,
    crossfence_vulkan::TimelineSemaphore,
);

trait DeviceType: Send + Sync + Clone + Into<Device> + std::ops::Deref<Target = Device> {}
impl<T: Send + Sync + Clone + Into<Device> + std::ops::Deref<Target = Device>> DeviceType for T {}

promise!((DeviceType): crossfence_gl::GlDevice, crossfence_vulkan::VulkanDevice);

#[cfg(feature = "wgpu")]
promise!((DeviceType): crossfence_wgpu::WgpuDevice);
#[cfg(feature = "wgpu")]
promise!((Send + Sync + Clone): crossfence_wgpu::Plane);

#[cfg(windows)]
mod windows {
    use ::windows::Win32::Graphics::Direct3D11::ID3D11Texture2D;
    use crossfence_d3d::*;
    use crossfence_spout::*;

    use super::{Debug, DeviceType};

    promise!((DeviceType): D3d9Device, D3d10Device, D3d11Device, D3d12Device);
    promise!((Send + Sync): Abilities, KeyedTextureGuard<'_>, SenderInfo, SpoutReceiver);
    promise!((Send + Sync): crossfence_vulkan::KeyedTextureGuard<'_>);
    promise!((Send + Sync + Clone): Plane<'_, ID3D11Texture2D>);
    promise!((Send): SpoutSender);
}
