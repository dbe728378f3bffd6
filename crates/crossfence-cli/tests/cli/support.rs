use std::fs;
use std::io::{Read, Write};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::Instant;

use crossfence::{Directory, StreamStatus};
use crossfence_testkit::{LONG, SHORT, eventually, missing, missing_part, unique_name};
use image::DynamicImage;
use serde_json::Value;
use tempfile::TempDir;

pub const PROGRAM: &str = env!("CARGO_BIN_EXE_crossfence");

/// The program with the words of `line` as its arguments, each `{}` standing for one of `values`.
pub fn command(line: &str, values: &[&str]) -> Command {
    let mut values = values.iter();
    let mut command = Command::new(PROGRAM);
    command.args(
        line.split_whitespace().map(|it| if it == "{}" { values.next().unwrap() } else { it }),
    );
    assert_eq!(values.next(), None);
    command.env("CROSSFENCE_VALIDATE", "1");
    command
}

pub fn start(line: &str, values: &[&str]) -> Running {
    Running::new(&mut command(line, values))
}

pub fn run(line: &str, values: &[&str]) -> Ended {
    start(line, values).feed(Vec::new()).end()
}

/// What a pipe has given so far.
#[derive(Default)]
struct Collected {
    bytes: Arc<Mutex<Vec<u8>>>,
    reader: Option<JoinHandle<()>>,
}

impl Collected {
    fn from(mut pipe: impl Read + Send + 'static) -> Self {
        let bytes = Arc::<Mutex<Vec<u8>>>::default();
        let (shared, mut chunk) = (bytes.clone(), vec![0; 1 << 16]);
        let reader = thread::spawn(move || {
            while let Ok(len @ 1..) = pipe.read(&mut chunk) {
                shared.lock().unwrap().extend(&chunk[..len]);
            }
        });
        Self { bytes, reader: Some(reader) }
    }

    fn has(&self, text: &str) -> bool {
        String::from_utf8_lossy(&self.bytes.lock().unwrap()).contains(text)
    }

    /// This waits for every process that has the pipe.
    fn all(&mut self) -> Vec<u8> {
        eventually("the pipe closes", || self.reader.as_ref().is_none_or(JoinHandle::is_finished));
        self.bytes.lock().unwrap().clone()
    }
}

/// A process whose stdin stays open. Dropping it kills it.
pub struct Running {
    pub child: Child,
    stdout: Collected,
    stderr: Collected,
}

impl Running {
    pub fn new(command: &mut Command) -> Self {
        let mut this = Self::unread(command);
        this.read_stdout();
        this
    }

    /// Leaves stdout in `child`.
    pub fn unread(command: &mut Command) -> Self {
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = command.spawn().unwrap();
        let stderr = Collected::from(child.stderr.take().unwrap());
        Self { child, stdout: Collected::default(), stderr }
    }

    pub fn read_stdout(&mut self) {
        self.stdout = Collected::from(self.child.stdout.take().unwrap());
    }

    /// Gives it all of its input.
    pub fn feed(mut self, input: Vec<u8>) -> Self {
        let mut stdin = self.child.stdin.take().unwrap();
        thread::spawn(move || stdin.write_all(&input));
        self
    }

    pub fn write(&mut self, input: &[u8]) {
        self.child.stdin.as_mut().unwrap().write_all(input).unwrap();
    }

    /// Waits for `text` on either pipe.
    #[track_caller]
    pub fn once_it_says(mut self, text: &str) -> Self {
        let mut has_ended = false;
        eventually(&format!("it says {text:?}"), || {
            has_ended = self.child.try_wait().unwrap().is_some();
            has_ended || self.stdout.has(text) || self.stderr.has(text)
        });
        if has_ended {
            let said = String::from_utf8_lossy(&[self.stdout.all(), self.stderr.all()].concat())
                .into_owned();
            assert!(said.contains(text), "it ended without saying {text:?}: {said}");
        }
        self
    }

    #[track_caller]
    pub fn wait_for_output(&self, len: usize) {
        eventually("the output comes", || self.stdout.bytes.lock().unwrap().len() >= len);
    }

    /// As [`end`](Self::end), for a process that does `count` jobs, each of which may take long.
    #[track_caller]
    pub fn end_after_jobs(mut self, count: usize) -> Ended {
        let deadline = Instant::now() + LONG * (count as u32 - 1);
        while self.child.try_wait().unwrap().is_none() && Instant::now() < deadline {
            thread::sleep(SHORT);
        }
        self.end()
    }

    #[track_caller]
    pub fn end(mut self) -> Ended {
        eventually("the process ends", || self.child.try_wait().unwrap().is_some());
        let status = self.child.wait().unwrap().code();
        let stderr = String::from_utf8(self.stderr.all()).unwrap();
        assert!(!stderr.contains("validation") && !stderr.contains("panicked"), "{stderr}");
        Ended { status, stdout: self.stdout.all(), stderr }
    }

    /// Ends it as SIGKILL does.
    #[track_caller]
    pub fn kill(mut self) -> Ended {
        self.child.kill().unwrap();
        self.end()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

pub struct Ended {
    status: Option<i32>,
    pub stdout: Vec<u8>,
    pub stderr: String,
}

impl Ended {
    #[track_caller]
    pub fn ok(self) -> Self {
        assert_eq!(self.status, Some(0), "{}", self.stderr);
        self
    }

    #[track_caller]
    pub fn fails(self, status: i32, cause: &str) -> Self {
        assert_eq!(self.status, Some(status), "{}", self.stderr);
        self.noting(cause)
    }

    #[track_caller]
    pub fn noting(self, text: &str) -> Self {
        assert!(self.stderr.contains(text), "{text:?} is not in: {}", self.stderr);
        self
    }

    pub fn text(&self) -> &str {
        std::str::from_utf8(&self.stdout).unwrap()
    }

    #[track_caller]
    pub fn json(self) -> Value {
        serde_json::from_slice(&self.ok().stdout).unwrap()
    }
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
