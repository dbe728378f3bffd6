use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

/// A `CROSSFENCE_DIR` that no other test uses. On Windows it stays empty.
pub struct Folder(TempDir);

impl Folder {
    /// Makes the folder, which goes with the drop.
    pub fn create() -> Self {
        Self(TempDir::with_prefix("crossfence-soak-").unwrap())
    }

    /// Has `command` keep its names here.
    pub fn serve(&self, command: &mut Command) {
        command.env("CROSSFENCE_DIR", self.0.path());
    }

    /// All that is in its namespaces' folders.
    pub fn files(&self) -> Vec<PathBuf> {
        let within = |path: &Path| fs::read_dir(path).unwrap().map(|entry| entry.unwrap().path());
        within(self.0.path()).flat_map(|namespace| within(&namespace)).collect()
    }
}
