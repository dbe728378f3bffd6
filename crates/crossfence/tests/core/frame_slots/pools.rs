//! A producer's own pool of three memfds, or of three sections on Windows.

use std::sync::mpsc;

use crossfence::ErrorKind::*;
use crossfence::{BufferDesc, CreateOptions, Format, Mode, Route, Texture};
use crossfence_testkit::{SHORT, noise, unique_name};

use super::*;

#[test]
fn a_receiver_maps_the_producers_own_memory() {
    for mode in [Mode::Latest, Mode::Lossless] {
        let name = unique_name("pool");
        let mut sender = sender(&name, mode);
        let pool = pool_of_three(&mut sender);
        let mut consumer = Consumer::attach(&name);
        for (frame, number) in pool.iter().zip(1..) {
            assert_eq!(frame.slot.route().taken, Route::Mapped);
            frame.publish(&mut sender, number);
            assert_eq!(consumer.hold(), format!("{number} mapped"));
            // No copy could show a write that came after it.
            frame.draw(99);
            assert!(consumer.sees(99));
            frame.draw(number);
            consumer.release();
        }
    }
}

/// The producer sleeps until a callback gives it a buffer, and never asks the sender.
#[test]
fn the_pool_goes_round_with_no_copy_and_no_polling() {
    for mode in [Mode::Latest, Mode::Lossless] {
        let name = unique_name("pool");
        let mut sender = sender(&name, mode);
        let pool = pool_of_three(&mut sender);
        let mut consumer = Consumer::attach(&name);
        let (give_back, free) = mpsc::channel();
        (0..3).for_each(|index| give_back.send(index).unwrap());
        let mut uses = [0; 3];
        for number in 1..=300 {
            let index: usize = free.recv_timeout(LONG).unwrap();
            uses[index] += 1;
            pool[index].draw(number);
            assert_eq!(send(&mut sender, &pool[index].slot), number);
            let give_back = give_back.clone();
            pool[index].slot.on_free(move || give_back.send(index).unwrap()).unwrap();
            assert_eq!(consumer.take(), format!("{number} mapped"));
        }
        assert_eq!(uses, [100; 3]);
        drop(sender);
        (0..3).for_each(|_| _ = free.recv_timeout(LONG).unwrap());
    }
}

#[test]
fn a_frozen_receiver_does_not_stall_the_producer_or_another_receiver() {
    for frames_held in 0..=4 {
        let name = unique_name("pool");
        let mut sender = sender(&name, Mode::Latest);
        let pool = pool_of_three(&mut sender);
        let mut frozen = Consumer::attach(&name);
        for number in 1..=frames_held {
            produce(&mut sender, &pool, [number]);
            let route = if number < 3 { "mapped" } else { "copied" };
            assert_eq!(frozen.hold(), format!("{number} {route}"));
        }
        frozen.0.freeze();

        let mut live = Consumer::attach(&name);
        // With two buffers gone for good, the last must always stay with the producer.
        let route = if frames_held < 2 { "mapped" } else { "copied" };
        for number in frames_held + 1..=60 {
            produce(&mut sender, &pool, [number]);
            assert_eq!(live.take(), format!("{number} {route}"), "{frames_held} held");
        }

        frozen.0.thaw();
        frozen.release();
        assert!(frozen.take().starts_with("60 "));
        produce(&mut sender, &pool, [61]);
        assert_eq!(frozen.take(), "61 mapped");
    }
}

#[test]
fn a_copy_says_that_the_pool_ran_low() {
    let name = unique_name("pool");
    let mut sender = sender(&name, Mode::Lossless);
    let pool = pool_of_three(&mut sender);
    let mut consumer = Consumer::attach(&name);
    produce(&mut sender, &pool, 1..=3);
    assert_eq!([(); 3].map(|()| consumer.take()), ["1 mapped", "2 mapped", "3 copied"]);
    let route = consumer.route();
    assert!(route.contains("too many frames of a pool that cannot grow"), "{route}");
}

#[test]
fn the_kept_limit_leaves_the_owner_what_it_needs() {
    for (limit, routes) in
        [(0, ["copied"; 3]), (1, ["mapped", "copied", "copied"]), (3, ["mapped"; 3])]
    {
        let name = unique_name("pool");
        let mut sender = sender(&name, Mode::Latest);
        let pool = pool_of_three(&mut sender);
        sender.set_kept_limit(limit);
        let mut consumer = Consumer::attach(&name);
        for (route, number) in routes.into_iter().zip(1..) {
            produce(&mut sender, &pool, [number]);
            assert_eq!(consumer.hold(), format!("{number} {route}"));
        }
        assert_eq!(pool.iter().filter(|frame| !frame.slot.is_free()).count(), limit);
        consumer.release();
    }
}

