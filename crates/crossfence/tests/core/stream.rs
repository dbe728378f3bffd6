//! What a stream delivers.

use std::collections::{HashSet, VecDeque};
use std::time::Duration;

use crossfence::ErrorKind::*;
use crossfence::{
    Access, AlphaMode, BufferDesc, ColorSpace, Device, Format, MAX_METADATA_LEN, Mode, Receiver,
    ReceiverOptions, Route, Sender, SenderOptions, TextureDesc,
};
use crossfence_testkit::{LONG, Peer, SHORT, noise, unique_name};

use crate::support::*;

/// An attached receiver. It answers "next" with a frame's number and missed count, or the error.
/// "hold" keeps the frame as well, and "check" checks the kept ones and gives their count.
pub fn remote_receiver(name: &str) -> Peer {
    let mut peer = Peer::spawn(|parent| {
        let mut receiver = receiver(&parent.receive::<String>());
        assert_eq!(receiver.memory_route().taken, Route::Mapped);
        parent.send("attached");
        let mut held = Vec::new();
        loop {
            let order: String = parent.receive();
            if order == "check" {
                parent.send(held.iter().map(check).collect::<HashSet<_>>().len());
                continue;
            }
            match receiver.next(FOREVER) {
                Ok(frame) => {
                    parent.send(format_args!("{} missed {}", check(&frame), frame.missed()));
                    held.extend((order == "hold").then_some(frame));
                }
                Err(error) => _ = parent.send(format_args!("{:?}", error.kind())),
            }
        }
    });
    peer.send(name).expect("attached");
    peer
}

#[test]
fn latest_gives_the_newest_frame_and_the_count_missed() {
    let name = unique_name("stream");
    let mut sender = sender(&name, Mode::Latest);
    let mut peer = remote_receiver(&name);
    publish(&mut sender, 1..=3);
    peer.send("next").expect("3 missed 2");
    publish(&mut sender, [4]);
    peer.send("next").expect("4 missed 0");
    publish(&mut sender, 5..=50);
    peer.send("next").expect("50 missed 45");
}

#[test]
fn a_late_joiner_starts_at_the_newest_frame_or_in_lossless_at_the_next() {
    for (mode, first) in [(Mode::Latest, "5 missed 0"), (Mode::Lossless, "6 missed 0")] {
        let name = unique_name("stream");
        let mut sender = sender(&name, mode);
        publish(&mut sender, 1..=5);
        let mut peer = remote_receiver(&name);
        publish(&mut sender, (mode == Mode::Lossless).then_some(6));
        peer.send("next").expect(first);
    }
}

#[test]
fn no_frame_comes_twice_and_a_discarded_one_never() {
    let name = unique_name("stream");
    let mut sender = sender(&name, Mode::Latest);
    let mut receiver = receiver(&name);
    fails(receiver.next(POLL), Timeout);
    publish(&mut sender, [1]);
    assert_eq!(check(&receiver.next(POLL).unwrap()), 1);
    drop(sender.acquire(POLL).unwrap());
    fails(receiver.next(SHORT), Timeout);
    publish(&mut sender, [2]);
}

/// Three receivers hold frames for various times, and check them on arrival and before dropping.
fn stream_under_load(mode: Mode) {
    const FRAMES: u64 = 3000;
    let name = unique_name("stream");
    let mut sender = sender(&name, mode);
    let peers = [0, 1, 2].map(|kept| {
        let mut peer = Peer::spawn(|parent| {
            let mut receiver = receiver(&parent.receive::<String>());
            let (kept, mut held, mut last) = (parent.receive(), VecDeque::new(), 0);
            parent.send("attached");
            while last < FRAMES {
                let frame = receiver.next(FOREVER).unwrap();
                assert_eq!(check(&frame), last + frame.missed() + 1);
                assert!(receiver.mode() == Mode::Latest || frame.missed() == 0);
                last = frame.number();
                held.push_back(frame);
                if last % 500 == 0 {
                    std::thread::sleep(SHORT);
                }
                if held.len() > kept {
                    check(&held.pop_front().unwrap());
                }
            }
            fails(receiver.next(FOREVER), Ended);
        });
        peer.send(&name).send(kept).expect("attached");
        peer
    });
    sender.wait_for_receivers(3, LONG).unwrap();
    publish(&mut sender, 1..=FRAMES);
    drop(sender);
    peers.into_iter().for_each(Peer::join);
}

#[test]
fn latest_frames_are_whole_and_in_order_under_load() {
    stream_under_load(Mode::Latest);
}

#[test]
fn lossless_gives_every_receiver_every_frame_under_load() {
    stream_under_load(Mode::Lossless);
}

