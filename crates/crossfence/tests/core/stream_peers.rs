//! Senders and receivers that come, go and die.

use crossfence::ErrorKind::*;
use crossfence::{Device, Format, Mode, Receiver, ReceiverOptions, Sender, TextureDesc};
use crossfence_testkit::{LONG, Peer, SHORT, eventually, unique_name};

use crate::stream::remote_receiver;
use crate::support::*;

/// A sender that publishes up to each number that it is sent, and closes on any other line.
pub fn remote_sender(name: &str, mode: Mode) -> Peer {
    let mut peer = Peer::spawn(|parent| {
        let name: String = parent.receive();
        let mode = if parent.receive() { Mode::Lossless } else { Mode::Latest };
        let (mut sender, mut last) = (sender(&name, mode), 0);
        parent.send("started");
        while let Ok(upto) = parent.receive::<String>().parse() {
            for number in last + 1..=upto {
                if let Err(error) = sender.acquire(POLL) {
                    assert_eq!(error.kind(), Timeout);
                    parent.send("waiting");
                    drop(sender.acquire(FOREVER).unwrap());
                }
                publish(&mut sender, [number]);
            }
            last = upto;
            parent.send("published");
        }
    });
    peer.send(name).send(mode == Mode::Lossless).expect("started");
    peer
}

fn close(mut sender: Peer) {
    sender.send("close");
    sender.join();
}

#[test]
fn frames_on_their_way_come_before_the_end_or_the_abandonment() {
    for (end, kind) in [(close as fn(Peer), Ended), (Peer::kill, Abandoned)] {
        for (mode, numbers) in [(Mode::Latest, 3..=3), (Mode::Lossless, 1..=3)] {
            let name = unique_name("stream");
            let mut sender = remote_sender(&name, mode);
            let mut receiver = receiver(&name);
            sender.send(3).expect("published");
            end(sender);
            numbers.for_each(|number| assert_eq!(check(&receiver.next(POLL).unwrap()), number));
            fails(receiver.next(LONG), kind);
            fails(receiver.next(POLL), kind);
        }
    }
}

#[test]
fn a_sleeping_receiver_wakes_when_its_sender_goes() {
    for (end, kind) in [(close as fn(Peer), "Ended"), (Peer::kill, "Abandoned")] {
        let name = unique_name("stream");
        let sender = remote_sender(&name, Mode::Latest);
        let mut peer = Peer::spawn(|parent| {
            let mut receiver = receiver(&parent.receive::<String>());
            parent.send("waiting");
            parent.send(format_args!("{:?}", receiver.next(FOREVER).unwrap_err().kind()));
        });
        let_fall_asleep(peer.send(name));
        end(sender);
        peer.expect(kind);
    }
}

#[test]
fn the_name_goes_with_the_sender_and_held_frames_stay() {
    for end in [close, Peer::kill] {
        let name = unique_name("stream");
        let mut first = remote_sender(&name, Mode::Latest);
        first.send(5).expect("published");
        let mut attached = receiver(&name);
        let frame = attached.next(LONG).unwrap();
        end(first);
        fails(Receiver::open(&Device::cpu(), &name), NotFound);
        publish(&mut sender(&name, Mode::Latest), 1..=9);
        drop(attached);
        assert_eq!(check(&frame), 5);
    }
}

#[test]
fn a_frame_outlives_its_receiver_without_holding_up_the_sender() {
    for mode in [Mode::Latest, Mode::Lossless] {
        let name = unique_name("stream");
        let mut sender = remote_sender(&name, mode);
        let mut receiver = receiver(&name);
        sender.send(1).expect("published");
        let frame = receiver.next(LONG).unwrap();
        drop(receiver);
        sender.send(50).expect("published");
        assert_eq!(check(&frame), 1);
    }
}

#[test]
fn a_waiting_lossless_sender_goes_on_when_its_receiver_goes() {
    let name = unique_name("stream");
    let mut sender = remote_sender(&name, Mode::Lossless);
    let killed = remote_receiver(&name);
    let_fall_asleep(sender.send(10));
    killed.kill();
    sender.expect("published");

    let dropped = receiver(&name);
    let_fall_asleep(sender.send(20));
    drop(dropped);
    sender.expect("published");
}

