//! The sink alone, with the test as its upstream.

use crossfence_testkit::unique_name;
use gst::prelude::*;

use crate::peers::RemoteReceiver;
use crate::support::Pipeline;

pub fn caps(side: u32) -> String {
    format!("video/x-raw,format=RGBA,width={side},height={side},framerate=30/1")
}

pub struct Upstream {
    pub pad: gst::Pad,
    pub receiver: RemoteReceiver,
    pub pipeline: Pipeline,
    pub name: String,
}

impl Upstream {
    pub fn new(side: u32) -> Self {
        Self::with(&caps(side), "")
    }

    pub fn with(caps: &str, properties: &str) -> Self {
        let name = unique_name("upstream");
        let pipeline = Pipeline::playing(&format!(
            "identity name=in ! crossfencesink stream-name={name} sync=false async=false {properties}"
        ));
        let pad = gst::Pad::new(gst::PadDirection::Src);
        let input = pipeline.element("in").static_pad("sink").unwrap();
        pad.link_full(&input, gst::PadLinkCheck::empty()).unwrap();
        pad.set_active(true).unwrap();
        pad.push_event(gst::event::StreamStart::new("test"));
        pad.push_event(gst::event::Caps::new(&caps.parse().unwrap()));
        pad.push_event(gst::event::Segment::new(&gst::FormattedSegment::<gst::ClockTime>::new()));
        Self { pad, receiver: RemoteReceiver::start(&name), pipeline, name }
    }

    /// The sink's pool, for an upstream that knows nothing of video meta.
    pub fn pool(&self) -> gst::BufferPool {
        self.pool_with(0, &[])
    }

    pub fn pool_with(&self, least_size: u32, options: &[&str]) -> gst::BufferPool {
        let caps = self.pad.current_caps();
        let mut query = gst::query::Allocation::new(caps.as_ref(), true);
        assert!(self.pad.peer_query(&mut query));
        let (pool, size, ..) = query.allocation_pools().next().unwrap();
        let (pool, mut config) = pool.map(|it| (it.clone(), it.config())).unwrap();
        config.set_params(caps.as_ref(), size.max(least_size), 2, 0);
        options.iter().for_each(|option| config.add_option(option));
        pool.set_config(config).unwrap();
        pool.set_active(true).unwrap();
        pool
    }
}
