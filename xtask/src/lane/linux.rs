//! Lane `linux`: the machine itself, with lavapipe and SwiftShader as its two adapters.

use std::env;
use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result};

use crate::setup::cache::Cache;
use crate::setup::{Needs, chromium, gstreamer, python};

/// What builds the programs that use the C library, an earlier release's too.
pub const C_PACKAGES: &[&str] =
    &["g++", "libegl-dev", "libgl-dev", "libopengl-dev", "libvulkan-dev", "pkgconf"];

pub fn needs() -> Needs<'static> {
    Needs::packages(&[
        "libegl1",
        "libgl1",
        "libgl1-mesa-dri",
        "libvulkan1",
        "mesa-vulkan-drivers",
        "vulkan-validationlayers",
        "xvfb",
        // What winit loads, for `crossfence view`.
        "libx11-xcb1",
        "libxcursor1",
        "libxi6",
        "libxkbcommon-x11-0",
    ])
    .and(Needs::packages(C_PACKAGES))
    .and(gstreamer::needs())
    .and(python::needs())
}

pub fn command(program: &str) -> Result<Command> {
    let chromium = chromium::parts(&Cache::open()?)?;
    let drivers = [lavapipe_manifest()?, chromium.swiftshader_manifest];
    let mut command = Command::new(program);
    command.env("VK_ICD_FILENAMES", env::join_paths(drivers)?);
    command.env("CROSSFENCE_TEST_NEWER_VALIDATION", chromium.validation_directory);
    Ok(command)
}

fn lavapipe_manifest() -> Result<PathBuf> {
    let stem = "/usr/share/vulkan/icd.d/lvp_icd";
    [format!("{stem}.{}.json", env::consts::ARCH), format!("{stem}.json")]
        .into_iter()
        .map(PathBuf::from)
        .find(|path| path.exists())
        .with_context(|| format!("mesa-vulkan-drivers has no {stem}*.json"))
}
