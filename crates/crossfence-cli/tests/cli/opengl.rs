//! Every command on the OpenGL device.

use crossfence_testkit::{missing, noise, unique_name};
use serde_json::Value;

use crate::support::{Folder, expected_route, require_vulkan, run, start};

fn require_opengl() {
    if crossfence_gl::GlDevice::adapters().is_err() {
        missing("an OpenGL driver");
    }
}

#[test]
fn the_demo_runs_to_and_from_it() {
    require_opengl();
    require_vulkan();
    let folder = Folder::new();
    for (from, to) in [("vulkan", "opengl"), ("opengl", "cpu")] {
        let route = expected_route(from, to);
        let line =
            format!("demo --from {from} --to {to} --size 333x187 --frames 5 --json --out {{}}");
        let report = run(&line, &[&folder.path("demo.png")]).json();
        assert!(report["from"] == from && report["to"] == to, "{report}");
        assert!(report["memory_route"] == route && report["mismatched_frames"] == 0, "{report}");
    }
}

#[test]
fn raw_frames_pass_through_it_and_the_reports_show_it() {
    require_opengl();
    let route = expected_route("opengl", "opengl");
    let of_opengl = |list: &Value| {
        list.as_array().unwrap().iter().find(|it| it["api"] == "opengl").unwrap().clone()
    };
    let (name, frames) = (unique_name("opengl"), noise(4 * (34 * 18 * 3 / 2), 1));
    let sender = start("send {} --raw 34x18 --format nv12 --lossless --api opengl", &[&name]);
    let _sender = sender.feed(frames.clone()).once_it_says("waiting");
    let diagnosis = of_opengl(&run("doctor {} --json", &[&name]).json()["devices"]);
    assert!(diagnosis["works"] == true && diagnosis["memory_route"] == route, "{diagnosis}");
    assert_eq!(run("recv {} --raw --api opengl", &[&name]).ok().stdout, frames);

    let adapter = of_opengl(&run("adapters --json", &[]).json());
    assert_eq!(adapter["adapter"]["name"], crossfence_gl::GlDevice::adapters().unwrap()[0].name);
}
