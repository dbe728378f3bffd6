//! Spout, which only Windows has. Both modules give the same items.

use crossfence::Format;

#[cfg(windows)]
mod windows;
#[cfg(windows)]
pub use windows::{SpoutInput, SpoutOutput, list};

#[cfg(not(windows))]
mod elsewhere;
#[cfg(not(windows))]
pub use elsewhere::{SpoutInput, SpoutOutput, list};

#[derive(Clone, PartialEq)]
pub struct Listed {
    pub name: String,
    pub width: u32,
    pub height: u32,
    pub format: Option<Format>,
    pub program: String,
}
