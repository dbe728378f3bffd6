//! `crossfencesink` and upstream's pools of memfds: their buffers come back, and they never run dry.

use std::cell::Cell;
use std::fs::{self, File};
use std::os::unix::fs::MetadataExt;
use std::sync::Once;

use crossfence_testkit::{eventually, noise};
use gst::prelude::*;

use crate::fd_buffers::{fd_memory, inode, memfd};
use crate::peers::{Received, RemoteReceiver, digest};
use crate::support::{init, inode_of};
use crate::upstream::{Upstream, caps};

const SIDE: u32 = 16;
const LEN: usize = (SIDE * SIDE * 4) as usize;

/// A fixed set of buffers, each a memfd.
enum Pool {
    /// Its configuration gives its size.
    Stated(gst::BufferPool),
    /// Buffers of no pool. Each is free while only this list has it and its memory.
    Silent(Vec<gst::Buffer>),
}

fn stock_pool(max: u32) -> gst::BufferPool {
    let pool = gst::BufferPool::new();
    let mut config = pool.config();
    config.set_params(None, LEN as u32, 0, max);
    pool.set_config(config).unwrap();
    pool.set_active(true).unwrap();
    pool
}

fn put_in_file(buffer: &mut gst::Buffer, file: &File) {
    let fields = buffer.get_mut().unwrap();
    fields.replace_all_memory(fd_memory(file, LEN));
    // Or its pool would throw it away.
    fields.unset_flags(gst::BufferFlags::TAG_MEMORY);
}

impl Pool {
    fn new(size: usize, is_stated: bool) -> Self {
        init();
        let pool = is_stated.then(|| stock_pool(size as u32));
        let make = |_| {
            let acquire = |pool: &gst::BufferPool| pool.acquire_buffer(None).unwrap();
            let mut buffer = pool.as_ref().map_or_else(gst::Buffer::new, acquire);
            put_in_file(&mut buffer, &memfd(LEN));
            buffer
        };
        let buffers = (0..size).map(make).collect();
        pool.map_or(Self::Silent(buffers), Self::Stated)
    }

    /// The buffer that has been free for longest.
    fn try_take(&mut self) -> Option<gst::Buffer> {
        match self {
            Self::Stated(pool) => {
                let flags = gst::BufferPoolAcquireFlags::DONTWAIT;
                pool.acquire_buffer(Some(&gst::BufferPoolAcquireParams::with_flags(flags))).ok()
            }
            Self::Silent(buffers) => {
                let index = buffers
                    .iter()
                    .position(|it| it.is_writable() && it.is_all_memory_writable())?;
                Some(buffers.remove(index))
            }
        }
    }

    #[track_caller]
    fn take(&mut self) -> gst::Buffer {
        let mut taken = None;
        eventually("upstream's pool has a free buffer", || {
            taken = self.try_take();
            taken.is_some()
        });
        taken.unwrap()
    }

    /// Draws in a free buffer and pushes it. Gives its inode and its digest.
    #[track_caller]
    fn push(&mut self, pad: &gst::Pad, seed: u64) -> (u64, u64) {
        let mut buffer = self.take();
        let drawn = draw(&mut buffer, seed);
        if let Self::Silent(buffers) = self {
            buffers.push(buffer.clone());
        }
        pad.push(buffer).unwrap();
        drawn
    }
}

fn draw(buffer: &mut gst::Buffer, seed: u64) -> (u64, u64) {
    let pixels = noise(LEN, seed);
    buffer.get_mut().unwrap().copy_from_slice(0, &pixels).unwrap();
    let inode = inode_of(buffer);
    assert_ne!(inode, 0, "the buffer is still a memfd");
    (inode, digest(&pixels))
}

fn identity(received: Received) -> (u64, u64) {
    (received.inode, received.digest)
}

/// How many buffers sinks have registered on this thread, by their log.
fn registrations() -> usize {
    thread_local! {
        static COUNT: Cell<usize> = const { Cell::new(0) };
    }
    static LISTEN: Once = Once::new();
    LISTEN.call_once(|| {
        gst::log::remove_default_log_function();
        gst::log::set_threshold_for_name("crossfence", gst::DebugLevel::Debug);
        gst::log::add_log_function(|_, _, _, _, _, _, message| {
            if message.get().is_some_and(|text| text.starts_with("registered")) {
                COUNT.set(COUNT.get() + 1);
            }
        });
    });
    COUNT.get()
}

