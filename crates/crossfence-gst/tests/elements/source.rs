//! `crossfencesrc`, with its sender in another process.

use std::sync::{Mutex, mpsc};

use crossfence::{AlphaMode, ColorSpace, Device, Format, Mode, Sender, TextureDesc};
use crossfence_testkit::{LONG, assert_same_bytes, eventually, unique_name};
use gst::ClockTime;
use gst::prelude::*;
use gst_video::{VideoInfo, VideoMeta};

use crate::peers::{RemoteSender, picture};
use crate::support::{Pipeline, in_time, inode_of};

fn receiving(name: &str, options: &str) -> Pipeline {
    Pipeline::new(&format!(
        "crossfencesrc name=in stream-name={name} {options} ! appsink name=out sync=false"
    ))
}

/// Checks that `sample` is that picture, and gives its buffer.
#[track_caller]
fn expect(sample: gst::Sample, side: u32, seed: u64) -> gst::Buffer {
    let info = VideoInfo::from_caps(sample.caps().unwrap()).unwrap();
    assert_eq!((info.width(), info.height(), info.fps()), (side, side, (0, 1).into()));
    let buffer = sample.buffer_owned().unwrap();
    let stride = buffer.meta::<VideoMeta>().map_or(info.stride()[0], |meta| meta.stride()[0]);
    let bytes = buffer.map_readable().unwrap().to_vec();
    let rows = bytes.chunks(stride as usize).take(side as usize);
    let rows: Vec<_> = rows.map(|row| &row[..side as usize * 4]).collect();
    assert_same_bytes(&rows.concat(), &picture(side, seed), "the picture");
    buffer
}

#[test]
fn downstream_reads_the_senders_memory_where_it_can_follow_the_strides() {
    for reads_meta in [true, false] {
        let name = unique_name("in-place");
        let pipeline = receiving(&name, "");
        let pad = pipeline.element("in").static_pad("src").unwrap();
        pad.add_probe(
            gst::PadProbeType::QUERY_DOWNSTREAM | gst::PadProbeType::PUSH,
            move |_, info| match info.query_mut().map(|query| query.view_mut()) {
                Some(gst::QueryViewMut::Allocation(query)) if reads_meta => {
                    query.add_allocation_meta::<VideoMeta>(None);
                    gst::PadProbeReturn::Handled
                }
                _ => gst::PadProbeReturn::Ok,
            },
        );
        pipeline.set(gst::State::Playing);
        let mut sender = RemoteSender::start(&name, Mode::Latest);
        // Only rows of 16 pixels have no padding.
        for (seed, side) in (0..).zip([[37; 12], [16; 12], [5; 12]].concat()) {
            let inode = sender.send(side, seed);
            let buffer = expect(pipeline.pull(), side, seed);
            assert_eq!(inode_of(&buffer), if reads_meta || side == 16 { inode } else { 0 });
        }
        sender.close();
        pipeline.outcome().unwrap();
    }
}

#[test]
fn a_queue_that_holds_more_than_the_receiver_may_gets_copies() {
    let name = unique_name("queue");
    let pipeline = Pipeline::playing(&format!(
        "crossfencesrc stream-name={name} ! queue min-threshold-buffers=30 max-size-time=0 \
         ! appsink name=out sync=false"
    ));
    let mut sender = RemoteSender::start(&name, Mode::Lossless);
    let inodes: Vec<_> = (0..40).map(|seed| sender.send(16, seed)).collect();
    sender.close();
    pipeline.0.state(crate::support::LONG_TIME).0.unwrap();
    let samples: Vec<_> = inodes.iter().map(|_| pipeline.pull()).collect();
    pipeline.outcome().unwrap();
    drop(pipeline);
    for (seed, (sample, inode)) in (0..).zip(samples.into_iter().zip(inodes)) {
        let mut buffer = expect(sample, 16, seed);
        assert_eq!(inode_of(&buffer), if seed < 8 { inode } else { 0 });
        // Writing gets a copy, and no fault on the read-only mapping.
        buffer.make_mut().map_writable().unwrap().fill(0);
        assert_eq!(inode_of(&buffer), 0);
    }
}

#[test]
fn lossless_frames_keep_their_distances_and_time_never_goes_back() {
    let name = unique_name("times");
    let pipeline = receiving(&name, "");
    pipeline.set(gst::State::Playing);
    let mut sender = RemoteSender::start(&name, Mode::Lossless);
    let times = [5_000, 5_040, 3_605_040, 7, 10].map(|millis| {
        sender.send(4, millis);
        let buffer = expect(pipeline.pull(), 4, millis);
        let meta = buffer.meta::<gst::ReferenceTimestampMeta>().unwrap();
        assert_eq!(meta.reference().to_string(), "timestamp/x-crossfence");
        assert_eq!(meta.timestamp(), ClockTime::from_mseconds(millis));
        buffer.pts().unwrap()
    });
    assert!(times[0] <= pipeline.0.current_running_time().unwrap());
    let distances = [0, 40, 3_600_040, 3_600_040, 3_600_043].map(ClockTime::from_mseconds);
    assert_eq!(times.map(|time| time - times[0]), distances);
}

