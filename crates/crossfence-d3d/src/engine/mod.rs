//! The core's device trait, written once for every version of Direct3D.

use std::any::Any;
use std::sync::Arc;
use std::time::Duration;

use crossfence::internal::backend::{
    Allocation, Backend, Caps, DeviceExt, DeviceFenceExt, DeviceObject, ExportAttributes,
    ExportRequest, ResourceExt, Submission, Timeline, downcast, on_another_device,
};
use crossfence::{
    Adapter, Api, CreateOptions, Desc, Device, DeviceFence, Format, Handle, HandleType, HostMemory,
    Layout, NativeHandle, NativeMemory, NativeSync, Resource, ResourceDesc, Result, SyncKind,
    Texture, TextureDesc,
};
use windows::Win32::Graphics::Dxgi::Common::DXGI_FORMAT;

use crate::driver::{Driver, Fence, Object};
use crate::error::err;
use crate::handles::{check_demand, dedicated, wrap_memory};
use crate::shape::Shape;
use crate::{KeyedTextureGuard, dxgi};

mod allocator;
mod memory;
mod submit;

use allocator::Allocator;
use memory::Memory;
use submit::Submitter;

/// What a device can share, as found by trying.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Abilities {
    /// The handle types by which an RGBA8 texture can be exported.
    pub memory_export: Vec<HandleType>,
    /// The handle types by which one can be imported.
    pub memory_import: Vec<HandleType>,
    /// Whether one can lie in host shared memory: the `mapped` route.
    pub host_memory: bool,
    /// The handle types by which a fence, which is Direct3D's timeline semaphore, can be exported
    /// and imported: the `native` route of a [`DeviceFence`].
    pub timeline: Vec<HandleType>,
}

/// One plane of a texture: what a view of it, or a copy, needs.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Plane<'a, T> {
    /// The texture or resource that holds it.
    pub texture: &'a T,
    /// Its plane slice there: 1 for the second plane of a texture that holds both, and else 0.
    pub slice: u32,
    /// The format of a view of it. Direct3D 9 has [its own names](crate::D3d9Device::texture).
    pub format: DXGI_FORMAT,
    /// Its width in texels.
    pub width: u32,
    /// Its height in texels.
    pub height: u32,
}

struct D3dBackend {
    driver: Arc<dyn Driver>,
    allocator: Arc<Allocator>,
    submitter: Submitter,
}

/// A fence as the core sees it.
struct D3dTimeline {
    fence: Arc<dyn Fence>,
    driver: Arc<dyn Driver>,
}

impl Timeline for D3dTimeline {
    fn raise(&self, value: u64) -> Result<()> {
        self.fence.raise(value)
    }

    fn can_await(&self, value: u64) -> bool {
        self.fence.value() < value
    }
}

impl DeviceObject for D3dTimeline {
    type Owner = dyn Driver;

    fn owner(&self) -> &Arc<dyn Driver> {
        &self.driver
    }
}

impl D3dBackend {
    fn timeline(&self, fence: Arc<dyn Fence>) -> Arc<dyn Timeline> {
        Arc::new(D3dTimeline { fence, driver: self.driver.clone() })
    }
}

impl Backend for D3dBackend {
    fn api(&self) -> Api {
        self.driver.api()
    }

    fn adapter(&self) -> &Adapter {
        self.driver.adapter()
    }

    fn caps(&self) -> Caps {
        let all = self.driver.export_types();
        Caps {
            // A stream never needs heaps: every receiver that opens one also opens a resource.
            stream_handle_types: all.strip_suffix(&[HandleType::D3d12Heap]).unwrap_or(all),
            cross_adapter_handle_types: match self.api() {
                Api::D3d12 => &[HandleType::D3d12Heap, HandleType::D3d12Resource],
                _ => &[],
            },
            keeps_kmt_imports_alive: true,
            ..Caps::default()
        }
    }

    fn submit(&self, submission: Submission<'_>) -> Result<()> {
        self.submitter.submit(submission)
    }

    fn create_local(&self, desc: &ResourceDesc) -> Result<Box<dyn Allocation>> {
        Ok(Box::new(self.allocator.create_local(desc)?))
    }

    fn create_native(
        &self,
        desc: &ResourceDesc,
        request: &ExportRequest<'_>,
    ) -> Result<(Box<dyn Allocation>, NativeMemory)> {
        let (memory, native) = self.allocator.create_native(desc, request, false)?;
        Ok((Box::new(memory), native))
    }

