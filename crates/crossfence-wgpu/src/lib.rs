//! The wgpu device of [`crossfence`].
//!
//! A [`WgpuDevice`] serves wherever a [`crossfence::Device`] is asked for, and gives back wgpu's
//! own textures and buffers. The program needs no `unsafe`.
//!
//! ```no_run
//! use std::time::Duration;
//! use crossfence::{Format, Sender, TextureDesc};
//! use crossfence_wgpu::WgpuDevice;
//!
//! let device = WgpuDevice::new()?;
//! let mut sender = Sender::new(&device, "camera", TextureDesc::new(1920, 1080, Format::Rgba8))?;
//! let frame = sender.acquire(Duration::from_secs(1))?;
//! let view = device.texture(frame.texture())?.create_view(&Default::default());
//! // Record work on `view` with `device.raw()`, and submit it to `device.queue()`.
//! frame.publish()?;
//! # Ok::<(), crossfence::Error>(())
//! ```
//!
//! A `wgpu::Texture` or `wgpu::Buffer` is lent for one frame, like a surface's texture: ask for it
//! each time, and submit the work that uses it before the frame is published or dropped. After
//! that, wgpu refuses a clone or a view of shared memory as destroyed.
//!
//! # Compatibility
//!
//! Signatures here name the types of [`wgpu`] 31, which is re-exported. Later releases
//! keep to that version.

mod allocation;
mod backend;
mod device;
mod error;
mod gpu;
mod interop;
mod objects;
mod queue;
mod transfer;

use crossfence::internal::util::lock;
pub use device::WgpuDevice;
pub use interop::identify;
pub use objects::Plane;
pub use wgpu;
