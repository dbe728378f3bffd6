//! The commands of `cargo xtask`, and the steps that they share.

pub mod bench;
pub mod dist;
pub mod fuzz;
pub mod header;
pub mod lint;
mod python;
pub mod semver;
pub mod soak;
pub mod test;
