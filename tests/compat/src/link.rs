//! The devices at the two ends of a stream, and the routes that they must take.

use std::process::Command;
use std::sync::OnceLock;

use crossfence::Device;
use crossfence_command_rig::Running;
use crossfence_testkit::{eventually, missing_part, unique_name};
use crossfence_vulkan::VulkanDevice;
use serde_json::Value;

use crate::program::{Case, Program, both_ways, with_each_release};

/// The option that sends raw frames of [`FRAME`] bytes. Their rows need padding in any layout.
pub const RAW: &str = "--raw 33x17";
pub const FRAME: usize = 33 * 17 * 4;

#[derive(Clone, Copy, Debug)]
pub struct Link {
    /// The sender's options that choose its device and route.
    from: &'static str,
    /// The receiver's API.
    to: &'static str,
    is_over_layer: bool,
    /// The route by which the sender offers its memory.
    pub offered: &'static str,
    /// The route by which the receiver gets it.
    taken: &'static str,
}

impl Link {
    const CPU: Self = Self::new("--api cpu", "cpu", "mapped", "mapped");

    const fn new(
        from: &'static str,
        to: &'static str,
        offered: &'static str,
        taken: &'static str,
    ) -> Self {
        Self { from, to, is_over_layer: false, offered, taken }
    }

    /// Every way for the CPU and Vulkan to meet.
    pub fn all() -> Vec<Self> {
        let mut links = Self::direct();
        if Vulkan::find().is_some() {
            links.extend([
                Self::new("--api vulkan --route copied", "vulkan", "copied", "copied"),
                Self {
                    is_over_layer: true,
                    ..Self::new("--api vulkan", "vulkan", "native", "native")
                },
            ]);
        }
        links
    }

    /// From each API to each, by the best route that the driver has by itself.
    pub fn direct() -> Vec<Self> {
        let mut links = Self::alike();
        if let Some(Vulkan { best_route, host_route }) = Vulkan::find() {
            let to_cpu = if best_route == "native" { "copied" } else { best_route };
            links.extend([
                Self::new("--api cpu", "vulkan", "mapped", host_route),
                Self::new("--api vulkan", "cpu", best_route, to_cpu),
            ]);
        }
        links
    }

    /// From each API to itself.
    pub fn alike() -> Vec<Self> {
        let mut links = vec![Self::CPU];
        if let Some(Vulkan { best_route, .. }) = Vulkan::find() {
            links.push(Self::new("--api vulkan", "vulkan", best_route, best_route));
        }
        links
    }

    /// The device at the sending end, for a sender in this process.
    pub fn sending_device(&self) -> Device {
        if self.from == Self::CPU.from {
            Device::cpu()
        } else {
            VulkanDevice::new().unwrap().into()
        }
    }

    fn command(&self, program: &Program, line: &str, values: &[&str]) -> Command {
        if self.is_over_layer {
            program.command_over_layer(line, values)
        } else {
            program.command(line, values)
        }
    }
}

/// What the best Vulkan adapter can do, as the first release reports it.
#[derive(Clone, Copy)]
struct Vulkan {
    /// Between two of its devices.
    best_route: &'static str,
    /// To and from host memory.
    host_route: &'static str,
}

impl Vulkan {
    /// Reports a part of the test as skipped if there is none.
    fn find() -> Option<Self> {
        static FOUND: OnceLock<Option<Vulkan>> = OnceLock::new();
        let found = *FOUND.get_or_init(|| {
            let mut reports = Vec::new();
            with_each_release(|old, _| reports.push(old.run("adapters --json", &[]).json()));
            let mut adapters = reports[0].as_array().unwrap().iter();
            adapters.find(|adapter| adapter["api"] == "vulkan").map(Self::from_report)
        });
        if found.is_none() {
            missing_part("a Vulkan driver");
        }
        found
    }

