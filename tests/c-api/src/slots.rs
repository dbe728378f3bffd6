//! The receiver of each scene that lends or registers frames in host memory.

use std::time::Duration;

use crossfence::{
    AlphaMode, Buffer, ColorSpace, Device, ErrorKind, Fence, Frame, Receiver, ReceiverOptions,
    Route,
};
use crossfence_testkit::LONG;

use crate::program::{BUFFER, Program, Stage, pattern};

fn start(stage: &mut Stage) -> (Program, Receiver) {
    let program = stage.start();
    stage.wait_for(1);
    (program, Receiver::open(&Device::cpu(), stage.name("stream")).unwrap())
}

fn pixels(frame: &Frame) -> Vec<u8> {
    frame.texture().to_vec().unwrap()
}

#[track_caller]
fn expect_frame(receiver: &mut Receiver, seed: u64, route: Route) -> Frame {
    let frame = receiver.next(LONG).unwrap();
    assert_eq!(receiver.memory_route().taken, route, "{}", receiver.memory_route());
    assert_eq!(pixels(&frame), pattern(seed));
    frame
}

#[test]
fn lent_frames_are_published_later_with_labels_and_a_fence_and_come_back() {
    let mut stage = Stage::new("lending");
    let drawn = Fence::create(&stage.named("drawn")).unwrap();
    let (program, mut receiver) = start(&mut stage);
    let mut held = None;
    for step in 1..=5 {
        if step == 5 {
            stage.wait_for(2);
            assert_eq!(receiver.next(Duration::ZERO).unwrap_err().kind(), ErrorKind::Timeout);
            drawn.signal(1).unwrap();
        }
        let frame = held.insert(expect_frame(&mut receiver, step, Route::Mapped));
        assert_eq!(frame.number(), step);
        assert_eq!(frame.timestamp(), Duration::from_nanos(step - 1));
        assert_eq!(frame.color_space(), ColorSpace::DisplayP3);
        assert_eq!(frame.alpha_mode(), AlphaMode::Premultiplied);
        assert_eq!(frame.metadata(), &b"abcde"[..step as usize]);
    }
    stage.reach(3);
    stage.wait_for(4);
    drop(held);
    program.end();
}

#[test]
fn shared_memory_goes_in_place_up_to_the_kept_limit() {
    let mut stage = Stage::new("shared_memory");
    let (program, mut receiver) = start(&mut stage);
    let expected = [(1, Route::Mapped), (2, Route::Mapped), (3, Route::Copied)];
    let held = expected.map(|(seed, route)| expect_frame(&mut receiver, seed, route));
    stage.reach(2);
    stage.wait_for(3);
    assert_eq!(held.each_ref().map(pixels), [4, 5, 3].map(pattern));
    drop(held);
    expect_frame(&mut receiver, 4, Route::Copied);
    program.end();
}

#[test]
fn reclaiming_frees_the_newest_frame_and_leaves_receivers_a_copy() {
    let mut stage = Stage::new("reclaiming");
    let (program, mut receiver) = start(&mut stage);
    expect_frame(&mut receiver, 1, Route::Copied);
    stage.reach(2);
    program.end();
}

#[test]
fn a_handle_and_shared_memory_are_frames_of_a_stream_of_buffers() {
    let mut stage = Stage::new("handle_as_frame");
    let cpu = Device::cpu();
    let buffer = Buffer::create(&cpu, BUFFER, &stage.named("buffer")).unwrap();
    buffer.write(&pattern(1)).unwrap();
    let program = stage.start();
    stage.wait_for(1);
    let options = ReceiverOptions::new();
    let mut receiver = Receiver::open_buffers(&cpu, stage.name("stream"), &options).unwrap();

    let first = receiver.next(LONG).unwrap();
    assert_eq!(first.buffer().to_vec().unwrap(), pattern(1));
    buffer.write(&pattern(3)).unwrap();
    assert_eq!(first.buffer().to_vec().unwrap(), pattern(3), "it is the same memory");
    drop(first);
    assert_eq!(receiver.next(LONG).unwrap().buffer().to_vec().unwrap(), pattern(2));
    assert_eq!(receiver.memory_route().taken, Route::Mapped);
    program.end();
}

#[test]
fn a_fixed_ring_copies_or_waits_when_its_frames_are_held() {
    for (shortage, last_route) in [("0", Route::Copied), ("1", Route::Mapped)] {
        let mut stage = Stage::new("fixed_ring");
        stage.command.arg(shortage);
        let (program, mut receiver) = start(&mut stage);
        let expected = [(1, Route::Mapped), (2, last_route)];
        let held = expected.map(|(seed, route)| expect_frame(&mut receiver, seed, route));
        stage.reach(2);
        stage.wait_for(3);
        drop(held);
        program.end();
    }
}

#[test]
fn destroying_a_slot_cancels_its_callback_or_waits_for_it() {
    Stage::new("free_callbacks").start().end();
}

#[test]
fn bad_input_for_a_slot_is_an_error_with_its_cause_and_the_stream_goes_on() {
    let mut stage = Stage::new("slot_misuse");
    let (program, mut receiver) = start(&mut stage);
    expect_frame(&mut receiver, 1, Route::Mapped);
    program.end();
}
