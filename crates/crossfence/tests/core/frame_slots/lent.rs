//! The sender's own frames, lent out and published later.

use std::time::Duration;

use crossfence::ErrorKind::*;
use crossfence::{Access, AlphaMode, ColorSpace, Format, Mode};
use crossfence_testkit::unique_name;

use super::*;

pub fn draw(slot: &FrameSlot, seed: u64) {
    slot.texture().unwrap().write(&picture(slot.desc(), seed)).unwrap();
}

fn address(slot: &FrameSlot) -> *mut u8 {
    slot.texture().unwrap().host_memory().unwrap().as_ptr()
}

#[test]
fn many_frames_can_be_lent_and_published_in_any_order() {
    let name = unique_name("lent");
    let mut sender = sender(&name, Mode::Lossless);
    let mut consumer = Consumer::attach(&name);
    let slots = [(); 16].map(|()| sender.lend(POLL).unwrap());
    slots.iter().rev().zip(2..).for_each(|(slot, number)| draw(slot, number));
    publish(&mut sender, [1]);
    assert_eq!(consumer.take(), "1 mapped");
    for (slot, number) in slots.iter().rev().zip(2..) {
        assert_eq!(send(&mut sender, slot), number);
        assert_eq!(consumer.take(), format!("{number} mapped"));
    }
}

#[test]
fn a_lent_frame_comes_back_to_its_owner_and_nobody_else() {
    let name = unique_name("lent");
    let mut sender = sender(&name, Mode::Lossless);
    let mut consumer = Consumer::attach(&name);
    let slot = sender.lend(POLL).unwrap();
    draw(&slot, 1);
    send(&mut sender, &slot);
    assert_eq!(consumer.take(), "1 mapped");
    slot.wait_free(LONG).unwrap();
    draw(&slot, 10);
    for number in 2..10 {
        publish(&mut sender, [number]);
        consumer.take();
    }
    send(&mut sender, &slot);
    assert_eq!(consumer.take(), "10 mapped");
}

#[test]
fn a_dropped_frame_returns_to_the_ring_once_it_is_free() {
    let name = unique_name("lent");
    let mut sender = sender(&name, Mode::Lossless);
    let mut consumer = Consumer::attach(&name);
    let slot = sender.lend(POLL).unwrap();
    let first = address(&slot);
    draw(&slot, 1);
    send(&mut sender, &slot);
    drop(slot);
    assert_eq!(consumer.hold(), "1 mapped");
    assert_ne!(address(&sender.lend(POLL).unwrap()), first);
    consumer.release();
    publish(&mut sender, [2]);
    assert_eq!(address(&sender.lend(POLL).unwrap()), first);
    publish(&mut sender, [3]);
    assert_eq!([(); 2].map(|()| consumer.take()), ["2 mapped", "3 mapped"]);
}

#[test]
fn a_lent_frame_stays_valid_when_the_ring_shrinks() {
    let name = unique_name("lent");
    let mut sender = sender(&name, Mode::Latest);
    let slot = sender.lend(POLL).unwrap();
    draw(&slot, 12);
    let mut greedy = Consumer::attach(&name);
    for number in 1..=8 {
        publish(&mut sender, [number]);
        greedy.hold();
    }
    greedy.0.kill();
    crossfence_testkit::eventually("the receiver has gone", || sender.receivers() == 0);
    publish(&mut sender, 9..=11);
    send(&mut sender, &slot);
    assert_eq!(Consumer::attach(&name).take(), "12 mapped");
}

#[test]
fn a_lent_frame_holds_up_neither_a_new_size_nor_the_end() {
    let name = unique_name("lent");
    let mut sender = sender(&name, Mode::Latest);
    let mut consumer = Consumer::attach(&name);
    let slot = sender.lend(POLL).unwrap();
    sender.set_desc(TextureDesc::new(4, 4, Format::R8)).unwrap();
    fails(sender.publish(&slot, &PublishOptions::new(), LONG), InvalidState).saying("has changed");
    drop(sender);
    assert_eq!(consumer.take(), "Ended");
    fails(Receiver::open(&Device::cpu(), &name), NotFound);
    draw(&slot, 1);
    assert_eq!(slot.texture().unwrap().to_vec().unwrap(), picture(SMALL, 1));
}

#[test]
fn an_acquired_texture_must_be_released_first() {
    let mut sender = sender(&unique_name("lent"), Mode::Latest);
    let slot = sender.lend(POLL).unwrap();
    let acquired = slot.texture().unwrap().acquire(Access::ReadWrite).unwrap();
    fails(sender.publish(&slot, &PublishOptions::new(), LONG), InvalidState).saying("release it");
    acquired.release().unwrap();
    assert_eq!(send(&mut sender, &slot), 1);
}

#[test]
fn labels_go_with_the_frame() {
    let name = unique_name("lent");
    let mut sender = sender(&name, Mode::Latest);
    let slot = sender.lend(POLL).unwrap();
    let options = PublishOptions::new()
        .timestamp(Duration::from_secs(7))
        .color_space(ColorSpace::Srgb)
        .alpha_mode(AlphaMode::Premultiplied)
        .metadata(b"take 2");
    draw(&slot, 1);
    sender.publish(&slot, &options, LONG).unwrap();
    let mut peer = Peer::spawn(|parent| {
        let frame = receiver(&parent.receive::<String>()).next(LONG).unwrap();
        assert_eq!(check(&frame), 1);
        assert_eq!(frame.timestamp(), Duration::from_secs(7));
        assert_eq!(frame.color_space(), ColorSpace::Srgb);
        assert_eq!(frame.alpha_mode(), AlphaMode::Premultiplied);
        assert_eq!(frame.metadata(), b"take 2");
    });
    peer.send(&name);
    peer.join();
}
