//! Replays a `console` block: runs each line that starts with `$`, and compares what it prints.
//!
//! In the expected output, `...` stands for any text within a line. A last line of `^C` marks a
//! command that runs until it is stopped. No shell is involved, so this works on Windows too.

use std::env::consts::EXE_SUFFIX;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use crossfence_testkit::{eventually, missing};
use tempfile::NamedTempFile;

/// One command of a block.
struct Step {
    line: String,
    expected: Vec<String>,
    is_endless: bool,
}

fn steps_of(transcript: &str) -> Vec<Step> {
    let mut steps: Vec<Step> = Vec::new();
    for line in transcript.lines() {
        if let Some(line) = line.strip_prefix("$ ") {
            steps.push(Step { line: line.into(), expected: Vec::new(), is_endless: false });
            continue;
        }
        let step = steps.last_mut().expect("a console block starts with a command");
        if line == "^C" {
            step.is_endless = true;
        } else {
            step.expected.push(line.into());
        }
    }
    steps
}

/// Cargo has built the manual's programs for this test, so `cargo run` only has to start them.
fn command_of(line: &str) -> Command {
    let words: Vec<&str> = line.split_whitespace().collect();
    let (program, arguments) = match words.as_slice() {
        ["cargo", "run", "-q", "--bin", program] => (*program, &[][..]),
        ["crossfence", arguments @ ..] => ("crossfence", arguments),
        _ => panic!("the test cannot run `{line}`"),
    };
    let path = built_program(program);
    if !path.exists() {
        missing(&format!("the program {}", path.display()));
    }
    let mut command = Command::new(path);
    command.args(arguments);
    command
}

fn built_program(name: &str) -> PathBuf {
    Path::new(env!("CARGO_BIN_EXE_send")).with_file_name(format!("{name}{EXE_SUFFIX}"))
}

fn line_matches(pattern: &str, line: &str) -> bool {
    let Some((start, rest)) = pattern.split_once("...") else { return pattern == line };
    let Some(line) = line.strip_prefix(start) else { return false };
    (0..=line.len()).filter_map(|at| line.get(at..)).any(|tail| line_matches(rest, tail))
}

/// A step that has been started. Dropping it kills its process.
struct Running {
    step: Step,
    child: Child,
    /// Both stdout and stderr, as a terminal shows them.
    output: NamedTempFile,
}

impl Running {
    fn start(step: Step, folder: &Path) -> Self {
        let output = NamedTempFile::new().unwrap();
        let file: &File = output.as_file();
        let mut command = command_of(&step.line);
        command.current_dir(folder).env("CROSSFENCE_DIR", folder).stdin(Stdio::null());
        // wgpu would also try Wine's Direct3D 12, whose own Vulkan calls print validation errors.
        command.env("WGPU_BACKEND", "vulkan");
        command.stdout(file.try_clone().unwrap()).stderr(file.try_clone().unwrap());
        Self { step, child: command.spawn().unwrap(), output }
    }

    fn printed(&self) -> String {
        fs::read_to_string(&self.output).unwrap()
    }

    fn has_ended(&mut self) -> bool {
        self.child.try_wait().unwrap().is_some()
    }

    fn wait_for_first_line(&mut self) {
        let what = format!("`{}` prints a line", self.step.line);
        eventually(&what, || self.has_ended() || self.printed().contains('\n'));
    }

    fn finish(mut self) {
        let line = self.step.line.clone();
        if self.step.is_endless {
            assert!(!self.has_ended(), "`{line}` has ended:\n{}", self.printed());
        } else {
            eventually(&format!("`{line}` ends"), || self.has_ended());
            assert!(self.child.wait().unwrap().success(), "`{line}` failed:\n{}", self.printed());
        }
        let printed = self.printed();
        let expected = &self.step.expected;
        let is_as_shown = printed.lines().count() == expected.len()
            && expected.iter().zip(printed.lines()).all(|(it, line)| line_matches(it, line));
        assert!(is_as_shown, "`{line}` printed:\n{printed}\nand not:\n{}", expected.join("\n"));
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

/// Runs each transcript as a terminal of its own, in `folder`.
///
/// As a reader would, it turns to the next terminal once this one's last command has printed a line.
pub fn replay(transcripts: &[String], folder: &Path) {
    let mut last_commands = Vec::new();
    for transcript in transcripts {
        let mut steps = steps_of(transcript);
        let last = steps.pop().expect("a console block has a command");
        for step in steps {
            Running::start(step, folder).finish();
        }
        let mut running = Running::start(last, folder);
        running.wait_for_first_line();
        last_commands.push(running);
    }
    // An endless sender is in the first terminal, and must outlast its receivers.
    last_commands.into_iter().rev().for_each(Running::finish);
}

#[test]
fn only_dots_match_loosely() {
    assert!(line_matches("frame ...: red, ...", "frame 12: red, mapped"));
    assert!(!line_matches("frame ...: red", "frame 12: blue"));
    assert!(!line_matches("frame ...: red", "frame 12: red, mapped"));
    assert!(!line_matches("frame 1", "frame 12"));
}
