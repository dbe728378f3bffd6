//! Starts the programs of crossfence's tests over the Vulkan layer.
//!
//! Depending on this crate builds the layer.

use std::env;
use std::path::PathBuf;
use std::process::Command;

use crossfence_layer::internal::Installation;

mod dxvk;
mod wine;
mod wine_loader;

#[cfg(windows)]
pub use dxvk::{between_dxvk_lookups, load_dxvk_if_asked};
pub use dxvk::{copy_beside_dxvk, on_dxvk};
pub use wine::is_wine;

/// Makes `command` start its program over the layer, as do that program's own children.
///
/// With the testkit: `Peer::spawn_with(over_layer, |parent| ...)`.
pub fn over_layer(command: &mut Command) {
    // Above, validation takes the layer for a driver. Beneath, where a program's own request would
    // put it, the synchronisation checks of version 1.3.239 can deadlock on the layer's threads.
    if cfg!(target_os = "linux") {
        command.env("VK_INSTANCE_LAYERS", "VK_LAYER_KHRONOS_validation");
        // Older loaders order these layers as they find them, not as they are named.
        command.env("VK_ADD_LAYER_PATH", "/usr/share/vulkan/explicit_layer.d");
    }
    over_layer_alone(command);
}

/// As [`over_layer`], without the validation layer that that puts above it on Linux.
pub fn over_layer_alone(command: &mut Command) {
    let library = built_library("crossfence_layer");
    if wine::is_wine() {
        return wine::over_layer(command, &library);
    }
    let beside = library.parent().expect("a file is in a directory");
    Installation::from_file(&library, beside).expect("the manifest is written").enable(command);
}

/// Cargo leaves a dependency's library in `deps`, where tests are too. Programs and examples are
/// above and beside that.
fn built_library(name: &str) -> PathBuf {
    let file = [env::consts::DLL_PREFIX, name, env::consts::DLL_SUFFIX].concat();
    let program = env::current_exe().expect("this program has a path");
    (program.ancestors().skip(1).take(2))
        .map(|directory| directory.join("deps").join(&file))
        .find(|path| path.exists())
        .unwrap_or_else(|| panic!("cargo has not built {file} for {}", program.display()))
}
