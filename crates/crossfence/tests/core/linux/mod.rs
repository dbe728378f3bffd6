use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use crossfence_testkit::{Parent, Peer};
use tempfile::TempDir;

mod containers;
mod exhaustion;
mod fake_senders;
mod false_messages;
mod folders;
mod forks;
pub mod grants;
pub mod limits;
mod messages;
mod sockets;
mod system_calls;
mod untrusted_clients;

/// A `CROSSFENCE_DIR` of one test's own, which every user can write, as they can /dev/shm.
pub struct Root(TempDir);

impl Root {
    fn new() -> Self {
        let folder = TempDir::with_prefix("crossfence-test-").unwrap();
        fs::set_permissions(&folder, fs::Permissions::from_mode(0o1777)).unwrap();
        Self(folder)
    }

    fn path(&self) -> &Path {
        self.0.path()
    }

    pub fn spawn(&self, role: fn(&mut Parent)) -> Peer {
        spawn_in(self.path(), role)
    }
}

/// Starts a peer whose `CROSSFENCE_DIR` is `folder`.
fn spawn_in(folder: &Path, role: fn(&mut Parent)) -> Peer {
    Peer::spawn_with(|command| _ = command.env("CROSSFENCE_DIR", folder), role)
}

/// The names of the files in `path` and below it.
fn files(path: &Path) -> Vec<String> {
    let entries = fs::read_dir(path).unwrap().map(Result::unwrap);
    let mut found: Vec<_> = entries
        .flat_map(|entry| match entry.file_type().unwrap().is_dir() {
            true => files(&entry.path()),
            false => vec![entry.file_name().into_string().unwrap()],
        })
        .collect();
    found.sort();
    found
}

/// The descriptors of this process that are crossfence's shared memory.
fn sections() -> Vec<PathBuf> {
    let is_section = |path: &PathBuf| {
        fs::read_link(path).is_ok_and(|it| it.to_string_lossy().contains("memfd:crossfence"))
    };
    fs::read_dir("/proc/self/fd").unwrap().map(|it| it.unwrap().path()).filter(is_section).collect()
}
