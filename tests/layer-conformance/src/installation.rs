//! Writing the layer out, and starting programs with it.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use crossfence_layer::internal::{Installation, NAME, library_bytes};
use tempfile::TempDir;

fn list(command: &Command, name: &str) -> Vec<PathBuf> {
    let value = command.get_envs().find(|(key, _)| *key == name).and_then(|(_, value)| value);
    value.map(|value| env::split_paths(value).collect()).unwrap_or_default()
}

/// Wine has no loader that reads manifests.
#[cfg(target_os = "linux")]
#[test]
fn the_library_that_a_program_carries_loads_from_any_path() {
    use crate::kit::{Gpu, Kind, Sync};

    let scratch = TempDir::with_prefix("a \"quoted\" \\ é").unwrap();
    let layer = Installation::from_bytes(library_bytes!(), scratch.path()).unwrap();
    let role = |_: &mut _| Gpu::each().for_each(|gpu| _ = Sync::opaque(&gpu, Kind::Fence).export());
    crossfence_testkit::Peer::spawn_with(|command| _ = layer.enable(command), role).join();
}

#[test]
fn other_layers_stay_and_enabling_twice_changes_nothing() {
    let scratch = TempDir::with_prefix("layer").unwrap();
    let layer = Installation::from_bytes(library_bytes!(), scratch.path()).unwrap();
    for (search, other) in
        [("VK_LAYER_PATH", "VK_ADD_LAYER_PATH"), ("VK_ADD_LAYER_PATH", "VK_LAYER_PATH")]
    {
        let mut command = Command::new("program");
        command.env("VK_INSTANCE_LAYERS", "VK_LAYER_other").env(search, "theirs").env_remove(other);
        layer.enable(layer.enable(&mut command));
        assert_eq!(list(&command, "VK_INSTANCE_LAYERS"), ["VK_LAYER_other", NAME].map(Path::new));
        assert_eq!(list(&command, search), [Path::new("theirs"), layer.directory()]);
    }
}

#[test]
fn a_damaged_copy_is_replaced() {
    let scratch = TempDir::with_prefix("layer").unwrap();
    let cache = scratch.path().join("not yet there");
    let install = || Installation::from_bytes(b"a library", &cache).unwrap();
    let files = fs::read_dir(install().directory()).unwrap().map(|file| file.unwrap().path());
    let files: Vec<_> = files.map(|path| (fs::read(&path).unwrap(), path)).collect();
    assert_eq!(files.len(), 2);
    files.iter().for_each(|(_, path)| fs::write(path, "damage").unwrap());
    install();
    files.iter().for_each(|(contents, path)| assert_eq!(&fs::read(path).unwrap(), contents));
}

#[test]
fn what_the_loader_could_not_use_is_an_error() {
    let scratch = TempDir::with_prefix("layer").unwrap();
    let missing =
        Installation::from_file(&scratch.path().join("absent"), scratch.path()).unwrap_err();
    assert!(missing.to_string().contains("absent"), "{missing}");
    assert_eq!(
        Installation::from_bytes(b"", scratch.path()).unwrap_err().kind(),
        ErrorKind::NotFound
    );
    let like_a_list = scratch.path().join(env::join_paths(["a", "b"]).unwrap());
    let error = Installation::from_bytes(b"a library", &like_a_list).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::InvalidInput);
}
