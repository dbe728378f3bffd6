//! The versions have one pool of names, and describe what is in it alike.

use crossfence_testkit::{eventually, noise, unique_name};
use serde_json::{Value, json};

use crate::fences;
use crate::link::{FRAME, Link, RAW, each_stream};
use crate::program::{Program, both_ways, with_each_release};

/// Every key of `expected` has its value in `found`, at any depth. A later release may add keys.
#[track_caller]
fn assert_has(found: &Value, expected: &Value) {
    assert!(has(found, expected), "{found} lacks some of {expected}");
}

fn has(found: &Value, expected: &Value) -> bool {
    match (found, expected) {
        (Value::Object(found), Value::Object(expected)) => expected
            .iter()
            .all(|(key, expected)| found.get(key).is_some_and(|found| has(found, expected))),
        (Value::Array(found), Value::Array(expected)) => {
            found.len() == expected.len() && found.iter().zip(expected).all(|(a, b)| has(a, b))
        }
        _ => found == expected,
    }
}

#[track_caller]
fn listed(program: &Program, name: &str) -> Option<Value> {
    let entries = program.run("list --json", &[]).json();
    entries.as_array().unwrap().iter().find(|entry| entry["name"] == name).cloned()
}

/// Checks that the current version says of `name` all that each earlier one does.
#[track_caller]
fn assert_described_alike(name: &str) {
    with_each_release(|old, new| {
        assert_has(&listed(new, name).unwrap(), &listed(old, name).unwrap());

        let [found, mut expected] =
            [new, old].map(|it| it.run("inspect {} --json", &[name]).json());
        // It changes from one moment to the next.
        if expected.as_object_mut().unwrap().remove("frame_rate").is_some() {
            assert!(found["frame_rate"].is_f64(), "{found}");
        }
        assert_has(&found, &expected);
    });
}

#[test]
fn a_stream_is_listed_and_inspected_until_it_ends() {
    each_stream(&Link::alike(), |stream| {
        let mut sender = stream.send(&format!("{RAW} --format bgra8 --lossless"), &[]);
        let receiver = stream.receive();
        sender.write(&noise(3 * FRAME, 1));
        receiver.wait_for_output(3 * FRAME);
        eventually("the frames are counted", || stream.inspect()["frames"] == 3);

        let description = json!({ "kind": "stream", "width": 33, "height": 17, "format": "bgra8" });
        assert_has(&listed(stream.receiving, &stream.name).unwrap(), &description);
        let inspected = stream.inspect();
        assert_has(&inspected, &description);
        assert_has(&inspected, &json!({ "mode": "lossless", "receivers": 1 }));
        assert_described_alike(&stream.name);

        sender.feed(Vec::new()).end().ok();
        receiver.end().ok();
        assert_eq!(listed(stream.receiving, &stream.name), None);
    });
}

#[test]
fn local_and_global_fences_are_listed_and_inspected_until_their_holder_dies() {
    both_ways(|creating, other| {
        for name in [unique_name("compat é/ü"), unique_name(r"Global\compat")] {
            let holder = fences::create(creating, &name);
            creating.run("fence signal {} 9", &[&name]).ok();

            assert_has(&listed(other, &name).unwrap(), &json!({ "kind": "fence" }));
            let inspected = other.run("inspect {} --json", &[&name]).json();
            assert_has(&inspected, &json!({ "name": name, "kind": "fence", "value": 9 }));
            assert_described_alike(&name);

            holder.kill();
            assert_eq!(listed(other, &name), None);
        }
    });
}

#[test]
fn a_name_that_one_version_has_is_taken_for_the_other() {
    both_ways(|first, second| {
        let fence = unique_name("compat");
        let stream = unique_name("compat");
        let _holder = fences::create(first, &fence);
        let _sender =
            first.start("send {} --raw 1x1 --api cpu", &[&stream]).once_it_says("sending");
        for name in [&fence, &stream] {
            second.run("fence create {}", &[name]).fails(4, "is taken");
            second.run("send {} --raw 1x1 --api cpu", &[name]).fails(4, "is taken");
        }
    });
}

#[test]
fn a_watch_sees_the_other_version_s_names_come_and_go() {
    both_ways(|creating, watching| {
        let name = unique_name("compat");
        let watch = watching.start("list --watch", &[]);
        let holder = fences::create(creating, &name);
        let watch = watch.once_it_says(&format!("added    {name}  fence"));
        holder.kill();
        watch.once_it_says(&format!("removed  {name}  fence"));
    });
}