#[test]
fn latest_frames_are_stamped_as_they_arrive() {
    let name = unique_name("arrival");
    let pipeline = receiving(&name, "");
    pipeline.set(gst::State::Playing);
    let mut sender = RemoteSender::start(&name, Mode::Latest);
    let now = || pipeline.element("in").current_running_time().unwrap();
    for (number, millis) in [(1, 0), (2, 3_600_000), (3, 5)] {
        let before = now();
        sender.send(4, millis);
        let buffer = expect(pipeline.pull(), 4, millis);
        assert!((before..=now()).contains(&buffer.pts().unwrap()));
        assert_eq!(buffer.offset(), number);
    }
}

#[test]
fn a_latest_frame_that_waited_is_no_older_than_the_sources_latency() {
    let name = unique_name("waited");
    let pipeline = receiving(&name, "");
    let ((report, has_come), (open, gate)) = (mpsc::channel(), mpsc::channel::<()>());
    let (pad, gate) = (pipeline.element("out").static_pad("sink").unwrap(), Mutex::new(gate));
    pad.add_probe(gst::PadProbeType::BUFFER, move |_, _| {
        _ = report.send(());
        _ = gate.lock().unwrap().recv();
        gst::PadProbeReturn::Ok
    });
    pipeline.set(gst::State::Playing);
    let mut sender = RemoteSender::start(&name, Mode::Latest);
    sender.send(4, 0);
    has_come.recv_timeout(LONG).unwrap();
    sender.send(4, 1);

    let now = || pipeline.element("in").current_running_time().unwrap();
    let (sent, latency) = (now(), ClockTime::from_mseconds(20));
    eventually("the frame is old", || now() > sent + 2 * latency);
    let opened = now();
    drop(open);
    expect(pipeline.pull(), 4, 0);
    let pts = expect(pipeline.pull(), 4, 1).pts().unwrap();
    assert!((opened..=now()).contains(&(pts + latency)));
}

#[test]
fn a_sink_that_keeps_time_gets_its_processing_deadline() {
    let deadline = ClockTime::from_mseconds(20);
    for (mode, most) in [(Mode::Latest, Some(deadline)), (Mode::Lossless, None)] {
        let name = unique_name("latency");
        let pipeline =
            Pipeline::playing(&format!("crossfencesrc stream-name={name} ! appsink name=out"));
        let mut sender = RemoteSender::start(&name, mode);
        sender.send(4, 0);
        expect(pipeline.pull(), 4, 0);
        let mut query = gst::query::Latency::new();
        assert!(pipeline.element("out").query(&mut query));
        assert_eq!(query.result(), (true, deadline, most));
        let warning = pipeline.0.bus().unwrap().pop_filtered(&[gst::MessageType::Warning]);
        assert!(warning.is_none(), "{warning:?}");
    }
}

#[test]
fn a_change_downstream_during_the_wait_holds_for_the_next_frame() {
    let name = unique_name("reconfigure");
    let pipeline = receiving(&name, "! capsfilter name=filter");
    pipeline.set(gst::State::Playing);
    let mut sender = RemoteSender::start(&name, Mode::Lossless);
    for (seed, format) in (0..).zip(["RGBA", "RGBx"].repeat(5)) {
        let caps = format!("video/x-raw,format={format}");
        pipeline.element("filter").set_property_from_str("caps", &caps);
        sender.send(16, seed);
        let sample = pipeline.pull();
        assert_eq!(sample.caps().unwrap().structure(0).unwrap().get("format"), Ok(format));
        expect(sample, 16, seed);
    }
}

#[test]
fn a_source_plays_again_after_its_end_and_a_stop() {
    let name = unique_name("again");
    let pipeline = receiving(&name, "");
    let mut kept = Vec::new();
    for side in [16, 16, 7] {
        pipeline.set(gst::State::Playing);
        let mut sender = RemoteSender::start(&name, Mode::Lossless);
        for seed in [0, 3_600_000] {
            sender.send(side, seed);
            kept.push((pipeline.pull(), side, seed));
        }
        // The hour by which the last run was ahead is forgotten.
        let first = kept[kept.len() - 2].0.buffer().unwrap().pts().unwrap();
        assert!(first <= pipeline.element("in").current_running_time().unwrap());
        sender.close();
        pipeline.outcome().unwrap();
        pipeline.set(gst::State::Null);
    }
    let source = pipeline.element("in").downgrade();
    drop(pipeline);
    eventually("the source is freed", || source.upgrade().is_none());
    kept.into_iter().for_each(|(sample, side, seed)| _ = expect(sample, side, seed));
}

