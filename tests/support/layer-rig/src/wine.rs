//! Under Wine, a library beside the program stands in for Vulkan's loader.

use std::path::{Path, PathBuf};
use std::process::{self, Command};
use std::sync::Mutex;
use std::{env, fs};

use crate::built_library;
use crate::wine_loader::LAYER_VARIABLE;

/// Whether this process runs under Wine.
pub fn is_wine() -> bool {
    // Wine gives every process this.
    cfg!(windows) && env::var_os("WINECONFIGDIR").is_some()
}

pub fn over_layer(command: &mut Command, layer: &Path) {
    static PLACING: Mutex<()> = Mutex::new(());
    let _alone = PLACING.lock();
    let loader = fs::read(built_library("crossfence_layer_rig")).expect("it is readable");
    let program = PathBuf::from(command.get_program());
    assert!(program.is_file(), "under Wine, {} must be the path of a file", program.display());
    // Vulkan programs ask for the first, and Direct3D for the second.
    for name in ["vulkan-1.dll", "winevulkan.dll"] {
        let path = program.with_file_name(name);
        let is_there = || fs::read(&path).is_ok_and(|found| found == loader);
        if !is_there() {
            let draft = path.with_extension(process::id().to_string());
            fs::write(&draft, &loader).expect("the program's directory is writable");
            // A process that has the old one loaded keeps it from being replaced, not from moving.
            _ = fs::remove_file(&path).or_else(|_| fs::rename(&path, path.with_extension("old")));
            assert!(fs::rename(&draft, &path).is_ok() || is_there(), "{name} cannot be replaced");
        }
    }
    command.env(LAYER_VARIABLE, layer);
}
