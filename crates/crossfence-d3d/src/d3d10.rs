//! Direct3D 10.

use std::ffi::c_void;
use std::ptr::{self, null_mut};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use crossfence::internal::backend::{ExportAttributes, on_another_device};
use crossfence::{
    Adapter, Api, Buffer, CreateOptions, ErrorKind, Handle, HandleType, NativeAllocation,
    NativeHandle, ResourceDesc, Result, Texture, Usage,
};
use windows::Win32::Graphics::Direct3D10::*;
use windows::Win32::Graphics::Dxgi::Common::DXGI_SAMPLE_DESC;
use windows::Win32::Graphics::Dxgi::IDXGIKeyedMutex;
use windows::core::{BOOL, HRESULT, Interface};

use crate::driver::{Driver, Object, Share, only_textures};
use crate::engine::{Engine, Plane, device_type};
use crate::error::{During, err, out};
use crate::facts::{Facts, bind_flags, broken, not_2d, usage_of};
use crate::handles::{DriverHandle, dedicated, export_texture, only_kmt, wrap_memory};
use crate::rows::{Rows, RowsMut};
use crate::shape::Shape;
use crate::system::{function, poll};
use crate::{KeyedTextureGuard, dxgi, lock};

/// `D3D10_1_SDK_VERSION`.
const SDK_VERSION: u32 = 0x20;
const KMT: HandleType = HandleType::D3d11TextureKmt;

/// A Direct3D 10 device. It dereferences to a [`crossfence::Device`]. Clones are the same one.
///
/// It has no fences, so publishing a frame, dropping one and releasing a shared texture flush and
/// wait for the GPU. It shares textures by KMT value only.
#[derive(Clone)]
pub struct D3d10Device {
    engine: Engine,
    driver: Arc<Driver10>,
}
device_type!(D3d10Device);

impl D3d10Device {
    /// The adapters, in DXGI's order: the one with the primary display is first. Some may lack this
    /// version of Direct3D.
    pub fn adapters() -> Result<Vec<Adapter>> {
        dxgi::adapters()
    }

    /// Makes a device on the first adapter that can have one.
    pub fn new() -> Result<Self> {
        dxgi::on_best(dxgi::adapters()?, Self::on_adapter)
    }

    /// Makes a device on the adapter with the LUID of `adapter`, which may be another API's.
    pub fn on_adapter(adapter: &Adapter) -> Result<Self> {
        type Create = unsafe extern "system" fn(
            adapter: *mut c_void,
            driver_type: D3D10_DRIVER_TYPE,
            software: *mut c_void,
            flags: u32,
            level: D3D10_FEATURE_LEVEL1,
            sdk_version: u32,
            device: *mut Option<ID3D10Device1>,
        ) -> HRESULT;
        let (adapter, flags) = (dxgi::find(adapter)?, D3D10_CREATE_DEVICE_BGRA_SUPPORT.0 as u32);
        // SAFETY: that is the function's type.
        let create: Create = unsafe { function(c"d3d10_1.dll", c"D3D10CreateDevice1") }?;
        let at = |level| {
            let (kind, version) = (D3D10_DRIVER_TYPE_HARDWARE, SDK_VERSION);
            out(|made| {
                // SAFETY: the pointers outlive the call.
                unsafe { create(adapter.as_raw(), kind, null_mut(), flags, level, version, made) }
                    .ok()
            })
        };
        let device = at(D3D10_FEATURE_LEVEL_10_1).or_else(|_| at(D3D10_FEATURE_LEVEL_10_0));
        Self::adopt(&*device.during("D3D10CreateDevice1")?)
    }

    /// Uses the program's own device, and turns on its multithread protection. Leave that on. A
    /// device made with `D3D10_CREATE_DEVICE_SINGLETHREADED` is refused.
    pub fn adopt(device: &ID3D10Device) -> Result<Self> {
        // SAFETY: these calls take no pointers.
        unsafe {
            if device.GetCreationFlags() & D3D10_CREATE_DEVICE_SINGLETHREADED.0 as u32 != 0 {
                return Err(err!(
                    InvalidArgument,
                    "textures are released on any thread; create the device without \
                     D3D10_CREATE_DEVICE_SINGLETHREADED"
                ));
            }
            let guard = device.cast::<ID3D10Multithread>();
            _ = guard.during("QueryInterface(ID3D10Multithread)")?.SetMultithreadProtected(true);
        }
        let driver =
            Arc::new(Driver10 { device: device.clone(), adapter: dxgi::of_device(device)?.0 });
        Ok(Self { engine: Engine::start(driver.clone())?, driver })
    }

