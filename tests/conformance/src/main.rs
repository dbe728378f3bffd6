//! Sharing between real processes on real drivers. Any validation message fails a test.

mod contents;
#[cfg(windows)]
mod direct3d;
mod opengl;
mod pairs;
mod promises;
mod scenarios;
mod side;
mod vulkan;
#[cfg(feature = "wgpu")]
mod wgpu;
