//! The words that a worker shares with the supervisor. They can be read while it is frozen,
//! and after it has died.

#![allow(unsafe_code)]

use std::process::Command;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;

use clap::ValueEnum;
use crossfence::{Bequest, Buffer, BufferDesc, CreateOptions, Device, Handle};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, ValueEnum)]
pub enum Activity {
    Start,
    Create,
    Open,
    Acquire,
    Draw,
    Publish,
    Resize,
    Signal,
    /// For a frame while it holds none, or for a fence.
    Wait,
    /// Anything, while it holds frames.
    Hold,
    Close,
    /// Outside the library.
    Pause,
}

#[derive(Clone, Copy)]
pub enum Word {
    Activity,
    /// Counts frames or signals, sent or checked.
    Progress,
    Abandonments,
    /// When the last one was seen, in nanoseconds of [`crossfence::now`].
    AbandonedAt,
    /// Counts opens that got no answer in time.
    Timeouts,
    /// Not 0 once it has panicked.
    HasFailed,
    /// From the supervisor to the name's owner: the number of a checkpoint, or 0 to go on.
    Checkpoint,
    /// The last checkpoint that it has come to.
    CheckpointReached,
}
const WORDS: usize = Word::CheckpointReached as usize + 1;

pub struct SharedStatus(Buffer);

impl SharedStatus {
    pub fn new() -> Self {
        let desc = BufferDesc::new(size_of::<[u64; WORDS]>() as u64);
        Self(Buffer::create(&Device::cpu(), desc, &CreateOptions::any_adapter()).unwrap())
    }

    pub fn bequeath(&self, command: &mut Command) -> Bequest {
        self.0.handle().unwrap().bequeath(command).unwrap()
    }

    pub fn inherit(token: &str) -> Self {
        Self(Buffer::import(&Device::cpu(), &Handle::inherit(token).unwrap()).unwrap())
    }

    fn word(&self, word: Word) -> &AtomicU64 {
        let words = self.0.host_memory().expect("the CPU device maps").as_ptr().cast::<u64>();
        // SAFETY: the mapping is page-aligned, has every word, and is only ever used through here.
        unsafe { AtomicU64::from_ptr(words.add(word as usize)) }
    }

    pub fn get(&self, word: Word) -> u64 {
        self.word(word).load(SeqCst)
    }

    pub fn set(&self, word: Word, value: u64) {
        self.word(word).store(value, SeqCst);
    }

    pub fn count(&self, word: Word) {
        self.word(word).fetch_add(1, SeqCst);
    }

    pub fn activity(&self) -> Activity {
        Activity::value_variants()[self.get(Word::Activity) as usize]
    }

    pub fn enter(&self, activity: Activity) {
        self.set(Word::Activity, activity as u64);
    }

    /// Runs `action` as `activity`, and nothing after it.
    pub fn during<T>(&self, activity: Activity, action: impl FnOnce() -> T) -> T {
        self.enter(activity);
        let result = action();
        self.enter(Activity::Pause);
        result
    }
}