    /// The device.
    pub fn raw(&self) -> &ID3D10Device {
        &self.driver.device
    }

    /// The object of a texture. If it has one for each of its [`planes`](Self::planes), the
    /// error is `Unsupported`.
    pub fn texture<'a>(&self, texture: &'a Texture) -> Result<&'a ID3D10Texture2D> {
        self.engine.object::<Object10, _>(texture)?.raw.texture().ok_or_else(on_another_device)
    }

    /// The planes of a texture. NV12 and P010 are a texture for each, with one and two channels.
    pub fn planes<'a>(&self, texture: &'a Texture) -> Result<Vec<Plane<'a, ID3D10Texture2D>>> {
        self.engine.planes(texture, |it: &Object10| it.raw.texture())
    }

    /// The object of a buffer. Its size is rounded up to 4 bytes.
    pub fn buffer<'a>(&self, buffer: &'a Buffer) -> Result<&'a ID3D10Buffer> {
        match &self.engine.object::<Object10, _>(buffer)?.raw {
            Raw::Buffer(buffer) => Ok(buffer),
            Raw::Texture(_) => Err(on_another_device()),
        }
    }

    /// Makes a handle of the program's own texture, or names the restriction that it breaks.
    ///
    /// The handle is a KMT value, which is good only while some device has the texture. After
    /// drawing into it, call [`finish`](crossfence::Device::finish) before a peer reads.
    pub fn share_texture(
        &self,
        texture: &ID3D10Resource,
        options: &CreateOptions,
    ) -> Result<Handle> {
        // SAFETY: there are no arguments.
        if unsafe { texture.GetDevice() }.during("ID3D10DeviceChild::GetDevice")? != *self.raw() {
            return Err(err!(InvalidArgument, "the texture was made by another ID3D10Device"));
        }
        let raw = desc_of(&texture.cast().map_err(|_| not_2d())?);
        let desc = facts(&raw).desc()?;
        self.engine.check_export(desc, KMT)?;
        // Try the export whatever the flags say: what `IDXGIDevice` creates is shared without them.
        let flags = D3D10_RESOURCE_MISC_SHARED.0 | D3D10_RESOURCE_MISC_SHARED_KEYEDMUTEX.0;
        let handle = match export_texture(texture, KMT, &ExportAttributes::new(options)?) {
            Err(_) if raw.MiscFlags & flags as u32 == 0 => {
                Err(broken("needs D3D10_RESOURCE_MISC_SHARED or _SHARED_KEYEDMUTEX", "has neither"))
            }
            exported => exported,
        }?;
        wrap_memory(desc, dedicated(handle), self.adapter(), options)
    }

    /// Opens another program's Direct3D 9, 10 or 11 texture by its KMT value, with
    /// `ID3D10Device::OpenSharedResource`. The texture tells its own size and format.
    pub fn open_texture(&self, handle: &NativeHandle) -> Result<Texture> {
        self.engine.open_texture(handle, || {
            let texture = self.driver.open_texture(handle)?;
            Ok((facts(&desc_of(&texture)).desc()?, texture))
        })
    }

    /// As [`D3d11Device::has_keyed_mutex`](crate::D3d11Device::has_keyed_mutex).
    pub fn has_keyed_mutex(&self, texture: &Texture) -> bool {
        self.engine.has_keyed_mutex(texture)
    }

    /// As [`D3d11Device::acquire_keyed_mutex`](crate::D3d11Device::acquire_keyed_mutex).
    pub fn acquire_keyed_mutex<'a>(
        &self,
        texture: &'a Texture,
        key: u64,
        timeout: Duration,
    ) -> Result<KeyedTextureGuard<'a>> {
        self.engine.acquire_keyed_mutex(texture, key, timeout)
    }
}

/// The device is protected, so any thread may call it.
struct Driver10 {
    device: ID3D10Device,
    adapter: Adapter,
}

impl Driver10 {
    fn open_texture(&self, handle: &NativeHandle) -> Result<ID3D10Texture2D> {
        let value = DriverHandle::kmt(Api::D3d10, handle)?;
        // SAFETY: the driver vets the value, and stores the interface that is asked for.
        let opened = out::<ID3D10Resource>(|made| unsafe {
            self.device.OpenSharedResource(
                value,
                &ID3D10Resource::IID,
                Some(ptr::from_mut(made).cast()),
            )
        });
        let resource = opened.opening("ID3D10Device::OpenSharedResource").map_err(|error| {
            match error.kind() {
                ErrorKind::InvalidHandle => error.context(
                    "of Direct3D 9's textures, d3d10 opens only rgba8, rgb10a2 and rgba16f render targets",
                ),
                _ => error,
            }
        })?;
        resource.cast().map_err(|_| not_2d())
    }