#[test]
fn a_pool_of_one_is_always_copied() {
    let name = unique_name("pool");
    let mut sender = sender(&name, Mode::Latest);
    let frame = ForeignFrame::register(&mut sender);
    frame.publish(&mut sender, 1);
    frame.draw(99);
    assert_eq!(Consumer::attach(&name).take(), "1 copied");
}

#[test]
fn a_late_receiver_gets_the_newest_frame_in_place() {
    let name = unique_name("pool");
    let mut sender = sender(&name, Mode::Latest);
    let pool = pool_of_three(&mut sender);
    produce(&mut sender, &pool, 1..=7);
    assert_eq!(Consumer::attach(&name).take(), "7 mapped");
}

#[test]
fn a_lossless_timeout_leaves_the_frame_free_to_publish_again() {
    let name = unique_name("pool");
    let mut sender = sender(&name, Mode::Lossless);
    let pool = pool_of_three(&mut sender);
    let mut consumer = Consumer::attach(&name);
    produce(&mut sender, &pool, 1..=3);
    pool[2].draw(4);
    fails(sender.publish(&pool[2].slot, &PublishOptions::new(), SHORT), Timeout);
    assert_eq!(consumer.take(), "1 mapped");
    assert_eq!(send(&mut sender, &pool[2].slot), 4);
    assert_eq!([(); 3].map(|()| consumer.take()), ["2 mapped", "3 copied", "4 mapped"]);
}

#[test]
fn foreign_and_acquired_frames_share_one_order() {
    let name = unique_name("pool");
    let mut sender = sender(&name, Mode::Lossless);
    let pool = pool_of_three(&mut sender);
    let mut consumer = Consumer::attach(&name);
    for number in (1..20).step_by(2) {
        produce(&mut sender, &pool, [number]);
        publish(&mut sender, [number + 1]);
        assert_eq!(consumer.take(), format!("{number} mapped"));
        assert_eq!(consumer.take(), format!("{} mapped", number + 1));
    }
}

#[test]
fn a_new_size_takes_a_new_pool_and_the_old_one_still_comes_back() {
    let name = unique_name("pool");
    let mut sender = sender(&name, Mode::Latest);
    let old = pool_of_three(&mut sender);
    let mut consumer = Consumer::attach(&name);
    old[0].publish(&mut sender, 1);
    assert_eq!(consumer.hold(), "1 mapped");

    sender.set_desc(TextureDesc::new(8, 8, Format::R8)).unwrap();
    fails(sender.publish(&old[1].slot, &PublishOptions::new(), LONG), InvalidState)
        .saying("size or format has changed");
    let new = pool_of_three(&mut sender);
    produce(&mut sender, &new, [2]);
    assert_eq!(consumer.take(), "2 mapped");
    assert!(!old[0].slot.is_free());
    consumer.release();
    old[0].slot.wait_free(LONG).unwrap();
}

#[test]
fn a_busy_frame_and_another_senders_are_refused() {
    let name = unique_name("pool");
    let mut other = sender(&unique_name("other"), Mode::Latest);
    let mut sender = sender(&name, Mode::Latest);
    let pool = pool_of_three(&mut sender);
    let options = PublishOptions::new();
    pool[0].publish(&mut sender, 1);
    fails(sender.publish(&pool[0].slot, &options, LONG), InvalidState).saying("still published");
    fails(other.publish(&pool[1].slot, &options, LONG), InvalidArgument).saying("another sender");
    let too_long = vec![0; crossfence::MAX_METADATA_LEN + 1];
    fails(sender.publish(&pool[1].slot, &options.metadata(&too_long), LONG), InvalidArgument);
    pool[1].publish(&mut sender, 2);
    assert_eq!(Consumer::attach(&name).take(), "2 mapped");
}

#[test]
fn a_shared_texture_can_be_registered_by_its_handle() {
    let name = unique_name("pool");
    let mut sender = sender(&name, Mode::Lossless);
    sender.set_kept_limit(1);
    let mut consumer = Consumer::attach(&name);
    let create = |desc| Texture::create(&Device::cpu(), desc, &CreateOptions::any_adapter());

    let wider = create(TextureDesc::new(34, 17, Format::Rgba8)).unwrap();
    fails(sender.register(&wider.handle().unwrap()), InvalidArgument).saying("34x17");
    let fence = crossfence::Fence::create(&CreateOptions::any_adapter()).unwrap();
    fails(sender.register(&fence.handle().unwrap()), InvalidHandle).saying("fence");

    let texture = create(SMALL).unwrap();
    let slot = sender.register(&texture.handle().unwrap()).unwrap();
    texture.write(&picture(SMALL, 1)).unwrap();
    send(&mut sender, &slot);
    assert_eq!(consumer.hold(), "1 mapped");
    texture.write(&picture(SMALL, 99)).unwrap();
    assert!(consumer.sees(99));
}

