//! A named ring of frames with one sender and many receivers.
//!
//! Receivers share nothing with each other. Each has a connection to the sender, which carries
//! handles and tells of death, and a mailbox, through which frames are offered and given back.
//! [`protocol`] has both. [`send`] and [`receive`] stand on it, and know nothing of each other.

#[cfg(fuzzing)]
pub(crate) mod fuzzing;
mod protocol;
mod receive;
mod send;

pub use protocol::Mode;
pub use protocol::frame_info::{AlphaMode, ColorSpace, MAX_METADATA_LEN};
pub(crate) use protocol::message::Greeting;
pub use protocol::message::StreamStatus;
pub(crate) use receive::probe;
pub use receive::{Frame, Receiver, ReceiverOptions};
pub use send::{FrameSlot, PublishOptions, SendFrame, Sender, SenderOptions, Shortage};
