//! Wine's Vulkan loads no Windows layers. This crate's DLL, put beside a program as `vulkan-1.dll`
//! and `winevulkan.dll`, is as much of a loader as one layer needs.
//!
//! Without [`LAYER_VARIABLE`] it hands out Wine's own functions.

// It is the border between a program and two libraries, and its callers keep Vulkan's rules.
#![allow(unsafe_code)]

#[cfg(windows)]
mod chain;
#[cfg(windows)]
mod shared_gpu_resource;

/// The path of the layer's library.
pub const LAYER_VARIABLE: &str = "CROSSFENCE_TEST_LAYER";
