//! `--api wgpu`.

use crossfence_testkit::{noise, unique_name};

use crate::support::*;

#[test]
fn the_demo_draws_and_checks_with_wgpu() {
    require_vulkan();
    let folder = Folder::new();
    for (from, to) in [
        ("wgpu", "wgpu"),
        ("wgpu", "vulkan"),
        ("wgpu", "cpu"),
        ("vulkan", "wgpu"),
        ("wgpu", "opengl"),
    ] {
        let line = "demo --json --from {} --to {} --size 333x187 --frames 9 --out {}";
        let report = run(line, &[from, to, &folder.path("demo.png")]).json();
        assert!(report["frames"] == 9 && report["mismatched_frames"] == 0, "{report}");
        assert!(report["from"] == from && report["to"] == to && report["pipeline"] == true);
        assert_eq!(report["memory_route"], expected_route(from, to), "{report}");
    }
}

/// Wine's shader compiler cannot build the scene.
#[cfg(windows)]
#[test]
fn the_demo_runs_on_the_dx12_back_end() {
    let folder = Folder::new();
    let line = "demo --from wgpu --to wgpu --size 333x187 --frames 3 --out {}";
    let mut demo = command(line, &[&folder.path("demo.png")]);
    demo.env("WGPU_BACKEND", "dx12").env_remove("CROSSFENCE_VALIDATE");
    assert!(Running::new(&mut demo).end().ok().text().contains("3 at 333x187, every pixel right"));
}

#[test]
fn raw_frames_pass_through_wgpu() {
    require_vulkan();
    let (name, frames) = (unique_name("wgpu"), noise(3 * 34 * 18 * 3 / 2, 1));
    let line = "send {} --raw 34x18 --format nv12 --lossless --api wgpu";
    let _sender = start(line, &[&name]).feed(frames.clone()).once_it_says("waiting");
    let route = format!("route {}", expected_route("wgpu", "wgpu"));
    assert_eq!(run("recv {} --raw --api wgpu", &[&name]).ok().noting(&route).stdout, frames);
}

#[test]
fn adapters_show_what_wgpu_can_share() {
    require_vulkan();
    let adapters = run("adapters --json", &[]).json();
    let best = |api: &str| adapters.as_array().unwrap().iter().find(|it| it["api"] == api).unwrap();
    for key in ["/adapter/name", "/adapter/device_uuid", "/host_memory"] {
        assert_eq!(
            best("wgpu").pointer(key).unwrap(),
            best("vulkan").pointer(key).unwrap(),
            "{key}"
        );
    }
    assert_eq!(best("wgpu")["memory_export"][0], best("vulkan")["memory_export"][0]);
}

/// Graphics and window libraries load at run time.
#[cfg(target_os = "linux")]
#[test]
fn the_program_starts_without_any_graphics_library() {
    let mut loader = command("", &[]);
    let listed = Running::new(loader.env("LD_TRACE_LOADED_OBJECTS", "1")).end().ok();
    let needed: Vec<_> = listed.text().lines().filter(|it| it.contains("=>")).collect();
    let is_basic = |line: &&str| {
        let basic = ["libc.", "libm.", "libgcc_s.", "libdl.", "libpthread.", "librt."];
        basic.iter().any(|it| line.trim().starts_with(it))
    };
    assert!(!needed.is_empty() && needed.iter().all(is_basic), "{needed:?}");
}
