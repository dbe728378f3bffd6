//! The sending end.
//!
//! A frame's way, and the module for each part of it:
//!
//! 1. The [`Sender`] takes a slot of the [`ring`]. The slot's [`memory`] comes from the
//!    [`allocator`], or is the user's own ([`foreign`]). The user has it as a [`SendFrame`] or a
//!    [`FrameSlot`].
//! 2. The [`stream`] makes it a [`publication`], and gives the device any work that it takes.
//! 3. Once the device and the frame's [`write_fences`] are done, the [`state`] offers it to its
//!    [`subscribers`], in order. Some get a copy.
//! 4. When the last [`subscriber`] has given it back, the ring frees the slot.
//!
//! One lock, in [`shared`], guards the state. The user's threads meet there with the device's,
//! with the one that attaches receivers ([`server`]), and with the sender's own two ([`watcher`]
//! and [`callbacks`]).

mod allocator;
mod callbacks;
mod foreign;
mod frame_slot;
mod give_backs;
mod memory;
mod options;
mod publication;
mod publish_options;
mod rate;
mod ring;
mod send_frame;
mod sender;
mod server;
mod shared;
mod state;
mod stream;
mod subscriber;
mod subscribers;
mod trials;
mod watcher;
mod write_fences;

pub use frame_slot::FrameSlot;
pub use options::{SenderOptions, Shortage};
pub use publish_options::PublishOptions;
pub use send_frame::SendFrame;
pub use sender::Sender;