    fn from_report(adapter: &Value) -> Self {
        let exports = !adapter["memory_export"].as_array().unwrap().is_empty();
        let host_route = if adapter["host_memory"] == true { "mapped" } else { "copied" };
        Self { best_route: if exports { "native" } else { host_route }, host_route }
    }
}

/// A stream's name, its link, and the two versions at its ends.
pub struct Stream<'a> {
    pub name: String,
    pub sending: &'a Program,
    pub receiving: &'a Program,
    pub link: Link,
}

/// Calls `test` for each of `links`, with the earlier release at each end in turn.
pub fn each_stream(links: &[Link], mut test: impl FnMut(&Stream)) {
    both_ways(|sending, receiving| each_link(links, sending, receiving, &mut test));
}

/// Calls `test` for each of `links`, with the earlier release at the receiving end.
pub fn each_stream_to_earlier(links: &[Link], mut test: impl FnMut(&Stream)) {
    with_each_release(|old, new| {
        let _case = Case(old.version.clone());
        each_link(links, new, old, &mut test);
    });
}

fn each_link(
    links: &[Link],
    sending: &Program,
    receiving: &Program,
    mut test: impl FnMut(&Stream),
) {
    for &link in links {
        let _case = Case(format!("{link:?}"));
        test(&Stream { name: unique_name("compat"), sending, receiving, link });
    }
}

impl Stream<'_> {
    /// Starts the sender, and checks its route. Each `{}` in `options` stands for one of `values`.
    #[track_caller]
    pub fn send(&self, options: &str, values: &[&str]) -> Running {
        self.send_with(self.sending, options, values)
    }

    /// As [`Self::send`], with the version `program`.
    #[track_caller]
    pub fn send_with(&self, program: &Program, options: &str, values: &[&str]) -> Running {
        let line = format!("send {} {} {options}", self.name, self.link.from);
        let sender = Running::new(&mut self.link.command(program, &line, values));
        check_route(sender.once_it_says(", route "), self.link.offered)
    }

    /// Starts a receiver that writes the frames to its output, and checks its route.
    #[track_caller]
    pub fn receive(&self) -> Running {
        self.receive_with(self.receiving)
    }

    /// As [`Self::receive`], with the version `program`.
    #[track_caller]
    pub fn receive_with(&self, program: &Program) -> Running {
        let mut receiver = self.receive_unread(program);
        receiver.read_stdout();
        receiver
    }

    /// As [`Self::receive_with`], but nobody reads its output, so it stalls once the pipe is full.
    #[track_caller]
    pub fn receive_unread(&self, program: &Program) -> Running {
        let line = format!("recv {} --raw --timeout 60s --api {}", self.name, self.link.to);
        let receiver = Running::unread(&mut self.link.command(program, &line, &[]));
        check_route(receiver.once_it_says(", route "), self.link.taken)
    }

    /// What the receiving version's `inspect` says.
    #[track_caller]
    pub fn inspect(&self) -> Value {
        self.receiving.run("inspect {} --json", &[&self.name]).json()
    }

    /// Checks the routes that the receiving version sees from outside.
    #[track_caller]
    pub fn check_inspected_routes(&self) {
        let report = self.inspect();
        assert_eq!(report["memory_route"], self.link.offered, "{report}");
        // Without the layer, a real driver may share timelines, and a software driver does not.
        if self.link.is_over_layer {
            assert_eq!(report["sync_route"], "native", "{report}");
        } else if self.link.from == Link::CPU.from {
            assert_eq!(report["sync_route"], "mapped", "{report}");
        }
    }
}

#[track_caller]
fn check_route(process: Running, route: &str) -> Running {
    // The line may come in pieces.
    let has_line = || process.notes().split_once(", route ").is_some_and(|it| it.1.contains('\n'));
    eventually("it names its route", has_line);
    let notes = process.notes();
    assert!(notes.contains(&format!(", route {route}")), "the route is not {route}: {notes}");
    process
}
