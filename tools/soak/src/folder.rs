use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use crossfence_testkit::unique_name;

/// A `CROSSFENCE_DIR` that no other test uses. On Windows it stays empty.
pub struct Folder(PathBuf);

impl Folder {
    /// Makes the folder, which goes with the drop.
    pub fn create() -> Self {
        let path = env::temp_dir().join(unique_name("crossfence-soak"));
        fs::create_dir(&path).unwrap();
        Self(path)
    }

    /// Has `command` keep its names here.
    pub fn serve(&self, command: &mut Command) {
        command.env("CROSSFENCE_DIR", &self.0);
    }

    /// All that is in its namespaces' folders.
    pub fn files(&self) -> Vec<PathBuf> {
        let within = |path: &Path| fs::read_dir(path).unwrap().map(|entry| entry.unwrap().path());
        within(&self.0).flat_map(|namespace| within(&namespace)).collect()
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        _ = fs::remove_dir_all(&self.0);
    }
}
