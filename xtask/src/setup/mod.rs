//! What the tasks install, fetch or build before they can run.

mod apt;
pub mod cache;
pub mod cargo_tool;
pub mod chromium;
pub mod cross;
pub mod debian_root;
pub mod gstreamer;
mod needs;
pub mod python;
pub mod release;
pub mod spout;

pub use needs::Needs;
