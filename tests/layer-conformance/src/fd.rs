//! Who owns a descriptor, and what is left to the driver.

use std::fs;
use std::os::fd::{AsRawFd, IntoRawFd};

use ash::vk;
use rustix::io::{FdFlags, fcntl_getfd};

use crate::kit::os::{self, Handle};
use crate::kit::{
    Gpu, Kind, Memory, Permanence, Place, Resource, Side, Sync, replacing_the_driver, run, run_with,
};

fn target(fd: i32) -> Option<String> {
    Some(fs::read_link(format!("/proc/self/fd/{fd}")).ok()?.display().to_string())
}

#[test]
fn an_export_closes_on_exec_and_an_import_takes_it() {
    run_with(replacing_the_driver, |_| {
        for gpu in Gpu::each() {
            for kind in Kind::ALL {
                let sync = Sync::opaque(&gpu, kind);
                let exported = sync.export().object;
                assert_eq!(fcntl_getfd(&exported), Ok(FdFlags::CLOEXEC));
                let fd = exported.into_raw_fd();
                let before = target(fd);
                os::import_fd(&sync, fd, 0).unwrap();
                assert_ne!(target(fd), before);
                for closed in [-1, -2, 1 << 20] {
                    let result = os::import_fd(&sync, closed, 0);
                    assert_eq!(result, Err(vk::Result::ERROR_INVALID_EXTERNAL_HANDLE));
                }
            }
        }
    });
}

#[test]
fn what_the_driver_shares_is_left_to_it() {
    run(|_| {
        let is_the_layers =
            |handle: Handle| target(handle.object.as_raw_fd()).unwrap().starts_with("socket:");
        for gpu in Gpu::each() {
            let served = Kind::ALL.map(|kind| is_the_layers(Sync::opaque(&gpu, kind).export()));
            assert_eq!(served, [true, gpu.driver != "SwiftShader", true]);
            let buffer = Resource::new(&gpu, false, os::OPAQUE.bit);
            assert!(!is_the_layers(Memory::exportable(&buffer, os::OPAQUE, false).export()));
        }
    });
}

/// Elsewhere validation lies beneath the layer, and checks what the layer asks of the driver.
#[test]
fn validation_above_the_layer_takes_it_for_a_driver() {
    let above = |command: &mut std::process::Command| {
        crossfence_layer_rig::over_layer(command);
        command
            .env("VK_LAYER_ENABLES", "VK_VALIDATION_FEATURE_ENABLE_SYNCHRONIZATION_VALIDATION_EXT");
    };
    run_with(above, |_| {
        for gpu in Gpu::each() {
            let (here, mut there) = Side::pair(&gpu, Place::OtherProcess);
            for (value, kind) in (1..).zip(Kind::ALL) {
                let sync = Sync::opaque(&gpu, kind);
                let id = there.import(kind, &sync.export(), Permanence::Permanent);
                here.signal(&sync, value);
                there.wait(id, value);
                gpu.finish();
            }
        }
    });
}
