use std::process::Command;

use crate::support::*;

/// The routes of memory and synchronisation that a demo on lavapipe reports.
fn demo_routes(configure: impl FnOnce(&mut Command), before: &str) -> [String; 2] {
    let folder = Folder::new();
    let line = format!("{before} demo --from vulkan --to vulkan --size 333x187 --frames 9 --json");
    let mut demo = command(&line, &vec![PROGRAM; before.matches("{}").count()]);
    demo.current_dir(folder.root()).env("XDG_CACHE_HOME", folder.root());
    configure(&mut demo);
    let report = Running::new(&mut demo).end().json();
    assert_eq!((&report["frames"], &report["mismatched_frames"]), (&9.into(), &0.into()));
    ["memory_route", "sync_route"].map(|key| report[key].as_str().unwrap().to_owned())
}

#[test]
fn over_the_layer_memory_and_sync_are_native() {
    require_vulkan();
    let memory = if cfg!(windows) { "mapped" } else { "native" };
    assert_eq!(demo_routes(|_| (), ""), [memory, "mapped"]);

    // Wine's loader knows no layers, so the rig stands in for it.
    let routes = match cfg!(windows) {
        true => demo_routes(crossfence_layer_rig::over_layer, ""),
        // Beneath the layer, Debian 12's validation can deadlock.
        false => demo_routes(|it| _ = it.env_remove("CROSSFENCE_VALIDATE"), "layer run -- {}"),
    };
    assert_eq!(routes, ["native", "native"]);
}

#[test]
fn the_exit_status_is_the_programs() {
    let folder = Folder::new();
    let run = |line: &str, program: &str| {
        let mut command = command(line, &[program]);
        Running::new(
            command.env("XDG_CACHE_HOME", folder.root()).env("LOCALAPPDATA", folder.root()),
        )
        .end()
    };
    run("layer run -- {} send x --raw 1x1 --format plaid", PROGRAM).fails(2, "plaid");
    run("layer run {} inspect nobody-has-this-name", PROGRAM).fails(3, "nobody-has-this-name");
    run("layer run -- {}", "no-such-program").fails(3, "cannot run \"no-such-program\"");
}
