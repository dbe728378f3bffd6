//! Direct3D 9Ex.

use std::ffi::CStr;
use std::ptr::null_mut;
use std::sync::Arc;

use crossfence::internal::backend::{ExportRequest, on_another_device};
use crossfence::{
    Adapter, Buffer, CreateOptions, Handle, NativeHandle, Result, Texture, TextureDesc, Usage,
};
use windows::Win32::Foundation::{HANDLE, HWND, LUID};
use windows::Win32::Graphics::Direct3D9::*;
use windows::core::{HRESULT, Interface};

use crate::dxgi;
use crate::engine::{Engine, Plane, device_type};
use crate::error::{During, err, out};
use crate::facts::{Facts, broken, not_2d};
use crate::handles::{dedicated, take, wrap_memory};
use crate::system::function;

mod driver;
mod formats;
mod object;

use driver::{Driver9, KMT};
use object::{Buffer9, Texture9};

/// A Direct3D 9Ex device. It dereferences to a [`crossfence::Device`]. Clones are the same one.
///
/// It has no fences, so publishing a frame, dropping one and releasing a shared texture flush and
/// wait for the GPU. It shares RGBA8, RGB10A2 and RGBA16F textures, by KMT value only.
#[derive(Clone)]
pub struct D3d9Device {
    engine: Engine,
    driver: Arc<Driver9>,
}
device_type!(D3d9Device);

impl D3d9Device {
    /// The adapters that Direct3D 9 sees: those with a display.
    pub fn adapters() -> Result<Vec<Adapter>> {
        let mut adapters = displays(&direct3d()?)?;
        adapters.dedup_by_key(|it| it.luid);
        Ok(adapters)
    }

    /// Makes a device on the first adapter that can have one.
    pub fn new() -> Result<Self> {
        dxgi::on_best(Self::adapters()?, Self::on_adapter)
    }

    /// Makes a device on the adapter with the LUID of `adapter`, which may be another API's.
    pub fn on_adapter(adapter: &Adapter) -> Result<Self> {
        let direct3d = direct3d()?;
        let ordinal = displays(&direct3d)?.iter().position(|it| it.luid == adapter.luid);
        let ordinal = ordinal.ok_or_else(|| {
            err!(WrongAdapter, "d3d9 sees only adapters with a display, and not {adapter}")
        })?;
        // SAFETY: that is the function's type.
        let window = unsafe {
            function::<unsafe extern "system" fn() -> HWND>(c"user32.dll", c"GetDesktopWindow")?()
        };
        // Nothing is ever presented, but a device cannot be without a swap chain.
        let mut chain = D3DPRESENT_PARAMETERS {
            BackBufferWidth: 1,
            BackBufferHeight: 1,
            SwapEffect: D3DSWAPEFFECT_DISCARD,
            hDeviceWindow: window,
            Windowed: true.into(),
            ..Default::default()
        };
        let flags = D3DCREATE_HARDWARE_VERTEXPROCESSING
            | D3DCREATE_MULTITHREADED
            | D3DCREATE_FPU_PRESERVE
            | D3DCREATE_NOWINDOWCHANGES;
        // SAFETY: the pointers outlive the call, and a windowed device has no display mode.
        let device = out(|made| unsafe {
            direct3d.CreateDeviceEx(
                ordinal as u32,
                D3DDEVTYPE_HAL,
                window,
                flags as u32,
                &mut chain,
                null_mut(),
                made,
            )
        });
        Self::adopt(&device.during("IDirect3D9Ex::CreateDeviceEx")?)
    }

    /// Uses the program's own device, which must have been made with `D3DCREATE_MULTITHREADED`.
    pub fn adopt(device: &IDirect3DDevice9Ex) -> Result<Self> {
        let driver = Arc::new(Driver9::new(device)?);
        Ok(Self { engine: Engine::start(driver.clone())?, driver })
    }

    /// The device.
    pub fn raw(&self) -> &IDirect3DDevice9Ex {
        &self.driver.device
    }