#[test]
fn a_rate_that_downstream_demands_gives_buffers_a_duration() {
    let name = unique_name("rate");
    let pipeline = receiving(&name, "! video/x-raw,framerate=25/1");
    pipeline.set(gst::State::Playing);
    let mut sender = RemoteSender::start(&name, Mode::Latest);
    sender.send(4, 0);
    assert_eq!(pipeline.pull().buffer().unwrap().duration(), Some(ClockTime::from_mseconds(40)));
}

#[test]
fn a_dead_sender_is_an_error() {
    let name = unique_name("dead");
    let pipeline = receiving(&name, "");
    pipeline.set(gst::State::Playing);
    let mut sender = RemoteSender::start(&name, Mode::Lossless);
    sender.send(16, 1);
    let sample = pipeline.pull();
    sender.0.kill();
    let error = pipeline.outcome().unwrap_err();
    assert!(error.matches(gst::ResourceError::Read) && error.message().contains("died"), "{error}");
    expect(sample, 16, 1);
}

#[test]
fn a_following_source_outlasts_a_dead_sender_and_a_closed_one() {
    let name = unique_name("follow");
    let pipeline = receiving(&name, "follow=true");
    pipeline.set(gst::State::Playing);
    for (side, dies) in [(16, true), (7, false), (7, false)] {
        let mut sender = RemoteSender::start(&name, Mode::Lossless);
        for seed in 0..2 {
            sender.send(side, seed);
            let buffer = expect(pipeline.pull(), side, seed);
            assert_eq!(buffer.flags().contains(gst::BufferFlags::DISCONT), seed == 0);
        }
        if dies { sender.0.kill() } else { sender.close() }
    }
}

#[test]
fn a_waiting_source_pauses_flushes_and_stops() {
    let name = unique_name("waiting");
    let pipeline = receiving(&name, "");
    let disturb = || {
        use gst::State::{Paused, Playing};
        [Playing, Paused, Playing].into_iter().for_each(|state| pipeline.set(state));
        let source = pipeline.element("in");
        in_time(move || {
            source.send_event(gst::event::FlushStart::new());
            source.send_event(gst::event::FlushStop::new(false));
        });
    };
    // With no sender, with a stopped one, and with a silent one.
    disturb();
    pipeline.set(gst::State::Ready);
    let mut sender = RemoteSender::start(&name, Mode::Latest);
    sender.0.freeze();
    disturb();
    sender.0.thaw();
    for seed in 0..2 {
        sender.send(16, seed);
        expect(pipeline.pull(), 16, seed);
        disturb();
    }
    let source = pipeline.element("in");
    assert!(in_time(move || source.send_event(gst::event::Eos::new())));
    pipeline.outcome().unwrap();
}

/// Only from GStreamer 1.24 does a pause interrupt the wait for a frame.
#[test]
fn a_short_pause_neither_stops_the_source_nor_loses_a_frame() {
    let name = unique_name("pauses");
    let pipeline = receiving(&name, "");
    pipeline.set(gst::State::Playing);
    let mut sender = RemoteSender::start(&name, Mode::Lossless);
    let pause = || [gst::State::Paused, gst::State::Playing].map(|state| pipeline.set(state));
    for seed in 0..50 {
        pause();
        // Of a size that is copied, so that some pauses come while a buffer is made.
        sender.send(201, seed);
        pause();
        expect(pipeline.pull(), 201, seed);
    }
}

#[test]
fn caps_follow_the_labels_and_a_format_that_gstreamer_lacks_is_an_error() {
    let name = unique_name("labels");
    let pipeline = receiving(&name, "");
    pipeline.set(gst::State::Playing);
    let desc = |format| TextureDesc::new(2, 2, format);
    let mut sender = Sender::new(&Device::cpu(), &name, desc(Format::Nv12)).unwrap();
    let mut send = |format, color_space, alpha_mode| {
        sender.set_desc(desc(format)).unwrap();
        let mut frame = sender.acquire(LONG).unwrap();
        frame.set_color_space(color_space);
        frame.set_alpha_mode(alpha_mode);
        frame.publish().unwrap();
    };
    for (format, color_space, alpha_mode, expected) in [
        (Format::Nv12, ColorSpace::Bt709, AlphaMode::Straight, ("NV12", Some("bt709"))),
        (Format::Nv12, ColorSpace::Bt2020Pq, AlphaMode::Straight, ("NV12", Some("bt2100-pq"))),
        (Format::Rgba8Srgb, ColorSpace::Srgb, AlphaMode::Opaque, ("RGBx", Some("sRGB"))),
        (Format::Rgba8, ColorSpace::Unspecified, AlphaMode::Straight, ("RGBA", None)),
    ] {
        send(format, color_space, alpha_mode);
        let caps = pipeline.pull().caps_owned().unwrap();
        let fields = caps.structure(0).unwrap();
        assert_eq!((fields.get("format").unwrap(), fields.get("colorimetry").ok()), expected);
    }
    send(Format::Rgba16F, ColorSpace::Unspecified, AlphaMode::Straight);
    assert!(pipeline.outcome().unwrap_err().message().contains("no format for rgba16f"));
}
