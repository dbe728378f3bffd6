//! How an owner learns that a frame is free.

use std::sync::mpsc::RecvTimeoutError;
use std::sync::{Arc, Mutex};

use crossfence::ErrorKind::*;
use crossfence::Mode;
use crossfence_testkit::{SHORT, unique_name};

use super::*;

/// A lossless stream whose first frame a consumer holds.
fn one_held() -> (Sender, [ForeignFrame; 3], Consumer) {
    let name = unique_name("callbacks");
    let mut sender = sender(&name, Mode::Lossless);
    let pool = pool_of_three(&mut sender);
    let mut consumer = Consumer::attach(&name);
    pool[0].publish(&mut sender, 1);
    assert_eq!(consumer.hold(), "1 mapped");
    (sender, pool, consumer)
}

#[test]
fn a_frame_is_free_only_when_its_last_receiver_has_dropped_it() {
    let name = unique_name("callbacks");
    let mut sender = sender(&name, Mode::Lossless);
    let pool = pool_of_three(&mut sender);
    let mut consumers = [(); 3].map(|()| Consumer::attach(&name));
    pool[0].publish(&mut sender, 1);
    let told = when_free(&pool[0].slot);
    for consumer in &mut consumers {
        assert_eq!(told.recv_timeout(SHORT), Err(RecvTimeoutError::Timeout));
        fails(pool[0].slot.wait_free(SHORT), Timeout);
        assert_eq!(consumer.take(), "1 mapped");
    }
    told.recv_timeout(LONG).unwrap();
    assert!(pool[0].slot.is_free());
}

#[test]
fn the_newest_frame_is_kept_until_the_next_or_the_end() {
    let mut sender = sender(&unique_name("callbacks"), Mode::Latest);
    let pool = pool_of_three(&mut sender);
    pool[0].publish(&mut sender, 1);
    assert!(!pool[0].slot.is_free());
    let first = when_free(&pool[0].slot);
    pool[1].publish(&mut sender, 2);
    first.recv_timeout(LONG).unwrap();
    let second = when_free(&pool[1].slot);
    drop(sender);
    second.recv_timeout(LONG).unwrap();
}

#[test]
fn a_killed_receivers_frames_come_back() {
    let (_sender, pool, consumer) = one_held();
    let told = when_free(&pool[0].slot);
    consumer.0.kill();
    told.recv_timeout(LONG).unwrap();
}

#[test]
fn a_held_frame_comes_back_after_the_sender_has_ended() {
    for is_killed in [false, true] {
        let (sender, pool, mut consumer) = one_held();
        drop(sender);
        assert_eq!(consumer.take(), "Ended");
        assert!(!pool[0].slot.is_free());
        let told = when_free(&pool[0].slot);
        if is_killed {
            consumer.0.kill();
        } else {
            consumer.release();
        }
        told.recv_timeout(LONG).unwrap();
    }
}

#[test]
fn a_sleeping_owner_is_woken() {
    let mut producer = Peer::spawn(|parent| {
        let mut sender = sender(&parent.receive::<String>(), Mode::Lossless);
        let pool = pool_of_three(&mut sender);
        parent.send("started").expect("publish");
        pool[0].publish(&mut sender, 1);
        parent.send("waiting");
        pool[0].slot.wait_free(FOREVER).unwrap();
    });
    let name = unique_name("callbacks");
    producer.send(&name).expect("started");
    let mut receiver = receiver(&name);
    let_fall_asleep(producer.send("publish"));
    assert_eq!(check(&receiver.next(LONG).unwrap()), 1);
    producer.join();
}

#[test]
fn dropping_a_slot_cancels_its_callback_and_leaves_the_frame_whole() {
    let (_sender, pool, mut consumer) = one_held();
    let told = when_free(&pool[0].slot);
    drop(pool);
    assert_eq!(told.recv_timeout(LONG), Err(RecvTimeoutError::Disconnected));
    consumer.release();
}

#[test]
fn a_callback_may_publish_and_one_that_panics_harms_no_other() {
    let (sender, [first, ..], mut consumer) = one_held();
    let sender = Arc::new(Mutex::new(sender));
    let first = Arc::new(first);
    first.slot.on_free(|| std::panic::resume_unwind(Box::new(()))).unwrap();
    let republish = {
        let (sender, first) = (sender.clone(), first.clone());
        move || first.publish(&mut sender.lock().unwrap(), 2)
    };
    first.slot.on_free(republish).unwrap();
    sender.lock().unwrap().set_kept_limit(1);
    consumer.release();
    assert_eq!(consumer.take(), "2 mapped");
}

#[test]
fn a_callback_may_own_the_last_of_the_sender() {
    let (sender, pool, mut consumer) = one_held();
    pool[0].slot.on_free(move || drop(sender)).unwrap();
    consumer.release();
    assert_eq!(consumer.take(), "Ended");
}

/// A poll that finds nothing has claimed the next frame, which a newer one then replaces.
#[test]
fn a_frame_that_the_receiver_skips_comes_back() {
    let name = unique_name("callbacks");
    let mut sender = sender(&name, Mode::Latest);
    let pool = pool_of_three(&mut sender);
    let mut consumer = Consumer::attach(&name);
    assert!(consumer.is_idle());
    pool[0].publish(&mut sender, 1);
    pool[1].publish(&mut sender, 2);
    let told = when_free(&pool[0].slot);
    assert_eq!(told.recv_timeout(SHORT), Err(RecvTimeoutError::Timeout));
    assert_eq!(consumer.hold(), "2 mapped, missed 1");
    told.recv_timeout(LONG).unwrap();
}

#[test]
fn a_callback_that_waits_does_not_hold_up_the_sender() {
    let (mut sender, pool, mut consumer) = one_held();
    let (unblock, blocked) = mpsc::channel::<()>();
    let (enter, entered) = mpsc::channel();
    let callback = move || {
        enter.send(()).unwrap();
        _ = blocked.recv();
    };
    pool[2].slot.on_free(callback).unwrap();
    entered.recv_timeout(LONG).unwrap();

    let fence = crossfence::Fence::create(&crossfence::CreateOptions::any_adapter()).unwrap();
    pool[1].draw(2);
    sender.publish(&pool[1].slot, &PublishOptions::new().after(&fence, 1), LONG).unwrap();
    fence.signal(1).unwrap();
    assert_eq!(consumer.take(), "2 mapped");
    drop(unblock);
}

#[test]
fn a_dropped_receiver_keeps_only_the_frame_that_it_still_holds() {
    for mode in [Mode::Latest, Mode::Lossless] {
        let name = unique_name("callbacks");
        let mut sender = sender(&name, mode);
        let pool = pool_of_three(&mut sender);
        sender.set_kept_limit(3);
        let mut peer = Peer::spawn(|parent| {
            let mut receiver = receiver(&parent.receive::<String>());
            parent.send("attached");
            let frame = receiver.next(LONG).unwrap();
            fails(receiver.next(POLL), Timeout);
            parent.send("holding").expect("drop");
            drop(receiver);
            parent.expect("end");
            assert_eq!(check(&frame), 1);
        });
        peer.send(&name).expect("attached");
        pool[0].publish(&mut sender, 1);
        peer.expect("holding");
        produce(&mut sender, &pool, 2..=3);
        peer.send("drop");
        pool[1].slot.wait_free(LONG).unwrap();
        sender.reclaim(LONG).unwrap();
        pool[2].slot.wait_free(LONG).unwrap();
        assert!(!pool[0].slot.is_free());
        peer.send("end");
        peer.join();
    }
}