#[test]
fn the_ring_grows_by_the_frames_held_and_those_never_change() {
    let name = unique_name("stream");
    let mut sender = sender(&name, Mode::Latest);
    let mut ring = HashSet::new();
    let mut send = |number| {
        let frame = sender.acquire(POLL).unwrap();
        ring.insert(frame.texture().host_memory().unwrap().as_ptr());
        frame.texture().write(&picture(SMALL, number)).unwrap();
        frame.publish().unwrap();
        ring.len()
    };
    assert_eq!((1..=10).map(&mut send).last(), Some(2));
    let mut peers = [(); 4].map(|()| remote_receiver(&name));
    for number in 11..=22 {
        send(number);
        peers[number as usize % 4].send("hold").receive::<String>();
    }
    assert_eq!((23..200).map(&mut send).last(), Some(4 * 3 + 2));
    for peer in &mut peers {
        peer.send("check").expect("3").send("next").expect("TooManyObjects");
    }
}

#[test]
fn a_lossless_sender_waits_for_the_slowest_receiver() {
    let name = unique_name("stream");
    let mut sender = sender(&name, Mode::Lossless);
    let (mut fast, mut slow) = (remote_receiver(&name), remote_receiver(&name));
    for number in 1..=3 {
        publish(&mut sender, [number]);
        fast.send("next").expect(&format!("{number} missed 0"));
    }
    fails(sender.acquire(SHORT), Timeout);
    slow.send("next").expect("1 missed 0");
    drop(sender.acquire(POLL).unwrap());
    fails(sender.flush(SHORT), Timeout);
    slow.send("next").send("next");
    sender.flush(LONG).unwrap();
}

#[test]
fn frames_are_numbered_as_they_are_published() {
    let name = unique_name("stream");
    let mut sender = sender(&name, Mode::Lossless);
    let mut peer = remote_receiver(&name);
    let frames = [(); 3].map(|()| sender.acquire(POLL).unwrap());
    fails(sender.acquire(POLL), TooManyObjects);
    for (frame, number) in frames.into_iter().rev().zip(1..) {
        frame.texture().write(&picture(SMALL, number)).unwrap();
        assert_eq!(frame.publish().unwrap(), number);
        peer.send("next").expect(&format!("{number} missed 0"));
    }
}

#[test]
fn size_and_format_change_while_old_frames_are_held() {
    let name = unique_name("stream");
    let mut sender = sender(&name, Mode::Lossless);
    let mut peer = Peer::spawn(|parent| {
        let options = ReceiverOptions::new().max_frames(13);
        let name: String = parent.receive();
        let mut receiver = Receiver::with_options(&Device::cpu(), name, &options).unwrap();
        let mut held = Vec::new();
        for (&format, side) in Format::ALL.iter().zip(1..) {
            held.push(receiver.next(FOREVER).unwrap());
            assert_eq!(receiver.desc(), TextureDesc::new(side * 7, side, format));
        }
        assert!(held.iter().map(check).eq(1..=Format::ALL.len() as u64));
    });
    peer.send(name);
    sender.wait_for_receivers(1, LONG).unwrap();
    for (&format, side) in Format::ALL.iter().zip(1..) {
        sender.set_desc(TextureDesc::new(side * 7, side, format)).unwrap();
        publish(&mut sender, [side.into()]);
    }
    peer.join();
}

#[test]
fn a_receiver_that_slept_through_many_resizes_gets_the_newest_frame() {
    let name = unique_name("stream");
    let mut sender = sender(&name, Mode::Latest);
    let mut peer = remote_receiver(&name);
    for width in 1..=40 {
        sender.set_desc(TextureDesc::new(width, 3, Format::R8)).unwrap();
        publish(&mut sender, [width.into()]);
    }
    while !peer.send("next").receive::<String>().starts_with("40 ") {}
}

#[test]
fn details_and_metadata_travel_with_their_frame() {
    let name = unique_name("stream");
    let mut sender = sender(&name, Mode::Lossless);
    let mut peer = Peer::spawn(|parent| {
        let before = crossfence::now();
        let mut receiver = receiver(&parent.receive::<String>());
        let labelled = receiver.next(FOREVER).unwrap();
        assert_eq!(labelled.metadata(), noise(MAX_METADATA_LEN, 1));
        assert_eq!(labelled.timestamp(), Duration::new(12, 345));
        assert_eq!(labelled.color_space(), ColorSpace::Bt2020Pq);
        assert_eq!(labelled.alpha_mode(), AlphaMode::Premultiplied);
        drop(labelled);
        parent.send("dropped");
        let plain = receiver.next(FOREVER).unwrap();
        assert_eq!(plain.metadata(), []);
        assert_eq!(plain.color_space(), ColorSpace::Unspecified);
        assert_eq!(plain.alpha_mode(), AlphaMode::Straight);
        assert!([before, plain.timestamp(), plain.handed_over_at(), crossfence::now()].is_sorted());
    });
    peer.send(name);
    sender.wait_for_receivers(1, LONG).unwrap();
    let mut frame = sender.acquire(POLL).unwrap();
    frame.set_metadata(&noise(MAX_METADATA_LEN, 1)).unwrap();
    fails(frame.set_metadata(&[0; MAX_METADATA_LEN + 1]), InvalidArgument).saying("4097");
    frame.set_timestamp(Duration::new(12, 345));
    frame.set_color_space(ColorSpace::Bt2020Pq);
    frame.set_alpha_mode(AlphaMode::Premultiplied);
    frame.publish().unwrap();
    peer.expect("dropped");
    publish(&mut sender, [2]);
    peer.join();
}

