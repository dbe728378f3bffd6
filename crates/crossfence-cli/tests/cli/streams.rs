use std::io::Read;

use crossfence::Format;
use crossfence_testkit::{assert_same_bytes, noise, unique_name};

use crate::support::*;

/// The bytes of one 33x17 RGBA8 frame.
pub const FRAME: usize = 33 * 17 * 4;

/// A lossless sender whose stdin stays open, and its attached receiver.
pub fn connected(name: &str, from: &str, to: &str) -> (Running, Running) {
    let sender = start("send {} --raw 33x17 --lossless --api {}", &[name, from]);
    let receiver = start("recv {} --raw --timeout 60s --api {}", &[name, to]);
    (sender, receiver.once_it_says("receiving"))
}

#[test]
fn lossless_raw_frames_arrive_byte_for_byte_though_the_receiver_comes_late() {
    for (from, to) in pairs() {
        let (name, frames) = (unique_name("raw"), noise(200 * FRAME, 1));
        let sender = start("send {} --raw 33x17 --lossless --api {}", &[&name, from]);
        let sender = sender.feed(frames.clone()).once_it_says("waiting for 1 receiver");
        let route = format!("route {}", expected_route(from, to));
        let received = run("recv {} --raw --api {}", &[&name, to]).ok().noting(&route);
        assert_same_bytes(&received.stdout, &frames, &format!("{from} to {to}"));
        sender.end().ok();
    }
}

#[test]
fn raw_frames_of_every_format_reach_two_receivers() {
    let best = apis().last().unwrap();
    for &format in Format::ALL {
        let len = crossfence::TextureDesc::new(33, 17, format).packed_len() as usize;
        let (name, frames) = (unique_name("raw"), noise(7 * len, 2));
        let receivers =
            ["auto", "cpu"].map(|to| start("recv {} --raw --timeout 60s --api {}", &[&name, to]));
        let line = "send {} --raw 33x17 --lossless --wait-for 2 --format {} --api {}";
        start(line, &[&name, &format.to_string(), best]).feed(frames.clone()).end().ok();
        for receiver in receivers {
            assert_same_bytes(&receiver.end().ok().stdout, &frames, &format.to_string());
        }
    }
}

#[test]
fn a_receiver_takes_the_device_with_the_best_route() {
    for adapter in run("adapters --json", &[]).json().as_array().unwrap() {
        let (name, frame) = (unique_name("auto"), noise(FRAME, 3));
        let values = [&name, adapter["api"].as_str().unwrap(), &adapter["index"].to_string()];
        let _sender = start("send {} --raw 33x17 --lossless --api {} --adapter {}", &values)
            .feed(frame.clone());
        let expected = match adapter["memory_export"].as_array() {
            Some(types) if !types.is_empty() => {
                format!("{}, route native", adapter["adapter"]["name"].as_str().unwrap())
            }
            _ => "with the CPU device".into(),
        };
        assert_eq!(
            run("recv {} --raw --timeout 60s", &[&name]).ok().noting(&expected).stdout,
            frame
        );
    }
}

#[test]
fn input_that_ends_in_mid_frame_fails_after_the_whole_frames() {
    for api in apis() {
        let (name, input) = (unique_name("short"), noise(5 * FRAME + 100, 4));
        let (sender, receiver) = connected(&name, api, api);
        sender.feed(input.clone()).end().fails(2, "middle of frame 6, after 100 of the 2244 bytes");
        assert_same_bytes(&receiver.end().ok().stdout, &input[..5 * FRAME], api);
    }
}

#[test]
fn both_sides_stop_at_their_count_of_frames() {
    let (name, input) = (unique_name("count"), noise(9 * FRAME + 1, 5));
    let line = "send {} --raw 33x17 --lossless --wait-for 2 --frames 6 --api cpu";
    let sender = start(line, &[&name]).feed(input.clone());
    let [few, many] =
        ["2", "8"].map(|it| start("recv {} --raw --timeout 60s --frames {}", &[&name, it]));
    assert_eq!(few.end().ok().stdout, input[..2 * FRAME]);
    assert_eq!(many.end().ok().noting("after 6 of 8 frames").stdout, input[..6 * FRAME]);
    sender.end().ok();
}

