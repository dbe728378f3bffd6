//! A lane is an environment, with its own drivers, in which the tests run.

mod linux;
mod vm;
mod wine;

use std::fmt;
use std::process::Command;
use std::str::FromStr;

use anyhow::{Context, Error, Result};

use crate::namespaces;
use crate::setup::cache::Cache;
use crate::setup::release::{Platform, RELEASES};
use crate::setup::{Needs, debian_root, gstreamer, python};

/// The tests that need a kernel with dma-bufs.
const VM_TESTS: &str = "crossfence-dma-buf-tests";

const WITH_WGPU: &str = "--features=crossfence-conformance/wgpu";
const WITH_GSTREAMER: &str = "--features=crossfence-dma-buf-tests/gstreamer";

#[derive(Clone, Copy)]
pub enum Lane {
    Linux,
    /// Lane `windows` on a Linux host.
    Wine,
    /// Lane `windows` on a Windows host: the machine as it is.
    NativeWindows,
    Vm,
}

impl Lane {
    pub const ON_THIS_HOST: &[Self] =
        if cfg!(windows) { &[Self::NativeWindows] } else { &[Self::Linux, Self::Wine, Self::Vm] };

    /// The arguments with which cargo selects what the lane builds.
    pub fn cargo_packages(self) -> &'static [&'static str] {
        match self {
            Self::Linux => {
                &["--workspace", "--exclude", VM_TESTS, "--exclude", python::CRATE, WITH_WGPU]
            }
            // With the features of lane `linux`, so that what that has built serves here too.
            Self::Vm => {
                &["--workspace", "--exclude", python::CRATE, WITH_WGPU, WITH_GSTREAMER, "--test=vm"]
            }
            Self::Wine | Self::NativeWindows => &[
                "--workspace",
                "--exclude",
                "xtask",
                "--exclude",
                VM_TESTS,
                "--exclude",
                python::CRATE,
                "--exclude",
                gstreamer::CRATE,
                WITH_WGPU,
            ],
        }
    }

    /// What must be installed before [`Self::command`].
    pub fn needs(self) -> Needs<'static> {
        match self {
            Self::Linux => linux::needs(),
            Self::Wine => wine::needs(),
            Self::Vm => vm::needs(),
            Self::NativeWindows => Needs::default(),
        }
    }

    /// What the lane's programs are built for.
    pub fn platform(self) -> Platform {
        match self {
            Self::Linux | Self::Vm => Platform::Linux,
            Self::Wine => Platform::Wine,
            Self::NativeWindows => Platform::NativeWindows,
        }
    }

    /// A command that runs `program` in the lane. It is told where the earlier releases are, but
    /// only `cargo xtask test` builds them, so that other tasks need no history.
    pub fn command(self, program: &str) -> Result<Command> {
        let mut command = match self {
            Self::Linux => linux::command(program)?,
            Self::Wine => wine::command(program)?,
            Self::Vm => vm::command(program)?,
            Self::NativeWindows => Command::new(program),
        };
        let cache = Cache::open()?;
        for release in RELEASES {
            command.env(release.variable(), release.command(&cache, self.platform()));
        }
        if matches!(self, Self::NativeWindows) {
            return Ok(command);
        }
        command
            .env("CROSSFENCE_TEST_DRIVERS", "required")
            // Without this, the documentation's examples that need a driver are ignored.
            .env("RUSTDOCFLAGS", "--cfg=test_drivers")
            // Mesa's selection layer reorders adapters, and complains where there is no desktop.
            .env("NODEVICE_SELECT", "1")
            // The loader would prefer it to the lane's VK_ICD_FILENAMES.
            .env_remove("VK_DRIVER_FILES");
        Ok(command)
    }
}

/// A command that runs `script` after `view_root.sh`, with the root's lavapipe as the only driver.
pub fn script_in_view(cache: &Cache, script: &str) -> Result<Command> {
    let mut command = namespaces::bash(&format!("{}\n{script}", include_str!("view_root.sh")))?;
    command
        .arg(debian_root::path(cache))
        .arg(cache.entry("mount-point", |_| Ok(()))?)
        .env("VK_ICD_FILENAMES", "/usr/share/vulkan/icd.d/lvp_icd.json");
    Ok(command)
}

impl fmt::Display for Lane {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Linux => "linux",
            Self::Wine | Self::NativeWindows => "windows",
            Self::Vm => "vm",
        })
    }
}

impl FromStr for Lane {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let names: Vec<String> = Self::ON_THIS_HOST.iter().map(Self::to_string).collect();
        let index = names
            .iter()
            .position(|known| known == name)
            .with_context(|| format!("no lane `{name}`; this host has {}", names.join(", ")))?;
        Ok(Self::ON_THIS_HOST[index])
    }
}
