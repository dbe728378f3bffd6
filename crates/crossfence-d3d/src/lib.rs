//! The Direct3D devices of crossfence. On other systems than Windows this crate is empty.

// Ahead of the example, which builds only there.
#![cfg(windows)]
//!
//! [`D3d11Device`], [`D3d12Device`], [`D3d10Device`] and [`D3d9Device`] each adopt the program's
//! own device or make one, and serve wherever a [`crossfence::Device`] is asked for. They give back
//! Direct3D's real objects:
//!
#![cfg_attr(all(doctest, not(test_drivers)), doc = "```ignore")]
#![cfg_attr(any(not(doctest), test_drivers), doc = "```")]
//! use std::time::Duration;
//! use crossfence::{Format, Sender, TextureDesc};
//! use crossfence_d3d::D3d11Device;
//!
//! let name = "camera";
//! # let name = crossfence_testkit::unique_name(name);
//! let device = D3d11Device::new()?;
//! let mut sender = Sender::new(&device, name, TextureDesc::new(1280, 720, Format::Rgba8))?;
//! let frame = sender.acquire(Duration::from_secs(1))?;
//! let texture = device.texture(frame.texture())?;
//! // Draw into `texture` with `device.context()`.
//! let number = frame.publish()?;
//! assert_eq!(number, 1);
//! # Ok::<(), crossfence::Error>(())
//! ```
//!
//! The `share_` and `open_` methods of each device serve programs that use only Direct3D, and
//! [`dxgi`] finds the adapter on which a handle opens.
//!
//! # Compatibility
//!
//! Signatures here name the types of [`windows`] 0.62, which is re-exported. Later releases
//! keep to that version.

// This crate is the border to the driver.
#![allow(unsafe_code)]

mod d3d10;
mod d3d11;
mod d3d12;
mod d3d9;
mod driver;
pub mod dxgi;
mod engine;
mod error;
mod facts;
mod handles;
mod keyed_mutex;
mod rows;
mod shape;
mod system;

use crossfence::internal::util::lock;
pub use d3d9::D3d9Device;
pub use d3d10::D3d10Device;
pub use d3d11::D3d11Device;
pub use d3d12::D3d12Device;
pub use engine::{Abilities, Plane};
pub use keyed_mutex::KeyedTextureGuard;
pub use windows;

/// **Not public API.** This is for crossfence's own crates, which require this exact version. Any
/// release may change or remove any of it.
#[doc(hidden)]
pub mod internal {
    pub use crate::d3d12::lend;
}

/// What `slot` holds, made on first use. A failure is tried again the next time.
fn made_once<T: Clone>(
    slot: &std::sync::Mutex<Option<T>>,
    make: impl FnOnce() -> crossfence::Result<T>,
) -> crossfence::Result<T> {
    match &mut *lock(slot) {
        Some(made) => Ok(made.clone()),
        empty => Ok(empty.insert(make()?).clone()),
    }
}
