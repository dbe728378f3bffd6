//! One side is killed, and the other must not be left waiting.

use crossfence::{
    CreateOptions, Device, DeviceFence, ErrorKind, Fence, Mode, Sender, SenderOptions,
};
use crossfence_testkit::{LONG, Parent, SHORT, eventually};

use super::streams::{SMALL, attach, publish_without_end};
use super::{begin, start};
use crate::contents::{assert_filled, fill};
use crate::side::Side;

pub fn killed_sender(from: Side, to: Side) {
    let receive: fn(&mut Parent) = |parent| {
        let (device, name) = begin(parent);
        let mut receiver = attach(&device, &name);
        let held = receiver.next(LONG).unwrap();
        assert_filled(held.texture(), held.number());
        parent.send("holding");
        let error = loop {
            match receiver
                .next(LONG)
                .and_then(|frame| Ok((frame.number(), frame.texture().to_vec()?)))
            {
                Ok((number, pixels)) => assert!(pixels == crate::contents::pixels(SMALL, number)),
                Err(error) => break error,
            }
        };
        assert_eq!(error.kind(), ErrorKind::Abandoned, "{error}");
        assert_filled(held.texture(), held.number());
        parent.send("abandoned").expect("go");
    };
    let (sender, mut receiver, name) = start((from, publish_without_end), (to, receive));
    receiver.expect("holding");
    sender.kill();
    receiver.expect("abandoned");
    Sender::new(&Device::cpu(), &name, SMALL).expect("the name is free while a frame is held");
    receiver.send("go");
    receiver.join();
}

/// The receiver dies while a lossless sender waits for it.
pub fn killed_receiver(from: Side, to: Side) {
    let send: fn(&mut Parent) = |parent| {
        let (device, name) = begin(parent);
        let options = SenderOptions::new().mode(Mode::Lossless);
        let mut sender = Sender::with_options(&device, name, SMALL, &options).unwrap();
        sender.wait_for_receivers(1, LONG).unwrap();
        for number in 1..=20 {
            if number == 5 {
                assert_eq!(sender.acquire(SHORT).unwrap_err().kind(), ErrorKind::Timeout);
                parent.send("waiting");
            }
            let frame = sender.acquire(LONG).unwrap();
            fill(frame.texture(), number);
            frame.publish().unwrap();
        }
        eventually("the receiver is forgotten", || sender.receivers() == 0);
    };
    let receive: fn(&mut Parent) = |parent| {
        let (device, name) = begin(parent);
        let mut receiver = attach(&device, &name);
        let held = receiver.next(LONG).unwrap();
        assert_filled(held.texture(), 1);
        parent.send("holding").stay();
    };
    let (mut sender, mut receiver, _) = start((from, send), (to, receive));
    receiver.expect("holding");
    sender.expect("waiting");
    receiver.kill();
    sender.join();
}

/// The signaller dies while the other side's queue waits for it.
pub fn killed_signaller(from: Side, to: Side) {
    let signal: fn(&mut Parent) = |parent| {
        let (device, name) = begin(parent);
        let fence = DeviceFence::create(&device, &CreateOptions::any_adapter().name(name)).unwrap();
        fence.queue_signal(1).unwrap();
        parent.send("ready").stay();
    };
    let wait: fn(&mut Parent) = |parent| {
        let (device, name) = begin(parent);
        parent.expect("go");
        let fence = DeviceFence::open(&device, name).unwrap();
        fence.queue_wait(1).and_then(|()| device.finish(LONG)).unwrap();
        parent.send("waiting");
        let error = fence.queue_wait(2).and_then(|()| device.finish(LONG)).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Abandoned, "{error}");
        assert_eq!(fence.value(), 1);
        device.finish(LONG).expect("the queue goes on");
    };
    let (mut signaller, mut waiter, name) = start((from, signal), (to, wait));
    signaller.expect("ready");
    waiter.send("go").expect("waiting");
    signaller.kill();
    waiter.join();
    Fence::create(&CreateOptions::any_adapter().name(name)).expect("the name is free");
}
