use std::time::Duration;

use crossfence::{
    ErrorKind, Format, Mode, Receiver, ReceiverOptions, Route, Sender, SenderOptions, TextureDesc,
};
use crossfence_testkit::{LONG, Parent};

use super::{begin, start};
use crate::contents::{all_textures, assert_filled, buffers, fill};
use crate::side::Side;

/// Runs both roles once with no demand, and once for each other route that the pair has.
/// `routed_as` gives the side whose routes a side has for this kind of frame.
fn on_each_route(
    from: Side,
    to: Side,
    routed_as: fn(Side) -> Side,
    send: fn(&mut Parent),
    receive: fn(&mut Parent),
) {
    let usual = routed_as(from).usual_route_to(routed_as(to));
    for route in routed_as(from).routes_to(routed_as(to)) {
        let (mut sender, mut receiver, _) = start((from, send), (to, receive));
        let sync = if route == Route::Native { from.sync_route_to(to) } else { Route::Mapped };
        sender.send(route != usual).send(route);
        receiver.send(route != usual).send(route).send(sync);
        receiver.join();
        sender.join();
    }
}

fn sender_options(parent: &mut Parent) -> SenderOptions {
    let options = SenderOptions::new().mode(Mode::Lossless);
    match (parent.receive(), parent.receive()) {
        (true, route) => options.route(route),
        (false, _) => options,
    }
}

/// The options, and the routes of memory and sync that must come of them.
fn receiver_options(parent: &mut Parent) -> (ReceiverOptions, Route, Route) {
    let options = ReceiverOptions::new().wait_for_sender(LONG);
    let (is_demanded, route, sync) = (parent.receive(), parent.receive(), parent.receive());
    (if is_demanded { options.route(route) } else { options }, route, sync)
}

/// One stream changes through every format and size.
pub fn stream_of_textures(from: Side, to: Side) {
    let send: fn(&mut Parent) = |parent| {
        let ((device, name), options) = (begin(parent), sender_options(parent));
        let first = all_textures().next().unwrap();
        let mut sender = Sender::with_options(&device, name, first, &options).unwrap();
        sender.wait_for_receivers(1, LONG).unwrap();
        for (desc, seed) in all_textures().zip(1..) {
            sender.set_desc(desc).unwrap();
            let mut frame = sender.acquire(LONG).unwrap();
            fill(frame.texture(), seed);
            frame.set_metadata(format!("{desc:?}").as_bytes()).unwrap();
            assert_eq!(frame.publish().unwrap(), seed);
        }
        sender.flush(LONG).unwrap();
    };
    on_each_route(
        from,
        to,
        |side| side,
        send,
        |parent| {
            let ((device, name), (options, route, sync)) =
                (begin(parent), receiver_options(parent));
            let mut receiver = Receiver::with_options(&device, name, &options).unwrap();
            assert_eq!((receiver.memory_route().taken, receiver.sync_route().taken), (route, sync));
            for (desc, seed) in all_textures().zip(1..) {
                let frame = receiver.next(LONG).unwrap();
                let (texture, choice) = (frame.texture(), frame.texture().route());
                assert_eq!((frame.number(), frame.missed(), texture.desc()), (seed, 0, desc));
                assert_eq!(frame.metadata(), format!("{desc:?}").as_bytes());
                assert_eq!(choice.taken, route, "{desc:?}: {choice}");
                let better: Vec<_> = Route::ALL.iter().copied().filter(|&it| it < route).collect();
                let explained = choice.rejected.iter().filter(|it| !it.reason.is_empty());
                assert_eq!(explained.map(|it| it.route).collect::<Vec<_>>(), better);
                assert_filled(texture, seed);
            }
            assert_eq!(receiver.next(LONG).unwrap_err().kind(), ErrorKind::Ended);
        },
    );
}

/// Each size is sent often enough for the ring to come round.
pub fn stream_of_buffers(from: Side, to: Side) {
    const REPEATS: usize = 12;
    let send: fn(&mut Parent) = |parent| {
        let ((device, name), options) = (begin(parent), sender_options(parent));
        let mut sender =
            Sender::with_options(&device, name, buffers().next().unwrap(), &options).unwrap();
        sender.wait_for_receivers(1, LONG).unwrap();
        for (desc, seed) in buffers().flat_map(|desc| [desc; REPEATS]).zip(1..) {
            sender.set_desc(desc).unwrap();
            let frame = sender.acquire(LONG).unwrap();
            fill(frame.buffer(), seed);
            frame.publish().unwrap();
        }
        sender.flush(LONG).unwrap();
    };
    on_each_route(from, to, Side::for_buffers, send, |parent| {
        let ((device, name), (options, route, _)) = (begin(parent), receiver_options(parent));
        let mut receiver = Receiver::open_buffers(&device, name, &options).unwrap();
        for (desc, seed) in buffers().flat_map(|desc| [desc; REPEATS]).zip(1..) {
            let frame = receiver.next(LONG).unwrap();
            assert_eq!((frame.buffer().desc(), frame.buffer().route().taken), (desc, route));
            assert_filled(frame.buffer(), seed);
        }
    });
}

pub const SMALL: TextureDesc = TextureDesc::new(320, 200, Format::Rgba8);

/// Publishes as fast as it can, each frame filled by its number, until the process is killed.
pub fn publish_without_end(parent: &mut Parent) {
    let (device, name) = begin(parent);
    let mut sender = Sender::new(&device, name, SMALL).unwrap();
    sender.wait_for_receivers(1, LONG).unwrap();
    for number in 1.. {
        let frame = sender.acquire(LONG).unwrap();
        fill(frame.texture(), number);
        frame.publish().unwrap();
        std::thread::sleep(Duration::from_micros(200));
    }
}

pub fn attach(device: &crossfence::Device, name: &str) -> Receiver {
    Receiver::with_options(device, name, &ReceiverOptions::new().wait_for_sender(LONG)).unwrap()
}

/// In `latest` mode the sender runs on while the receiver holds a frame.
pub fn held_frames_stay_whole(from: Side, to: Side) {
    let receive: fn(&mut Parent) = |parent| {
        let (device, name) = begin(parent);
        let mut receiver = attach(&device, &name);
        for _ in 0..3 {
            let held = receiver.next(LONG).unwrap();
            let mut last = held.number();
            while last < held.number() + 30 {
                let frame = receiver.next(LONG).unwrap();
                assert_eq!(frame.number(), last + 1 + frame.missed());
                last = frame.number();
                assert_filled(frame.texture(), last);
            }
            assert_filled(held.texture(), held.number());
        }
        parent.send(receiver.memory_route().taken);
    };
    let (sender, mut receiver, _) = start((from, publish_without_end), (to, receive));
    from.assert_usual_route(to, receiver.receive());
    receiver.join();
    sender.kill();
}
