//! `adapters`, `list`, `inspect` and `doctor`.

use crossfence::{
    Buffer, BufferDesc, CreateOptions, Device, Format, KeyedMutex, Texture, TextureDesc,
};
use crossfence_testkit::{noise, skip_part, unique_name};
use crossfence_vulkan::VulkanDevice;
use serde_json::{Value, json};

use crate::streams::{FRAME, connected};
use crate::support::*;
use crate::{fence, formats};

#[track_caller]
fn assert_has(object: &Value, expected: Value) {
    for (key, value) in expected.as_object().unwrap() {
        assert_eq!(&object[key], value, "{key} in {object}");
    }
}

#[track_caller]
fn find<'a>(array: &'a Value, key: &str, value: &str) -> &'a Value {
    let found = array.as_array().unwrap().iter().find(|it| it[key] == value);
    found.unwrap_or_else(|| panic!("no {key} is {value:?} in {array}"))
}

#[test]
fn adapters_show_what_their_drivers_say() {
    let (adapters, text) = (run("adapters --json", &[]).json(), run("adapters", &[]).ok());
    assert_has(find(&adapters, "api", "cpu"), json!({ "index": 0, "host_memory": true }));
    if has_vulkan() {
        let (device, shown) = (VulkanDevice::new().unwrap(), find(&adapters, "api", "vulkan"));
        let exports: Vec<_> =
            device.abilities().memory_export.iter().map(|it| it.to_string()).collect();
        assert_has(shown, json!({ "memory_export": exports }));
        assert!(shown["adapter"]["name"] == device.adapter().name && shown["timeline"].is_array());
        let uuid = shown["adapter"]["device_uuid"].as_str().unwrap();
        let bytes = u128::from_str_radix(&uuid.replace('-', ""), 16).unwrap().to_be_bytes();
        assert_eq!(Some(bytes), device.adapter().device_uuid);
        assert!(text.text().contains(&device.adapter().name) && text.text().contains(uuid));
    }
}

#[test]
fn list_and_inspect_describe_local_and_global_names() {
    let (stream, global) = (unique_name("listed"), unique_name(r"Global\listed"));
    let (_fence, (mut sender, receiver)) =
        (fence::create(&global), connected(&stream, "cpu", "cpu"));
    sender.write(&noise(3 * FRAME, 1));
    receiver.wait_for_output(3 * FRAME);
    run("fence signal {} 12", &[&global]).ok();

    let listed = run("list --json", &[]).json();
    let description = json!({ "kind": "stream", "width": 33, "height": 17, "format": "rgba8" });
    assert_has(find(&listed, "name", &stream), description.clone());
    assert_eq!(find(&listed, "name", &global)["kind"], "fence");
    let text = run("list", &[]).ok();
    assert!(text.text().lines().any(|it| it.starts_with(&stream) && it.contains("33x17 rgba8")));

    let inspected = run("inspect {} --json", &[&stream]).json();
    assert_has(&inspected, description);
    assert_has(
        &inspected,
        json!({ "access": "read-write", "mode": "lossless", "receivers": 1, "frames": 3 }),
    );
    assert_has(&inspected, json!({ "memory_route": "mapped", "sync_route": "mapped" }));
    assert!(inspected["frame_rate"].is_f64() && inspected["adapter"]["name"] == "CPU");
    assert!(run("inspect {}", &[&stream]).ok().text().contains("receivers     1\n"));
    assert_has(
        &run("inspect {} --json", &[&global]).json(),
        json!({ "kind": "fence", "value": 12 }),
    );
}

