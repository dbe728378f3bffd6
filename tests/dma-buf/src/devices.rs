//! The devices under test, here and in other processes.

use std::path::Path;
use std::sync::OnceLock;

use crossfence::{
    Adapter, Buffer, Desc, Device, Handle, HandleType, Kind, Resource, Result, Route, Texture,
};
use crossfence_gl::GlDevice;
use crossfence_testkit::{Parent, Peer, missing};
use crossfence_vulkan::{DeviceOptions, VulkanDevice};

use crate::contents::{assert_filled, fill};

pub const SIDES: [&str; 2] = ["cpu", "vulkan"];

fn lavapipe() -> Option<&'static Adapter> {
    static ADAPTERS: OnceLock<Vec<Adapter>> = OnceLock::new();
    let adapters = ADAPTERS.get_or_init(|| VulkanDevice::adapters().unwrap_or_default());
    adapters.iter().find(|it| it.name.contains("llvmpipe"))
}

/// Skips the test unless the kernel and the driver have all that the tests use.
pub fn require() {
    static LACK: OnceLock<Option<&str>> = OnceLock::new();
    let lack = LACK.get_or_init(|| {
        let files = ["/dev/udmabuf", "/dev/dma_heap/system", "/sys/devices/platform/vgem/drm"];
        let exports = || vulkan().abilities().memory_export.contains(&HandleType::DmaBuf);
        (files.into_iter().find(|file| !Path::new(file).exists()))
            .or_else(|| (lavapipe().is_none() || !exports()).then_some("lavapipe with dma-buf"))
    });
    if let Some(what) = lack {
        missing(what);
    }
}

pub fn vulkan_reporting(report: impl Fn(&str) + Send + Sync + 'static) -> VulkanDevice {
    let options = DeviceOptions::new().adapter(lavapipe().unwrap()).validate(report);
    VulkanDevice::with_options(&options).unwrap()
}

/// lavapipe 25.0 lists a modifier's features in the first form of the query only, and the layer asks
/// in the second. It then finds that no image with a modifier can be copied or cleared.
fn is_false_alarm(message: &str) -> bool {
    let rules = [
        "VUID-vkCmdClearColorImage-image-01993",
        "VUID-vkCmdCopyBufferToImage-dstImage-01997",
        "VUID-vkCmdCopyImageToBuffer-srcImage-01998",
    ];
    rules.iter().any(|rule| message.contains(rule))
        && message.contains("VK_IMAGE_TILING_DRM_FORMAT_MODIFIER_EXT")
        && message.contains("VkFormatFeatureFlags2(0)")
}

/// A device on which any other validation message ends the process.
pub fn vulkan() -> VulkanDevice {
    vulkan_reporting(|message| {
        if is_false_alarm(message) {
            return;
        }
        eprintln!("validation: {message}");
        std::process::abort();
    })
}

pub fn open(side: &str) -> Device {
    match side {
        "cpu" => Device::cpu(),
        "opengl" => GlDevice::new().unwrap().into(),
        _ => vulkan().into(),
    }
}

/// A process that opens names on one device, expects the contents of a seed, and writes the next.
pub struct Importer(Peer);

impl Importer {
    pub fn spawn(side: &str) -> Self {
        let mut peer = Peer::spawn(serve);
        peer.send(side);
        Self(peer)
    }

    /// Gives "intact", or the kind and text of the refusal.
    pub fn answer(&mut self, name: &str, seed: u64) -> String {
        self.0.send(name).send(seed).receive()
    }
}

fn serve(parent: &mut Parent) {
    fn answer<D: Desc>(resource: Resource<D>, seed: u64) {
        assert_eq!(resource.route().taken, Route::Native);
        assert_filled(&resource, seed);
        fill(&resource, seed + 1);
    }
    let device = open(&parent.receive::<String>());
    loop {
        let (handle, seed) = (Handle::open(parent.receive::<String>()).unwrap(), parent.receive());
        assert_eq!(handle.description().handle_type, Some(HandleType::DmaBuf));
        let answered: Result<()> = match handle.kind() {
            Kind::Texture => Texture::import(&device, &handle).map(|it| answer(it, seed)),
            _ => Buffer::import(&device, &handle).map(|it| answer(it, seed)),
        };
        match answered {
            Ok(()) => parent.send("intact"),
            Err(error) => parent.send(format_args!("{:?}: {error}", error.kind())),
        };
    }
}

/// Without this, a missing layer would pass every other test.
#[test]
fn validation_reports_a_fault() {
    require();
    let (report, messages) = std::sync::mpsc::channel();
    let device = vulkan_reporting(move |message| _ = report.send(message.to_owned()));
    let no_usage = ash::vk::BufferCreateInfo::default().size(4);
    // SAFETY: lavapipe makes such a buffer like any other, and nothing uses it.
    unsafe {
        if let Ok(buffer) = device.raw().create_buffer(&no_usage, None) {
            device.raw().destroy_buffer(buffer, None);
        }
    }
    if !messages.try_iter().any(|message| message.contains("usage")) {
        missing("the validation layer");
    }
}

/// Once this fails, the driver is mended and [`is_false_alarm`] must go.
#[test]
fn the_driver_hides_a_modifiers_features_from_the_layer() {
    require();
    let (device, format) = (vulkan(), ash::vk::Format::R8_UNORM);
    let mut list = ash::vk::DrmFormatModifierPropertiesList2EXT::default();
    let mut answer = ash::vk::FormatProperties2::default().push_next(&mut list);
    let (instance, physical_device) = (device.instance(), device.physical_device());
    // SAFETY: the list has no pointer, so the driver only counts.
    unsafe {
        instance.get_physical_device_format_properties2(physical_device, format, &mut answer)
    };
    assert_eq!(list.drm_format_modifier_count, 0);
}