fn is_open(inode: u64) -> bool {
    let descriptors = fs::read_dir("/proc/self/fd").unwrap().flatten().map(|it| it.path());
    let is_upstream_s = |path: &_| {
        fs::read_link(path).is_ok_and(|it| it.to_string_lossy().starts_with("/memfd:upstream"))
    };
    descriptors.filter(is_upstream_s).any(|it| fs::metadata(it).is_ok_and(|it| it.ino() == inode))
}

#[test]
fn a_pool_is_registered_once_read_in_place_and_used_again() {
    for (is_stated, properties) in [(true, ""), (true, "lossless=true"), (false, "")] {
        let mut upstream = Upstream::with(&caps(SIDE), properties);
        let mut pool = Pool::new(4, is_stated);
        let before = registrations();
        for seed in 0..40 {
            let drawn = pool.push(&upstream.pad, seed);
            let received = upstream.receiver.next();
            assert_eq!(received.digest, drawn.1);
            // A silent pool shows its size by one round of its buffers.
            if is_stated || seed >= 4 {
                assert_eq!(received.inode, drawn.0, "frame {seed} is in place");
            }
        }
        assert_eq!(registrations() - before, 4);
    }
}

#[test]
fn a_pool_with_no_limit_is_read_in_place_and_its_freed_memory_is_let_go() {
    let mut upstream = Upstream::new(SIDE);
    let pool = stock_pool(0);
    let mut inodes = Vec::new();
    for seed in 0..5 {
        let file = memfd(LEN);
        let mut buffer = pool.acquire_buffer(None).unwrap();
        put_in_file(&mut buffer, &file);
        let drawn = draw(&mut buffer, seed);
        // So that the pool frees it.
        buffer.get_mut().unwrap().set_flags(gst::BufferFlags::TAG_MEMORY);
        upstream.pad.push(buffer).unwrap();
        assert_eq!(identity(upstream.receiver.next()), drawn);
        inodes.push(inode(&file));
    }
    assert!(is_open(inodes.pop().unwrap()));
    eventually("the earlier memfds are closed", || !inodes.iter().copied().any(is_open));
}

/// Starts `count` receivers, and stops each while it holds a different frame. Gives those too.
fn freeze_receivers(
    upstream: &Upstream,
    pool: &mut Pool,
    count: u64,
) -> Vec<(RemoteReceiver, Received)> {
    let freeze = |seed| {
        let drawn = pool.push(&upstream.pad, seed);
        let mut receiver = RemoteReceiver::start(&upstream.name);
        let held = receiver.next();
        assert_eq!(held.digest, drawn.1);
        receiver.0.freeze();
        (receiver, held)
    };
    (100..100 + count).map(freeze).collect()
}

#[test]
fn frozen_receivers_never_starve_a_pool_of_any_size() {
    let without_last_sample = "enable-last-sample=false";
    // The size, whether it is stated, the sink's properties, and how many frames go in place.
    for (size, is_stated, properties, in_place) in [
        (1, true, without_last_sample, 0),
        (2, true, "", 0),
        (2, false, without_last_sample, 1),
        (3, true, "", 1),
        (3, false, "", 1),
        (8, false, "", 4),
    ] {
        let mut upstream = Upstream::with(&caps(SIDE), properties);
        let mut pool = Pool::new(size, is_stated);
        let inodes: Vec<_> = (0..size).map(|_| pool.push(&upstream.pad, 0).0).collect();
        let frozen = freeze_receivers(&upstream, &mut pool, in_place as u64 + 1);
        let kept = frozen.iter().filter(|(_, held)| inodes.contains(&held.inode)).count();
        assert_eq!(kept, in_place, "of a pool of {size}");

        for seed in 1..30 {
            let drawn = pool.push(&upstream.pad, seed);
            assert_eq!(upstream.receiver.next().digest, drawn.1);
        }
        for (mut receiver, held) in frozen {
            receiver.0.thaw();
            assert_eq!(receiver.again(), held, "a held frame does not change");
        }
    }
}