#[test]
fn the_frames_of_a_killed_receiver_return_to_the_ring() {
    let name = unique_name("stream");
    let mut sender = sender(&name, Mode::Latest);
    let mut ring = std::collections::HashSet::new();
    for round in 0..4 {
        let mut peer = remote_receiver(&name);
        for number in round * 3 + 1..=round * 3 + 3 {
            let frame = sender.acquire(POLL).unwrap();
            ring.insert(frame.texture().host_memory().unwrap().as_ptr());
            frame.texture().write(&picture(SMALL, number)).unwrap();
            frame.publish().unwrap();
            peer.send("hold").expect(&format!("{number} missed 0"));
        }
        peer.kill();
        eventually("the sender notices", || sender.receivers() == 0);
    }
    assert_eq!(ring.len(), 3);
}

/// The frames that this process has mapped, known by their size.
#[cfg(target_os = "linux")]
fn mapped_frames(len: usize) -> usize {
    let span = |line: &str| {
        let (start, end) = line.split(' ').next()?.split_once('-')?;
        Some(usize::from_str_radix(end, 16).ok()? - usize::from_str_radix(start, 16).ok()?)
    };
    let maps = std::fs::read_to_string("/proc/self/maps").unwrap();
    maps.lines().filter(|line| line.contains("memfd:crossfence") && span(line) == Some(len)).count()
}

#[test]
fn a_ring_that_dead_receivers_grew_shrinks_once_at_both_ends() {
    Peer::spawn(|_| {
        let name = unique_name("stream");
        let mut sender = sender(&name, Mode::Latest);
        sender.set_desc(TextureDesc::new(256, 256, Format::Rgba8)).unwrap();
        let mut steady = receiver(&name);
        // Also tells whether the frame's memory is new, which shows in its having no picture.
        let mut pass = |sender: &mut Sender, number| {
            let earlier = sender.acquire(POLL).unwrap().texture().to_vec().unwrap();
            publish(sender, [number]);
            let frame = steady.next(LONG).unwrap();
            assert_eq!((check(&frame), frame.missed()), (number, 0));
            (earlier.iter().all(|&byte| byte == 0), frame)
        };
        let mut peers = [(); 5].map(|()| remote_receiver(&name));
        for number in 1..=15 {
            pass(&mut sender, number);
            peers[number as usize % 5].send("hold").receive::<String>();
        }
        let (_, kept) = pass(&mut sender, 16);
        #[cfg(target_os = "linux")]
        assert_eq!(mapped_frames(256 * 256 * 4), 2 * 16);

        peers.into_iter().for_each(Peer::kill);
        eventually("the sender notices", || sender.receivers() == 1);
        let is_new = (17..60).map(|number| pass(&mut sender, number).0);
        assert_eq!(is_new.filter(|&is_new| is_new).count(), 2);
        assert_eq!(check(&kept), 16);
        #[cfg(target_os = "linux")]
        assert_eq!(mapped_frames(256 * 256 * 4), 2 * 3, "the new ring, and the kept frame");
    })
    .join();
}

#[test]
fn a_receiver_follows_its_sender_across_restarts() {
    let name = unique_name("stream");
    let mut sender = remote_sender(&name, Mode::Latest);
    let options = ReceiverOptions::new().follow(true).max_frames(4);
    let mut receiver = Receiver::with_options(&Device::cpu(), &name, &options).unwrap();
    sender.send(9);
    sender.expect("published");
    let mut held = vec![receiver.next(LONG).unwrap()];
    for (end, number) in [(close as fn(Peer), 2), (Peer::kill, 1)] {
        end(sender);
        fails(receiver.next(SHORT), Timeout);
        sender = remote_sender(&name, Mode::Latest);
        sender.send(number).expect("published");
        held.push(receiver.next(LONG).unwrap());
    }
    assert_eq!(held.iter().map(check).collect::<Vec<_>>(), [9, 2, 1]);
}

#[test]
fn a_receiver_can_wait_for_its_sender_to_appear() {
    let (device, name) = (Device::cpu(), unique_name("stream"));
    let options = ReceiverOptions::new().wait_for_sender(SHORT);
    fails(Receiver::with_options(&device, &name, &options), NotFound).saying(&name);
    let mut peer = Peer::spawn(|parent| {
        let name: String = parent.receive();
        let options = ReceiverOptions::new().wait_for_sender(FOREVER);
        parent.send("waiting");
        let mut receiver = Receiver::with_options(&Device::cpu(), name, &options).unwrap();
        assert_eq!(check(&receiver.next(FOREVER).unwrap()), 1);
    });
    let_fall_asleep(peer.send(&name));
    let mut sender = sender(&name, Mode::Lossless);
    sender.wait_for_receivers(1, LONG).unwrap();
    fails(sender.wait_for_receivers(2, SHORT), Timeout);
    publish(&mut sender, [1]);
    peer.join();
}
