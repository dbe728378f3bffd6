//! Drivers that have less than llvmpipe, or more.

use std::env;
use std::process::Command;

use crossfence::{
    BufferDesc, Desc, Device, Format, Mode, Receiver, ReceiverOptions, Resource, Route, Sender,
    SenderOptions, TextureDesc,
};
use crossfence_gl::glow::HasContext;
use crossfence_gl::{DeviceOptions, GlDevice};
use crossfence_testkit::{LONG, Parent, Peer, missing, unique_name};

use super::{create, find};
use crate::contents::{assert_filled, fill, small_textures};
use crate::scenarios::begin;
use crate::side::Side;
use crate::vulkan;

const DESC: TextureDesc = TextureDesc::new(333, 77, Format::Rgba8);
const VIDEO: TextureDesc = TextureDesc::new(64, 48, Format::Nv12);

fn has(device: &GlDevice, extension: &str) -> bool {
    device.with_context(|gl| gl.supported_extensions().contains(extension)).unwrap()
}

/// Sends enough frames for the ring to come round, and then receives as many, by the route that
/// the parent names. The other side does the same the other way round. Each stream ends with a
/// frame of NV12, whose route the parent is told.
pub fn converse(device: &Device, parent: &mut Parent, name: &str, sends_first: bool) {
    const FRAMES: u64 = 12;
    let route: Route = parent.receive();
    for (is_sending, name) in
        [(sends_first, format!("{name}/1")), (!sends_first, format!("{name}/2"))]
    {
        if is_sending {
            let options = SenderOptions::new().mode(Mode::Lossless);
            let mut sender = Sender::with_options(device, name, DESC, &options).unwrap();
            sender.wait_for_receivers(1, LONG).unwrap();
            for number in 1..=FRAMES + 1 {
                sender.set_desc(if number > FRAMES { VIDEO } else { DESC }).unwrap();
                let frame = sender.acquire(LONG).unwrap();
                fill(frame.texture(), number);
                frame.publish().unwrap();
            }
            sender.flush(LONG).unwrap();
        } else {
            let options = ReceiverOptions::new().wait_for_sender(LONG);
            let mut receiver = Receiver::with_options(device, name, &options).unwrap();
            assert_eq!(receiver.memory_route().taken, route, "{}", receiver.memory_route());
            (1..=FRAMES).for_each(|it| assert_filled(receiver.next(LONG).unwrap().texture(), it));
            let last = receiver.next(LONG).unwrap();
            assert_filled(last.texture(), FRAMES + 1);
            parent.send(last.texture().route().taken);
        }
    }
}

pub fn converse_with(side: Side, mut opengl: Peer, route: Route) {
    let answer: fn(&mut Parent) = |parent| {
        let (device, name) = begin(parent);
        converse(&device, parent, &name, false);
    };
    let mut other = side.spawn(answer);
    let name = unique_name("driver");
    other.send(&name).send(route);
    opengl.send(&name).send(route);
    // OpenGL sends separate planes, and cannot import the one image that SwiftShader makes.
    assert_eq!(other.receive::<Route>(), route);
    let has_one_image = side == Side::SwiftShader;
    assert_eq!(opengl.receive::<Route>(), if has_one_image { Route::Copied } else { route });
    opengl.join();
    other.join();
}

fn exchange_with_the_cpu<D: Desc>(device: &Device, desc: D) {
    let ours = create(device, desc, Route::Copied);
    assert!(ours.to_vec().unwrap().iter().all(|&byte| byte == 0));
    let theirs = Resource::<D>::import(&Device::cpu(), &ours.handle().unwrap()).unwrap();
    fill(&ours, 1);
    assert_filled(&theirs, 1);
    fill(&theirs, 2);
    assert_filled(&ours, 2);
}

/// First the downloads go through pixel buffers and the worker, and then straight from the driver.
#[test]
fn each_missing_extension_has_a_fallback() {
    const FEWER: &str = "-GL_EXT_memory_object -GL_EXT_memory_object_fd -GL_AMD_pinned_memory";
    let role: fn(&mut Parent) = |parent| {
        let device = GlDevice::new().unwrap();
        for extension in env::var("MESA_EXTENSION_OVERRIDE").unwrap().split(' ') {
            assert!(!has(&device, &extension[1..]));
        }
        let abilities = device.abilities().unwrap();
        assert!(abilities.memory_import.is_empty() && !abilities.host_buffers);
        small_textures().for_each(|desc| exchange_with_the_cpu(&device, desc));
        exchange_with_the_cpu(&device, BufferDesc::new(4099));
        let name: String = parent.receive();
        converse(&device, parent, &name, true);
    };
    if find().is_none() {
        missing("llvmpipe");
    }
    for hidden in [FEWER.into(), format!("{FEWER} -GL_ARB_buffer_storage -GL_ARB_clear_texture")] {
        let hide = |command: &mut Command| _ = command.env("MESA_EXTENSION_OVERRIDE", hidden);
        converse_with(Side::Lavapipe, Peer::spawn_with(hide, role), Route::Copied);
    }
}

/// llvmpipe has no semaphores. Zink, Mesa's OpenGL over Vulkan, has them on SwiftShader.
#[test]
fn semaphores_hand_memory_over() {
    let role: fn(&mut Parent) = |parent| {
        let options = DeviceOptions::new().vulkan(&vulkan::open(Side::SwiftShader));
        let device = GlDevice::with_options(&options).unwrap();
        assert!(has(&device, "GL_EXT_semaphore_fd"));
        assert!(device.abilities().unwrap().semaphore_handover);
        let name: String = parent.receive();
        converse(&device, parent, &name, true);
    };
    let drivers = env::var_os("VK_ICD_FILENAMES").unwrap_or_default();
    let is_swiftshader = |it: &std::path::PathBuf| it.ends_with("vk_swiftshader_icd.json");
    let Some(driver) = env::split_paths(&drivers).find(is_swiftshader) else {
        missing("SwiftShader");
    };
    let use_zink = |command: &mut Command| {
        command.env("VK_ICD_FILENAMES", driver).envs([
            ("GALLIUM_DRIVER", "zink"),
            ("LIBGL_ALWAYS_SOFTWARE", "1"),
            // SwiftShader lacks a few features of that version, which no test here uses.
            ("MESA_GL_VERSION_OVERRIDE", "3.3"),
        ]);
    };
    converse_with(Side::SwiftShader, Peer::spawn_with(use_zink, role), Route::Native);
}
