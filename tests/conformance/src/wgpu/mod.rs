//! What only wgpu has.

mod adoption;
#[cfg(windows)]
mod direct3d;
mod lending;
mod ordering;
mod work;

use std::sync::atomic::{AtomicBool, Ordering};

use crossfence::{
    Format, Mode, Receiver, ReceiverOptions, Route, Sender, SenderOptions, TextureDesc,
};
use crossfence_testkit::{LONG, Parent};
use crossfence_wgpu::{WgpuDevice, wgpu};

use crate::side::Side;

const SMALL: TextureDesc = TextureDesc::new(333, 77, Format::Rgba8);

/// Lets one validation message pass, and is cleared by it.
static EXPECTS_MESSAGE: AtomicBool = AtomicBool::new(false);

/// wgpu logs what the validation layer says. Its own validation panics.
struct Strict;

impl log::Log for Strict {
    fn enabled(&self, _: &log::Metadata<'_>) -> bool {
        true
    }

    fn log(&self, record: &log::Record<'_>) {
        let message = record.args().to_string();
        // Older layers, such as 1.3.239, do not know WGSL's number, in a shader's debug information.
        let is_fault =
            message.starts_with("VALIDATION") && !message.contains("language operand: 10");
        if is_fault && !EXPECTS_MESSAGE.swap(false, Ordering::SeqCst) {
            eprintln!("validation: {message}");
            std::process::abort();
        }
    }

    fn flush(&self) {}
}

fn adapter(side: Side) -> wgpu::Adapter {
    let flags = wgpu::InstanceFlags::debugging();
    open_adapter(wgpu::Backends::VULKAN, flags, side.vulkan_adapter().unwrap())
}

/// An adapter on which any validation message ends the process.
fn open_adapter(backends: wgpu::Backends, flags: wgpu::InstanceFlags, name: &str) -> wgpu::Adapter {
    _ = log::set_logger(&Strict).map(|()| log::set_max_level(log::LevelFilter::Warn));
    let instance = wgpu::Instance::new(wgpu::InstanceDescriptor {
        backends,
        flags,
        ..wgpu::InstanceDescriptor::new_without_display_handle()
    });
    let adapters = pollster::block_on(instance.enumerate_adapters(backends));
    adapters.into_iter().find(|it| it.get_info().name.contains(name)).unwrap()
}

pub fn open(side: Side) -> WgpuDevice {
    let device = WgpuDevice::request(&adapter(side), &Default::default()).unwrap();
    match side {
        Side::WgpuPortable => WgpuDevice::adopt_portable(device.raw()).unwrap(),
        _ => device,
    }
}

/// A role's half of [`start`](crate::scenarios::start).
fn begin(parent: &mut Parent) -> (WgpuDevice, String) {
    (open(parent.receive()), parent.receive())
}

/// Runs both roles on each route of the pair. They get the route after the name.
fn on_each_route(sender: (Side, fn(&mut Parent)), receiver: (Side, fn(&mut Parent))) {
    for route in sender.0.routes_to(receiver.0) {
        let (mut sender, mut receiver, _) = crate::scenarios::start(sender, receiver);
        sender.send(route);
        receiver.send(route);
        receiver.join();
        sender.join();
    }
}

/// A lossless sender that has its receiver.
fn send_by<D: crossfence::Desc>(
    device: &WgpuDevice,
    name: &str,
    desc: D,
    route: Route,
) -> Sender<D> {
    let options = SenderOptions::new().mode(Mode::Lossless).route(route);
    let sender = Sender::with_options(device, name, desc, &options).unwrap();
    sender.wait_for_receivers(1, LONG).unwrap();
    sender
}

fn receive_by(device: &WgpuDevice, name: &str, route: Route) -> Receiver {
    let options = ReceiverOptions::new().wait_for_sender(LONG).route(route);
    let receiver = Receiver::with_options(device, name, &options).unwrap();
    assert_eq!(receiver.memory_route().taken, route);
    receiver
}

/// Without this, a missing layer would pass every other test.
#[test]
#[allow(unsafe_code)]
fn validation_reports_through_wgpu() {
    Side::Wgpu.run(|parent| {
        let device = open(parent.receive());
        EXPECTS_MESSAGE.store(true, Ordering::SeqCst);
        let no_such_family = ash::vk::CommandPoolCreateInfo::default().queue_family_index(7);
        // SAFETY: lavapipe only notes a pool's family, and the pool is never used.
        unsafe {
            let hal = device.raw().as_hal::<wgpu::hal::api::Vulkan>().unwrap();
            let pool = hal.raw_device().create_command_pool(&no_such_family, None).unwrap();
            hal.raw_device().destroy_command_pool(pool, None);
        }
        if EXPECTS_MESSAGE.load(Ordering::SeqCst) {
            crossfence_testkit::missing("the validation layer");
        }
    });
}
