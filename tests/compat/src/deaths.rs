//! Each version sees the other's death.

use crossfence_testkit::{assert_same_bytes, eventually, noise, unique_name};

use crate::fences;
use crate::link::{FRAME, Link, RAW, each_stream};
use crate::program::both_ways;

/// The command's exit status when its peer has died.
const ABANDONED: i32 = 7;

#[test]
fn a_killed_sender_abandons_its_receiver_and_leaves_its_name_to_the_other_version() {
    let frames = noise(2 * FRAME, 1);
    let options = format!("{RAW} --lossless");
    each_stream(&Link::all(), |stream| {
        for (sending, receiving) in
            [(stream.sending, stream.receiving), (stream.receiving, stream.sending)]
        {
            let mut sender = stream.send_with(sending, &options, &[]);
            let receiver = stream.receive_with(receiving);
            sender.write(&frames);
            receiver.wait_for_output(frames.len());

            sender.kill();
            let received = receiver.end().fails(ABANDONED, "the sender died").stdout;
            assert_same_bytes(&received, &frames, "the frames");
        }
    });
}

#[test]
fn a_lossless_sender_carries_on_past_a_killed_receiver() {
    // More than a pipe and the ring hold.
    let frames = noise(150 * FRAME, 2);
    each_stream(&Link::all(), |stream| {
        let sender = stream.send(&format!("{RAW} --lossless --wait-for 2"), &[]);
        let stalled = stream.receive_unread(stream.receiving);
        let survivor = stream.receive();
        let sender = sender.feed(frames.clone());
        survivor.wait_for_output(2 * FRAME);
        assert_eq!(stream.inspect()["receivers"], 2);

        stalled.kill();
        assert_same_bytes(&survivor.end().ok().stdout, &frames, "the frames");
        sender.end().ok();
    });
}

#[test]
fn a_latest_sender_stops_counting_a_killed_receiver_and_serves_the_next() {
    let frames = noise(2 * FRAME, 3);
    let (first, second) = frames.split_at(FRAME);
    each_stream(&Link::alike(), |stream| {
        let mut sender = stream.send(RAW, &[]);
        let victim = stream.receive();
        sender.write(first);
        victim.wait_for_output(FRAME);
        assert_eq!(stream.inspect()["receivers"], 1);

        assert_same_bytes(&victim.kill().stdout, first, "the victim's frame");
        eventually("the victim is not counted", || stream.inspect()["receivers"] == 0);

        let successor = stream.receive();
        successor.wait_for_output(FRAME);
        sender.write(second);
        successor.wait_for_output(2 * FRAME);
        sender.feed(Vec::new()).end().ok();
        assert_same_bytes(&successor.end().ok().stdout, &frames, "the successor's frames");
    });
}

#[test]
fn a_killed_signaller_abandons_its_waiter_and_leaves_its_name_to_the_other_version() {
    both_ways(|signalling, waiting| {
        // Nothing shows that a waiter has opened the fence, so a round in which it came late is redone.
        eventually("the waiter is in time", || {
            let name = unique_name("compat");
            let signaller = fences::create(signalling, &name);
            signalling.run("fence signal {} 4", &[&name]).ok();
            let waiter = fences::start_waiter(waiting, &name, 5);

            signaller.kill();
            let ended = waiter.end();
            if ended.stderr.contains("no object is named") {
                return false;
            }
            ended.fails(ABANDONED, "is at 4, not 5");
            let _successor = fences::create(waiting, &name);
            assert_eq!(fences::value(signalling, &name), 0);
            true
        });
    });
}
