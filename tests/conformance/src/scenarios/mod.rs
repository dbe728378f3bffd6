//! What every pair of devices must do. Each side runs in a process of its own.

mod deaths;
mod frame_slots;
mod objects;
mod streams;

pub use deaths::{killed_receiver, killed_sender, killed_signaller};
pub use frame_slots::lent_and_foreign_frames;
pub use objects::shared_objects;
pub use streams::{
    attach, held_frames_stay_whole, publish_without_end, stream_of_buffers, stream_of_textures,
};

use crossfence::Device;
use crossfence_testkit::{Parent, Peer, unique_name};

use crate::side::Side;

/// Makes a test of each scenario, from one side to the other.
macro_rules! tests {
    ($from:expr, $to:expr; $($scenario:ident),+) => {$(
        #[test]
        fn $scenario() {
            crate::scenarios::$scenario($from, $to);
        }
    )+};
}
pub(crate) use tests;

/// Starts both sides, and gives them one new name.
pub fn start(
    (from, first): (Side, fn(&mut Parent)),
    (to, second): (Side, fn(&mut Parent)),
) -> (Peer, Peer, String) {
    let name = unique_name("conformance");
    let mut first = from.spawn(first);
    let mut second = to.spawn(second);
    first.send(&name);
    second.send(&name);
    (first, second, name)
}

/// A role's half of [`start`].
pub fn begin(parent: &mut Parent) -> (Device, String) {
    (parent.receive::<Side>().open(), parent.receive())
}
