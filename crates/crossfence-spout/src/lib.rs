//! Sends textures to Spout programs, such as OBS, TouchDesigner and Resolume, and receives theirs.
//! On other systems than Windows this crate is empty.

// Ahead of the example, which builds only there.
#![cfg(windows)]
//!
//! ```no_run
//! use std::time::Duration;
//! use crossfence_d3d::D3d11Device;
//! use crossfence_spout::{SpoutReceiver, senders};
//!
//! for sender in senders()? {
//!     let device = D3d11Device::on_adapter(&sender.adapter()?)?;
//!     let mut receiver = SpoutReceiver::open(&device, &sender.name)?;
//!     let pixels = receiver.next(Duration::from_secs(1))?.texture().to_vec()?;
//! }
//! # Ok::<(), crossfence::Error>(())
//! ```
//!
//! A Spout sender has one texture, under one lock, and no fence. So a frame holds every other
//! program up while it lives, and ending one waits for the GPU. Spout programs give up on the lock
//! after 67 ms: copy, and let go.

mod info;
mod kernel;
mod maps;
mod receiver;
mod registry;
mod sender;
mod spout_lock;

use crossfence::internal::util::err;
pub use info::SenderInfo;
pub use receiver::{SpoutFrame, SpoutReceiver};
pub use registry::{active_sender, senders};
pub use sender::{SpoutSendFrame, SpoutSender};