    fn check_native_import(&self, desc: &ResourceDesc, handle_type: HandleType) -> Result<()> {
        self.allocator.check_import(desc, handle_type)
    }

    fn import_native(
        &self,
        desc: &ResourceDesc,
        memory: &NativeMemory,
    ) -> Result<Box<dyn Allocation>> {
        Ok(Box::new(self.allocator.import_native(desc, memory)?))
    }

    fn host_layout(&self, desc: &ResourceDesc) -> Result<Layout> {
        self.driver.host_layout(desc)
    }

    fn import_host(
        &self,
        desc: &ResourceDesc,
        memory: &Arc<HostMemory>,
    ) -> Result<Box<dyn Allocation>> {
        Ok(Box::new(self.allocator.import_host(desc, memory)?))
    }

    fn create_timeline(
        &self,
        request: &ExportRequest<'_>,
    ) -> Result<(Arc<dyn Timeline>, NativeSync)> {
        check_demand(request.options, HandleType::D3d12Fence)?;
        let (fence, handle) =
            self.driver.queue()?.create_fence(&ExportAttributes::new(request.options)?)?;
        Ok((self.timeline(fence), NativeSync::new(SyncKind::Timeline, handle)))
    }

    fn import_timeline(&self, handle: &NativeHandle) -> Result<Arc<dyn Timeline>> {
        Ok(self.timeline(self.driver.queue()?.open_fence(handle)?))
    }

    fn create_local_timeline(&self) -> Result<Option<Arc<dyn Timeline>>> {
        let Ok(queue) = self.driver.queue() else { return Ok(None) };
        Ok(queue.local_fence()?.map(|fence| self.timeline(fence)))
    }
}

/// What the public device types have in common.
#[derive(Clone)]
pub(crate) struct Engine {
    pub device: Device,
    allocator: Arc<Allocator>,
}

impl Engine {
    pub fn start(driver: Arc<dyn Driver>) -> Result<Self> {
        let allocator = Arc::new(Allocator::new(&driver));
        let submitter = Submitter::start(&driver)?;
        let backend = D3dBackend { driver, allocator: allocator.clone(), submitter };
        Ok(Self { device: Device::from_backend(Arc::new(backend)), allocator })
    }

    pub fn abilities(&self) -> Abilities {
        use HandleType::*;
        let (desc, allocator) = (TextureDesc::new(64, 64, Format::Rgba8), &self.allocator);
        let works = |check: fn(&Allocator, &ResourceDesc, HandleType) -> Result<()>| {
            let all = [D3d11Texture, D3d11TextureKmt, D3d12Resource, D3d12Heap].into_iter();
            all.filter(|&it| check(allocator, &desc.into(), it).is_ok()).collect()
        };
        let mapped = CreateOptions::any_adapter().route(crossfence::Route::Mapped);
        let native = CreateOptions::same_adapter();
        let timeline = self.device.backend().create_timeline(&ExportRequest::new(&native));
        Abilities {
            memory_export: works(Allocator::probe),
            memory_import: works(Allocator::check_import),
            host_memory: Texture::create(&self.device, desc, &mapped).is_ok(),
            timeline: timeline.iter().map(|_| D3d12Fence).collect(),
        }
    }

