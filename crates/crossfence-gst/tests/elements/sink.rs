//! `crossfencesink`, with its receiver in another process.

use crossfence::{Device, Directory, Format, Sender, TextureDesc};
use crossfence_testkit::{LONG, eventually, noise, unique_name};
use gst::prelude::*;
use gst_video::{VideoFormat, VideoFrameFlags, VideoMeta};

use crate::peers::{RemoteReceiver, digest};
use crate::support::{LONG_TIME, Pipeline, in_time, inode_of};
use crate::upstream::{Upstream, caps};

/// The digest of a square RGBA picture, whatever its stride.
fn picture_digest(buffer: &gst::Buffer) -> u64 {
    let bytes = buffer.map_readable().unwrap();
    let Some(meta) = buffer.meta::<VideoMeta>() else { return digest(&bytes) };
    let side = meta.width() as usize;
    let rows = bytes.chunks(meta.stride()[0] as usize).take(side).map(|row| &row[..side * 4]);
    digest(&rows.collect::<Vec<_>>().concat())
}

fn snow(name: &str, between: &str, options: &str) -> Pipeline {
    Pipeline::new(&format!(
        "videotestsrc name=in pattern=snow ! capsfilter name=size caps-change-mode=delayed caps={} \
         ! {between} ! crossfencesink name=sink stream-name={name} sync=false {options}",
        caps(37)
    ))
}

#[test]
fn upstream_draws_in_the_memory_that_receivers_read_across_a_change_of_size() {
    let name = unique_name("pool");
    let pipeline = snow(&name, "queue max-size-buffers=10", "lossless=true");
    let drawn = pipeline.watch("sink", |it| (inode_of(it), picture_digest(it)));
    pipeline.set(gst::State::Playing);
    let mut receiver = RemoteReceiver::start(&name);
    let mut inodes = std::collections::HashSet::new();
    let mut check_next = || {
        let received = receiver.next();
        let (inode, digest) = drawn.recv_timeout(LONG).unwrap();
        assert_eq!((received.inode, received.digest), (inode, digest), "{received:?}");
        inodes.insert(inode);
        received.width
    };
    assert!((0..100).all(|_| check_next() == 37));
    pipeline.element("size").set_property_from_str("caps", &caps(64));
    assert!((0..100).any(|_| check_next() == 64));
    assert!((0..100).all(|_| check_next() == 64));
    assert!(inodes.len() < 50, "frames are used again");
}

#[test]
fn a_long_queue_upstream_gets_ordinary_memory_once_the_pool_is_spent() {
    let name = unique_name("long-queue");
    let queue = "queue name=queue max-size-buffers=100 max-size-time=0";
    let pipeline = snow(&name, queue, "lossless=true");
    let drawn = pipeline.watch("sink", |it| (inode_of(it), picture_digest(it)));
    pipeline.set(gst::State::Playing);
    let level = || pipeline.element("queue").property::<u32>("current-level-buffers");
    eventually("the queue is full", || level() == 100);
    let mut receiver = RemoteReceiver::start(&name);
    let mut copied = 0;
    for (inode, digest) in drawn.iter().take(100) {
        assert_eq!(receiver.next().digest, digest);
        copied += usize::from(inode == 0);
    }
    assert_eq!(copied, 100 - 64);
}

/// Fills `buffer` with noise, and gives its digest.
fn draw(buffer: &mut gst::Buffer, seed: u64) -> u64 {
    let mut bytes = buffer.get_mut().unwrap().map_writable().unwrap();
    let pixels = noise(bytes.len(), seed);
    bytes.copy_from_slice(&pixels);
    digest(&pixels)
}

