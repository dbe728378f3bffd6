//! `VK_LAYER_CROSSFENCE_external`: a Vulkan layer that adds shareable fences, semaphores and memory
//! to a driver that lacks them.
//!
//! The shared library is the layer, and `crossfence layer run` starts a program with it. This crate
//! has no Rust API.

// All but `installation` is the border between a Vulkan program and its driver. Every entry point
// has the same contract: its arguments are valid as the Vulkan specification defines it.
#![allow(unsafe_code)]

use crossfence::internal::util::lock;

mod capabilities;
mod chain;
mod device;
mod dispatch;
mod fence;
mod host_wait;
#[deny(unsafe_code)]
mod installation;
mod instance;
#[doc(hidden)]
mod loader;
mod memory;
mod objects;
mod payload;
mod queue;
mod semaphore;
mod support;
mod swapchain;
mod sys;

/// **Not public API.** This is for crossfence's own crates, which require this exact version. Any
/// release may change or remove any of it.
#[doc(hidden)]
pub mod internal {
    pub use crossfence_layer_embed::library_bytes;

    pub use crate::installation::Installation;

    /// The loader's interface to a layer, for the tests' own loader under Wine.
    pub mod loader {
        pub use crate::loader::*;
    }

    /// The layer's name, as `VK_INSTANCE_LAYERS` and `vkCreateInstance` take it.
    pub const NAME: &str = "VK_LAYER_CROSSFENCE_external";
}

/// Runs the body of an entry point that returns a code.
fn code(body: impl FnOnce() -> ash::prelude::VkResult<()>) -> ash::vk::Result {
    body().err().unwrap_or(ash::vk::Result::SUCCESS)
}