    fn memory<'a, D: Desc>(&self, resource: &'a Resource<D>) -> Result<&'a Memory> {
        downcast(&self.allocator.driver, resource.allocation())
    }

    /// The driver's objects behind an allocation, and what keeps them and their memory alive.
    pub fn lend<'a, T: Object>(
        &self,
        allocation: &'a dyn Allocation,
    ) -> Result<(impl Iterator<Item = &'a T> + use<'a, T>, Arc<dyn Any + Send + Sync>)> {
        let Memory(memory) = downcast(&self.allocator.driver, allocation)?;
        let objects = memory.parts.iter().filter_map(|(_, it)| (&**it as &dyn Any).downcast_ref());
        Ok((objects, memory.clone()))
    }

    /// The driver's objects behind a texture or buffer: one, or one for each plane.
    fn objects<'a, T: Object, D: Desc>(
        &self,
        resource: &'a Resource<D>,
    ) -> Result<impl Iterator<Item = &'a T> + use<'a, T, D>> {
        Ok(self.lend(resource.allocation())?.0)
    }

    pub fn object<'a, T: Object, D: Desc>(&self, resource: &'a Resource<D>) -> Result<&'a T> {
        let mut objects = self.objects(resource)?;
        match (objects.next(), objects.next()) {
            (Some(only), None) => Ok(only),
            _ => Err(err!(
                Unsupported,
                "each plane of this texture is a texture; ask for its planes"
            )),
        }
    }

    /// The planes of a texture, each in what `raw` gives of its object.
    pub fn planes<'a, T: Object, R>(
        &self,
        texture: &'a Texture,
        raw: fn(&T) -> Option<&R>,
    ) -> Result<Vec<Plane<'a, R>>> {
        let objects: Vec<&T> = self.objects(texture)?.collect();
        let plane = |(shape, index): (Shape, u32)| {
            let (object, slice) = match objects[..] {
                [whole] => (whole, index),
                _ => (*objects.get(index as usize)?, 0),
            };
            let (width, height) = shape.extent();
            Some(Plane { texture: raw(object)?, slice, format: shape.format(), width, height })
        };
        let planes = Shape::split(texture.desc().into()).into_iter().zip(0..).map(plane);
        planes.collect::<Option<_>>().ok_or_else(on_another_device)
    }

    pub fn fence<'a, T: Fence>(&self, fence: &'a DeviceFence) -> Result<&'a T> {
        let timeline = fence.timeline().ok_or_else(|| {
            err!(
                Unsupported,
                "the fence has no object of the driver's: its route is {}",
                fence.route()
            )
        })?;
        let timeline = downcast::<D3dTimeline>(&self.allocator.driver, &**timeline)?;
        (&*timeline.fence as &dyn Any).downcast_ref().ok_or_else(on_another_device)
    }

    /// Checks that the driver really exports a texture like `desc`, before the program's own is.
    pub fn check_export(&self, desc: TextureDesc, handle_type: HandleType) -> Result<()> {
        self.allocator.probe(&desc.into(), handle_type)
    }

    /// Opens another program's texture. `describe` may open it first, and gives what keeps it open.
    pub fn open_texture<T>(
        &self,
        handle: &NativeHandle,
        describe: impl FnOnce() -> Result<(TextureDesc, T)>,
    ) -> Result<Texture> {
        // Whether the driver imports at all is tried with a format that every driver shares.
        let format = if self.device.api() == Api::D3d9 { Format::Bgra8 } else { Format::Rgba8 };
        let any = TextureDesc::new(1, 1, format).into();
        self.allocator.check_import(&any, handle.handle_type())?;
        // Direct3D 12 alone opens a cross-adapter texture, so it gets to try.
        let owner = dxgi::check_owner(handle, self.device.adapter());
        if self.device.api() != Api::D3d12 {
            owner.clone()?;
        }
        let (desc, _kept_open) = describe().map_err(|error| owner.err().unwrap_or(error))?;
        let (allocation, options) = (dedicated(handle.try_clone()?), CreateOptions::same_adapter());
        Texture::import(
            &self.device,
            &wrap_memory(desc, allocation, self.device.adapter(), &options)?,
        )
    }

    pub fn create_keyed_texture(
        &self,
        desc: TextureDesc,
        options: &CreateOptions,
    ) -> Result<Texture> {
        ResourceDesc::from(desc).validate()?;
        self.allocator.check_keyed_mutexes()?;
        let (_kept_alive, native) =
            self.allocator.create_native(&desc.into(), &ExportRequest::new(options), true)?;
        let handle =
            Handle::from_native_memory(desc, native, self.device.adapter().clone(), options)?;
        Texture::import(&self.device, &handle)
    }

    pub fn acquire_keyed_mutex<'a>(
        &self,
        texture: &'a Texture,
        key: u64,
        timeout: Duration,
    ) -> Result<KeyedTextureGuard<'a>> {
        let keyed = self.memory(texture)?.0.keyed.as_ref();
        let keyed = keyed.ok_or_else(|| err!(InvalidArgument, "the texture has no keyed mutex"))?;
        self.allocator.check_keyed_mutexes()?;
        keyed.acquire(key, timeout)
    }

    pub fn has_keyed_mutex(&self, texture: &Texture) -> bool {
        self.memory(texture).is_ok_and(|memory| memory.0.keyed.is_some())
    }
}

/// Makes a type with a field `engine` serve as a [`Device`].
macro_rules! device_type {
    ($type:ident) => {
        impl $type {
            /// What the device can share.
            pub fn abilities(&self) -> crate::Abilities {
                self.engine.abilities()
            }
        }

        crossfence::internal::backend::device_type!($type, engine.device);
    };
}
pub(crate) use device_type;
