//! Devices, and the textures, buffers and fences on them.

mod cpu;
mod device;
mod device_fence;
mod device_resource;
mod queue_waits;
mod resource;

pub(crate) use cpu::{CopySource, MappedDmaBuf, UnmappedFile};
pub use device::Device;
pub use device_fence::DeviceFence;
pub(crate) use device_resource::{DeviceResource, Handover};
pub use resource::{Acquired, Buffer, Resource, Texture};
