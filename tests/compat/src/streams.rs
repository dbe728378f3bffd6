//! Frames pass between the versions.

use std::fs::File;
use std::io::Write;
use std::path::Path;
use std::thread;

use crossfence_testkit::{assert_same_bytes, eventually, noise};
use tempfile::TempDir;

use crate::link::{FRAME, Link, RAW, each_stream};
use crate::program::Case;

/// Release 1's formats, with the bytes of a packed 33x17 frame.
const FORMATS: [(&str, usize); 11] = [
    ("r8", 33 * 17),
    ("rg8", 33 * 17 * 2),
    ("rgba8", FRAME),
    ("rgba8-srgb", FRAME),
    ("bgra8", FRAME),
    ("bgra8-srgb", FRAME),
    ("rgb10a2", FRAME),
    ("rgba16f", FRAME * 2),
    ("rgba32f", FRAME * 4),
    ("nv12", 33 * 17 + 17 * 9 * 2),
    ("p010", (33 * 17 + 17 * 9 * 2) * 2),
];

#[test]
fn a_lossless_stream_gives_every_frame_to_a_receiver_of_each_version() {
    let frames = noise(60 * FRAME, 1);
    each_stream(&Link::all(), |stream| {
        let sender = stream.send(&format!("{RAW} --lossless --wait-for 2"), &[]);
        let receivers = [stream.receive(), stream.receive_with(stream.sending)];
        stream.check_inspected_routes();

        sender.feed(frames.clone()).end().ok();
        for receiver in receivers {
            assert_same_bytes(&receiver.end().ok().stdout, &frames, "the frames");
        }
    });
}

#[test]
fn a_latest_stream_gives_every_frame_to_a_receiver_that_keeps_up() {
    let frames = noise(20 * FRAME, 2);
    each_stream(&Link::all(), |stream| {
        let mut sender = stream.send(&format!("{RAW} --wait-for 1"), &[]);
        let receiver = stream.receive();
        for (frame, count) in frames.chunks(FRAME).zip(1..) {
            sender.write(frame);
            receiver.wait_for_output(count * FRAME);
        }
        sender.feed(Vec::new()).end().ok();
        assert_same_bytes(&receiver.end().ok().stdout, &frames, "the frames");
    });
}

#[test]
fn a_latest_stream_gives_a_late_receiver_its_newest_frame() {
    let frames = noise(5 * FRAME, 2);
    each_stream(&Link::alike(), |stream| {
        let mut sender = stream.send(RAW, &[]);
        sender.write(&frames);
        eventually("every frame is sent", || stream.inspect()["frames"] == 5);

        let receiver = stream.receive();
        receiver.wait_for_output(FRAME);
        sender.feed(Vec::new()).end().ok();
        assert_same_bytes(&receiver.end().ok().stdout, &frames[4 * FRAME..], "the frame");
    });
}

#[test]
fn a_latest_stream_goes_past_a_stalled_receiver_which_gets_whole_frames_in_order() {
    const COUNT: usize = 200;
    let frames = noise(COUNT * FRAME, 3);
    let sent: Vec<&[u8]> = frames.chunks(FRAME).collect();
    each_stream(&Link::alike(), |stream| {
        let mut sender = stream.send(&format!("{RAW} --wait-for 1"), &[]);
        let mut receiver = stream.receive_unread(stream.receiving);
        // On a thread, so that a sender that stalls fails the test and does not hang it.
        let mut input = sender.child.stdin.take().unwrap();
        let all = frames.clone();
        let writer = thread::spawn(move || input.write_all(&all).map(|()| input));
        eventually("every frame is sent", || stream.inspect()["frames"] == COUNT);

        receiver.read_stdout();
        eventually("the last frame comes", || receiver.output().ends_with(sent[COUNT - 1]));
        drop(writer.join().unwrap().unwrap());
        sender.end().ok();

        let received = receiver.end().ok().noting("frames were skipped").stdout;
        let place = |frame| sent.iter().position(|it| *it == frame).expect("the frame was sent");
        let places: Vec<usize> = received.chunks(FRAME).map(place).collect();
        assert!(places.is_sorted_by(|a, b| a < b), "{places:?}");
    });
}

#[test]
fn frames_of_every_format_arrive() {
    for (format, len) in FORMATS {
        let _case = Case(format.into());
        let frames = noise(3 * len, 4);
        each_stream(&Link::alike(), |stream| {
            let sender = stream.send(&format!("{RAW} --lossless --format {format}"), &[]);
            let receiver = stream.receive();
            sender.feed(frames.clone()).end().ok();
            assert_same_bytes(&receiver.end().ok().stdout, &frames, "the frames");
        });
    }
}

#[test]
fn a_receiver_follows_its_sender_from_size_to_size() {
    let folder = TempDir::new().unwrap();
    let mut paths = Vec::new();
    let mut one_round = Vec::new();
    for (seed, (width, height)) in (5..).zip([(33, 17), (130, 70), (2, 3)]) {
        let path = folder.path().join(format!("{seed}.png"));
        let pixels = noise(width as usize * height as usize * 4, seed);
        save_png(&path, width, height, &pixels);
        paths.push(path);
        one_round.extend(pixels);
    }
    let paths: Vec<&str> = paths.iter().map(|path| path.to_str().unwrap()).collect();

    each_stream(&Link::all(), |stream| {
        let sender = stream.send("{} {} {} --lossless --fps 0 --frames 12", &paths);
        let received = stream.receive().end().ok().noting("the frames change, first to 130x70");
        assert_same_bytes(&received.stdout, &one_round.repeat(4), "the frames");
        sender.end().ok();
    });
}

fn save_png(path: &Path, width: u32, height: u32, rgba: &[u8]) {
    let mut encoder = png::Encoder::new(File::create(path).unwrap(), width, height);
    encoder.set_color(png::ColorType::Rgba);
    let mut writer = encoder.write_header().unwrap();
    writer.write_image_data(rgba).unwrap();
    writer.finish().unwrap();
}