#[test]
fn a_published_buffer_that_upstream_keeps_neither_changes_nor_changes_its_frame() {
    let mut upstream = Upstream::new(16);
    let pool = upstream.pool();
    let mut kept = pool.acquire_buffer(None).unwrap();
    let first = draw(&mut kept, 0);
    upstream.pad.push(kept.clone()).unwrap();
    let received = upstream.receiver.next();
    assert_eq!((received.inode, received.digest), (inode_of(&kept), first));

    // Sent twice, as `videorate` does.
    upstream.pad.push(kept.clone()).unwrap();
    assert_eq!(upstream.receiver.next().digest, first);
    for seed in 1..10 {
        let mut buffer = pool.acquire_buffer(None).unwrap();
        let expected = draw(&mut buffer, seed);
        upstream.pad.push(buffer).unwrap();
        assert_eq!(upstream.receiver.next().digest, expected);
    }
    assert_eq!(digest(&kept.map_readable().unwrap()), first);

    let mut kept = pool.acquire_buffer(None).unwrap();
    draw(&mut kept, 10);
    upstream.pad.push(kept.clone()).unwrap();
    let held = upstream.receiver.next();
    assert_eq!(held.inode, inode_of(&kept));
    // The sink lets go of its last sample.
    upstream.pad.push(pool.acquire_buffer(None).unwrap()).unwrap();
    draw(&mut kept, 11);
    drop(kept);
    for seed in 12..20 {
        draw(&mut pool.acquire_buffer(None).unwrap(), seed);
    }
    assert_eq!(upstream.receiver.again(), held);

    let _outstanding = pool.acquire_buffer(None).unwrap();
    upstream.receiver.next();
    upstream.pad.push_event(gst::event::Eos::new());
    upstream.receiver.expect_end();
}

#[test]
fn other_strides_are_copied_and_a_short_buffer_is_an_error() {
    let mut upstream = Upstream::new(5);
    let mut usual = upstream.pool().acquire_buffer(None).unwrap();
    assert_eq!(usual.size(), 5 * 5 * 4);
    let expected = draw(&mut usual, 0);
    upstream.pad.push(usual).unwrap();
    assert_eq!(upstream.receiver.next().digest, expected);

    let bytes = noise(8 + 5 * 28, 1);
    let mut padded = gst::Buffer::from_slice(bytes.clone());
    let (flags, format) = (VideoFrameFlags::empty(), VideoFormat::Rgba);
    VideoMeta::add_full(padded.get_mut().unwrap(), flags, format, 5, 5, &[8], &[28]).unwrap();
    upstream.pad.push(padded).unwrap();
    let rows: Vec<_> = bytes[8..].chunks(28).map(|row| &row[..20]).collect();
    assert_eq!(upstream.receiver.next().digest, digest(&rows.concat()));

    assert_eq!(upstream.pad.push(gst::Buffer::from_slice([0; 99])), Err(gst::FlowError::Error));
    assert!(upstream.pipeline.outcome().unwrap_err().message().contains("does not match its caps"));
}

#[test]
fn every_buffer_of_the_pool_has_the_size_and_the_meta_that_were_asked_for() {
    let upstream = Upstream::new(5);
    for size in [100, 1 << 20] {
        let pool = upstream.pool_with(size, &[gst_video::BUFFER_POOL_OPTION_VIDEO_META]);
        // More than the stream lends.
        for buffer in [(); 70].map(|()| pool.acquire_buffer(None).unwrap()) {
            assert!(buffer.size() >= size as usize);
            assert_eq!(buffer.meta::<VideoMeta>().map(|meta| meta.width()), Some(5));
        }
    }
}

#[test]
fn a_sink_starts_a_new_stream_after_its_end_and_after_a_stop() {
    let name = unique_name("again");
    let pipeline = snow(&name, "queue", "lossless=true");
    let drawn = pipeline.watch("sink", picture_digest);
    // Three frames, which the sink can publish before any is taken.
    let play_three = || {
        let (flags, set, element) = (gst::SeekFlags::FLUSH, gst::SeekType::Set, pipeline.0.clone());
        let (start, stop) = (gst::ClockTime::ZERO, gst::ClockTime::from_mseconds(90));
        in_time(move || element.seek(1.0, flags, set, start, set, stop)).unwrap();
    };
    for _ in 0..2 {
        pipeline.set(gst::State::Playing);
        drawn.recv_timeout(LONG).unwrap();
        for _ in 0..2 {
            play_three();
            let mut receiver = RemoteReceiver::start(&name);
            let received = [(); 3].map(|()| receiver.next());
            receiver.expect_end();
            pipeline.outcome().unwrap();
            for (number, received) in (1..).zip(received) {
                let digest = drawn.recv_timeout(LONG).unwrap();
                assert_eq!((received.number, received.digest), (number, digest));
            }
        }
        pipeline.set(gst::State::Null);
    }
    let sink = pipeline.element("sink").downgrade();
    drop(pipeline);
    eventually("the sink is freed", || sink.upgrade().is_none());
}