#[test]
fn buffers_can_be_foreign_too() {
    let name = unique_name("pool");
    let desc = BufferDesc::new(5000);
    let mut sender = Sender::new(&Device::cpu(), &name, desc).unwrap();
    sender.set_kept_limit(1);
    let memory = ForeignMemory::new(6000);
    memory.write_at(777, &noise(5000, 1));
    let layout = Layout::new(desc, vec![PlaneLayout { offset: 777, stride: 5000 }], 6000).unwrap();
    let slot = sender.register_shared_memory(memory.object(), &layout).unwrap();
    sender.publish(&slot, &PublishOptions::new(), LONG).unwrap();
    let mut peer = Peer::spawn(|parent| {
        let name: String = parent.receive();
        let options = ReceiverOptions::new();
        let mut receiver = Receiver::open_buffers(&Device::cpu(), name, &options).unwrap();
        let frame = receiver.next(LONG).unwrap();
        assert_eq!(frame.buffer().route().taken, Route::Mapped);
        assert_eq!(frame.buffer().to_vec().unwrap(), noise(5000, 1));
    });
    peer.send(&name);
    peer.join();
}

#[test]
fn reclaiming_gives_the_whole_pool_back_and_loses_no_picture() {
    let name = unique_name("pool");
    let mut sender = sender(&name, Mode::Latest);
    let pool = pool_of_three(&mut sender);
    sender.reclaim(LONG).unwrap();
    let [mut idle, mut done, mut holding] = [(); 3].map(|()| Consumer::attach(&name));
    pool[0].publish(&mut sender, 1);
    assert_eq!(done.take(), "1 mapped");
    assert_eq!(holding.hold(), "1 mapped");

    sender.reclaim(LONG).unwrap();
    assert!(!pool[0].slot.is_free());
    holding.release();
    assert!(pool[0].slot.is_free());
    pool[0].draw(99);
    assert!(done.is_idle());
    assert_eq!(idle.take(), "1 copied");
    assert!(idle.route().contains("taken its memory back"));
    assert_eq!(Consumer::attach(&name).take(), "1 copied");

    pool[0].publish(&mut sender, 2);
    assert_eq!(idle.take(), "2 mapped");
}

#[test]
fn a_pool_can_be_reclaimed_after_a_change_of_size() {
    let name = unique_name("pool");
    let mut sender = sender(&name, Mode::Latest);
    let pool = pool_of_three(&mut sender);
    let mut consumer = Consumer::attach(&name);
    pool[0].publish(&mut sender, 1);
    sender.set_desc(TextureDesc::new(8, 8, Format::R8)).unwrap();
    sender.reclaim(LONG).unwrap();
    assert!(pool[0].slot.is_free());
    assert_eq!(consumer.take(), "1 copied");
}

#[test]
fn a_receiver_that_demands_mapped_takes_the_copies_of_foreign_frames() {
    let name = unique_name("pool");
    let mut sender = sender(&name, Mode::Lossless);
    let pool = pool_of_three(&mut sender);
    let mut peer = Peer::spawn(|parent| {
        let options = ReceiverOptions::new().route(Route::Mapped);
        let name: String = parent.receive();
        let mut receiver = Receiver::with_options(&Device::cpu(), name, &options).unwrap();
        parent.send("attached").expect("published");
        for (number, route) in [(1, Route::Mapped), (2, Route::Mapped), (3, Route::Copied)] {
            let frame = receiver.next(LONG).unwrap();
            assert_eq!((check(&frame), frame.texture().route().taken), (number, route));
        }
        // And those of memory that can never be mapped.
        let frame = receiver.next(LONG).unwrap();
        assert_eq!((check(&frame), frame.texture().route().taken), (4, Route::Copied));
    });
    peer.send(&name).expect("attached");
    produce(&mut sender, &pool, 1..=3);
    peer.send("published");
    ForeignFrame::with_layout(&mut sender, layout(SMALL, &[(1, 132)])).publish(&mut sender, 4);
    peer.join();
}
