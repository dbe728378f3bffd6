use std::sync::Arc;

use crossfence::internal::backend::{DeviceExt, ResourceExt, device_type, downcast};
use crossfence::{Buffer, Desc, Device, Resource, Result, Texture};

use crate::allocation::WgpuAllocation;
use crate::backend::WgpuBackend;
use crate::error::err;
use crate::gpu::Gpu;
use crate::interop::{self, Interop};
use crate::objects::{Objects, Plane};

/// What NV12 and P010 need.
const VIDEO_FEATURES: wgpu::Features = wgpu::Features::TEXTURE_FORMAT_NV12
    .union(wgpu::Features::TEXTURE_FORMAT_P010)
    .union(wgpu::Features::TEXTURE_FORMAT_16BIT_NORM);

/// A wgpu device and its queue. It dereferences to a [`Device`]. Clones are the same one.
#[derive(Clone)]
pub struct WgpuDevice {
    device: Device,
    gpu: Arc<Gpu>,
}

impl WgpuDevice {
    /// Makes a device on the best adapter that can have one, with that adapter's limits. wgpu's
    /// own variables, such as `WGPU_BACKEND`, apply.
    pub fn new() -> Result<Self> {
        let instance =
            wgpu::Instance::new(wgpu::InstanceDescriptor::new_without_display_handle_from_env());
        let power_preference =
            wgpu::PowerPreference::from_env().unwrap_or(wgpu::PowerPreference::HighPerformance);
        let options = wgpu::RequestAdapterOptions { power_preference, ..Default::default() };
        let adapter = pollster::block_on(instance.request_adapter(&options))
            .map_err(|error| err!(Unsupported, "wgpu has no adapter here: {error}"))?;
        let open = |adapter: &wgpu::Adapter| {
            let required_limits = adapter.limits();
            Self::request(
                adapter,
                &wgpu::DeviceDescriptor { required_limits, ..Default::default() },
            )
        };
        open(&adapter).or_else(|error| {
            let all = pollster::block_on(instance.enumerate_adapters(wgpu::Backends::all()));
            all.iter().find_map(|it| open(it).ok()).ok_or(error)
        })
    }

    /// As `Adapter::request_device`, adding what the adapter has of the extensions that sharing
    /// needs, and of the features for NV12 and P010.
    ///
    /// ```
    /// # use crossfence_wgpu::{WgpuDevice, identify, wgpu};
    /// /// A device on the adapter that a handle or a stream is on.
    /// fn beside(wanted: &crossfence::Adapter, all: &[wgpu::Adapter]) -> Option<WgpuDevice> {
    ///     let adapter = all.iter().find(|it| identify(it).is_same(wanted))?;
    ///     WgpuDevice::request(adapter, &Default::default()).ok()
    /// }
    /// ```
    pub fn request(
        adapter: &wgpu::Adapter,
        descriptor: &wgpu::DeviceDescriptor<'_>,
    ) -> Result<Self> {
        let mut descriptor = descriptor.clone();
        descriptor.required_features |= adapter.features() & VIDEO_FEATURES;
        let (device, queue) = match interop::request_device(adapter, &descriptor)? {
            Some(Gpu { device, queue }) => (device, queue),
            None => pollster::block_on(adapter.request_device(&descriptor))
                .map_err(|error| err!(Unsupported, "wgpu made no device: {error}"))?,
        };
        Self::start(Gpu { device, queue }, interop::adopt)
    }

    /// Uses the program's own device, on any back end. Each extension that it lacks costs a route.
    ///
    /// Its queue must not have been dropped.
    pub fn adopt(device: &wgpu::Device) -> Result<Self> {
        Self::start(Gpu::of(device)?, interop::adopt)
    }

    /// As [`adopt`](Self::adopt), but never reaching beneath wgpu, which leaves the `copied` route.
    /// Back ends other than Vulkan and DX12 always work so.
    pub fn adopt_portable(device: &wgpu::Device) -> Result<Self> {
        let refuse = |_: &Gpu| Err(err!(Unsupported, "the wgpu device was adopted as portable"));
        Self::start(Gpu::of(device)?, refuse)
    }

    fn start(gpu: Gpu, beneath: fn(&Gpu) -> Result<Arc<dyn Interop>>) -> Result<Self> {
        let gpu = Arc::new(gpu);
        let backend = WgpuBackend::new(&gpu, beneath(&gpu))?;
        Ok(Self { device: Device::from_backend(Arc::new(backend)), gpu })
    }

    /// wgpu's device.
    pub fn raw(&self) -> &wgpu::Device {
        &self.gpu.device
    }

    /// wgpu's queue. Any thread may use it at any time.
    pub fn queue(&self) -> &wgpu::Queue {
        &self.gpu.queue
    }

    /// Lends an acquired texture, such as a frame's, until its release. Do not destroy it. NV12
    /// and P010 give `Unsupported`: ask for their [`planes`](Self::planes).
    pub fn texture(&self, texture: &Texture) -> Result<wgpu::Texture> {
        match <[Plane; 1]>::try_from(self.planes(texture)?) {
            Ok([plane]) => Ok(plane.texture),
            Err(_) => {
                let format = texture.desc().format;
                Err(err!(Unsupported, "{format} has two planes; ask for its planes"))
            }
        }
    }

    /// Lends the planes of an acquired texture, until its release.
    ///
    /// NV12 and P010 are one texture where the driver, the size and the route allow it, and
    /// otherwise one texture for each plane.
    pub fn planes(&self, texture: &Texture) -> Result<Vec<Plane>> {
        match self.objects(texture)? {
            Objects::Planes(planes) => Ok(planes),
            Objects::Buffer(_) => Err(err!(InvalidArgument, "it is a buffer")),
        }
    }

    /// Lends an acquired buffer until its release. Its size is rounded up to 4 bytes, and it
    /// cannot be mapped.
    pub fn buffer(&self, buffer: &Buffer) -> Result<wgpu::Buffer> {
        match self.objects(buffer)? {
            Objects::Buffer(buffer) => Ok(buffer),
            Objects::Planes(_) => Err(err!(InvalidArgument, "it is a texture")),
        }
    }

    fn objects<D: Desc>(&self, resource: &Resource<D>) -> Result<Objects> {
        downcast::<WgpuAllocation>(&self.gpu, resource.allocation())?.objects(resource.access())
    }
}

device_type!(WgpuDevice, device);