#[test]
fn a_tee_feeds_two_sinks() {
    let names = [(); 2].map(|()| unique_name("tee"));
    let second = format!("t. ! queue ! crossfencesink stream-name={} lossless=true", names[1]);
    let pipeline = snow(&names[0], "tee name=t ! queue", &format!("lossless=true {second}"));
    let drawn = pipeline.watch("sink", picture_digest);
    pipeline.set(gst::State::Playing);
    let mut receivers = names.map(|name| RemoteReceiver::start(&name));
    for _ in 0..10 {
        let received = receivers.each_mut().map(|it| it.next().digest);
        assert_eq!(received, [drawn.recv_timeout(LONG).unwrap(); 2]);
    }
}

#[test]
fn a_waiting_sink_pauses_without_loss_flushes_and_stops() {
    let name = unique_name("waiting");
    let pipeline = snow(&name, "identity", "lossless=true");
    let drawn = pipeline.watch("sink", picture_digest);
    let pause_and_play = || {
        for state in [gst::State::Paused, gst::State::Playing] {
            pipeline.set(state);
            assert_eq!(pipeline.0.state(LONG_TIME).1, state);
        }
    };
    // For its first receiver, and then for room.
    (0..20).for_each(|_| pause_and_play());
    let mut receiver = RemoteReceiver::start(&name);
    let mut digests: Vec<_> = (0..4).map(|_| drawn.recv_timeout(LONG).unwrap()).collect();
    pause_and_play();
    for number in 1..=4 {
        let received = receiver.next();
        assert_eq!((received.number, received.digest), (number, digests.remove(0)));
    }

    (0..4).for_each(|_| _ = drawn.recv_timeout(LONG).unwrap());
    let element = pipeline.0.clone();
    in_time(move || element.seek_simple(gst::SeekFlags::FLUSH, gst::ClockTime::ZERO)).unwrap();
    let after_seek = drawn.recv_timeout(LONG).unwrap();
    assert_eq!([(); 3].map(|()| receiver.next().number), [5, 6, 7]);
    assert_eq!(receiver.next().digest, after_seek);

    (0..4).for_each(|_| _ = drawn.recv_timeout(LONG).unwrap());
    pipeline.set(gst::State::Ready);
    assert_eq!([(); 3].map(|()| receiver.next().number), [9, 10, 11]);
    receiver.expect_end();
}

#[test]
fn a_lossless_sink_goes_on_without_a_dead_receiver_and_frees_its_name_at_the_end() {
    let name = unique_name("dead-receiver");
    let pipeline = snow(&name, "identity", "lossless=true");
    pipeline.element("in").set_property("num-buffers", 20);
    pipeline.set(gst::State::Playing);
    let mut receiver = RemoteReceiver::start(&name);
    receiver.next();
    receiver.0.kill();
    pipeline.outcome().unwrap();
    assert!(Directory::local().list().unwrap().iter().all(|it| it.name.text() != name));
}

#[test]
fn a_taken_missing_or_bad_name_is_an_error_that_says_so() {
    let name = unique_name("taken");
    let _first = Sender::new(&Device::cpu(), &name, TextureDesc::new(1, 1, Format::R8)).unwrap();
    for (name, cause) in
        [(Some(&*name), "is taken"), (None, "stream-name"), (Some(r"a\b"), "backslash")]
    {
        let pipeline = Pipeline::new("videotestsrc ! crossfencesink name=sink");
        pipeline.element("sink").set_property("stream-name", name);
        _ = pipeline.0.set_state(gst::State::Playing);
        let error = pipeline.outcome().unwrap_err();
        assert!(error.message().contains(cause), "{error}");
    }
}
