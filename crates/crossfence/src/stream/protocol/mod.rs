//! What a sender and a receiver share: their messages, and the layout of their mailbox.

use std::fmt;

use crate::ipc::wire::wire_enum;

pub(crate) mod cells;
pub(crate) mod frame_info;
pub(crate) mod mailbox;
pub(crate) mod message;
#[cfg(test)]
mod version_1_tests;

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
