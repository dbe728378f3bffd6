//! Starting a C program, and being its peer.

use std::fs::{self, File};
use std::path::{self, Path, PathBuf};
use std::process::{Child, Command};
use std::sync::OnceLock;
use std::{env, thread};

use crossfence::{BufferDesc, CreateOptions, Fence, Format, TextureDesc};
use crossfence_testkit::{LONG, eventually, unique_name};

use crate::system;

// As in `programs/check.h`.
pub const TEXTURE: TextureDesc = TextureDesc::new(33, 17, Format::Rgba8);
pub const BUFFER: BufferDesc = BufferDesc::new(33 * 17 * 4);

pub fn pattern(seed: u64) -> Vec<u8> {
    (0..BUFFER.size).map(|at| (at * 7 + at / 251 + seed * 13) as u8).collect()
}

/// Where cargo has left the library: beside this test.
pub fn built() -> PathBuf {
    env::current_exe().unwrap().with_file_name("")
}

/// A directory that starts empty, and that no other run of these tests uses meanwhile.
pub fn scratch() -> &'static Path {
    static SCRATCH: OnceLock<(PathBuf, File)> = OnceLock::new();
    let claim = || {
        let directory = path::absolute(env!("CARGO_TARGET_TMPDIR")).unwrap().join("c-api");
        let lock = File::create(directory.with_extension("lock")).unwrap();
        lock.lock().unwrap();
        _ = fs::remove_dir_all(&directory);
        fs::create_dir_all(&directory).unwrap();
        (directory, lock)
    };
    &SCRATCH.get_or_init(claim).0
}

/// A running program. It is killed on drop.
pub struct Program {
    child: Child,
    log: PathBuf,
}

impl Program {
    pub fn start(command: &mut Command) -> Self {
        let log = scratch().join(unique_name("log"));
        let file = File::create(&log).unwrap();
        Self { child: command.stdout(file.try_clone().unwrap()).stderr(file).spawn().unwrap(), log }
    }

    fn output(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.log).unwrap_or_default()).into_owned()
    }

    /// Waits for it to succeed, and gives what it printed.
    #[track_caller]
    pub fn end(mut self) -> String {
        eventually("the program ends", || self.child.try_wait().unwrap().is_some());
        let status = self.child.wait().unwrap();
        assert!(status.success(), "the program ended with {status}");
        self.output()
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
        if thread::panicking() {
            eprintln!("the program printed:\n{}", self.output());
        }
    }
}

/// What a test and a scene of `programs/main.c` have in common.
pub struct Stage {
    pub stem: String,
    turns: Fence,
    pub command: Command,
}

/// The name that the scene also has for `part`.
pub fn name(stem: &str, part: &str) -> String {
    format!("{stem} é {part}")
}

impl Stage {
    /// Skips the test if a compiler is missing.
    pub fn new(scene: &str) -> Self {
        Self::with(system::command("scenes"), scene)
    }

    pub fn with(mut command: Command, scene: &str) -> Self {
        let stem = unique_name("c");
        let turns =
            Fence::create(&CreateOptions::any_adapter().name(name(&stem, "turns"))).unwrap();
        command.args([scene, &stem]);
        Self { stem, turns, command }
    }

    pub fn name(&self, part: &str) -> String {
        name(&self.stem, part)
    }

    pub fn named(&self, part: &str) -> CreateOptions {
        CreateOptions::any_adapter().name(self.name(part))
    }

    pub fn start(&mut self) -> Program {
        Program::start(&mut self.command)
    }

    pub fn reach(&self, step: u64) {
        self.turns.signal(step).unwrap();
    }

    #[track_caller]
    pub fn wait_for(&self, step: u64) {
        self.turns.wait(step, LONG).unwrap();
    }
}