#[test]
fn a_stream_carries_buffers() {
    let name = unique_name("stream");
    let options = SenderOptions::new().mode(Mode::Lossless);
    let mut sender =
        Sender::with_options(&Device::cpu(), &name, BufferDesc::new(1), &options).unwrap();
    let mut peer = Peer::spawn(|parent| {
        let (device, name): (_, String) = (Device::cpu(), parent.receive());
        fails(Receiver::open(&device, &name), InvalidHandle).saying("buffers");
        let mut receiver = Receiver::open_buffers(&device, name, &ReceiverOptions::new()).unwrap();
        for size in [1, 4097, 1 << 20] {
            assert!(receiver.next(FOREVER).unwrap().buffer().to_vec().unwrap() == noise(size, 1));
        }
    });
    peer.send(name);
    sender.wait_for_receivers(1, LONG).unwrap();
    for size in [1, 4097, 1 << 20] {
        sender.set_desc(BufferDesc::new(size as u64)).unwrap();
        let frame = sender.acquire(LONG).unwrap();
        frame.buffer().write(&noise(size, 1)).unwrap();
        frame.publish().unwrap();
    }
    peer.join();
}

#[test]
fn the_route_is_the_worse_of_both_sides_and_can_be_demanded() {
    for sent in [Route::Mapped, Route::Copied] {
        let (name, options) = (unique_name("stream"), SenderOptions::new().route(sent));
        let mut sender = Sender::with_options(&Device::cpu(), &name, SMALL, &options).unwrap();
        assert_eq!(sender.memory_route().taken, sent);
        publish(&mut sender, 1..=3);
        let mut peer = Peer::spawn(|parent| {
            let (name, sent): (String, Route) = (parent.receive(), parent.receive());
            let open = |options| Receiver::with_options(&Device::cpu(), &name, &options);
            let any = ReceiverOptions::new;
            for (options, route) in [(any(), sent), (any().route(Route::Copied), Route::Copied)] {
                let mut receiver = open(options).unwrap();
                assert_eq!(check(&receiver.next(LONG).unwrap()), 3);
                let choice = receiver.memory_route();
                assert_eq!((choice.taken, receiver.sync_route().taken), (route, Route::Mapped));
                assert_eq!(choice.rejected.len(), route as usize);
                assert!(choice.rejected.iter().all(|it| !it.reason.is_empty()), "{choice}");
            }
            assert_eq!(open(any().route(Route::Mapped)).is_ok(), sent == Route::Mapped);
            fails(open(any().route(Route::Native)), Unsupported).saying("native");
            fails(open(any().sync_route(Route::Native)), Unsupported).saying("native");
        });
        peer.send(name).send(sent);
        peer.join();
    }
}

#[test]
fn bad_input_disturbs_no_running_stream() {
    let (device, name) = (Device::cpu(), unique_name("stream"));
    let mut sender = sender(&name, Mode::Lossless);
    let mut peer = remote_receiver(&name);
    publish(&mut sender, [1]);

    fails(Sender::new(&device, &name, SMALL), NameTaken);
    fails(sender.set_desc(TextureDesc::new(0, 1, Format::R8)), InvalidArgument).saying("0x1");
    fails(sender.wait_for_receivers(257, LONG), InvalidArgument);
    for count in [0, 14, 257, usize::MAX] {
        let options = ReceiverOptions::new().max_frames(count);
        fails(Receiver::with_options(&device, &name, &options), InvalidArgument);
    }
    fails(Receiver::open_buffers(&device, &name, &ReceiverOptions::new()), InvalidHandle);
    let frame = sender.acquire(POLL).unwrap();
    fails(frame.texture().write(&[0; 3]), InvalidArgument);
    fails(frame.texture().acquire(Access::Read), InvalidState);
    fails(sender.set_desc(TextureDesc::new(1, 1, Format::R8)), InvalidState);
    drop(frame);

    let mut second = receiver(&name);
    publish(&mut sender, [2]);
    let frame = second.next(POLL).unwrap();
    fails(frame.texture().write(&picture(SMALL, 0)), AccessDenied);
    fails(frame.texture().host_memory().unwrap().write_at(0, &[0]), AccessDenied);
    let passed_on =
        crossfence::Texture::import(&device, &frame.texture().handle().unwrap()).unwrap();
    assert_eq!(passed_on.to_vec().unwrap(), picture(SMALL, 2));
    fails(passed_on.write(&picture(SMALL, 0)), AccessDenied);

    assert_eq!((sender.desc(), sender.receivers()), (SMALL, 2));
    peer.send("next").expect("1 missed 0").send("next").expect("2 missed 0");
}
