//! Runs the `crossfence` command for its tests, and collects what it prints.

use std::io::{Read, Write};
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::Instant;

use crossfence_testkit::{LONG, SHORT, eventually};
use serde_json::Value;

/// The words of `line`, each `{}` standing for one of `values`.
#[track_caller]
pub fn arguments<'a>(line: &'a str, values: &[&'a str]) -> Vec<&'a str> {
    let mut values = values.iter();
    let words = line.split_whitespace();
    let words =
        words.map(|word| if word == "{}" { *values.next().unwrap() } else { word }).collect();
    assert_eq!(values.next(), None);
    words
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
    /// The process.
    pub child: Child,
    stdout: Collected,
    stderr: Collected,
}

impl Running {
    /// Starts `command`, and collects what it prints.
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

    /// Starts to collect the stdout that [`unread`](Self::unread) has left.
    pub fn read_stdout(&mut self) {
        self.stdout = Collected::from(self.child.stdout.take().unwrap());
    }

    /// Gives it all of its input.
    pub fn feed(mut self, input: Vec<u8>) -> Self {
        let mut stdin = self.child.stdin.take().unwrap();
        thread::spawn(move || stdin.write_all(&input));
        self
    }

    /// Gives it some input, and waits until the pipe has taken that.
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

    /// What stdout has given so far.
    pub fn output(&self) -> Vec<u8> {
        self.stdout.bytes.lock().unwrap().clone()
    }

    /// What stderr has given so far.
    pub fn notes(&self) -> String {
        String::from_utf8_lossy(&self.stderr.bytes.lock().unwrap()).into_owned()
    }

    /// Waits until stdout has given `len` bytes.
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

    /// Waits for it to end. A panic or a message of the validation layer fails the test.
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

/// What a process has left behind.
pub struct Ended {
    status: Option<i32>,
    /// All that it wrote to stdout.
    pub stdout: Vec<u8>,
    /// All that it wrote to stderr.
    pub stderr: String,
}

impl Ended {
    /// Checks that it succeeded.
    #[track_caller]
    pub fn ok(self) -> Self {
        assert_eq!(self.status, Some(0), "{}", self.stderr);
        self
    }

    /// Checks that it ended with `status`, and named `cause` on stderr.
    #[track_caller]
    pub fn fails(self, status: i32, cause: &str) -> Self {
        assert_eq!(self.status, Some(status), "{}", self.stderr);
        self.noting(cause)
    }

    /// Checks that stderr has `text`.
    #[track_caller]
    pub fn noting(self, text: &str) -> Self {
        assert!(self.stderr.contains(text), "{text:?} is not in: {}", self.stderr);
        self
    }

    /// Its stdout, which must be text.
    pub fn text(&self) -> &str {
        std::str::from_utf8(&self.stdout).unwrap()
    }

    /// Its stdout, which must be JSON. It must have succeeded.
    #[track_caller]
    pub fn json(self) -> Value {
        serde_json::from_slice(&self.ok().stdout).unwrap()
    }
}
