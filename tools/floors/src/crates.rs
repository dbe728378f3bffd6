//! The floors among the workspace's crates.

use std::path::Path;

use anyhow::{Context, Result};
use serde_json::Value;

/// From the bottom up. Some of these crates are planned.
const FLOORS: &[(&str, &[&str])] = &[
    ("core", &["crossfence"]),
    ("pixels", &["crossfence-convert"]),
    (
        "devices",
        &[
            "crossfence-vulkan",
            "crossfence-gl",
            "crossfence-d3d",
            "crossfence-layer",
            "crossfence-layer-embed",
        ],
    ),
    ("bridges", &["crossfence-pipewire", "crossfence-spout", "crossfence-wgpu"]),
    ("front ends", &["crossfence-c", "crossfence-py", "crossfence-gst"]),
    ("programs", &["crossfence-cli", "crossfence-capture"]),
];

/// The dependencies that may stay on one floor.
const SIDEWAYS: &[(&str, &str)] = &[
    // OpenGL cannot export memory, so it allocates on Vulkan.
    ("crossfence-gl", "crossfence-vulkan"),
    // A procedural macro must be a crate of its own.
    ("crossfence-layer", "crossfence-layer-embed"),
];

/// A crate under `crates/`.
pub struct Crate {
    name: String,
    /// The workspace's crates that it needs on any system, other than for its tests.
    dependencies: Vec<String>,
}

/// Reads the output of `cargo metadata`.
pub fn of_workspace(metadata: &Value) -> Result<Vec<Crate>> {
    let folder = Path::new(text(metadata, "workspace_root")?).join("crates");
    let mut crates = Vec::new();
    for package in list(metadata, "packages")? {
        if !Path::new(text(package, "manifest_path")?).starts_with(&folder) {
            continue;
        }
        let mut dependencies = Vec::new();
        for dependency in list(package, "dependencies")? {
            if dependency["path"].is_string() && dependency["kind"] != "dev" {
                dependencies.push(text(dependency, "name")?.to_owned());
            }
        }
        crates.push(Crate { name: text(package, "name")?.to_owned(), dependencies });
    }
    Ok(crates)
}

fn text<'a>(object: &'a Value, key: &str) -> Result<&'a str> {
    object[key].as_str().with_context(|| format!("cargo metadata gives no {key}"))
}

fn list<'a>(object: &'a Value, key: &str) -> Result<&'a Vec<Value>> {
    object[key].as_array().with_context(|| format!("cargo metadata gives no {key}"))
}

/// Gives a line for each fault.
pub fn check(crates: &[Crate]) -> Vec<String> {
    let mut faults = Vec::new();
    for Crate { name, dependencies } in crates {
        let Some(floor) = floor_of(name) else {
            faults.push(format!("{name} is on no floor; give it one in {}", file!()));
            continue;
        };
        for dependency in dependencies {
            let is_below = floor_of(dependency).is_some_and(|theirs| theirs < floor);
            if !is_below && !SIDEWAYS.contains(&(name, dependency)) {
                let floor = FLOORS[floor].0;
                faults.push(format!(
                    "{name} ({floor}) depends on {dependency}, which is not below it"
                ));
            }
        }
    }
    faults
}

fn floor_of(name: &str) -> Option<usize> {
    FLOORS.iter().position(|(_, crates)| crates.contains(&name))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    /// The faults of a workspace whose one package has one dependency.
    fn faults(folder: &str, name: &str, dependency: &str, kind: Option<&str>) -> Vec<String> {
        let metadata = json!({
            "workspace_root": "/w",
            "packages": [{
                "name": name,
                "manifest_path": format!("/w/{folder}/{name}/Cargo.toml"),
                "dependencies": [
                    { "name": "libc", "kind": null },
                    { "name": dependency, "kind": kind, "path": "/w/elsewhere" },
                ],
            }],
        });
        check(&of_workspace(&metadata).unwrap())
    }

    #[test]
    fn a_dependency_that_does_not_point_down_fails() {
        for (name, dependency, kind) in [
            ("crossfence", "crossfence-vulkan", None),
            ("crossfence-vulkan", "crossfence-gl", None),
            ("crossfence-gst", "crossfence-cli", Some("build")),
            ("crossfence-cli", "crossfence-testkit", None),
        ] {
            let faults = faults("crates", name, dependency, kind);
            assert!(
                matches!(&faults[..], [it] if it.contains("not below it")),
                "{name}: {faults:?}"
            );
        }
    }

    #[test]
    fn a_crate_on_no_floor_fails() {
        assert!(faults("crates", "crossfence-new", "crossfence", None)[0].contains("on no floor"));
    }

    #[test]
    fn lower_floors_listed_neighbours_and_tests_are_allowed() {
        for (folder, name, dependency, kind) in [
            ("crates", "crossfence-wgpu", "crossfence-d3d", None),
            ("crates", "crossfence-gl", "crossfence-vulkan", None),
            ("crates", "crossfence", "crossfence-cli", Some("dev")),
            ("tests", "crossfence-suite", "crossfence-cli", None),
        ] {
            assert_eq!(faults(folder, name, dependency, kind), [""; 0]);
        }
    }
}
