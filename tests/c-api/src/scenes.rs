//! The other side of each scene that needs no driver.

use std::time::Duration;

use crossfence::{
    Access, AlphaMode, Buffer, ColorSpace, CreateOptions, Device, ErrorKind, Fence, Format, Mode,
    Receiver, Route, Sender, SenderOptions, Texture, TextureDesc, Usage,
};
use crossfence_testkit::{LONG, unique_name};

use crate::program::{BUFFER, Program, Stage, TEXTURE, pattern};
use crate::{earlier_programs, system};

fn play_alone(scene: &str) {
    Stage::new(scene).start().end();
}

fn lossless(name: &str) -> Sender {
    let options = SenderOptions::new().mode(Mode::Lossless);
    Sender::with_options(&Device::cpu(), name, TEXTURE, &options).unwrap()
}

#[test]
fn null_is_an_error_that_names_the_argument() {
    play_alone("nulls");
}

#[test]
fn bad_values_are_errors_that_name_them() {
    play_alone("bad_values");
}

#[test]
fn each_thread_has_its_last_error_with_its_codes() {
    play_alone("errors");
}

#[test]
fn a_size_that_no_version_has_is_refused() {
    play_alone("wrong_sizes");
}

#[test]
fn a_struct_may_be_misaligned_and_an_array_may_not() {
    play_alone("misaligned");
}

#[test]
fn a_newer_struct_works_unless_it_sets_a_new_field() {
    play_alone("newer_structs");
}

#[test]
fn textures_and_buffers_pass_both_ways() {
    exchange_objects(Stage::new("objects"));
}

pub fn exchange_objects(mut stage: Stage) {
    let cpu = Device::cpu();
    let texture = Texture::create(&cpu, TEXTURE, &stage.named("texture")).unwrap();
    let buffer = Buffer::create(&cpu, BUFFER, &stage.named("buffer")).unwrap();
    texture.write(&pattern(1)).unwrap();
    buffer.write(&pattern(2)).unwrap();
    let program = stage.start();

    stage.wait_for(1);
    let answer = Texture::open(&cpu, stage.name("answer")).unwrap();
    assert_eq!(answer.desc(), TEXTURE.with_usage(Usage::STORAGE));
    assert_eq!(answer.route().taken, Route::Mapped);
    assert_eq!([buffer.to_vec().unwrap(), answer.to_vec().unwrap()], [pattern(3), pattern(4)]);
    stage.reach(2);
    program.end();
}

#[test]
fn fences_are_signalled_awaited_watched_and_abandoned() {
    let mut stage = Stage::new("fences");
    let fence = Fence::create(&stage.named("theirs")).unwrap();
    let program = stage.start();
    stage.wait_for(1);
    assert_eq!(Fence::open(stage.name("ours")).unwrap().value(), 1 << 40);
    fence.signal(7).unwrap();
    stage.wait_for(2);
    drop(fence);
    program.end();
}

#[test]
fn handles_travel_with_no_name() {
    let stage = Stage::new("handles");
    let cpu = Device::cpu();
    let texture = Texture::create(&cpu, TEXTURE, &CreateOptions::any_adapter()).unwrap();
    texture.write(&pattern(1)).unwrap();

    let answer = system::exchange_handles(stage, &texture.handle().unwrap());
    let buffer = Buffer::import(&cpu, &answer).unwrap();
    assert_eq!((buffer.access(), buffer.route().taken), (Access::Read, Route::Mapped));
    assert_eq!(buffer.to_vec().unwrap(), pattern(2));
}

#[test]
fn a_packed_fence_travels_by_the_program_s_own_means() {
    let mut stage = Stage::new("packed_fence");
    let fence = Fence::create(&CreateOptions::any_adapter()).unwrap();
    stage.command.stdin(fence.handle().unwrap().pack().unwrap());
    let program = stage.start();
    fence.signal(5).unwrap();
    program.end();
    assert_eq!(fence.value(), 6);
}

