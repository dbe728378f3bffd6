//! Direct3D 11.

use std::sync::Arc;
use std::time::Duration;

use crossfence::internal::backend::{ExportAttributes, ExportRequest, on_another_device};
use crossfence::{
    Adapter, Buffer, CreateOptions, DeviceFence, Handle, HandleType, NativeHandle, Result, Texture,
    TextureDesc,
};
use windows::Win32::Graphics::Direct3D11::*;
use windows::core::Interface;

use crate::engine::{Engine, Plane, device_type};
use crate::error::{During, err};
use crate::facts::{broken, not_2d};
use crate::handles::{check_demand, dedicated, export_texture, wrap_fence, wrap_memory};
use crate::{KeyedTextureGuard, dxgi};

mod context;
mod driver;
mod dxvk;
mod fence;
mod object;

use context::Context;
use driver::Driver11;
use fence::Fence11;
use object::{Object11, Raw};

/// A Direct3D 11 device. It dereferences to a [`crossfence::Device`]. Clones are the same one.
///
/// Its queue is the immediate context. crossfence uses that inside the calls that need it, dropping
/// a frame among them, never from a thread of its own, and binds nothing to it.
#[derive(Clone)]
pub struct D3d11Device {
    engine: Engine,
    driver: Arc<Driver11>,
}
device_type!(D3d11Device);

