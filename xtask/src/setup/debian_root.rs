//! A Debian 13 root, for programs that are too old in Debian 12.

use std::fs;
use std::path::PathBuf;

use anyhow::Result;

use crate::setup::apt;
use crate::setup::cache::{self, Cache};
use crate::{namespaces, process};

/// What the machine needs to build the root.
pub const BUILD_TOOLS: &[&str] = &["debootstrap", "debian-archive-keyring"];

const SUITE: &str = "trixie";

/// What the root holds, for all lanes that use it.
const PACKAGES: &[&str] = &[
    "busybox-static",
    "dxvk-wine64",
    "libegl1",
    "libgl1-mesa-dri",
    "libvulkan1",
    "linux-image-amd64",
    "mesa-vulkan-drivers",
    "qemu-system-x86",
    "vulkan-validationlayers",
    "wine",
    "wine64",
    "xvfb",
];

const BUILD_SCRIPT: &str = r#"
    root=$1 suite=$2 mirror=$3
    shift 3
    umask 022
    unset LD_LIBRARY_PATH TMPDIR
    export LC_ALL=C.UTF-8 DEBIAN_FRONTEND=noninteractive PATH=$PATH:/usr/sbin
    # Lane `vm` makes its own initramfs.
    export INITRD=No
    debootstrap --variant=minbase "$suite" "$root" "$mirror"
    chroot "$root" apt-get -q install --yes --no-install-recommends "$@"
    chroot "$root" apt-get clean
"#;

/// The root's name in the cache. It changes with the package list, so that no stale root is used.
pub fn name() -> String {
    format!("{SUITE}-{}", cache::digest(PACKAGES))
}

pub fn path(cache: &Cache) -> PathBuf {
    cache.path(&name())
}

/// Builds the root unless the cache has it. Needs root.
pub fn install(cache: &Cache) -> Result<PathBuf> {
    cache.entry(&name(), |root| {
        let scratch = root.join("apt-index");
        let mirror = apt::debian_mirror(&scratch)?;
        fs::remove_dir_all(scratch)?;
        process::run_aside(
            namespaces::bash(BUILD_SCRIPT)?.arg(root).args([SUITE, &mirror]).args(PACKAGES),
        )
    })
}