#[test]
fn a_closed_output_pipe_ends_a_command_quietly() {
    let name = unique_name("pipe");
    let mut sender = start("send {} --raw 33x17 --lossless --api cpu", &[&name]);
    let mut receiver = Running::unread(&mut command("recv {} --raw --timeout 60s", &[&name]));
    sender.write(&noise(FRAME, 6));
    receiver.child.stdout.take().unwrap().read_exact(&mut [0; 10]).unwrap();
    let sender = sender.feed(noise(500 * FRAME, 7));
    assert_eq!(
        receiver.end().ok().stderr.lines().filter(|it| it.contains("crossfence")).count(),
        1
    );
    sender.end().ok().noting("no receiver is attached");
}

#[test]
fn a_killed_sender_abandons_its_receiver_and_frees_the_name() {
    for (from, to) in pairs() {
        let (name, frames) = (unique_name("killed"), noise(2 * FRAME, 8));
        let (mut sender, receiver) = connected(&name, from, to);
        sender.write(&frames);
        receiver.wait_for_output(frames.len());
        sender.kill();
        assert_eq!(receiver.end().fails(7, "the sender died").stdout, frames);
        run("send {} --raw 1x1 --api cpu", &[&name]).ok();
    }
}

#[test]
fn a_sender_carries_on_past_a_killed_receiver() {
    for api in apis() {
        let (name, frames) = (unique_name("killed"), noise(300 * FRAME, 9));
        let line = "send {} --raw 33x17 --lossless --wait-for 2 --api {}";
        let sender = start(line, &[&name, api]).feed(frames.clone());
        // Nobody reads its output, so it holds the sender up.
        let stuck = Running::unread(&mut command("recv {} --raw --timeout 60s", &[&name]));
        let survivor = start("recv {} --raw --timeout 60s", &[&name]);
        survivor.wait_for_output(2 * FRAME);
        stuck.kill();
        assert_same_bytes(&survivor.end().ok().stdout, &frames, api);
        sender.end().ok();
    }
}

#[test]
fn a_stream_with_no_frame_times_out_or_ends() {
    let (name, folder) = (unique_name("silent"), Folder::new());
    let out = folder.path("frame.png");
    let sender = start("send {} --raw 1x1 --api cpu", &[&name]).once_it_says("sending");
    run("recv {} --out {} --timeout 10ms", &[&name, &out]).fails(6, "no frame came");
    let receiver = start("recv {} --out {}", &[&name, &out]).once_it_says("receiving");
    sender.feed(Vec::new()).end().ok();
    receiver.end().fails(7, "waiting for frame 1 of 1: the sender has closed");
    assert_eq!(folder.files(), [""; 0]);
}

#[test]
fn bad_input_disturbs_no_running_stream() {
    let (name, frames, folder) = (unique_name("steady"), noise(8 * FRAME, 10), Folder::new());
    let best = apis().last().unwrap();
    let (mut sender, receiver) = connected(&name, best, best);
    sender.write(&frames[..FRAME]);

    run("send {} --raw 2x2", &[&name]).fails(4, "is taken");
    run("send {} {}", &[&name, &folder.write("text.png", b"words")]).fails(2, "not a PNG");
    run("fence create {}", &[&name]).fails(4, "is taken");
    run("fence signal {} 9", &[&name]).fails(2, "is a stream");
    run("recv {} --raw --api cpu --route native", &[&name]).fails(8, "the CPU device");
    run("recv {} --out {}", &[&name, &folder.path("absent/frame.png")]).fails(3, "cannot write");

    sender.feed(frames[FRAME..].to_vec()).end().ok();
    assert_same_bytes(&receiver.end().ok().stdout, &frames, "the stream");
}
