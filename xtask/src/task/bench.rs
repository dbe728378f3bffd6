//! `cargo xtask bench`. It runs in the Debian 13 root, since Debian 12's GStreamer has no unixfdsink.

use std::path::PathBuf;
use std::process::{Command, ExitCode};

use anyhow::{Result, ensure};

use crate::setup::cache::Cache;
use crate::setup::{Needs, debian_root};
use crate::{lane, process};

const PACKAGE: &[&str] =
    &["--release", "-pcrossfence-bench", "--example=bench", "--features=peers"];
const IN_ROOT: &str = "--config=target.'cfg(unix)'.runner='in-root'";

/// Wine has brought GStreamer's libraries into the root. Installing the plugins' packages would
/// bring every codec too, so the three plugins are taken out of them.
const UNPACK_PLUGINS: &str = r#"
    cd "$1"
    mkdir -p apt/lists/partial
    options=(-qq -o "Dir::State::Lists=$PWD/apt/lists" -o "Dir::Cache=$PWD/apt"
        -o Dir::State::status=/dev/null -o APT::Sandbox::User=root)
    in-root apt-get "${options[@]}" update --error-on=any
    in-root apt-get "${options[@]}" download gstreamer1.0-plugins-{base,bad}
    for package in *.deb; do
        in-root dpkg-deb --extract "$package" apt/files
    done
    mv apt/files/usr/lib/*/gstreamer-1.0/libgst{app,shm,unixfd}.so .
    rm -r apt ./*.deb
"#;

pub fn run(args: &[&str]) -> Result<ExitCode> {
    ensure!(cfg!(target_os = "linux"), "the benchmark runs on Linux only");
    Needs { debian_root: true, ..Needs::default() }.ensure()?;
    let cache = Cache::open()?;
    let plugins = plugins(&cache)?;
    // Outside the namespaces, where the user's own id would be lost.
    process::run_aside(Command::new("cargo").arg("build").args(PACKAGE))?;
    process::exit_code(
        lane::script_in_view(&cache, r#"cargo "$@""#)?
            .args(["run", "--quiet", IN_ROOT])
            .args(PACKAGE)
            .arg("--")
            .args(args)
            .env("GST_PLUGIN_PATH", plugins)
            .env("NODEVICE_SELECT", "1")
            .env_remove("VK_DRIVER_FILES"),
    )
}

fn plugins(cache: &Cache) -> Result<PathBuf> {
    cache.entry(&format!("{}-gstreamer", debian_root::name()), |dir| {
        process::run_aside(lane::script_in_view(cache, UNPACK_PLUGINS)?.arg(dir))
    })
}
