//! `crossfencesink`, with the test as its upstream.

use crossfence_testkit::{eventually, unique_name};
use gst::prelude::*;
use gst_allocators::DmaBufAllocator;
use gst_allocators::prelude::*;
use gst_video::{VideoFormat, VideoFrameFlags, VideoMeta};

use super::{DESC, LAYOUTS, Receivers, dma_bufs};
use crate::devices;
use crate::import::{LEN, Place};
use crate::kernel::Udmabuf;

const POOL_SIZE: u32 = 3;

/// A playing sink, and a pad that feeds it.
fn start_sink(name: &str) -> (gst::Element, gst::Pad) {
    gst::init().unwrap();
    gstcrossfence::plugin_register_static().unwrap();
    let sink = gst::ElementFactory::make("crossfencesink")
        .property("stream-name", name)
        .property("lossless", true)
        .property("sync", false)
        .property("async", false)
        .property("enable-last-sample", false)
        .build()
        .unwrap();
    sink.set_state(gst::State::Playing).unwrap();
    let pad = gst::Pad::new(gst::PadDirection::Src);
    pad.link_full(&sink.static_pad("sink").unwrap(), gst::PadLinkCheck::empty()).unwrap();
    pad.set_active(true).unwrap();
    let caps = "video/x-raw,format=NV12,width=50,height=30,framerate=30/1";
    pad.push_event(gst::event::StreamStart::new("test"));
    pad.push_event(gst::event::Caps::new(&caps.parse().unwrap()));
    pad.push_event(gst::event::Segment::new(&gst::FormattedSegment::<gst::ClockTime>::new()));
    (sink, pad)
}

/// Makes `buffer` the picture that lies in `dma_bufs` at `places`.
fn fill(buffer: &mut gst::BufferRef, dma_bufs: &[Udmabuf], places: [Place; 2]) {
    buffer.remove_all_memory();
    for dma_buf in &dma_bufs[..=places[1].0] {
        // SAFETY: the memory takes over a descriptor that nothing else has.
        let memory = unsafe { DmaBufAllocator::new().alloc_dmabuf(dma_buf.fd(), LEN) };
        buffer.append_memory(memory.unwrap());
    }
    let offsets = places.map(|(index, offset, _)| index * LEN + offset as usize);
    let strides = places.map(|(_, _, stride)| stride as i32);
    let (flags, format) = (VideoFrameFlags::empty(), VideoFormat::Nv12);
    VideoMeta::add_full(buffer, flags, format, DESC.width, DESC.height, &offsets, &strides)
        .unwrap();
}

#[test]
fn upstream_s_dma_bufs_arrive_in_place_and_come_back_to_their_pool() {
    devices::require();
    let name = unique_name("sink");
    let (sink, pad) = start_sink(&name);
    let mut receivers = Receivers::attach(&name);
    let pool = gst::BufferPool::new();
    let mut config = pool.config();
    config.set_params(None, LEN as u32, 0, POOL_SIZE);
    pool.set_config(config).unwrap();
    pool.set_active(true).unwrap();

    let no_wait = gst::BufferPoolAcquireParams::with_flags(gst::BufferPoolAcquireFlags::DONTWAIT);
    for (seed, places) in (0..).zip(LAYOUTS.into_iter().flat_map(|places| [places; 3])) {
        let buffers = dma_bufs(&places, seed);
        let mut buffer = pool.acquire_buffer(Some(&no_wait)).unwrap();
        fill(buffer.get_mut().unwrap(), &buffers, places);
        pad.push(buffer).unwrap();
        // Receivers get copies of a new layout until they have shown that they can import it.
        if seed % 3 == 0 {
            for peer in &mut receivers.0 {
                let _route: String = peer.send(seed).receive();
                peer.send(seed).expect("given back");
            }
        } else {
            receivers.expect_in_place(&buffers, &places, seed);
        }
        eventually("every buffer is back in the pool", || {
            let all = (0..POOL_SIZE).map(|_| pool.acquire_buffer(Some(&no_wait)));
            all.collect::<Result<Vec<_>, _>>().is_ok()
        });
    }
    sink.set_state(gst::State::Null).unwrap();
}
