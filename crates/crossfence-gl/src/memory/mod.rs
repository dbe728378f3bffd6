//! Textures and buffers: what they are made of, where their memory comes from, and how they are
//! copied.

mod host;
mod host_copy;
mod native;
mod storage;
mod transfer;

pub(crate) use host::{host_layout, import_host};
pub(crate) use host_copy::GlHostCopy;
pub(crate) use native::Importer;
pub use storage::Plane;
pub(crate) use storage::{GlAllocation, Storage};
#[cfg(target_os = "linux")]
pub(crate) use storage::{Shape, shapes};
