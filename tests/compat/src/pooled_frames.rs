//! Earlier releases receive lent and registered frames, of which they know nothing.

use crossfence::Mode;
use crossfence_testkit::{LONG, assert_same_bytes, eventually};

use crate::link::{Link, Stream, each_stream_to_earlier};
use crate::pool::{COUNT, FRAME, Placement, Pool, Supply, picture, pictures};
use crate::program::Case;

/// Calls `test` for each of `links` with each supply.
fn each_supply(links: &[Link], test: impl Fn(&Stream, Supply)) {
    for supply in Supply::all() {
        let _case = Case(format!("{supply:?}"));
        each_stream_to_earlier(links, |stream| test(stream, supply));
    }
}

/// Sends every frame of the pool three times, each time once it has come back.
fn send_three_rounds(links: &[Link], mode: Mode) {
    const SENT: usize = 3 * COUNT;
    each_supply(links, |stream, supply| {
        let mut pool = Pool::new(stream, mode, supply);
        let receiver = stream.receive();
        pool.sender.wait_for_receivers(1, LONG).unwrap();
        for number in 0..SENT {
            pool.frames[number % COUNT].wait_until_back();
            pool.publish(number);
            if mode == Mode::Latest {
                receiver.wait_for_output((number + 1) * FRAME);
            }
        }
        pool.sender.flush(LONG).unwrap();
        drop(pool.sender);
        assert_same_bytes(&receiver.end().ok().stdout, &pictures(0..SENT), "the frames");
        for frame in &pool.frames {
            frame.wait_until_back();
        }
    });
}

#[test]
fn a_lossless_stream_s_frames_arrive_and_come_back() {
    send_three_rounds(&Link::direct(), Mode::Lossless);
}

#[test]
fn a_latest_stream_s_frames_arrive_and_come_back() {
    send_three_rounds(&Link::alike(), Mode::Latest);
}

/// The receiver names no route for a single frame. So the owner breaks the rule, and writes to a
/// frame that waits for a stalled receiver: only one that reads in place sees that.
#[test]
fn registered_memory_is_read_in_place_only_if_its_size_is_a_multiple_of_64_kib() {
    const OVERWRITTEN: usize = 100;
    assert_eq!(Placement::ALL.map(Placement::is_read_in_place), [true, true, false, false]);
    for placement in Placement::ALL {
        let _case = Case(format!("{placement:?}"));
        each_stream_to_earlier(&Link::alike(), |stream| {
            let mut pool = Pool::new(stream, Mode::Lossless, Supply::Registered(placement));
            let mut receiver = stream.receive_unread(stream.receiving);
            pool.sender.wait_for_receivers(1, LONG).unwrap();
            // The receiver stalls as it writes this one.
            pool.publish(0);

            let waiting = pool.publish(1);
            let seen = if placement.is_read_in_place() {
                assert!(!waiting.slot.is_free());
                OVERWRITTEN
            } else {
                waiting.wait_until_back();
                1
            };
            waiting.write(&picture(OVERWRITTEN));

            receiver.read_stdout();
            pool.sender.flush(LONG).unwrap();
            drop(pool.sender);
            assert_same_bytes(&receiver.end().ok().stdout, &pictures([0, seen]), "the frames");
        });
    }
}

#[test]
fn frames_come_back_from_a_killed_receiver_and_go_on_to_the_next() {
    each_supply(&Link::alike(), |stream, supply| {
        let is_in_place = match supply {
            Supply::Lent => stream.link.offered != "copied",
            Supply::Registered(placement) => placement.is_read_in_place(),
        };
        let mut pool = Pool::new(stream, Mode::Lossless, supply);
        let victim = stream.receive_unread(stream.receiving);
        pool.sender.wait_for_receivers(1, LONG).unwrap();

        // It takes the first frame and stalls, so the second stays on offer.
        let taken = pool.publish(0).watch_free();
        pool.sender.flush(LONG).unwrap();
        let offered = pool.publish(1).watch_free();
        if is_in_place {
            assert!(!pool.frames[1].slot.is_free());
            assert!(offered.try_recv().is_err());
        }

        victim.kill();
        for report in [taken, offered] {
            report.recv_timeout(LONG).expect("the frame comes back");
        }
        eventually("the victim is not counted", || pool.sender.receivers() == 0);

        let successor = stream.receive();
        pool.sender.wait_for_receivers(1, LONG).unwrap();
        let numbers = COUNT..2 * COUNT;
        for number in numbers.clone() {
            pool.publish(number).wait_until_back();
        }
        pool.sender.flush(LONG).unwrap();
        drop(pool.sender);
        assert_same_bytes(&successor.end().ok().stdout, &pictures(numbers), "the frames");
    });
}
