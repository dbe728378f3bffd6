//! Frames against work that is still on the GPU. A gate, a fence that the queue waits for, makes
//! that work as slow as the test needs.

use ash::vk;
use crossfence::{
    Access, Buffer, BufferDesc, CreateOptions, ErrorKind, Format, Sender, Sharing, TextureDesc,
};
use crossfence_testkit::{LONG, Parent, SHORT, assert_same_bytes};

use super::{Work, clear, close_gate, device};
use crate::contents::{fill, pixels};
use crate::scenarios::{attach, begin, start};
use crate::side::Side;

const DESC: TextureDesc = TextureDesc::new(96, 50, Format::Rgba8);
const ORANGE: [u8; 4] = [255, 128, 0, 255];

fn pairs() -> Vec<(Side, Side)> {
    let mut pairs = vec![(Side::Lavapipe, Side::Lavapipe), (Side::Lavapipe, Side::Cpu)];
    if cfg!(target_os = "linux") {
        pairs.extend([(Side::SwiftShader, Side::SwiftShader), (Side::SwiftShader, Side::Lavapipe)]);
    }
    pairs
}

#[test]
fn publishing_returns_before_the_gpu_is_done_and_no_receiver_sees_the_frame_unfinished() {
    let send: fn(&mut Parent) = |parent| {
        let (device, name) = (device(parent), parent.receive::<String>());
        let mut sender = Sender::new(&device, name, DESC).unwrap();
        sender.wait_for_receivers(1, LONG).unwrap();
        let frame = sender.acquire(LONG).unwrap();
        let (gate, image) = (close_gate(&device), device.image(frame.texture()).unwrap());
        let _work = Work::submit(&device, |raw, commands| clear(raw, commands, image, ORANGE));
        frame.publish().unwrap();
        assert_eq!(sender.flush(SHORT).unwrap_err().kind(), ErrorKind::Timeout);
        parent.send("published").expect("open the gate");
        gate.signal(1).unwrap();
        parent.expect("done");
    };
    let receive: fn(&mut Parent) = |parent| {
        let (device, name) = begin(parent);
        let mut receiver = attach(&device, &name);
        parent.expect("look");
        assert_eq!(receiver.next(SHORT * 5).unwrap_err().kind(), ErrorKind::Timeout);
        parent.send("nothing");
        let found = receiver.next(LONG).unwrap().texture().to_vec().unwrap();
        assert_same_bytes(&found, &ORANGE.repeat(96 * 50), "the cleared frame");
    };
    for (from, to) in pairs() {
        let (mut sender, mut receiver, _) = start((from, send), (to, receive));
        sender.expect("published");
        receiver.send("look").expect("nothing");
        sender.send("open the gate");
        receiver.join();
        sender.send("done");
        sender.join();
    }
}

#[test]
fn a_dropped_frame_stays_unchanged_until_the_gpu_has_read_it() {
    let send: fn(&mut Parent) = |parent| {
        let (device, name) = begin(parent);
        let mut sender = Sender::new(&device, name, DESC).unwrap();
        sender.wait_for_receivers(1, LONG).unwrap();
        for number in 1..=20 {
            let frame = sender.acquire(LONG).unwrap();
            fill(frame.texture(), number);
            frame.publish().unwrap();
            if number == 1 {
                parent.expect("run on");
            }
        }
    };
    let receive: fn(&mut Parent) = |parent| {
        let (device, name) = (device(parent), parent.receive::<String>());
        let options = CreateOptions::new(Sharing::Unshared);
        let copy = Buffer::create(&device, BufferDesc::new(DESC.packed_len()), &options).unwrap();
        let (turn, buffer) =
            (copy.acquire(Access::ReadWrite).unwrap(), device.buffer(&copy).unwrap());
        let mut receiver = attach(&device, &name);
        let frame = receiver.next(LONG).unwrap();
        let (gate, plane) = (close_gate(&device), device.planes(frame.texture()).unwrap()[0]);
        let _work = Work::submit(&device, |raw, commands| {
            let layers =
                vk::ImageSubresourceLayers::default().aspect_mask(plane.aspect).layer_count(1);
            let region =
                vk::BufferImageCopy::default().image_subresource(layers).image_extent(plane.extent);
            // SAFETY: both are acquired, and the buffer holds the whole image.
            unsafe {
                raw.cmd_copy_image_to_buffer(
                    commands,
                    plane.image,
                    vk::ImageLayout::GENERAL,
                    buffer,
                    &[region],
                )
            }
        });
        drop((frame, receiver, turn));
        parent.send("dropped").expect("open the gate");
        gate.signal(1).unwrap();
        assert_same_bytes(&copy.to_vec().unwrap(), &pixels(DESC, 1), "the GPU's late read");
    };
    for (to, from) in pairs() {
        let (mut sender, mut receiver, _) = start((from, send), (to, receive));
        receiver.expect("dropped");
        sender.send("run on");
        sender.join();
        receiver.send("open the gate");
        receiver.join();
    }
}

#[test]
fn a_sender_gets_only_three_frames_ahead_of_its_gpu() {
    Side::Lavapipe.run(|parent| {
        let device = device(parent);
        let mut sender =
            Sender::new(&device, crossfence_testkit::unique_name("ahead"), DESC).unwrap();
        let gate = close_gate(&device);
        for _ in 0..3 {
            sender.acquire(LONG).unwrap().publish().unwrap();
        }
        assert_eq!(sender.acquire(SHORT).unwrap_err().kind(), ErrorKind::Timeout);
        gate.signal(1).unwrap();
        assert_eq!(sender.acquire(LONG).unwrap().publish().unwrap(), 4);
    });
}

#[test]
fn queue_waits_end_in_their_order_whatever_order_they_are_signalled_in() {
    Side::Lavapipe.run(|parent| {
        let device = device(parent);
        let (first, second) = (close_gate(&device), close_gate(&device));
        second.signal(1).unwrap();
        assert_eq!(device.finish(SHORT * 5).unwrap_err().kind(), ErrorKind::Timeout);
        first.signal(1).unwrap();
        device.finish(LONG).unwrap();
    });
}

#[test]
fn a_device_can_be_dropped_while_its_queue_waits() {
    Side::Lavapipe.run(|parent| {
        let device = device(parent);
        let gate = close_gate(&device);
        drop(device);
        assert_eq!(gate.value(), 0);
    });
}

#[test]
fn each_receiver_of_one_stream_has_its_own_route() {
    let mut sender = Side::Lavapipe.spawn(crate::scenarios::publish_without_end);
    let name = crossfence_testkit::unique_name("routes");
    sender.send(&name);
    let sides = [Side::Lavapipe, Side::Cpu, Side::SwiftShader];
    let mut receivers = Vec::new();
    for side in &sides[..if cfg!(target_os = "linux") { 3 } else { 2 }] {
        let mut receiver = side.spawn(|parent| {
            let (device, name) = begin(parent);
            let mut receiver = attach(&device, &name);
            while parent.receive() {
                let frame = receiver.next(LONG).unwrap();
                crate::contents::assert_filled(frame.texture(), frame.number());
                parent.send(frame.texture().route().taken);
            }
        });
        receiver.send(&name);
        receivers.push((receiver, Side::Lavapipe.usual_route_to(*side)));
    }
    while !receivers.is_empty() {
        for (receiver, route) in &mut receivers {
            (0..5).for_each(|_| {
                assert_eq!(receiver.send(true).receive::<crossfence::Route>(), *route)
            });
        }
        let (mut last, _) = receivers.pop().unwrap();
        last.send(false);
        last.join();
    }
    sender.kill();
}
