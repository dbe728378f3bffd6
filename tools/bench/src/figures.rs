//! The figures that a run comes down to, and their targets.

use super::row::Row;

pub struct Figure {
    pub key: &'static str,
    pub what: &'static str,
    pub case: &'static str,
    pub at_most: Option<f64>,
    formula: Formula,
}

/// Names rows of the figure's case.
enum Formula {
    /// A median, over the best of several.
    Time(&'static str, &'static [&'static str]),
    /// The worst of several medians, over another.
    WorstTime(&'static [&'static str], &'static str),
    Cpu(&'static str, &'static str),
    CpuPercent(&'static str),
}

use Formula::{Cpu, CpuPercent, Time, WorstTime};

impl Figure {
    pub fn value(&self, rows: &[Row]) -> Option<f64> {
        let row = |name: &str| rows.iter().find(|row| row.name == name);
        Some(match self.formula {
            Time(ours, theirs) => {
                let best = |best: f64, name: &&str| Some(best.min(row(name)?.median));
                row(ours)?.median / theirs.iter().try_fold(f64::INFINITY, best)?
            }
            WorstTime(ours, theirs) => {
                let worst = |worst: f64, name: &&str| Some(worst.max(row(name)?.median));
                ours.iter().try_fold(0.0, worst)? / row(theirs)?.median
            }
            Cpu(ours, theirs) => row(ours)?.cpu? / row(theirs)?.cpu?,
            CpuPercent(name) => 100.0 * row(name)?.cpu? / row(name)?.median,
        })
    }
}

const fn figure(
    key: &'static str,
    at_most: Option<f64>,
    case: &'static str,
    formula: Formula,
    what: &'static str,
) -> Figure {
    Figure { key, what, case, at_most, formula }
}

#[rustfmt::skip]
pub const FIGURES: &[Figure] = &[
    figure("fence_vs_cache_line", Some(1.5), "fence",
        Time("fence", &["cache line", "cache line, pausing", "cache line, exchanging"]),
        "a signal to a busy peer, over a bare cache line"),
    figure("one_fence_vs_one_line", None, "fence",
        Time("one fence for both ways", &[
            "one line for both ways", "one line for both ways, pausing", "one line for both ways, exchanging",
        ]),
        "the same, with both ways through one object"),
    figure("fence_vs_xshmfence", Some(0.05), "fence", Time("fence", &["libxshmfence"]),
        "a signal to a busy peer, over libxshmfence"),
    figure("asleep_vs_futex", Some(1.1), "asleep", Time("fence", &["futex"]),
        "a signal to a sleeping peer, over a futex"),
    figure("frame_vs_iceoryx2", Some(0.5), "frame", Time("64x64, polling", &["iceoryx2, polling"]),
        "a frame from publishing to receipt, over iceoryx2"),
    figure("frame_8k_vs_64", Some(1.1), "frame", Time("7680x4320, polling", &["64x64, polling"]),
        "the same at 7680x4320, over 64x64"),
    figure("vulkan_shared_vs_local", Some(1.1), "vulkan", Time("native", &["one process"]),
        "a 4K frame drawn and sampled in two processes, over in one"),
    figure("copied_vs_memcpy", Some(1.2), "copied",
        WorstTime(&["CPU sender", "CPU receiver", "Vulkan sender", "Vulkan receiver"], "memcpy"),
        "the slowest 4K copy of the `copied` route, over memcpy"),
    figure("idle_cpu_percent", Some(0.1), "idle", CpuPercent("wait"),
        "a receiver that waits on a silent sender, in % of a core"),
    figure("one_core_fence_vs_futex", Some(1.2), "one_core", Time("fence", &["futex"]),
        "a signal on one core, over a futex"),
    figure("one_core_fence_cpu_vs_futex", Some(1.2), "one_core", Cpu("fence", "futex"),
        "its CPU time"),
    figure("one_core_stream_vs_futex", Some(1.2), "one_core", Time("stream", &["futex"]),
        "a frame on one core, over a futex"),
    figure("one_core_stream_cpu_vs_futex", Some(1.2), "one_core", Cpu("stream", "futex"),
        "its CPU time"),
    figure("at_60fps_fence_vs_futex", Some(1.2), "60fps", Time("fence", &["futex"]),
        "a signal at 60 a second, over a futex"),
    figure("at_60fps_fence_cpu_vs_futex", Some(1.2), "60fps", Cpu("fence", "futex"),
        "its CPU time"),
    figure("at_60fps_stream_vs_futex", Some(1.2), "60fps", Time("stream", &["futex"]),
        "a frame at 60 a second, over a futex"),
    figure("at_60fps_stream_cpu_vs_futex", Some(1.2), "60fps", Cpu("stream", "futex"),
        "its CPU time"),
    figure("vulkan_shared_vs_socket", None, "vulkan", Time("native", &["read-back, socket, upload"]),
        "a 4K frame drawn and sampled, over sending it through a socket"),
    figure("passed_vs_gstreamer", None, "4k_passed", Time("crossfence", &["unixfdsink", "shmsink"]),
        "a 4K frame passed on, over GStreamer's faster sink"),
    figure("read_vs_gstreamer", None, "4k_read", Time("crossfence", &["unixfdsink", "shmsink"]),
        "the same, with every byte read"),
    figure("publish_64_vs_1", None, "receivers", Time("64 polling", &["1 polling"]),
        "publishing to 64 receivers, over to one"),
    figure("open_1000_vs_100", Some(10.0), "names", Time("open one of 1000", &["open one of 100"]),
        "opening among 1,000 names, over among 100"),
    figure("list_1000_vs_100", Some(10.0), "names", Time("list 1000", &["list 100"]),
        "listing them"),
];
