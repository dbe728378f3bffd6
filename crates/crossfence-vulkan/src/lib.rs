//! The Vulkan device of [`crossfence`].
//!
//! A [`VulkanDevice`] [adopts](VulkanDevice::adopt) the program's own device or
//! [makes one](VulkanDevice::new), and serves wherever a [`crossfence::Device`] is asked for. It
//! gives back Vulkan's real objects:
//!
#![cfg_attr(all(doctest, not(test_drivers)), doc = "```ignore")]
#![cfg_attr(any(not(doctest), test_drivers), doc = "```")]
//! use std::time::Duration;
//! use crossfence::{Format, Sender, TextureDesc};
//! use crossfence_vulkan::VulkanDevice;
//!
//! let name = "camera";
//! # let name = crossfence_testkit::unique_name(name);
//! let device = VulkanDevice::new()?;
//! let mut sender = Sender::new(&device, name, TextureDesc::new(1280, 720, Format::Rgba8))?;
//! let frame = sender.acquire(Duration::from_secs(1))?;
//! let image = device.image(frame.texture())?;
//! // Record work on `image`, and submit it to `*device.lock_queue()`.
//! let number = frame.publish()?;
//! assert_eq!(number, 1);
//! # Ok::<(), crossfence::Error>(())
//! ```
//!
//! While a texture or buffer is acquired, it belongs to the device's queue family, and an image is
//! in layout `GENERAL`; leave it so. Submit the work that uses it to the device's queue. The
//! barriers and ownership transfers before and after are crossfence's.
//!
//! [`BinaryFence`], [`BinarySemaphore`] and [`TimelineSemaphore`] export and import the driver's
//! own synchronisation objects under Vulkan's rules. A [`crossfence::DeviceFence`] works on every
//! driver, and is never left waiting for a dead peer.
//!
//! # Compatibility
//!
//! Signatures here name the types of [`ash`] 0.38, which is re-exported. Later releases
//! keep to that version.

// This crate is the border to the driver.
#![allow(unsafe_code)]

mod abilities;
mod backend;
mod commands;
mod completion;
mod context;
mod create;
mod device;
mod error;
mod existing;
#[cfg(windows)]
mod keyed_mutex;
mod memory;
mod os;
mod queue;
mod queue_owner;
mod submit;
mod sync;

pub use abilities::Abilities;
pub use ash;
pub use context::identify;
pub use create::DeviceOptions;
use crossfence::internal::util::lock;
pub use device::{QueueGuard, VulkanDevice};
pub use existing::{ExistingDevice, wanted_extensions};
#[cfg(windows)]
pub use keyed_mutex::KeyedTextureGuard;
pub use memory::Plane;
pub use sync::{BinaryFence, BinarySemaphore, Permanence, TimelineSemaphore};

/// **Not public API.** This is for crossfence's own crates, which require this exact version. Any
/// release may change or remove any of it.
#[doc(hidden)]
pub mod internal {
    // A vendor's OpenGL driver has the faults of its Vulkan one, so `crossfence-gl` needs these too.
    #[cfg(target_os = "linux")]
    pub use crate::os::{lend_memory, lend_sync};
    pub use crate::queue_owner::{Batch, Objects, QueueOwner, adopt};
}
