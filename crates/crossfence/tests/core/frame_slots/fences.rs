//! Frames that are published before they are complete.

use crossfence::ErrorKind::*;
use crossfence::{CreateOptions, Fence, Mode};
use crossfence_testkit::{SHORT, unique_name};

use super::*;

fn send_after(sender: &mut Sender, frame: &ForeignFrame, fence: &Fence, value: u64) -> u64 {
    sender.publish(&frame.slot, &PublishOptions::new().after(fence, value), LONG).unwrap()
}

#[test]
fn a_frame_and_its_copy_wait_for_the_fence() {
    for (limit, route) in [(2, "mapped"), (0, "copied")] {
        let name = unique_name("fences");
        let mut sender = sender(&name, Mode::Latest);
        let pool = pool_of_three(&mut sender);
        sender.set_kept_limit(limit);
        let mut consumer = Consumer::attach(&name);
        let fence = Fence::create(&CreateOptions::any_adapter()).unwrap();
        for (frame, number) in pool.iter().zip(1..) {
            assert_eq!(send_after(&mut sender, frame, &fence, number), number);
            fails(sender.flush(SHORT), Timeout);
            assert!(consumer.is_idle());
            assert!(!frame.slot.is_free());
            frame.draw(number);
            fence.signal(number).unwrap();
            assert_eq!(consumer.take(), format!("{number} {route}"));
        }
    }
}

#[test]
fn later_frames_do_not_overtake_one_that_waits() {
    let name = unique_name("fences");
    let mut sender = sender(&name, Mode::Lossless);
    let pool = pool_of_three(&mut sender);
    let mut consumer = Consumer::attach(&name);
    let fence = Fence::create(&CreateOptions::any_adapter()).unwrap();
    send_after(&mut sender, &pool[0], &fence, 1);
    publish(&mut sender, [2]);
    pool[1].publish(&mut sender, 3);
    fails(sender.wait_for_room(SHORT), Timeout);
    assert!(consumer.is_idle());
    pool[0].draw(1);
    fence.signal(1).unwrap();
    assert_eq!([(); 3].map(|()| consumer.take()), ["1 mapped", "2 mapped", "3 mapped"]);
}

#[test]
fn a_frame_whose_writer_dies_is_missed_and_the_stream_goes_on() {
    for mode in [Mode::Latest, Mode::Lossless] {
        let name = unique_name("fences");
        let mut sender = sender(&name, mode);
        let pool = pool_of_three(&mut sender);
        let mut consumer = Consumer::attach(&name);
        pool[0].publish(&mut sender, 1);
        assert_eq!(consumer.take(), "1 mapped");

        let (fence, writer) = crate::fence::with_signaller();
        send_after(&mut sender, &pool[1], &fence, 1);
        writer.kill();
        fails(sender.flush(LONG), Abandoned).saying("frame 2 was not sent");
        sender.flush(LONG).unwrap();
        pool[1].publish(&mut sender, 3);
        assert_eq!(consumer.take(), "3 mapped, missed 1");
    }
}