    fn object(&self, shape: &Shape, raw: Raw) -> Box<dyn Object> {
        Box::new(Object10 {
            raw,
            shape: *shape,
            staging: Mutex::new(None),
            device: self.device.clone(),
        })
    }
}

impl Driver for Driver10 {
    fn api(&self) -> Api {
        Api::D3d10
    }

    fn adapter(&self) -> &Adapter {
        &self.adapter
    }

    fn export_types(&self) -> &'static [HandleType] {
        &[KMT]
    }

    fn check_import(&self, desc: &ResourceDesc, handle_type: HandleType) -> Result<HandleType> {
        only_textures(self.api(), desc)?;
        if handle_type == KMT { Ok(KMT) } else { Err(only_kmt(self.api(), handle_type)) }
    }

    fn create(&self, shape: &Shape, share: Option<Share>) -> Result<Box<dyn Object>> {
        if let Some(len) = shape.buffer_len()? {
            let bind = D3D10_BIND_VERTEX_BUFFER.0
                | D3D10_BIND_INDEX_BUFFER.0
                | D3D10_BIND_SHADER_RESOURCE.0;
            let desc =
                D3D10_BUFFER_DESC { ByteWidth: len, BindFlags: bind as u32, ..Default::default() };
            return Ok(self.object(shape, Raw::buffer(&self.device, &desc)?));
        }
        let ((width, height), usage) = (shape.extent_within(8192)?, shape.usage(share.is_some()));
        if usage.contains(Usage::STORAGE) {
            return Err(err!(Unsupported, "d3d10 has no storage textures"));
        }
        let flags = share.map_or(0, |share| match share.is_keyed {
            true => D3D10_RESOURCE_MISC_SHARED_KEYEDMUTEX.0,
            false => D3D10_RESOURCE_MISC_SHARED.0,
        });
        let desc = D3D10_TEXTURE2D_DESC {
            Width: width,
            Height: height,
            MipLevels: 1,
            ArraySize: 1,
            Format: shape.format(),
            SampleDesc: DXGI_SAMPLE_DESC { Count: 1, Quality: 0 },
            Usage: D3D10_USAGE_DEFAULT,
            BindFlags: bind_flags(usage),
            CPUAccessFlags: 0,
            MiscFlags: flags as u32,
        };
        Ok(self.object(shape, Raw::new_texture(&self.device, &desc)?))
    }

    fn open(&self, shape: &Shape, allocation: &NativeAllocation) -> Result<Box<dyn Object>> {
        let texture = self.open_texture(&allocation.handle)?;
        facts(&desc_of(&texture)).check_is(shape)?;
        Ok(self.object(shape, Raw::Texture(texture)))
    }

    fn finish(&self) -> Result<()> {
        let desc = D3D10_QUERY_DESC { Query: D3D10_QUERY_EVENT, MiscFlags: 0 };
        // SAFETY: the pointers outlive the calls, and an event query's data is a `BOOL`.
        unsafe {
            let query =
                out(|made| self.device.CreateQuery(&desc, Some(made))).during("CreateQuery")?;
            query.End();
            self.device.Flush();
            poll(|| {
                let mut is_done = BOOL(0);
                query
                    .GetData(Some((&raw mut is_done).cast()), 4, 0)
                    .during("ID3D10Query::GetData")?;
                Ok(is_done.as_bool())
            })?;
            self.device.GetDeviceRemovedReason().during("GetDeviceRemovedReason")
        }
    }
}

fn desc_of(texture: &ID3D10Texture2D) -> D3D10_TEXTURE2D_DESC {
    let mut desc = Default::default();
    // SAFETY: the pointer outlives the call.
    unsafe { texture.GetDesc(&mut desc) };
    desc
}

fn facts(desc: &D3D10_TEXTURE2D_DESC) -> Facts {
    Facts {
        extent: (desc.Width, desc.Height),
        format: desc.Format,
        mip_levels: desc.MipLevels,
        layers: desc.ArraySize,
        samples: desc.SampleDesc.Count,
        has_default_usage: desc.Usage == D3D10_USAGE_DEFAULT,
        usage: usage_of(desc.BindFlags),
    }
}

