//! The OpenGL device of [`crossfence`].
//!
//! A [`GlDevice`] [adopts](GlDevice::adopt) the program's current context or
//! [makes a headless one](GlDevice::new), and serves wherever a [`crossfence::Device`] is
//! asked for. It gives back OpenGL's real objects:
//!
//! ```no_run
//! use std::time::Duration;
//! use crossfence::Receiver;
//! use crossfence_gl::{DeviceOptions, GlDevice};
//!
//! // SAFETY: the program's context is current, and outlives everything below.
//! let device = unsafe { GlDevice::adopt(&DeviceOptions::new()) }?;
//! let mut receiver = Receiver::open(&device, "camera")?;
//! let frame = receiver.next(Duration::from_secs(1))?;
//! let texture = device.texture(frame.texture())?;
//! // Bind `texture` to `GL_TEXTURE_2D` and draw. Dropping the frame gives it back after that.
//! # Ok::<(), crossfence::Error>(())
//! ```
//!
//! - **Rows.** Row 0, at `t = 0` and `gl_FragCoord.y = 0.5`, is the top of the picture. No route
//!   flips it, so a program that draws for a window flips once itself.
//! - **BGRA** is stored as RGBA with red and blue exchanged. See [`Plane::is_bgra`].
//! - **State.** Every call restores the bindings and pixel state that it touches.
//! - **Threads.** See [`GlDevice::adopt`].
//!
//! # Compatibility
//!
//! Signatures here name the types of [`glow`] 0.18, which is re-exported. Later releases
//! keep to that version.

// This crate is the border to the driver.
#![allow(unsafe_code)]

mod allocator;
mod backend;
mod calls;
mod context;
mod device;
mod error;
mod features;
mod memory;
mod objects;
mod os;
mod semaphore;
mod state;
mod submit;
mod vulkan_sync_point;

use crossfence::internal::util::lock;
pub use device::{Abilities, DeviceOptions, GlDevice};
pub use glow;
pub use memory::Plane;
