//! Rings whose frames are all made at the start.

use std::collections::HashSet;

use crossfence::ErrorKind::*;
use crossfence::{Format, SenderOptions, Shortage};
use crossfence_testkit::{SHORT, unique_name};

use super::lent::draw;
use super::*;

fn fixed(name: &str, count: usize, shortage: Shortage) -> crossfence::Result<Sender> {
    let options = SenderOptions::new().fixed_frames(count, shortage);
    Sender::with_options(&Device::cpu(), name, SMALL, &options)
}

#[test]
fn a_fixed_ring_has_exactly_its_frames_at_every_size() {
    let mut sender = fixed(&unique_name("fixed"), 5, Shortage::Wait).unwrap();
    for desc in [SMALL, TextureDesc::new(9, 9, Format::R8)] {
        sender.set_desc(desc).unwrap();
        let _slots = [(); 5].map(|()| sender.lend(POLL).unwrap());
        fails(sender.lend(SHORT), Timeout).saying("5 frames");
        fails(sender.acquire(SHORT), Timeout);
    }
    for count in [0, 1, 65] {
        fails(fixed(&unique_name("fixed"), count, Shortage::Copy), InvalidArgument)
            .saying("2 to 64");
    }
}

#[test]
fn a_waiting_sender_goes_on_when_a_frame_is_given_back() {
    let mut producer = Peer::spawn(|parent| {
        let mut sender = fixed(&parent.receive::<String>(), 2, Shortage::Wait).unwrap();
        for number in 1..=2 {
            publish(&mut sender, [number]);
            parent.send("published").expect("more");
        }
        fails(sender.acquire(SHORT), Timeout);
        parent.send("waiting");
        drop(sender.acquire(FOREVER).unwrap());
        publish(&mut sender, [3]);
    });
    let name = unique_name("fixed");
    producer.send(&name).expect("published");
    let mut receiver = receiver(&name);
    let first = receiver.next(LONG).unwrap();
    producer.send("more").expect("published");
    let_fall_asleep(producer.send("more"));
    assert_eq!(check(&first), 1);
    drop(first);
    producer.join();
    assert_eq!(check(&receiver.next(LONG).unwrap()), 3);
}

#[test]
fn a_copying_sender_never_waits_and_never_grows() {
    let name = unique_name("fixed");
    let mut sender = fixed(&name, 3, Shortage::Copy).unwrap();
    let mut consumer = Consumer::attach(&name);
    let mut addresses = HashSet::new();
    for number in 1..=8 {
        let frame = sender.acquire(POLL).unwrap();
        addresses.insert(frame.texture().host_memory().unwrap().as_ptr());
        frame.texture().write(&picture(SMALL, number)).unwrap();
        frame.publish().unwrap();
        let route = if number < 3 { "mapped" } else { "copied" };
        assert_eq!(consumer.hold(), format!("{number} {route}"));
    }
    assert_eq!(addresses.len(), 3);
    consumer.release();
    publish(&mut sender, [9]);
    assert_eq!(consumer.take(), "9 mapped");
}

#[test]
fn a_peer_that_has_every_frame_is_not_starved_either() {
    let name = unique_name("fixed");
    let mut sender = fixed(&name, 3, Shortage::Copy).unwrap();
    let slots = [(); 3].map(|()| sender.lend(POLL).unwrap());
    let mut consumer = Consumer::attach(&name);
    for number in 1..=6 {
        let slot = slots.iter().find(|slot| slot.is_free()).unwrap();
        draw(slot, number);
        send(&mut sender, slot);
        let route = if number < 3 { "mapped" } else { "copied" };
        assert_eq!(consumer.hold(), format!("{number} {route}"));
    }
    consumer.release();
}