    /// The object of a texture. If it has one for each of its [`planes`](Self::planes), the
    /// error is `Unsupported`.
    ///
    /// R8 is `L8` and RG8 is `A8L8`. RGBA8 is `A8R8G8B8` where the driver has no `A8B8G8R8`. It is a
    /// render target if the driver can draw into its format.
    pub fn texture<'a>(&self, texture: &'a Texture) -> Result<&'a IDirect3DTexture9> {
        Ok(&self.engine.object::<Texture9, _>(texture)?.raw)
    }

    /// The planes of a texture. NV12 is an `L8` and an `A8L8`, and P010 an `L16` and a `G16R16`.
    pub fn planes<'a>(&self, texture: &'a Texture) -> Result<Vec<Plane<'a, IDirect3DTexture9>>> {
        self.engine.planes(texture, |it: &Texture9| Some(&*it.raw))
    }

    /// The object of a buffer. Its size is rounded up to 4 bytes.
    pub fn buffer<'a>(&self, buffer: &'a Buffer) -> Result<&'a IDirect3DVertexBuffer9> {
        Ok(&self.engine.object::<Buffer9, _>(buffer)?.raw)
    }

    /// Makes a handle of the program's own texture, or names the restriction that it breaks.
    ///
    /// `shared` is what `CreateTexture` stored through `pSharedHandle`: a KMT value, good only while
    /// some device has the texture. After drawing, call [`finish`](crossfence::Device::finish)
    /// before a peer reads.
    pub fn share_texture(
        &self,
        texture: &IDirect3DResource9,
        shared: HANDLE,
        options: &CreateOptions,
    ) -> Result<Handle> {
        // SAFETY: there are no arguments.
        if unsafe { texture.GetDevice() }.during("IDirect3DResource9::GetDevice")? != **self.raw() {
            return Err(on_another_device());
        }
        let desc = check_restrictions(texture)?;
        formats::check_shared(desc.format, ExportRequest::new(options).handle_type.is_some())?;
        self.engine.check_export(desc, KMT)?;
        if shared.is_invalid() {
            return Err(broken("must be created with pSharedHandle", "has no handle"));
        }
        // SAFETY: a KMT value is not closed.
        let handle = unsafe { take(KMT, "IDirect3DDevice9::CreateTexture", Ok(shared)) }?;
        wrap_memory(desc, dedicated(handle), self.adapter(), options)
    }

    /// Opens another program's texture by its KMT value. Direct3D 9 cannot ask for its description.
    pub fn open_texture(&self, handle: &NativeHandle, desc: TextureDesc) -> Result<Texture> {
        self.engine.open_texture(handle, || Ok((desc, ())))
    }
}

fn check_restrictions(resource: &IDirect3DResource9) -> Result<TextureDesc> {
    let mut raw = D3DSURFACE_DESC::default();
    // SAFETY: the pointer outlives the calls.
    let mip_levels = unsafe {
        match (resource.cast::<IDirect3DTexture9>(), resource.cast::<IDirect3DSurface9>()) {
            (Ok(it), _) => it.GetLevelDesc(0, &mut raw).map(|()| Some(it.GetLevelCount())),
            (_, Ok(surface)) => surface.GetDesc(&mut raw).map(|()| None),
            _ => return Err(not_2d()),
        }
    }
    .during("GetDesc")?;
    let facts = Facts {
        extent: (raw.Width, raw.Height),
        format: formats::to_dxgi(raw.Format)?,
        mip_levels: mip_levels.unwrap_or(1),
        layers: 1,
        samples: if raw.MultiSampleType == D3DMULTISAMPLE_NONE {
            1
        } else {
            raw.MultiSampleType.0.max(2) as u32
        },
        has_default_usage: raw.Pool == D3DPOOL_DEFAULT && raw.Usage & D3DUSAGE_DYNAMIC as u32 == 0,
        usage: Usage::SAMPLED | Usage::RENDER_TARGET,
    };
    let desc = facts.desc()?;
    let rule = "must be both a shader resource and a render target";
    match (mip_levels, raw.Usage & D3DUSAGE_RENDERTARGET as u32) {
        (None, _) => Err(broken(rule, "is a surface, which cannot be sampled")),
        (_, 0) => Err(broken(rule, "lacks D3DUSAGE_RENDERTARGET")),
        _ => Ok(desc),
    }
}

fn direct3d() -> Result<IDirect3D9Ex> {
    type Create = unsafe extern "system" fn(u32, *mut Option<IDirect3D9Ex>) -> HRESULT;
    // SAFETY: that is the function's type.
    unsafe {
        let create: Create = function(c"d3d9.dll", c"Direct3DCreate9Ex")?;
        out(|made| create(D3D_SDK_VERSION, made).ok()).during("Direct3DCreate9Ex")
    }
}

/// The adapter of each display, by its ordinal.
fn displays(direct3d: &IDirect3D9Ex) -> Result<Vec<Adapter>> {
    // SAFETY: there are no arguments.
    (0..unsafe { direct3d.GetAdapterCount() }).map(|ordinal| describe(direct3d, ordinal)).collect()
}

fn describe(direct3d: &IDirect3D9Ex, ordinal: u32) -> Result<Adapter> {
    let (mut identifier, mut luid) = (D3DADAPTER_IDENTIFIER9::default(), LUID::default());
    // SAFETY: the pointers outlive the calls.
    unsafe {
        direct3d
            .GetAdapterIdentifier(ordinal, 0, &mut identifier)
            .during("GetAdapterIdentifier")?;
        direct3d.GetAdapterLUID(ordinal, &mut luid).during("IDirect3D9Ex::GetAdapterLUID")?;
    }
    let name = identifier.Description.map(|byte| byte as u8);
    let mut adapter =
        Adapter::new(CStr::from_bytes_until_nul(&name).unwrap_or_default().to_string_lossy());
    adapter.luid = Some(dxgi::luid_bits(luid));
    Ok(adapter)
}
