//! The plugin's shared library in the stock `gst-launch-1.0`.

use std::time::Duration;

use crossfence::{
    AlphaMode, ColorSpace, Device, ErrorKind, Format, Mode, Receiver, ReceiverOptions, Sender,
    SenderOptions, TextureDesc,
};
use crossfence_testkit::{LONG, assert_same_bytes, noise, unique_name};
use gst::prelude::*;
use gst_video::VideoInfo;

use crate::peers::{RemoteReceiver, digest, picture};
use crate::support::{Pipeline, Program, init, scratch_file};

fn attach(name: &str) -> Receiver {
    let options = ReceiverOptions::new().wait_for_sender(LONG);
    Receiver::with_options(&Device::cpu(), name, &options).unwrap()
}

fn lossless_sender(name: &str, desc: TextureDesc) -> Sender {
    let options = SenderOptions::new().mode(Mode::Lossless);
    let sender = Sender::with_options(&Device::cpu(), name, desc, &options).unwrap();
    sender.wait_for_receivers(1, LONG).unwrap();
    sender
}

/// Frames as GStreamer lays them out, without the padding.
fn packed(frames: &[u8], caps: &str, desc: TextureDesc) -> Vec<u8> {
    init();
    let info = VideoInfo::from_caps(&caps.parse::<gst::Caps>().unwrap()).unwrap();
    assert_eq!(frames.len() % info.size(), 0);
    let mut bytes = Vec::new();
    for frame in frames.chunks(info.size()) {
        for (index, plane) in crossfence::ResourceDesc::from(desc).planes().enumerate() {
            let rows = frame[info.offset()[index]..].chunks(info.stride()[index] as usize);
            bytes.extend(
                rows.take(plane.rows as usize).flat_map(|it| &it[..plane.row_bytes as usize]),
            );
        }
    }
    bytes
}

#[test]
fn a_test_source_reaches_the_command() {
    let name = unique_name("test-source");
    let source = "videotestsrc num-buffers=20 ! video/x-raw,format=RGBA,width=333,height=77";
    let recv = format!("recv {name} --raw --timeout 60s");
    let on_vulkan = Program::on_vulkan(&recv);
    let on_cpu = Program::crossfence(&format!("{recv} --api cpu"));
    let sink = Program::launch(&format!(
        "{source} ! crossfencesink stream-name={name} lossless=true wait-for=2"
    ));
    let expected = Program::launch(&format!("{source} ! fdsink")).output();
    assert_eq!(expected.len(), 20 * 333 * 77 * 4);
    // Both at once, as each holds up the other.
    let on_vulkan = std::thread::spawn(|| on_vulkan.output());
    assert_same_bytes(&on_cpu.output(), &expected, "the frames on the CPU");
    assert_same_bytes(&on_vulkan.join().unwrap(), &expected, "the frames on Vulkan");
    sink.output();
}

#[test]
fn a_source_that_can_make_anything_sends_rgba() {
    let name = unique_name("default");
    let _sink = Program::launch(&format!("videotestsrc ! crossfencesink stream-name={name}"));
    assert_eq!(attach(&name).desc().format, Format::Rgba8);
}

#[test]
fn the_vulkan_scene_becomes_a_video_file() {
    let name = unique_name("scene");
    let send = format!("send {name} --pattern --frames 3 --lossless --wait-for 2");
    let send = Program::on_vulkan(&send);
    let record = Program::launch(&format!(
        "crossfencesrc stream-name={name} ! videoconvert ! video/x-raw,format=RGB,framerate=30/1 \
         ! pngenc compression-level=1 ! avimux ! filesink location={name}.avi"
    ));
    let mut receiver = attach(&name);
    let mut expected = Vec::new();
    for _ in 0..3 {
        let pixels = receiver.next(LONG).unwrap().texture().to_vec().unwrap();
        pixels.chunks(4).for_each(|pixel| expected.extend_from_slice(&pixel[..3]));
    }
    let frames: Vec<_> = expected.chunks(1920 * 1080 * 3).collect();
    assert!(frames.len() == 3 && frames[0] != frames[1], "the scene moves");
    send.output();
    record.output();

    let play = format!("filesrc location={name}.avi ! avidemux ! pngdec ! fdsink sync=false");
    assert_same_bytes(&Program::launch(&play).output(), &expected, "the decoded frames");
    std::fs::remove_file(scratch_file(&format!("{name}.avi"))).unwrap();
}

const CASES: &[(&str, &str, Format, ColorSpace, AlphaMode)] = &[
    ("RGBA", "sRGB", Format::Rgba8, ColorSpace::Srgb, AlphaMode::Straight),
    ("RGBx", "1:1:7:11", Format::Rgba8, ColorSpace::DisplayP3, AlphaMode::Opaque),
    ("BGRA", "1:1:1:1", Format::Bgra8, ColorSpace::LinearSrgb, AlphaMode::Straight),
    ("BGRx", "sRGB", Format::Bgra8, ColorSpace::Srgb, AlphaMode::Opaque),
    ("RGB10A2_LE", "1:1:14:7", Format::Rgb10A2, ColorSpace::Bt2020Pq, AlphaMode::Straight),
    ("NV12", "bt601", Format::Nv12, ColorSpace::Bt601, AlphaMode::Opaque),
    ("NV12", "bt709", Format::Nv12, ColorSpace::Bt709, AlphaMode::Opaque),
    ("NV12", "1:4:7:1", Format::Nv12, ColorSpace::Unspecified, AlphaMode::Opaque),
    ("P010_10LE", "bt2100-hlg", Format::P010, ColorSpace::Bt2020Hlg, AlphaMode::Opaque),
    ("GRAY8", "1:4:0:0", Format::R8, ColorSpace::Unspecified, AlphaMode::Opaque),
];