#[test]
fn a_sender_labels_and_resizes_its_frames() {
    let mut stage = Stage::new("sending");
    let program = stage.start();
    stage.wait_for(1);
    let mut receiver = Receiver::open(&Device::cpu(), stage.name("stream")).unwrap();
    for (step, desc) in (1..).zip([TEXTURE, TEXTURE, TextureDesc::new(17, 33, Format::Bgra8)]) {
        let frame = receiver.next(LONG).unwrap();
        assert_eq!((frame.number(), frame.texture().desc()), (step, desc));
        assert_eq!(frame.texture().to_vec().unwrap(), pattern(step));
        assert_eq!(frame.timestamp(), Duration::from_nanos(step - 1));
        assert_eq!(frame.color_space(), ColorSpace::DisplayP3);
        assert_eq!(frame.alpha_mode(), AlphaMode::Premultiplied);
        assert_eq!(frame.metadata(), &b"abc"[..step as usize]);
    }
    assert_eq!(receiver.memory_route().taken, Route::Mapped);
    assert_eq!(receiver.next(LONG).unwrap_err().kind(), ErrorKind::Ended);
    program.end();
}

#[test]
fn a_receiver_gets_the_latest_buffer_and_follows_its_sender() {
    let mut stage = Stage::new("receiving");
    let program = stage.start();
    stage.wait_for(1);
    let start = || Sender::new(&Device::cpu(), stage.name("stream"), BUFFER).unwrap();
    let mut sender = start();
    stage.wait_for(2);
    sender.wait_for_receivers(2, LONG).unwrap();
    for step in 1..=2 {
        let mut frame = sender.acquire(LONG).unwrap();
        frame.buffer().write(&pattern(step)).unwrap();
        frame.set_color_space(ColorSpace::Bt709);
        frame.set_alpha_mode(AlphaMode::Opaque);
        frame.set_metadata(b"a\0c").unwrap();
        frame.publish().unwrap();
    }
    stage.reach(3);
    stage.wait_for(4);

    drop(sender);
    let mut sender = start();
    let frame = sender.acquire(LONG).unwrap();
    frame.buffer().write(&pattern(3)).unwrap();
    frame.publish().unwrap();
    program.end();
}

#[test]
fn the_directory_is_listed_inspected_and_followed() {
    let mut stage = Stage::new("directory");
    let mut sender = lossless(&stage.name("stream"));
    let receiver = Receiver::open(&Device::cpu(), stage.name("stream")).unwrap();
    sender.wait_for_receivers(1, LONG).unwrap();
    sender.acquire(LONG).unwrap().publish().unwrap();
    let program = stage.start();
    stage.wait_for(1);
    drop(receiver);
    sender.set_desc(TextureDesc::new(1, 1, Format::R8)).unwrap();
    stage.reach(2);
    stage.wait_for(3);
    drop(sender);
    program.end();
}

#[test]
fn the_receiver_example_prints_each_frame() {
    let mut command = system::command("receiver");
    let name = unique_name("c");
    let program = Program::start(command.arg(&name));
    let mut sender = lossless(&name);
    sender.wait_for_receivers(1, LONG).unwrap();
    for step in 1..=2 {
        let frame = sender.acquire(LONG).unwrap();
        frame.texture().write(&pattern(step)).unwrap();
        frame.publish().unwrap();
    }
    sender.flush(LONG).unwrap();
    drop(sender);
    let output = program.end();
    assert_eq!(Vec::from_iter(output.lines()), ["frame 1: 13 20 27 34", "frame 2: 26 33 40 47"]);
}

#[test]
fn release_1_s_programs_pass_with_this_library() {
    #[cfg(windows)]
    crossfence_testkit::require_wine("the earlier programs are built on Linux");
    let tests = [
        null_is_an_error_that_names_the_argument,
        bad_values_are_errors_that_name_them,
        each_thread_has_its_last_error_with_its_codes,
        a_size_that_no_version_has_is_refused,
        a_struct_may_be_misaligned_and_an_array_may_not,
        a_newer_struct_works_unless_it_sets_a_new_field,
        textures_and_buffers_pass_both_ways,
        fences_are_signalled_awaited_watched_and_abandoned,
        handles_travel_with_no_name,
        a_packed_fence_travels_by_the_program_s_own_means,
        a_sender_labels_and_resizes_its_frames,
        a_receiver_gets_the_latest_buffer_and_follows_its_sender,
        the_directory_is_listed_inspected_and_followed,
        the_receiver_example_prints_each_frame,
    ];
    earlier_programs::run_since_release(1, &tests);
}
