//! A named ring of frames with one sender and many receivers.
//!
//! Receivers share nothing with each other. Each has a connection to the sender, which carries
//! handles and tells of death, and a [`mailbox`], through which frames are offered and returned.

use std::fmt;

use crate::ipc::wire::wire_enum;

mod cells;
mod connection;
#[cfg(test)]
mod fixtures;
mod frame;
mod frame_info;
#[cfg(fuzzing)]
pub(crate) mod fuzzing;
mod inlet;
mod mailbox;
mod message;
mod negotiate;
mod outlet;
mod receiver;
mod reserved;
mod ring;
mod send_frame;
mod sender;
mod sender_options;
mod source;
mod switchboard;

pub use frame::Frame;
pub use frame_info::{AlphaMode, ColorSpace, MAX_METADATA_LEN};
pub(crate) use message::Greeting;
pub use message::StreamStatus;
pub(crate) use negotiate::probe;
pub use receiver::{Receiver, ReceiverOptions};
pub use reserved::Reserved;
pub use send_frame::SendFrame;
pub use sender::Sender;
pub use sender_options::SenderOptions;

/// What happens when a receiver is slower than its sender.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Mode {
    /// The sender never waits. The receiver gets the newest frame, and the count that it missed.
    #[default]
    Latest,
    /// The sender waits. Every attached receiver gets every frame.
    Lossless,
}
wire_enum!(Mode, "mode", { Latest = 1, Lossless = 2 });

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Latest => "latest",
            Self::Lossless => "lossless",
        })
    }
}