enum Raw {
    Texture(ID3D10Texture2D),
    Buffer(ID3D10Buffer),
}

impl Raw {
    fn new_texture(device: &ID3D10Device, desc: &D3D10_TEXTURE2D_DESC) -> Result<Self> {
        // SAFETY: the pointer outlives the call.
        unsafe { device.CreateTexture2D(desc, None) }
            .during("ID3D10Device::CreateTexture2D")
            .map(Self::Texture)
    }

    fn buffer(device: &ID3D10Device, desc: &D3D10_BUFFER_DESC) -> Result<Self> {
        // SAFETY: the pointers outlive the call.
        let made = out(|made| unsafe { device.CreateBuffer(desc, None, Some(made)) });
        made.during("ID3D10Device::CreateBuffer").map(Self::Buffer)
    }

    fn texture(&self) -> Option<&ID3D10Texture2D> {
        if let Self::Texture(texture) = self { Some(texture) } else { None }
    }

    fn resource(&self) -> &ID3D10Resource {
        match self {
            Self::Texture(texture) => texture,
            Self::Buffer(buffer) => buffer,
        }
    }
}

struct Object10 {
    raw: Raw,
    shape: Shape,
    staging: Mutex<Option<Raw>>,
    device: ID3D10Device,
}

impl Object10 {
    fn create_staging(&self) -> Result<Raw> {
        let (usage, read) = (D3D10_USAGE_STAGING, D3D10_CPU_ACCESS_READ.0 as u32);
        let Raw::Texture(texture) = &self.raw else {
            let len = self.shape.buffer_len()?.unwrap_or_default();
            let desc = D3D10_BUFFER_DESC {
                ByteWidth: len,
                Usage: usage,
                CPUAccessFlags: read,
                ..Default::default()
            };
            return Raw::buffer(&self.device, &desc);
        };
        let desc = D3D10_TEXTURE2D_DESC {
            Usage: usage,
            BindFlags: 0,
            CPUAccessFlags: read,
            MiscFlags: 0,
            ..desc_of(texture)
        };
        Raw::new_texture(&self.device, &desc)
    }
}

impl Object for Object10 {
    fn write(&self, from: &Rows<'_>) -> Result<()> {
        // A buffer may be longer than its contents.
        let (right, bottom) = self.shape.extent();
        let part = D3D10_BOX { right, bottom, back: 1, ..Default::default() };
        from.in_one_block(&self.shape, |block, pitch| {
            // SAFETY: the block holds the object's shape, and is copied during the call.
            unsafe {
                self.device.UpdateSubresource(
                    self.raw.resource(),
                    0,
                    Some(&part),
                    block.cast(),
                    pitch,
                    0,
                )
            };
        });
        Ok(())
    }

    fn read(&self, into: &RowsMut<'_>) -> Result<()> {
        let mut slot = lock(&self.staging);
        let staging = match &mut *slot {
            Some(staging) => staging,
            empty => empty.insert(self.create_staging()?),
        };
        // SAFETY: the two are alike, and the rows are used only while they are mapped.
        unsafe {
            self.device.CopyResource(staging.resource(), self.raw.resource());
            match staging {
                Raw::Texture(texture) => {
                    let mapped =
                        texture.Map(0, D3D10_MAP_READ, 0).during("ID3D10Texture2D::Map")?;
                    Rows::mapped(&self.shape, mapped.pData.cast(), mapped.RowPitch).copy_to(into);
                    texture.Unmap(0);
                }
                Raw::Buffer(buffer) => {
                    let mut start = null_mut();
                    buffer.Map(D3D10_MAP_READ, 0, &mut start).during("ID3D10Buffer::Map")?;
                    Rows::mapped(&self.shape, start.cast(), 0).copy_to(into);
                    buffer.Unmap();
                }
            }
        }
        Ok(())
    }

    fn export(
        &self,
        handle_type: HandleType,
        attributes: &ExportAttributes,
    ) -> Result<NativeHandle> {
        export_texture(self.raw.resource(), handle_type, attributes)
    }

    fn keyed_mutex(&self) -> Option<IDXGIKeyedMutex> {
        let flag = D3D10_RESOURCE_MISC_SHARED_KEYEDMUTEX.0 as u32;
        self.raw.texture().filter(|it| desc_of(it).MiscFlags & flag != 0)?.cast().ok()
    }
}
