//! A program's own device.

use std::ffi::CStr;

use ash::{ext, khr, vk};
use crossfence::{Device, ErrorKind, Receiver, Result, Route, Sender, TextureDesc};
use crossfence_testkit::{LONG, Parent};
use crossfence_vulkan::{ExistingDevice, VulkanDevice, wanted_extensions};

use crate::contents::{assert_filled, fill};
use crate::scenarios::{attach, begin, start};
use crate::side::Side;

/// Makes a device as a program would, on the instance of a validated one, and adopts it.
fn with_own_device(
    parent: &mut Parent,
    api_version: u32,
    keep: impl Fn(&CStr) -> bool,
    has_timeline_semaphores: bool,
    test: impl FnOnce(&mut Parent, Result<VulkanDevice>),
) {
    let validated = super::device(parent);
    let (instance, physical_device) = (validated.instance(), validated.physical_device());
    // SAFETY: the device is made as `existing` says, and outlives the test.
    unsafe {
        let mut extensions = wanted_extensions(instance, physical_device).unwrap();
        extensions.retain(|name| keep(name));
        let names: Vec<_> = extensions.iter().map(|name| name.as_ptr()).collect();
        let queues = [vk::DeviceQueueCreateInfo::default().queue_priorities(&[1.0])];
        let mut timeline = vk::PhysicalDeviceTimelineSemaphoreFeatures::default()
            .timeline_semaphore(has_timeline_semaphores);
        let info = vk::DeviceCreateInfo::default()
            .queue_create_infos(&queues)
            .enabled_extension_names(&names)
            .push_next(&mut timeline);
        let device = instance.create_device(physical_device, &info, None).unwrap();
        let existing = ExistingDevice::new(instance, physical_device, &device, 0)
            .api_version(api_version)
            .extensions(&extensions)
            .timeline_semaphore(has_timeline_semaphores);
        test(parent, VulkanDevice::adopt(&existing));
        // Validation reports any object that crossfence has left on it.
        device.destroy_device(None);
    }
}

fn send_one(parent: &mut Parent, device: Result<VulkanDevice>) {
    let desc = TextureDesc::new(333, 77, crossfence::Format::Bgra8);
    let mut sender = Sender::new(&device.unwrap(), parent.receive::<String>(), desc).unwrap();
    sender.wait_for_receivers(1, LONG).unwrap();
    let frame = sender.acquire(LONG).unwrap();
    fill(frame.texture(), 1);
    frame.publish().unwrap();
}

fn receive_one(parent: &mut Parent, device: &Device, name: &str) {
    let mut receiver: Receiver = attach(device, name);
    assert_filled(receiver.next(LONG).unwrap().texture(), 1);
    parent.send(receiver.memory_route());
}

/// Gives the route that a receiver on a complete device reports.
fn route_from(send: fn(&mut Parent)) -> String {
    let receive: fn(&mut Parent) = |parent| {
        let (device, name) = begin(parent);
        receive_one(parent, &device, &name);
    };
    let (sender, mut receiver, _) = start((Side::Lavapipe, send), (Side::Lavapipe, receive));
    let route = receiver.receive();
    receiver.join();
    sender.join();
    route
}

#[test]
fn a_device_with_the_wanted_extensions_takes_the_best_route() {
    let best = Side::Lavapipe.usual_route_to(Side::Lavapipe).to_string();
    let core: fn(&mut Parent) = |parent| {
        let is_needed = |name: &CStr| name != khr::timeline_semaphore::NAME;
        with_own_device(parent, vk::API_VERSION_1_2, is_needed, true, send_one)
    };
    let extension: fn(&mut Parent) =
        |parent| with_own_device(parent, vk::API_VERSION_1_1, |_| true, true, send_one);
    for route in [core, extension].map(route_from) {
        assert!(route.starts_with(&best), "{route}");
    }
}

#[test]
fn each_missing_extension_costs_a_route_and_is_named() {
    let host_only = route_from(|parent| {
        let keep = |name: &CStr| name == ext::external_memory_host::NAME;
        with_own_device(parent, vk::API_VERSION_1_2, keep, true, send_one)
    });
    let none = route_from(|parent| {
        with_own_device(parent, vk::API_VERSION_1_2, |_| false, true, send_one)
    });
    assert!(
        host_only.starts_with("mapped") && host_only.contains("VK_KHR_external_memory_"),
        "{host_only}"
    );
    assert!(none.starts_with("copied") && none.contains("VK_EXT_external_memory_host"), "{none}");
}

#[test]
fn a_receiver_without_extensions_gets_copies() {
    let receive: fn(&mut Parent) = |parent| {
        with_own_device(
            parent,
            vk::API_VERSION_1_2,
            |_| false,
            true,
            |parent, device| {
                let name: String = parent.receive();
                receive_one(parent, &device.unwrap(), &name);
            },
        )
    };
    let send: fn(&mut Parent) = |parent| {
        let device = super::device(parent);
        send_one(parent, Ok(device));
    };
    let (sender, mut receiver, _) = start((Side::Lavapipe, send), (Side::Lavapipe, receive));
    let route: String = receiver.receive();
    assert!(route.starts_with(&Route::Copied.to_string()) && route.contains("VK_"), "{route}");
    receiver.join();
    sender.join();
}

#[test]
fn a_device_without_timeline_semaphores_is_refused_with_what_to_enable() {
    Side::Lavapipe.run(|parent| {
        with_own_device(
            parent,
            vk::API_VERSION_1_2,
            |_| false,
            false,
            |_, device| {
                let error = device.unwrap_err();
                assert_eq!(error.kind(), ErrorKind::Unsupported);
                assert!(error.to_string().contains("timelineSemaphore"), "{error}");
            },
        )
    });
}
