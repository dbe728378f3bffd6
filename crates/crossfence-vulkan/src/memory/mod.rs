//! Images and buffers: what they are made of, where their memory comes from, and how they are used.

mod allocation;
mod dma_buf;
mod host;
mod host_copy;
mod native;
mod object;
mod parts;
mod staging;

pub(crate) use allocation::VulkanAllocation;
pub(crate) use dma_buf::modifiers as dma_buf_modifiers;
pub(crate) use host::{host_layout, import_host};
pub(crate) use host_copy::VulkanHostCopy;
pub(crate) use native::{check_native, create_native, import_native};
#[cfg(windows)]
pub(crate) use parts::Origin;
pub use parts::Plane;
pub(crate) use parts::{Parts, create_local};
