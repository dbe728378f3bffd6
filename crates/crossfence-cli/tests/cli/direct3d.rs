//! The Direct3D devices, on the stacks that Wine can give them.

use std::path::Path;
use std::process::Command;

use crossfence_layer_rig::{copy_beside_dxvk, over_layer};
use crossfence_testkit::{is_wine, noise, require_wine, skip_part, unique_name};

use crate::support::{Folder, PROGRAM, Running, has_vulkan, run, start};

pub fn on_dxvk(is_over_layer: bool, line: &str) -> Running {
    let mut command = Command::new(copy_beside_dxvk(Path::new(PROGRAM)));
    if is_over_layer {
        over_layer(&mut command);
    }
    Running::new(command.args(line.split_whitespace()))
}

#[test]
fn raw_frames_pass_through_each_version() {
    for (from, to) in [("d3d9", "d3d10"), ("d3d11", "d3d12")] {
        let (name, frames) = (unique_name("direct3d"), noise(3 * 33 * 17 * 4, 1));
        let sender =
            start("send {} --raw 33x17 --lossless --api {}", &[&name, from]).feed(frames.clone());
        assert_eq!(run("recv {} --raw --timeout 60s --api {}", &[&name, to]).ok().stdout, frames);
        sender.end().ok().noting(from);
    }
}

#[test]
fn the_demo_is_native_where_sharing_works() {
    let pairs = [
        ("d3d11", "d3d11", "native"),
        ("d3d11", "vulkan", "native"),
        ("vulkan", "d3d11", "native"),
        ("d3d11", "d3d10", "mapped"),
        ("d3d9", "d3d10", "mapped"),
    ];
    let folder = Folder::new();
    for (from, to, sync) in pairs {
        let has_vulkan_side = [from, to].contains(&"vulkan");
        if has_vulkan_side && !has_vulkan() {
            continue;
        }
        let out = folder.path("demo.png");
        let line =
            format!("demo --from {from} --to {to} --size 333x77 --frames 6 --json --out {out}");
        let report = on_dxvk(true, &line).end().json();
        assert_eq!(report["mismatched_frames"], 0, "{report}");
        // On Windows, Vulkan may be on another adapter, and Direct3D 9 may lack the format.
        let depends_on_driver = !is_wine() && (has_vulkan_side || from == "d3d9");
        if depends_on_driver && report["memory_route"] == "copied" {
            skip_part(&format!("the drivers share nothing from {from} to {to}"));
            continue;
        }
        assert_eq!(report["memory_route"], "native", "{report}");
        // A Vulkan driver may share memory and no fence.
        if depends_on_driver && sync == "native" && report["sync_route"] == "mapped" {
            skip_part(&format!("the drivers share no fence from {from} to {to}"));
        } else {
            assert_eq!(report["sync_route"], sync, "{report}");
        }
    }
}

#[test]
fn doctor_says_why_direct3d_does_not_share() {
    require_wine("Windows' own Direct3D shares");
    let [wine, dxvk] = ["wine", "dxvk"].map(unique_name);
    let _senders = [
        start("send {} --raw 8x8 --api d3d11", &[&wine]).once_it_says("sending"),
        on_dxvk(false, &format!("send {dxvk} --raw 8x8 --api d3d11")).once_it_says("sending"),
    ];
    let reports = [run("doctor {}", &[&wine]), on_dxvk(false, &format!("doctor {dxvk}")).end()];
    for (report, reason) in
        reports.map(|it| it.ok()).iter().zip(["ID3D11Device5", "sharing a fence crashes"])
    {
        for words in ["opens with d3d11", "this d3d11 cannot share rgba8 textures", reason] {
            assert!(report.text().contains(words), "{words:?} is not in: {}", report.text());
        }
    }
}
