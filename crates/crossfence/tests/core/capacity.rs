//! The sizes and counts of docs/limits.md work, and one more is refused.

use crossfence::ErrorKind::*;
use crossfence::{Device, Format, Mode, Receiver, Route, Sender, TextureDesc};
use crossfence_testkit::{LONG, Peer, assert_same_bytes, eventually, noise, unique_name};

use crate::support::*;

/// Sets the soft limit of descriptors, under a hard one that is far below the usual 524,288.
pub fn allow_descriptors(_count: u64) {
    #[cfg(target_os = "linux")]
    {
        use rustix::process::{Resource, Rlimit, setrlimit};
        setrlimit(Resource::Nofile, Rlimit { current: Some(_count), maximum: Some(8192) }).unwrap();
    }
}

/// Each row of a texture that is too large to copy: its offset, and its own part of one picture.
fn each_row(texture: &crossfence::Texture, step: usize, mut action: impl FnMut(u64, &[u8])) {
    let (desc, layout) = (texture.desc(), texture.host_memory().unwrap().layout());
    let (rows, len) = (desc.height as usize, (desc.packed_len() / u64::from(desc.height)) as usize);
    let picture = noise(len + rows, 1);
    for row in (0..rows).rev().step_by(step) {
        action(row as u64 * layout.planes()[0].stride, &picture[row..][..len]);
    }
}

#[test]
fn the_largest_frames_arrive() {
    const FRAMES: [(TextureDesc, usize); 2] = [
        (TextureDesc::new(16_384, 16_384, Format::Rgba8), 1),
        (TextureDesc::new(TextureDesc::MAX_SIDE, TextureDesc::MAX_SIDE, Format::R8), 1000),
    ];
    for (index, (desc, step)) in FRAMES.into_iter().enumerate() {
        let name = unique_name("large");
        let mut sender = Sender::new(&Device::cpu(), &name, desc).unwrap();
        let frame = sender.acquire(LONG).unwrap();
        let memory = frame.texture().host_memory().unwrap();
        each_row(frame.texture(), step, |at, row| memory.write_at(at, row).unwrap());
        frame.publish().unwrap();
        let mut peer = Peer::spawn(|parent| {
            let (desc, step) = FRAMES[parent.receive::<usize>()];
            let mut receiver = receiver(&parent.receive::<String>());
            let (frame, mut found) = (receiver.next(LONG).unwrap(), Vec::new());
            assert_eq!((receiver.desc(), receiver.memory_route().taken), (desc, Route::Mapped));
            each_row(frame.texture(), step, |at, row| {
                found.resize(row.len(), 0);
                frame.texture().host_memory().unwrap().read_at(at, &mut found).unwrap();
                assert_same_bytes(&found, row, "a row");
            });
        });
        peer.send(index).send(&name);
        peer.join();
    }
}

/// A process with that many receivers, each of which takes every frame that it is told of.
fn audience(name: &str, count: usize) -> Peer {
    let mut peer = Peer::spawn(|parent| {
        allow_descriptors(4096);
        let name: String = parent.receive();
        let mut receivers: Vec<_> = (0..parent.receive()).map(|_: usize| receiver(&name)).collect();
        loop {
            let number: u64 = parent.send("ready").receive();
            for receiver in &mut receivers {
                assert_eq!(check(&receiver.next(LONG).unwrap()), number);
            }
        }
    });
    peer.send(name).send(count).expect("ready");
    peer
}

#[test]
fn a_stream_serves_64_receivers_under_the_usual_limits_and_256_at_most() {
    Peer::spawn(|_| {
        allow_descriptors(1024);
        let name = unique_name("stream");
        let (mut sender, mut numbers) = (sender(&name, Mode::Lossless), 1..);
        let mut serve = |sender: &mut Sender, peers: &mut [Peer]| {
            for number in numbers.by_ref().take(2) {
                publish(sender, [number]);
                peers.iter_mut().for_each(|peer| _ = peer.send(number).expect("ready"));
            }
        };
        let mut peers: Vec<_> = (0..4).map(|_| audience(&name, 16)).collect();
        assert_eq!(sender.receivers(), 64);
        serve(&mut sender, &mut peers);

        // The limit is kept by code that both systems share.
        #[cfg(windows)]
        if crossfence_testkit::is_wine() {
            crossfence_testkit::skip_part("Wine is too slow for 256 receivers");
            return;
        }
        allow_descriptors(4096);
        peers.push(audience(&name, 256 - 64));
        fails(Receiver::open(&Device::cpu(), &name), TooManyObjects)
            .saying("at most 256 receivers");
        serve(&mut sender, &mut peers);
        peers.remove(0).kill();
        eventually("they have gone", || sender.receivers() == 256 - 16);
        peers.push(audience(&name, 1));
        serve(&mut sender, &mut peers);
    })
    .join();
}
