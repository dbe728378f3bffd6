use crossfence::Directory;
use crossfence_testkit::{assert_same_bytes, eventually, unique_name};
use image::RgbaImage;
use serde_json::Value;

use crate::support::*;

#[track_caller]
fn demo(options: &str) -> (Value, RgbaImage) {
    let folder = Folder::new();
    let out = folder.path("demo.png");
    let report = run(&format!("demo --json --out {{}} {options}"), &[&out]).json();
    assert_eq!(report["mismatched_frames"], 0);
    (report, image::open(out).unwrap().into_rgba8())
}

/// Starts a demo that does not end by itself, and gives the name of its stream.
pub fn endless_demo(api: &str, folder: &Folder) -> (Running, String) {
    let line = "demo --from {} --size 64x36 --frames 1000000000 --out {}";
    let demo = start(line, &[api, &folder.path("demo.png")]);
    let prefix = format!("crossfence-demo-{}-", demo.child.id());
    let find = || {
        let mut names =
            Directory::local().list().unwrap().into_iter().map(|it| it.name.to_string());
        names.find(|it| it.starts_with(&prefix))
    };
    eventually("the demo's stream appears", || find().is_some());
    let name = find().unwrap();
    wait_for_stream(&name, |it| it.frames > 3);
    (demo, name)
}

#[test]
fn every_pair_of_apis_gives_the_same_picture() {
    let mut pictures = Vec::new();
    for (from, to) in pairs() {
        let (report, picture) = demo(&format!("--from {from} --to {to} --size 333x187 --frames 9"));
        assert_eq!((&report["from"], &report["to"]), (&from.into(), &to.into()));
        assert_eq!(report["memory_route"], expected_route(from, to), "{report}");
        assert!(matches!(report["sync_route"].as_str(), Some("native" | "mapped")));
        assert_eq!(report["frames"], 9);
        assert_eq!(report["pipeline"], from == "vulkan");
        assert!(report["frame_rate"].is_f64() && report["handoff_us"].is_f64());
        assert_eq!(picture.dimensions(), (333, 187));
        assert_eq!(picture.get_pixel(0, 0).0, [9, 0, 0, 255], "the frame's number");
        pictures.push(picture);
    }
    assert!(pictures.iter().all(|it| *it == pictures[0]));
}

#[test]
fn by_default_it_reports_on_full_hd_by_the_best_route_and_saves_the_pattern() {
    let (folder, best) = (Folder::new(), apis().last().unwrap());
    let demo = Running::new(command("demo --frames 2", &[]).current_dir(folder.root())).end().ok();
    let route = format!("memory route  {}", expected_route(best, best));
    for part in
        [&route, "sync route", "2 at 1920x1080, every pixel right", "frame rate", "hand-off"]
    {
        assert!(demo.text().contains(part), "{part:?} is not in {}", demo.text());
    }
    assert_eq!(folder.files(), ["crossfence-demo.png"]);
    let saved = image::open(folder.path("crossfence-demo.png")).unwrap().into_rgba8();

    for (api, format) in
        pairs().into_iter().map(|it| it.0).zip(["rgba8", "bgra8", "rgba8", "bgra8"])
    {
        let name = unique_name("pattern");
        let line = "send {} --pattern --lossless --frames 2 --api {} --format {}";
        let sender = start(line, &[&name, api, format]);
        assert_same_bytes(&receive_png(&name, "--frames 2").into_rgba8(), &saved, api);
        sender.end().ok();
    }
}

#[test]
fn a_demanded_route_is_taken_and_the_better_ones_are_explained() {
    let (report, _) = demo("--route copied --size 65x37 --frames 5");
    assert_eq!(report["memory_route"], "copied");
    let rejected = report["memory_rejected"].as_array().unwrap();
    assert_eq!(rejected.iter().map(|it| &it["route"]).collect::<Vec<_>>(), ["native", "mapped"]);
    assert!(rejected[0]["reason"].as_str().unwrap().contains("copied was demanded"));
}

#[test]
fn extreme_sizes_match_too() {
    for size in ["1x1", "4096x1", "1x4096", "3x2000"] {
        demo(&format!("--size {size} --frames 3"));
    }
    demo("--from cpu --size 32768x2 --frames 1");
    demo("--from cpu --size 2x32768 --frames 1");
}

#[test]
fn the_drawing_process_passes_its_failure_on() {
    let folder = Folder::new();
    run("demo --from cpu --route native --json --out {}", &[&folder.path("demo.png")])
        .fails(8, "the drawing process failed: the CPU device: the native route was demanded");
    assert_eq!(folder.files(), [""; 0]);
}

#[test]
fn the_drawing_process_ends_when_the_checking_one_is_killed() {
    for api in apis() {
        let folder = Folder::new();
        let (demo, name) = endless_demo(api, &folder);
        // The end of its stderr shows that the drawing process has gone too.
        demo.kill().noting("the checking process died");
        run("inspect {}", &[&name]).fails(3, &name);
    }
}