impl D3d11Device {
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
        Self::adopt(&context::create_device(&dxgi::find(adapter)?)?)
    }

    /// Uses the program's own device, and turns on the multithread protection of its immediate
    /// context. Leave that on. A device made with `D3D11_CREATE_DEVICE_SINGLETHREADED` is refused.
    pub fn adopt(device: &ID3D11Device) -> Result<Self> {
        let driver = Arc::new(Driver11::new(Context::of(device)?)?);
        Ok(Self { engine: Engine::start(driver.clone())?, driver })
    }

    /// The device.
    pub fn raw(&self) -> &ID3D11Device {
        &self.driver.main.device
    }

    /// The immediate context.
    pub fn context(&self) -> &ID3D11DeviceContext {
        &self.driver.main.immediate
    }

    /// The object of a texture. If it has one for each of its [`planes`](Self::planes), the
    /// error is `Unsupported`.
    pub fn texture<'a>(&self, texture: &'a Texture) -> Result<&'a ID3D11Texture2D> {
        self.engine.object::<Object11, _>(texture)?.raw.texture().ok_or_else(on_another_device)
    }

    /// The planes of a texture. NV12 and P010 are one texture where the driver, the size and the
    /// handle type allow it, and otherwise one for each plane.
    pub fn planes<'a>(&self, texture: &'a Texture) -> Result<Vec<Plane<'a, ID3D11Texture2D>>> {
        self.engine.planes(texture, |it: &Object11| it.raw.texture())
    }

    /// The object of a buffer. Its size is rounded up to 4 bytes.
    pub fn buffer<'a>(&self, buffer: &'a Buffer) -> Result<&'a ID3D11Buffer> {
        match &self.engine.object::<Object11, _>(buffer)?.raw {
            Raw::Buffer(buffer) => Ok(buffer),
            Raw::Texture(_) => Err(on_another_device()),
        }
    }

    /// The object of a fence on the `native` route.
    pub fn fence<'a>(&self, fence: &'a DeviceFence) -> Result<&'a ID3D11Fence> {
        Ok(&self.engine.fence::<Fence11>(fence)?.raw)
    }

    /// Makes a handle of the program's own texture, or names the restriction that it breaks.
    ///
    /// With `D3D11_RESOURCE_MISC_SHARED_NTHANDLE` the handle is an NT handle, and can be made once.
    /// Without, it is a KMT value, which is good only while some device has the texture.
    ///
    /// ```
    /// # use crossfence::{CreateOptions, Handle, Result};
    /// # use crossfence_d3d::{D3d11Device, windows::Win32::Graphics::Direct3D11::*};
    /// /// A peer opens it with `Texture::open(&device, "picture")`, while the handle lives.
    /// fn publish(device: &ID3D11Device, texture: &ID3D11Texture2D) -> Result<Handle> {
    ///     let options = CreateOptions::same_adapter().name("picture");
    ///     D3d11Device::adopt(device)?.share_texture(texture, &options)
    /// }
    /// ```
    pub fn share_texture(
        &self,
        texture: &ID3D11Resource,
        options: &CreateOptions,
    ) -> Result<Handle> {
        self.check_owns(texture)?;
        let raw = object::desc_of(&texture.cast().map_err(|_| not_2d())?);
        let desc = object::facts(&raw).desc()?;
        let has = |flag: D3D11_RESOURCE_MISC_FLAG| raw.MiscFlags & flag.0 as u32 != 0;
        if !has(D3D11_RESOURCE_MISC_SHARED) && !has(D3D11_RESOURCE_MISC_SHARED_KEYEDMUTEX) {
            return Err(broken(
                "needs D3D11_RESOURCE_MISC_SHARED or _SHARED_KEYEDMUTEX",
                "has neither",
            ));
        }
        let handle_type = match has(D3D11_RESOURCE_MISC_SHARED_NTHANDLE) {
            true => HandleType::D3d11Texture,
            false => HandleType::D3d11TextureKmt,
        };
        // An NT handle can be made only once, so do every check before making it.
        check_demand(options, handle_type)?;
        ExportRequest::new(options).check_grants()?;
        self.engine.check_export(desc, handle_type)?;
        let handle = export_texture(texture, handle_type, &ExportAttributes::new(options)?)?;
        wrap_memory(desc, dedicated(handle), self.adapter(), options)
    }

    /// Opens another program's texture by its NT handle, KMT value or name. The texture tells its
    /// own size and format. [`dxgi`] has an example.
    pub fn open_texture(&self, handle: &NativeHandle) -> Result<Texture> {
        self.engine.open_texture(handle, || {
            let texture = self.driver.main.open_texture(handle)?;
            Ok((object::facts(&object::desc_of(&texture)).desc()?, texture))
        })
    }

    /// Makes a handle of the program's own fence, with `ID3D11Fence::CreateSharedHandle`.
    ///
    /// The fence must have been created with `D3D11_FENCE_FLAG_SHARED` or `_SHARED_CROSS_ADAPTER`.
    /// Unlike a [`DeviceFence`], it knows nothing of its peers' deaths.
    pub fn share_fence(&self, fence: &ID3D11Fence, options: &CreateOptions) -> Result<Handle> {
        self.check_owns(fence)?;
        let handle = self.driver.fences()?.export(fence, &ExportAttributes::new(options)?)?;
        wrap_fence(handle, self.adapter(), options)
    }

    /// Opens another program's Direct3D 11 or 12 fence by its NT handle or name.
    pub fn open_fence(&self, handle: &NativeHandle) -> Result<ID3D11Fence> {
        self.driver.fences()?.open(handle).map(|(fence, _)| fence)
    }

    /// Creates a texture with an `IDXGIKeyedMutex`, free at key 0.
    pub fn create_keyed_texture(
        &self,
        desc: TextureDesc,
        options: &CreateOptions,
    ) -> Result<Texture> {
        self.engine.create_keyed_texture(desc, options)
    }

    /// Whether a texture has a keyed mutex, and so can be used only while that is held.
    pub fn has_keyed_mutex(&self, texture: &Texture) -> bool {
        self.engine.has_keyed_mutex(texture)
    }

    /// Waits until a texture's keyed mutex is free at `key`, and takes it. A timeout and
    /// abandonment are errors.
    ///
    /// ```no_run
    /// use std::time::Duration;
    /// use crossfence::{CreateOptions, Format, TextureDesc};
    ///
    /// let (device, desc) = (crossfence_d3d::D3d11Device::new()?, TextureDesc::new(1, 1, Format::Rgba8));
    /// let texture = device.create_keyed_texture(desc, &CreateOptions::same_adapter())?;
    /// let guard = device.acquire_keyed_mutex(&texture, 0, Duration::from_secs(1))?;
    /// texture.write(&[255, 0, 0, 255])?;
    /// guard.release(1)?;
    /// # Ok::<(), crossfence::Error>(())
    /// ```
    pub fn acquire_keyed_mutex<'a>(
        &self,
        texture: &'a Texture,
        key: u64,
        timeout: Duration,
    ) -> Result<KeyedTextureGuard<'a>> {
        self.engine.acquire_keyed_mutex(texture, key, timeout)
    }

    fn check_owns(&self, child: &ID3D11DeviceChild) -> Result<()> {
        // SAFETY: there are no arguments.
        match unsafe { child.GetDevice() }.during("ID3D11DeviceChild::GetDevice")? == *self.raw() {
            true => Ok(()),
            false => Err(err!(InvalidArgument, "the object was made by another ID3D11Device")),
        }
    }
}
