//! Runs the programs that `build.rs` has compiled.

use std::fs;
use std::path::Path;
use std::process::{self, Command};
use std::sync::Once;

use crossfence::{Adapter, Device, Handle, HandleType, Route};
use crossfence_d3d::D3d11Device;
use crossfence_layer_rig::{copy_beside_dxvk, is_wine, load_dxvk_if_asked, on_dxvk, over_layer};
use crossfence_testkit::{Parent, Peer, missing, require_wine};

use crate::devices::{answer_scene, receive_driver_frames, receive_example};
use crate::earlier_programs;
use crate::program::{Stage, built, scratch};

const LIBRARY: &str = "crossfence_c.dll";

fn command_at(program: &Path) -> Command {
    static INSTALL: Once = Once::new();
    INSTALL.call_once(|| {
        fs::copy(built().join(LIBRARY), scratch().join("crossfence.dll")).unwrap();
    });
    let mut command = Command::new(program);
    // Windows looks for libraries there.
    command.current_dir(scratch());
    command
}

pub fn command(program: &str) -> Command {
    if let Some(path) = earlier_programs::path(program) {
        return command_at(&path);
    }
    let path = std::path::absolute(env!("OUT_DIR")).unwrap().join(format!("{program}.exe"));
    if !path.exists() {
        missing("MinGW's C compiler");
    }
    command_at(&path)
}

/// Under Wine, only DXVK over the layer shares anything.
fn sharing(program: &str) -> Command {
    let mut command = command(program);
    if is_wine() {
        command = command_at(&copy_beside_dxvk(command.get_program().as_ref()));
        over_layer(&mut command);
    }
    command
}

pub fn spawn_peer(role: fn(&mut Parent)) -> Peer {
    let configure = |command: &mut Command| {
        over_layer(command);
        on_dxvk(command);
    };
    Peer::spawn_with(configure, role)
}

pub fn device_on(adapter: &Adapter) -> Device {
    load_dxvk_if_asked();
    D3d11Device::on_adapter(adapter).unwrap().into()
}

pub fn exchange_handles(mut stage: Stage, handle: &Handle) -> Handle {
    let bequest = handle.bequeath(&mut stage.command).unwrap();
    stage.command.arg(bequest.token()).arg(process::id().to_string());
    let program = stage.start();
    drop(bequest);
    let output = program.end();
    Handle::inherit(output.lines().find_map(|line| line.strip_prefix("token ")).unwrap()).unwrap()
}

#[test]
fn the_direct3d_example_reaches_direct3d_and_the_cpu() {
    for route in [Route::Native, Route::Copied] {
        let command = sharing("d3d11_sender");
        receive_example(command, route);
    }
}

#[test]
fn direct3d_writes_a_shared_buffer_and_a_shared_texture() {
    let command = sharing("scenes");
    answer_scene(Stage::with(command, "own_d3d11"));
}

#[test]
fn the_program_s_own_nt_handle_and_kmt_value_are_registered_as_frames() {
    for (handle_type, argument) in
        [(HandleType::D3d11Texture, "nt"), (HandleType::D3d11TextureKmt, "kmt")]
    {
        let mut stage = Stage::with(sharing("scenes"), "d3d11_frames");
        stage.command.arg(argument);
        receive_driver_frames(stage, handle_type);
    }
}

#[test]
fn the_library_stays_loaded() {
    let mut stage = Stage::new("stays_loaded");
    stage.command.arg(built().join(LIBRARY));
    stage.start().end();
}

#[test]
fn release_1_s_programs_for_windows_pass_with_this_library() {
    require_wine("the earlier programs are built on Linux");
    let tests = [
        the_direct3d_example_reaches_direct3d_and_the_cpu,
        direct3d_writes_a_shared_buffer_and_a_shared_texture,
        the_library_stays_loaded,
    ];
    earlier_programs::run_since_release(1, &tests);
}