#[test]
fn a_watch_reports_names_as_they_come_and_go() {
    let name = unique_name("watched");
    let (text, json) = (start("list --watch", &[]), start("list --watch --json", &[]));
    let holder = fence::create(&name);
    let (text, json) =
        (text.once_it_says(&format!("added    {name}  fence")), json.once_it_says(&name));
    holder.kill();
    text.once_it_says(&format!("removed  {name}  fence"));

    let removal =
        format!(r#""change":"removed","handle_type":null,"kind":"fence","name":"{name}""#);
    let ended = json.once_it_says(&removal).kill();
    let lines = ended.text().lines().filter(|it| it.contains(&name));
    let changes: Vec<_> =
        lines.map(|it| serde_json::from_str::<Value>(it).unwrap()["change"].take()).collect();
    assert_eq!(changes, ["added", "removed"]);
}

#[test]
fn names_and_metadata_print_as_inert_text() {
    let odd = "é 🎥 a/../b \"q\" \x1b[2J\x07\n\r\u{9b}\u{7f}\u{202e}";
    let shown = r#"é 🎥 a/../b "q" \u{1b}[2J\u{7}\n\r\u{9b}\u{7f}\u{202e}"#;
    let (name, folder) = (unique_name(odd), Folder::new());
    let _fence = fence::create(&name);
    let (stream, _sender) = formats::labelled(Format::R8, &[0], |it| {
        it.set_metadata(&[odd.as_bytes(), b"\x9b\xff"].concat()).unwrap()
    });

    let outputs = [
        run("list", &[]).ok(),
        run("inspect {}", &[&name]).ok(),
        run("recv {} --out {}", &[&stream, &folder.path("frame.png")]).ok(),
        run("list --json", &[]).ok(),
        run("doctor {} --json", &[&name]).ok(),
        run("inspect {} --json", &[&name]).ok(),
        run("fence value {} --json", &[&name]).ok(),
        start("list --watch", &[]).once_it_says(&name.replace(odd, shown)).kill(),
        run("fence wait {} 1 --timeout 0s", &[&name]).fails(6, "is at 0"),
        run("fence create {}", &[&name]).fails(4, "is taken"),
        run("send x {}", &[&format!("{odd}.png").replace(['\n', '\r', '\x07', '\x1b', '"'], "")])
            .fails(3, "é"),
        run("inspect {}", &[&format!("a\\{odd}")]).fails(2, "backslash"),
    ];
    for report in &outputs[4..7] {
        assert_eq!(serde_json::from_slice::<Value>(&report.stdout).unwrap()["name"], name);
    }
    let texts = outputs.map(|it| format!("{}{}", it.text(), it.stderr));
    for text in &texts {
        assert!(!text.contains(['\x1b', '\x07', '\u{9b}', '\u{7f}', '\u{202e}']), "{text:?}");
    }
    assert!(texts[..3].iter().all(|it| it.contains(shown)), "{texts:?}");
    assert_eq!(find(&run("list --json", &[]).json(), "name", &name)["kind"], "fence");
}

/// The memory routes that are right between the first adapters of two APIs. `None` stands for all.
fn possible_routes(from: &str, to: &str) -> Option<Vec<&'static str>> {
    let apis = [from, to];
    let has_direct3d = apis.iter().any(|it| it.starts_with("d3d"));
    // Before version 12, Direct3D cannot use host memory in place.
    let cannot_map = apis.iter().any(|it| ["d3d9", "d3d10", "d3d11"].contains(it));
    let has_cpu = apis.contains(&"cpu");
    if !has_direct3d {
        Some(vec![expected_route(from, to)])
    } else if crossfence_layer_rig::is_wine() || (has_cpu && cannot_map) {
        Some(vec!["copied"])
    } else if apis.iter().all(|it| ["d3d10", "d3d11"].contains(it)) {
        Some(vec!["native"])
    } else if cannot_map {
        Some(vec!["native", "copied"])
    } else if has_cpu {
        Some(vec!["mapped", "copied"])
    } else {
        None
    }
}

#[test]
fn doctor_tries_every_pair_of_devices() {
    let count = run("adapters --json", &[]).json().as_array().unwrap().len();
    let report = start("doctor --json", &[]).end_after_jobs(count).json();
    let tried = report["pairs"].as_array().unwrap();
    assert_eq!(tried.len(), count * count);
    for pair in tried {
        assert_has(
            pair,
            json!({ "works": true, "frames": 8, "mismatched_frames": 0, "error": null }),
        );
        let better =
            ["native", "mapped", "copied"].iter().position(|it| pair["memory_route"] == *it);
        assert_eq!(pair["memory_rejected"].as_array().map(Vec::len), better);
        if pair["from_device"]["index"] == 0 && pair["to_device"]["index"] == 0 {
            let [from, to] = ["from", "to"].map(|side| pair[side].as_str().unwrap());
            let route = pair["memory_route"].as_str().unwrap();
            match possible_routes(from, to) {
                Some(routes) => assert!(routes.contains(&route), "not one of {routes:?}: {pair}"),
                None => skip_part(&format!("any route may be right from {from} to {to}")),
            }
        }
    }
}

#[test]
fn doctor_gives_a_streams_routes_and_takes_none_of_its_frames() {
    let (name, frames, best) = (unique_name("doctor"), noise(4 * FRAME, 2), apis().last().unwrap());
    let sender = start("send {} --raw 33x17 --lossless --api {}", &[&name, best]);
    let _sender = sender.feed(frames.clone()).once_it_says("waiting");
    let report = run("doctor {} --json", &[&name]).json();
    for api in apis() {
        let expected = json!({ "works": true, "memory_route": expected_route(best, api) });
        assert_has(find(&report["devices"], "api", api), expected);
    }
    assert!(run("doctor {}", &[&name]).ok().text().contains("not native: "));
    assert_eq!(run("recv {} --raw", &[&name]).ok().stdout, frames);
}

#[test]
fn doctor_opens_other_kinds_and_says_why_a_device_cannot() {
    let [buffer, mutex, texture] = ["buffer", "mutex", "texture"].map(unique_name);
    let named = |name| CreateOptions::any_adapter().name(name);
    let _buffer = Buffer::create(&Device::cpu(), BufferDesc::new(100), &named(&buffer)).unwrap();
    let _mutex = KeyedMutex::create(&named(&mutex)).unwrap();
    for name in [&buffer, &mutex] {
        let report = run("doctor {} --json", &[name]).json();
        assert!(
            report["devices"].as_array().unwrap().iter().all(|it| it["works"] == true),
            "{report}"
        );
    }
    if has_vulkan() {
        let (device, desc) = (VulkanDevice::new().unwrap(), TextureDesc::new(8, 8, Format::Rgba8));
        let _texture =
            Texture::create(&device, desc, &CreateOptions::same_adapter().name(&texture)).unwrap();
        let devices = &run("doctor {} --json", &[&texture]).json()["devices"];
        let route = expected_route("vulkan", "vulkan");
        assert_has(find(devices, "api", "vulkan"), json!({ "works": true, "memory_route": route }));
        let cpu = find(devices, "api", "cpu");
        assert_eq!(cpu["works"], false);
        assert!(cpu["error"].as_str().unwrap().contains(&device.adapter().name));
    }
}