#[test]
fn the_sink_sends_every_format_with_its_labels_and_times() {
    for &(gst_format, colorimetry, format, color_space, alpha_mode) in CASES {
        let (name, desc) = (unique_name("formats"), TextureDesc::new(37, 21, format));
        let caps = format!(
            "video/x-raw,format={gst_format},width=37,height=21,framerate=25/1,colorimetry={colorimetry}"
        );
        let source = format!("videotestsrc num-buffers=3 ! {caps}");
        let started = crossfence::now();
        let sink = Program::launch(&format!(
            "{source} ! crossfencesink stream-name={name} lossless=true sync=false"
        ));
        let expected = packed(
            &Program::launch(&format!("{source} ! fdsink sync=false")).output(),
            &caps,
            desc,
        );

        let mut receiver = attach(&name);
        let frames = [(); 3].map(|()| receiver.next(LONG).unwrap());
        for (index, frame) in frames.iter().enumerate() {
            let labels = (frame.texture().desc(), frame.color_space(), frame.alpha_mode());
            assert_eq!(labels, (desc, color_space, alpha_mode), "{caps}");
            assert_eq!(
                frame.timestamp() - frames[0].timestamp(),
                Duration::from_millis(40 * index as u64)
            );
        }
        assert!((started..crossfence::now()).contains(&frames[0].timestamp()));
        let found = frames.map(|frame| frame.texture().to_vec().unwrap()).concat();
        assert_same_bytes(&found, &expected, &caps);
        assert_eq!(receiver.next(LONG).unwrap_err().kind(), ErrorKind::Ended);
        sink.output();
    }
}

/// Sends one frame of noise into `downstream`, and gives the noise and what comes out.
fn through_source(
    desc: TextureDesc,
    (color_space, alpha_mode): (ColorSpace, AlphaMode),
    downstream: &str,
) -> (Vec<u8>, Vec<u8>) {
    let name = unique_name("formats");
    let source =
        Program::launch(&format!("crossfencesrc stream-name={name} ! {downstream} ! fdsink"));
    let (mut sender, pixels) = (lossless_sender(&name, desc), noise(desc.packed_len() as usize, 1));
    let mut frame = sender.acquire(LONG).unwrap();
    frame.texture().write(&pixels).unwrap();
    frame.set_color_space(color_space);
    frame.set_alpha_mode(alpha_mode);
    frame.publish().unwrap();
    drop(sender);
    (pixels, source.output())
}

#[test]
fn the_source_gives_every_format_in_the_layout_that_gstreamer_expects() {
    for &(gst_format, colorimetry, format, color_space, alpha_mode) in CASES {
        let desc = TextureDesc::new(37, 21, format);
        let caps = format!("video/x-raw,format={gst_format},width=37,height=21");
        let filter = format!("{caps},colorimetry={colorimetry}");
        let (sent, found) = through_source(desc, (color_space, alpha_mode), &filter);
        assert_same_bytes(&packed(&found, &caps, desc), &sent, &filter);
    }
}

#[test]
fn an_opaque_frame_is_opaque_for_a_downstream_that_wants_alpha() {
    for (format, gst_format, alpha) in
        [(Format::Bgra8Srgb, "BGRA", 0xff), (Format::Rgb10A2, "RGB10A2_LE", 0xc0)]
    {
        let (desc, labels) =
            (TextureDesc::new(16, 4, format), (ColorSpace::Srgb, AlphaMode::Opaque));
        let caps = format!("video/x-raw,format={gst_format},framerate=60/1");
        let (mut sent, found) = through_source(desc, labels, &caps);
        sent.chunks_mut(4).for_each(|pixel| pixel[3] |= alpha);
        assert_same_bytes(&found, &sent, gst_format);
    }
}

/// The pipelines of `docs/gstreamer.md`. One frame is on its way at a time, so no packet is lost.
#[test]
fn frames_cross_a_network_as_rtp() {
    let (near, far) = (unique_name("near"), unique_name("far"));
    let caps = "application/x-rtp,media=video,encoding-name=RAW,clock-rate=90000,\
                sampling=RGBA,depth=(string)8,width=(string)48,height=(string)48";
    let far_side = Pipeline::playing(&format!(
        "udpsrc name=in address=127.0.0.1 port=0 reuse=false caps=\"{caps}\" ! rtpjitterbuffer \
         ! rtpvrawdepay ! crossfencesink stream-name={far} sync=false wait-for=1"
    ));
    let port: i32 = far_side.element("in").property("port");
    let near_side = Program::launch(&format!(
        "crossfencesrc stream-name={near} ! videoconvert ! video/x-raw,format=RGBA ! rtpvrawpay \
         ! udpsink host=127.0.0.1 port={port} sync=false"
    ));
    let mut sender = lossless_sender(&near, TextureDesc::new(48, 48, Format::Rgba8));
    let mut receiver = None;
    for seed in 0..5 {
        let frame = sender.acquire(LONG).unwrap();
        frame.texture().write(&picture(48, seed)).unwrap();
        frame.publish().unwrap();
        let received = receiver.get_or_insert_with(|| RemoteReceiver::start(&far)).next();
        assert_eq!(received.digest, digest(&picture(48, seed)));
    }
    drop(sender);
    near_side.output();
}
