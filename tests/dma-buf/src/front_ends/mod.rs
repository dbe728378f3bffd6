//! Foreign dma-bufs through the C library and through `crossfencesink`.

use crossfence::{Format, Receiver, Route, TextureDesc};
use crossfence_testkit::{LONG, Parent, Peer};

use crate::contents::assert_filled;
use crate::devices::{self, SIDES};
use crate::import::{Place, lay_out};
use crate::kernel::Udmabuf;

mod c_library;
#[cfg(feature = "gstreamer")]
mod gstreamer;

#[cfg(not(feature = "gstreamer"))]
#[test]
fn gstreamer() {
    crossfence_testkit::missing("the feature `gstreamer`");
}

/// As in `camera.c`.
const DESC: TextureDesc = TextureDesc::new(50, 30, Format::Nv12);

/// Padded planes in one dma-buf, and in two.
const LAYOUTS: [[Place; 2]; 2] =
    [[(0, 4096, 256), (0, 16_384, 192)], [(0, 512, 192), (1, 4096, 320)]];

fn dma_bufs(places: &[Place], seed: u64) -> [Udmabuf; 2] {
    lay_out(DESC.into(), places, seed).map(|bytes| Udmabuf::new(&bytes))
}

/// A receiver on the CPU and one on Vulkan, each in a process of its own.
struct Receivers([Peer; 2]);

impl Receivers {
    fn attach(name: &str) -> Self {
        Self(SIDES.map(|side| {
            let mut peer = Peer::spawn(receive);
            peer.send(side).send(name).expect("attached");
            peer
        }))
    }

    /// Has each take a frame with the contents of `seed`, and then shows that it is `buffers` itself:
    /// a later write arrives too.
    fn expect_in_place(&mut self, buffers: &[Udmabuf; 2], places: &[Place], seed: u64) {
        for peer in &mut self.0 {
            assert_eq!(peer.send(seed).receive::<Route>(), Route::Native);
        }
        for (buffer, bytes) in buffers.iter().zip(lay_out(DESC.into(), places, seed + 1)) {
            buffer.write(&bytes);
        }
        for peer in &mut self.0 {
            peer.send(seed + 1).expect("given back");
        }
    }
}

fn receive(parent: &mut Parent) {
    let device = devices::open(&parent.receive::<String>());
    let mut receiver = Receiver::open(&device, parent.receive::<String>()).unwrap();
    parent.send("attached");
    loop {
        let seed = parent.receive();
        let frame = receiver.next(LONG).unwrap();
        assert_filled(frame.texture(), seed);
        parent.send(receiver.memory_route().taken);
        assert_filled(frame.texture(), parent.receive());
        drop(frame);
        parent.send("given back");
    }
}
