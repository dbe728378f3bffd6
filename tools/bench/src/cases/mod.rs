//! What is measured.

mod copied;
mod fan_out;
mod handoff;
mod host_frames;
mod names;
mod vulkan;

use anyhow::Result;

use super::row::Row;
use super::side::{Cores, Side};

pub struct Case {
    pub name: &'static str,
    pub title: &'static str,
    pub cores: Cores,
    /// Whether its rows are also given as frames a second.
    pub shows_rate: bool,
    /// Runs on both sides. The first side's rows count.
    pub run: fn(&mut Side) -> Result<Vec<Row>>,
}

pub const CASES: &[Case] = &[
    Case {
        name: "fence",
        title: "A signal to a busy peer, one way",
        cores: Cores::Separate,
        shows_rate: false,
        run: handoff::fence,
    },
    Case {
        name: "frame",
        title: "A frame from publishing to receipt, one way",
        cores: Cores::Separate,
        shows_rate: false,
        run: handoff::frame,
    },
    Case {
        name: "asleep",
        title: "A signal to a sleeping peer",
        cores: Cores::Separate,
        shows_rate: false,
        run: handoff::asleep,
    },
    Case {
        name: "one_core",
        title: "Both processes on one core, one way",
        cores: Cores::Same,
        shows_rate: false,
        run: handoff::one_core,
    },
    Case {
        name: "60fps",
        title: "One hand-off, at 60 a second",
        cores: Cores::Separate,
        shows_rate: false,
        run: handoff::at_60_fps,
    },
    Case {
        name: "idle",
        title: "A receiver that waits on a silent sender",
        cores: Cores::Separate,
        shows_rate: false,
        run: handoff::idle,
    },
    Case {
        name: "vulkan",
        title: "A 4K frame drawn, then sampled",
        cores: Cores::Shared,
        shows_rate: true,
        run: vulkan::run,
    },
    Case {
        name: "copied",
        title: "One copy of a 4K frame",
        cores: Cores::Separate,
        shows_rate: false,
        run: copied::run,
    },
    Case {
        name: "4k_passed",
        title: "A 4K frame in host memory, passed on",
        cores: Cores::Separate,
        shows_rate: true,
        run: host_frames::passed,
    },
    Case {
        name: "4k_read",
        title: "A 4K frame in host memory, passed on and read",
        cores: Cores::Separate,
        shows_rate: true,
        run: host_frames::read,
    },
    Case {
        name: "receivers",
        title: "Acquiring and publishing a frame",
        cores: Cores::Separate,
        shows_rate: false,
        run: fan_out::run,
    },
    Case {
        name: "open",
        title: "Opening by name",
        cores: Cores::Separate,
        shows_rate: false,
        run: names::open,
    },
    Case {
        name: "names",
        title: "Among many names",
        cores: Cores::Separate,
        shows_rate: false,
        run: names::many,
    },
];
