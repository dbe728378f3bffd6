//! The wgpu devices: on Vulkan, or on DX12 where Vulkan has none or `WGPU_BACKEND` says so.

use std::sync::{Arc, LazyLock};

use crossfence::{
    Adapter, CreateOptions, Device, DeviceFence, Format, Result, Route, Texture, TextureDesc,
};
use crossfence_wgpu::{WgpuDevice, wgpu};

use super::{Abilities, on_validation_message, wants_validation};
use crate::exit::err;

pub static INSTANCE: LazyLock<wgpu::Instance> = LazyLock::new(|| {
    let mut descriptor = wgpu::InstanceDescriptor::new_without_display_handle_from_env();
    descriptor.flags = wgpu::InstanceFlags::empty();
    if wants_validation() {
        descriptor.flags = wgpu::InstanceFlags::debugging();
        _ = log::set_logger(&ValidationLog).map(|()| log::set_max_level(log::LevelFilter::Warn));
    }
    wgpu::Instance::new(descriptor)
});

/// Best first.
static ADAPTERS: LazyLock<Vec<wgpu::Adapter>> = LazyLock::new(|| {
    let on = |backends| pollster::block_on(INSTANCE.enumerate_adapters(backends));
    let mut adapters = on(wgpu::Backends::VULKAN);
    if adapters.is_empty() {
        adapters = on(wgpu::Backends::all());
    }
    adapters.sort_by_cached_key(|adapter| {
        let wgpu::AdapterInfo { device_type, name, .. } = adapter.get_info();
        let kinds = [wgpu::DeviceType::DiscreteGpu, wgpu::DeviceType::IntegratedGpu];
        let rank = kinds.iter().position(|it| *it == device_type).unwrap_or(kinds.len());
        (rank, device_type == wgpu::DeviceType::Cpu, name.starts_with("SwiftShader"))
    });
    adapters
});

pub struct Open {
    pub device: WgpuDevice,
    pub adapter: &'static wgpu::Adapter,
}

pub fn adapters() -> Result<Vec<Adapter>> {
    if ADAPTERS.is_empty() {
        return Err(err!(Unsupported, "wgpu finds no adapter; install a Vulkan or DX12 driver"));
    }
    Ok(ADAPTERS.iter().map(crossfence_wgpu::identify).collect())
}

pub fn open(index: usize) -> Result<Open> {
    let adapter = ADAPTERS.get(index).ok_or_else(|| err!(WrongAdapter, "no adapter {index}"))?;
    let required_limits = adapter.limits();
    let descriptor = wgpu::DeviceDescriptor { required_limits, ..Default::default() };
    let device = WgpuDevice::request(adapter, &descriptor)?;
    device.raw().on_uncaptured_error(Arc::new(|error| on_validation_message(&error.to_string())));
    Ok(Open { device, adapter })
}

/// wgpu cannot be asked, so this tries.
pub fn abilities(device: &Device) -> Abilities {
    let texture =
        |options| Texture::create(device, TextureDesc::new(64, 64, Format::Rgba8), &options);
    let exported = texture(CreateOptions::same_adapter()).and_then(|it| it.handle()).ok();
    let memory = exported.as_ref().and_then(|it| it.native_memory()).map(|it| it.handle_type());
    let imports = exported.is_some_and(|it| Texture::import_by(device, &it, Route::Native).is_ok());
    let fence = DeviceFence::create(device, &CreateOptions::same_adapter()).ok();
    let timeline = fence.and_then(|it| Some(it.handle().ok()?.native_sync()?.handle.handle_type()));
    Abilities {
        handles: vec![
            ("memory_export", memory.into_iter().collect()),
            ("memory_import", memory.filter(|_| imports).into_iter().collect()),
            ("timeline", timeline.into_iter().collect()),
        ],
        host_memory: texture(CreateOptions::any_adapter().route(Route::Mapped)).is_ok(),
    }
}

/// wgpu logs what the validation layer says.
struct ValidationLog;

impl log::Log for ValidationLog {
    fn enabled(&self, metadata: &log::Metadata<'_>) -> bool {
        metadata.target().starts_with("wgpu_hal")
    }

    fn log(&self, record: &log::Record<'_>) {
        let message = record.args().to_string();
        // Older layers, such as 1.3.239, do not know WGSL's number, in a shader's debug information.
        let is_fault =
            message.starts_with("VALIDATION") && !message.contains("language operand: 10");
        if is_fault && self.enabled(record.metadata()) {
            on_validation_message(&message);
        }
    }

    fn flush(&self) {}
}
