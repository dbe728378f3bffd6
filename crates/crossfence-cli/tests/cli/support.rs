use std::fs;
use std::path::Path;
use std::process::Command;

use crossfence::{Directory, StreamStatus};
use crossfence_command_rig::arguments;
pub use crossfence_command_rig::{Ended, Running};
use crossfence_testkit::{eventually, missing, missing_part, unique_name};
use image::DynamicImage;
use tempfile::TempDir;

pub const PROGRAM: &str = env!("CARGO_BIN_EXE_crossfence");

/// The program with the words of `line` as its arguments, each `{}` standing for one of `values`.
pub fn command(line: &str, values: &[&str]) -> Command {
    let mut command = Command::new(PROGRAM);
    command.args(arguments(line, values)).env("CROSSFENCE_VALIDATE", "1");
    command
}

pub fn start(line: &str, values: &[&str]) -> Running {
    Running::new(&mut command(line, values))
}

pub fn run(line: &str, values: &[&str]) -> Ended {
    start(line, values).feed(Vec::new()).end()
}

/// A directory of one test's own.
pub struct Folder(TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(TempDir::with_prefix("crossfence-cli-").unwrap())
    }

    pub fn root(&self) -> &Path {
        self.0.path()
    }

    pub fn path(&self, file: &str) -> String {
        self.root().join(file).to_str().unwrap().to_owned()
    }

    pub fn write(&self, file: &str, bytes: &[u8]) -> String {
        fs::write(self.path(file), bytes).unwrap();
        self.path(file)
    }

    pub fn save(&self, file: &str, image: impl Into<DynamicImage>) -> String {
        image.into().save(self.path(file)).unwrap();
        self.path(file)
    }

    pub fn files(&self) -> Vec<String> {
        let entries = fs::read_dir(&self.0).unwrap();
        entries.map(|it| it.unwrap().file_name().into_string().unwrap()).collect()
    }
}

/// Skips the test if there is no Vulkan driver.
pub fn require_vulkan() {
    if crossfence_vulkan::VulkanDevice::adapters().is_err() {
        missing("a Vulkan driver");
    }
}

/// Whether the part of a test that needs Vulkan can run. If not, that part is reported as skipped.
pub fn has_vulkan() -> bool {
    let adapters = crossfence_vulkan::VulkanDevice::adapters();
    adapters.inspect_err(|_| missing_part("a Vulkan driver")).is_ok()
}

/// The APIs that can be tested here.
pub fn apis() -> &'static [&'static str] {
    if has_vulkan() { &["cpu", "vulkan"] } else { &["cpu"] }
}

pub fn pairs() -> Vec<(&'static str, &'static str)> {
    let apis = apis();
    apis.iter().flat_map(|&from| apis.iter().map(move |&to| (from, to))).collect()
}

/// The route of memory between two APIs on their best adapters, as their drivers' answers imply it.
pub fn expected_route(from: &str, to: &str) -> &'static str {
    if (from, to) == ("cpu", "cpu") {
        return "mapped";
    }
    if [from, to].contains(&"opengl") {
        let abilities = crossfence_gl::GlDevice::new().unwrap().abilities().unwrap();
        let is_native = !abilities.memory_export.is_empty() && ![from, to].contains(&"cpu");
        return if is_native { "native" } else { "copied" };
    }
    // wgpu's best adapter is Vulkan's.
    let [from, to] = [from, to].map(|api| if api == "wgpu" { "vulkan" } else { api });
    let abilities = crossfence_vulkan::VulkanDevice::new().unwrap().abilities();
    match (abilities.memory_export.is_empty(), abilities.host_memory) {
        (false, _) if from == to => "native",
        (false, _) if from == "vulkan" => "copied",
        (_, true) => "mapped",
        (_, false) => "copied",
    }
}

#[track_caller]
pub fn wait_for_stream(name: &str, is_ready: impl Fn(&StreamStatus) -> bool) {
    let status = || Directory::inspect(name).ok()?.stream;
    eventually("the stream is ready", || status().is_some_and(|it| is_ready(&it)));
}

/// Saves a frame of the stream, and gives the picture.
#[track_caller]
pub fn receive_png(name: &str, options: &str) -> DynamicImage {
    let folder = Folder::new();
    let out = folder.path("frame.PNG");
    run(&format!("recv {{}} --out {{}} --timeout 60s {options}"), &[name, &out]).ok();
    assert_eq!(folder.files(), ["frame.PNG"]);
    image::open(out).unwrap()
}

/// Starts a sender of one file, which runs until it is dropped.
#[track_caller]
pub fn send_file(path: &str, options: &str) -> (String, Running) {
    let name = unique_name("image");
    let sender = start(&format!("send {{}} {{}} {options}"), &[&name, path]);
    (name, sender.once_it_says("sending"))
}