#[test]
fn a_receiver_that_froze_in_an_earlier_stream_still_counts_against_the_pool() {
    let upstream = Upstream::new(SIDE);
    let mut pool = Pool::new(3, true);
    let earlier = freeze_receivers(&upstream, &mut pool, 1);
    upstream.pad.push_event(gst::event::Eos::new());
    upstream.pad.push_event(gst::event::FlushStart::new());
    upstream.pad.push_event(gst::event::FlushStop::new(true));
    let segment = gst::FormattedSegment::<gst::ClockTime>::new();
    upstream.pad.push_event(gst::event::Segment::new(&segment));

    let later = freeze_receivers(&upstream, &mut pool, 1);
    for seed in 1..10 {
        pool.push(&upstream.pad, seed);
    }
    for (mut receiver, held) in earlier.into_iter().chain(later) {
        receiver.0.thaw();
        assert_eq!(receiver.again(), held);
    }
}

/// As a `tee` does, the test gives each buffer to both.
#[test]
fn two_sinks_with_frozen_receivers_do_not_starve_one_pool() {
    let sinks = [(); 2].map(|()| Upstream::new(SIDE));
    let mut pool = Pool::new(4, true);
    let mut push = |seed| {
        let mut buffer = pool.take();
        let (_, digest) = draw(&mut buffer, seed);
        for sink in &sinks {
            // Behind `identity`, which would pass a copy of a shared buffer on.
            let pad = sink.pipeline.element("in").static_pad("src").unwrap();
            pad.push(buffer.clone()).unwrap();
        }
        digest
    };
    let mut frozen = Vec::new();
    for (sink, seed) in [0, 0, 1, 1].into_iter().zip(1..) {
        let digest = push(seed);
        let mut receiver = RemoteReceiver::start(&sinks[sink].name);
        let held = receiver.next();
        assert_eq!(held.digest, digest);
        receiver.0.freeze();
        frozen.push((receiver, held));
    }
    (5..20).for_each(|seed| _ = push(seed));
    for (mut receiver, held) in frozen {
        receiver.0.thaw();
        assert_eq!(receiver.again(), held);
    }
}

#[test]
fn every_buffer_comes_back_for_a_drain_a_flush_new_caps_and_the_end() {
    let requests: [fn(&gst::Pad); 4] = [
        |pad| assert!(pad.peer_query(&mut gst::query::Drain::new())),
        |pad| {
            assert!(pad.push_event(gst::event::FlushStart::new()));
            assert!(pad.push_event(gst::event::FlushStop::new(true)));
        },
        |pad| assert!(pad.push_event(gst::event::Caps::new(&caps(8).parse().unwrap()))),
        |pad| assert!(pad.push_event(gst::event::Eos::new())),
    ];
    for request in requests {
        let upstream = Upstream::with(&caps(SIDE), "enable-last-sample=false");
        let mut pool = Pool::new(3, true);
        pool.push(&upstream.pad, 1);
        // The receiver has not asked for the frame, and upstream does not wait.
        request(&upstream.pad);
        drop([(); 3].map(|()| pool.try_take().unwrap()));

        let mut upstream = Upstream::with(&caps(SIDE), "enable-last-sample=false");
        let drawn = pool.push(&upstream.pad, 1);
        assert_eq!(identity(upstream.receiver.next()), drawn);
        request(&upstream.pad);
        upstream.receiver.0.kill();
        drop([(); 3].map(|()| pool.take()));
    }
}

#[test]
fn a_drained_sink_still_shows_its_last_picture() {
    let upstream = Upstream::new(SIDE);
    let mut pool = Pool::new(3, true);
    let drawn = pool.push(&upstream.pad, 1);
    assert!(upstream.pad.peer_query(&mut gst::query::Drain::new()));
    for mut buffer in [(); 3].map(|()| pool.take()) {
        draw(&mut buffer, 2);
    }
    assert_eq!(RemoteReceiver::start(&upstream.name).next().digest, drawn.1);
}

#[test]
fn the_sink_asks_upstream_for_as_many_buffers_as_it_may_hold() {
    let upstream = Upstream::new(SIDE);
    let mut query = gst::query::Allocation::new(upstream.pad.current_caps().as_ref(), false);
    assert!(upstream.pad.peer_query(&mut query));
    let (_, _, min, max) = query.allocation_pools().next().unwrap();
    // Four for receivers, and the last sample.
    assert_eq!((min, max), (5, 0));
}
