//! What only Vulkan has.

#![allow(unsafe_code)]

mod adoption;
#[cfg(target_os = "linux")]
mod foreign_programs;
#[cfg(windows)]
mod keyed_mutexes;
#[cfg(target_os = "linux")]
mod malformed_peers;
mod memory;
mod ordering;
mod shared_sync;
mod sync;

use std::sync::OnceLock;

use ash::vk;
use crossfence::{
    Access, Adapter, CreateOptions, Device, DeviceFence, Fence, Format, Route, Sharing, Texture,
    TextureDesc,
};
use crossfence_testkit::{Parent, Peer, missing};
use crossfence_vulkan::{DeviceOptions, VulkanDevice};

use crate::side::Side;

pub fn find(side: Side) -> Option<&'static Adapter> {
    static ADAPTERS: OnceLock<Vec<Adapter>> = OnceLock::new();
    let adapters = ADAPTERS.get_or_init(|| VulkanDevice::adapters().unwrap_or_default());
    let wanted = side.vulkan_adapter()?;
    adapters.iter().find(|it| it.name.contains(wanted))
}

/// Validation 1.3.239 takes each read of a shared timeline for a pending signal, so on Linux these
/// processes load a newer library in its place.
pub fn spawn_over_layer(role: fn(&mut Parent)) -> Peer {
    let newer = std::env::var_os("CROSSFENCE_TEST_NEWER_VALIDATION");
    if cfg!(target_os = "linux") && newer.is_none() {
        missing("a current validation layer");
    }
    let configure = |command: &mut std::process::Command| {
        crossfence_layer_rig::over_layer(command.envs(newer.map(|it| ("LD_LIBRARY_PATH", it))));
    };
    Peer::spawn_with(configure, role)
}

/// A device on which any validation message ends the process.
pub fn open(side: Side) -> VulkanDevice {
    let adapter = find(side).unwrap_or_else(|| missing(&format!("{side:?}")));
    open_on(adapter, side)
}

/// As [`open`], on any adapter.
pub fn open_on(adapter: &Adapter, side: Side) -> VulkanDevice {
    let options = DeviceOptions::new().adapter(adapter).validate(move |message| {
        // The layer can let a queue go for a dead peer a moment before crossfence raises the
        // timeline for it. Validation then takes the value to have been reached already.
        if side == Side::Layered && is_signal_of_the_present_value(message) {
            return;
        }
        eprintln!("validation: {message}");
        std::process::abort();
    });
    VulkanDevice::with_options(&options).unwrap()
}

fn is_signal_of_the_present_value(message: &str) -> bool {
    let mut values = message.split("value (").skip(1).filter_map(|it| it.split(')').next());
    message.contains("VkSemaphoreSignalInfo-value-03258")
        && values.next().zip(values.next()).is_some_and(|(signalled, present)| signalled == present)
}

/// The device of the side that the parent names first.
fn device(parent: &mut Parent) -> VulkanDevice {
    open(parent.receive())
}

/// The program's own work on the queue. Dropping it waits for the queue.
struct Work<'a> {
    device: &'a VulkanDevice,
    pool: vk::CommandPool,
}

impl<'a> Work<'a> {
    fn submit(
        device: &'a VulkanDevice,
        record: impl FnOnce(&ash::Device, vk::CommandBuffer),
    ) -> Self {
        let raw = device.raw();
        // SAFETY: the pool is this thread's alone, and the queue is locked.
        unsafe {
            let info =
                vk::CommandPoolCreateInfo::default().queue_family_index(device.queue_family());
            let pool = raw.create_command_pool(&info, None).unwrap();
            let info =
                vk::CommandBufferAllocateInfo::default().command_pool(pool).command_buffer_count(1);
            let commands = raw.allocate_command_buffers(&info).unwrap();
            raw.begin_command_buffer(commands[0], &Default::default()).unwrap();
            record(raw, commands[0]);
            raw.end_command_buffer(commands[0]).unwrap();
            let submit = vk::SubmitInfo::default().command_buffers(&commands);
            raw.queue_submit(*device.lock_queue(), &[submit], vk::Fence::null()).unwrap();
            Self { device, pool }
        }
    }
}

impl Drop for Work<'_> {
    fn drop(&mut self) {
        self.device.finish(crossfence_testkit::LONG).unwrap();
        // SAFETY: the queue has finished with the pool.
        unsafe { self.device.raw().destroy_command_pool(self.pool, None) }
    }
}

const COLOR: vk::ImageSubresourceRange = vk::ImageSubresourceRange {
    aspect_mask: vk::ImageAspectFlags::COLOR,
    base_mip_level: 0,
    level_count: 1,
    base_array_layer: 0,
    layer_count: 1,
};

/// Records a clear of an acquired RGBA8 image.
fn clear(raw: &ash::Device, commands: vk::CommandBuffer, image: vk::Image, rgba: [u8; 4]) {
    let color = vk::ClearColorValue { float32: rgba.map(|it| f32::from(it) / 255.0) };
    // SAFETY: an acquired image is in `GENERAL`, and can be copied to.
    unsafe {
        raw.cmd_clear_color_image(commands, image, vk::ImageLayout::GENERAL, &color, &[COLOR])
    }
}

/// Without this, a missing layer would pass every other test.
#[test]
fn validation_reports_a_hazard() {
    Side::Lavapipe.run(|parent| {
        let (report, messages) = std::sync::mpsc::channel();
        let options = DeviceOptions::new()
            .adapter(find(parent.receive()).unwrap())
            .validate(move |message| _ = report.send(message.to_owned()));
        let device = VulkanDevice::with_options(&options).unwrap();
        let desc = TextureDesc::new(8, 8, Format::Rgba8);
        let texture = Texture::create(&device, desc, &CreateOptions::same_adapter()).unwrap();
        let (_turn, image) =
            (texture.acquire(Access::ReadWrite).unwrap(), device.image(&texture).unwrap());
        drop(Work::submit(&device, |raw, commands| {
            clear(raw, commands, image, [1; 4]);
            clear(raw, commands, image, [2; 4]);
        }));
        if !messages.try_iter().any(|message| message.contains("WRITE_AFTER_WRITE")) {
            missing("the validation layer");
        }
    });
}

/// The Vulkan drivers of this system's lane.
fn drivers() -> [Side; 2] {
    [Side::Lavapipe, if cfg!(windows) { Side::Layered } else { Side::SwiftShader }]
}

/// Makes the work that is submitted from now on wait, until the fence is signalled with 1.
fn close_gate(device: &Device) -> Fence {
    let gate =
        DeviceFence::create(device, &CreateOptions::new(Sharing::Unshared).route(Route::Mapped))
            .unwrap();
    gate.queue_wait(1).unwrap();
    Fence::clone(&gate)
}
