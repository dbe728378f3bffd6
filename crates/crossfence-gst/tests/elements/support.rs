//! Pipelines in this process, and programs beside it.

use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::{Once, mpsc};
use std::{env, fs, io, thread};

use crossfence_testkit::{LONG, eventually, missing};
use gst::prelude::*;

pub const LONG_TIME: gst::ClockTime = gst::ClockTime::from_seconds(LONG.as_secs());

fn scratch() -> PathBuf {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("gstreamer");
    fs::create_dir_all(&folder).unwrap();
    folder
}

pub fn scratch_file(name: &str) -> PathBuf {
    scratch().join(name)
}

pub fn init() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        gst::init().unwrap();
        gstcrossfence::plugin_register_static().unwrap();
        // A complaint of GStreamer's about how it is used ends the tests.
        gst::glib::log_set_always_fatal(gst::glib::LogLevels::LEVEL_CRITICAL);
    });
}

/// Stopped on drop.
pub struct Pipeline(pub gst::Pipeline);

impl Pipeline {
    pub fn new(description: &str) -> Self {
        init();
        Self(gst::parse::launch(description).unwrap().downcast().unwrap())
    }

    pub fn playing(description: &str) -> Self {
        let pipeline = Self::new(description);
        pipeline.set(gst::State::Playing);
        pipeline
    }

    /// Fails if the call does not return, as when an element is deaf while it waits.
    pub fn set(&self, state: gst::State) {
        let pipeline = self.0.clone();
        in_time(move || pipeline.set_state(state)).unwrap();
    }

    pub fn element(&self, name: &str) -> gst::Element {
        self.0.by_name(name).unwrap()
    }

    /// Passes on each buffer that reaches the element `name`, as `look` sees it.
    pub fn watch<T: Send + 'static>(
        &self,
        name: &str,
        look: fn(&gst::Buffer) -> T,
    ) -> mpsc::Receiver<T> {
        let (report, seen) = mpsc::channel();
        let pad = self.element(name).static_pad("sink").unwrap();
        pad.add_probe(gst::PadProbeType::BUFFER, move |_, info| {
            _ = report.send(look(info.buffer().unwrap()));
            gst::PadProbeReturn::Ok
        });
        seen
    }

    /// The next sample of the `appsink` named `out`.
    pub fn pull(&self) -> gst::Sample {
        let timeout = LONG_TIME.nseconds();
        let sample: Option<_> = self.element("out").emit_by_name("try-pull-sample", &[&timeout]);
        sample.expect("a sample comes")
    }

    /// Waits for the end of the stream, or for an error.
    pub fn outcome(&self) -> Result<(), gst::glib::Error> {
        let kinds = [gst::MessageType::Eos, gst::MessageType::Error];
        let message = self.0.bus().unwrap().timed_pop_filtered(LONG_TIME, &kinds);
        match message.expect("the pipeline ends").view() {
            gst::MessageView::Error(error) => Err(error.error()),
            _ => Ok(()),
        }
    }
}

impl Drop for Pipeline {
    fn drop(&mut self) {
        if !thread::panicking() {
            self.set(gst::State::Null);
        }
    }
}

pub fn in_time<T: Send + 'static>(call: impl FnOnce() -> T + Send + 'static) -> T {
    let (report, result) = mpsc::channel();
    thread::spawn(move || report.send(call()));
    result.recv_timeout(LONG).expect("the call returns")
}

/// The file behind the shared memory at `address`, which is the same in every process. 0 if none.
pub fn inode_at(address: *const u8) -> u64 {
    let maps = fs::read_to_string("/proc/self/maps").unwrap();
    let start = format!("{:x}-", address.addr());
    let line = maps.lines().find(|line| line.starts_with(&start) && line.contains("memfd"));
    line.map_or(0, |line| line.split_whitespace().nth(4).unwrap().parse().unwrap())
}

pub fn inode_of(buffer: &gst::Buffer) -> u64 {
    inode_at(buffer.map_readable().unwrap().as_ptr())
}

/// Killed on drop.
pub struct Program(Child);

impl Program {
    fn start(command: &mut Command) -> io::Result<Self> {
        command.stdin(Stdio::null()).stdout(Stdio::piped()).spawn().map(Self)
    }

    /// The stock `gst-launch-1.0`, with the plugin's shared library.
    pub fn launch(description: &str) -> Self {
        // GStreamer's list of plugins is then up to date, and no program needs to write it.
        init();
        let library = env::current_exe().unwrap().with_file_name("libgstcrossfence.so");
        let mut command = Command::new("gst-launch-1.0");
        command.arg(format!("--gst-plugin-load={}", library.display())).arg("--quiet");
        command.env("G_DEBUG", "fatal-criticals").env("GST_REGISTRY_UPDATE", "no");
        command.args(["--no-fault"]).args(description.split_whitespace()).current_dir(scratch());
        Self::start(&mut command).expect("gst-launch-1.0 is installed")
    }

    /// The `crossfence` command, which testing the workspace builds.
    pub fn crossfence(arguments: &str) -> Self {
        let path = env::current_exe().unwrap().parent().unwrap().with_file_name("crossfence");
        let started = Self::start(Command::new(path).args(arguments.split_whitespace()));
        started.unwrap_or_else(|_| missing("the crossfence command"))
    }

    /// As [`crossfence`](Self::crossfence), on a Vulkan device.
    pub fn on_vulkan(arguments: &str) -> Self {
        let adapters = Self::crossfence("adapters --json").output();
        if !String::from_utf8_lossy(&adapters).contains(r#""api":"vulkan""#) {
            missing("a Vulkan driver");
        }
        Self::crossfence(&format!("{arguments} --api vulkan"))
    }

    /// What it prints. It must succeed.
    pub fn output(mut self) -> Vec<u8> {
        let (mut stdout, mut bytes) = (self.0.stdout.take().unwrap(), Vec::new());
        let bytes = in_time(move || io::copy(&mut stdout, &mut bytes).map(|_| bytes)).unwrap();
        eventually("the program ends", || self.0.try_wait().unwrap().is_some());
        assert!(self.0.wait().unwrap().success());
        bytes
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}
