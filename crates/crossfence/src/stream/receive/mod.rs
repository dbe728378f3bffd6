//! The receiving end.
//!
//! A [`Receiver`] has one [`session`] with each run of its sender. The session chooses its routes in
//! [`negotiate`], keeps the sender's memory in [`slots`], and shares a [`connection`] with each
//! [`Frame`] that it delivers.

mod connection;
mod frame;
mod negotiate;
mod options;
mod receiver;
mod session;
mod slots;

pub use frame::Frame;
pub(crate) use negotiate::probe;
pub use options::ReceiverOptions;
pub use receiver::Receiver;
