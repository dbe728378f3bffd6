use std::ops::Deref;
use std::ptr::null_mut;
use std::sync::Mutex;

use crossfence::{
    Adapter, Api, Format, HandleType, NativeAllocation, ResourceDesc, Result, TextureDesc, Usage,
};
use windows::Win32::Foundation::HANDLE;
use windows::Win32::Graphics::Direct3D9::*;
use windows::core::{BOOL, Interface};

use super::object::{Buffer9, Texture9};
use super::{describe, formats};
use crate::driver::{Driver, Object, Share, only_textures};
use crate::error::{During, err, out};
use crate::handles::{DriverHandle, only_kmt};
use crate::made_once;
use crate::rows::{Rows, RowsMut};
use crate::shape::Shape;
use crate::system::poll;

pub(super) const KMT: HandleType = HandleType::D3d11TextureKmt;

/// A device made with `D3DCREATE_MULTITHREADED`, or an object of one.
#[derive(Clone)]
pub(super) struct Multithreaded<T>(pub T);

// SAFETY: that flag has Direct3D take a lock in every call.
unsafe impl<T: Interface> Send for Multithreaded<T> {}
// SAFETY: as above.
unsafe impl<T: Interface> Sync for Multithreaded<T> {}

impl<T> Deref for Multithreaded<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

pub(super) struct Driver9 {
    pub device: Multithreaded<IDirect3DDevice9Ex>,
    direct3d: Multithreaded<IDirect3D9Ex>,
    ordinal: u32,
    device_type: D3DDEVTYPE,
    max_side: u32,
    adapter: Adapter,
    opening_keeps_contents: Mutex<Option<bool>>,
}

impl Driver9 {
    pub fn new(device: &IDirect3DDevice9Ex) -> Result<Self> {
        let (mut made_with, mut caps) =
            (D3DDEVICE_CREATION_PARAMETERS::default(), D3DCAPS9::default());
        // SAFETY: the pointers outlive the calls.
        let direct3d: IDirect3D9Ex = unsafe {
            device.GetCreationParameters(&mut made_with).during("GetCreationParameters")?;
            device.GetDeviceCaps(&mut caps).during("GetDeviceCaps")?;
            device.GetDirect3D().and_then(|it| it.cast()).during("GetDirect3D")?
        };
        if made_with.BehaviorFlags & D3DCREATE_MULTITHREADED as u32 == 0 {
            return Err(err!(
                InvalidArgument,
                "textures are released on any thread; create the device with D3DCREATE_MULTITHREADED"
            ));
        }
        Ok(Self {
            device: Multithreaded(device.clone()),
            adapter: describe(&direct3d, made_with.AdapterOrdinal)?,
            direct3d: Multithreaded(direct3d),
            ordinal: made_with.AdapterOrdinal,
            device_type: made_with.DeviceType,
            max_side: caps.MaxTextureWidth.min(caps.MaxTextureHeight),
            opening_keeps_contents: Mutex::new(None),
        })
    }

    fn supports(&self, format: D3DFORMAT, usage: i32) -> bool {
        let Self { ordinal, device_type, .. } = *self;
        // SAFETY: any format may be asked about.
        unsafe {
            self.direct3d.CheckDeviceFormat(
                ordinal,
                device_type,
                D3DFMT_X8R8G8B8,
                usage as u32,
                D3DRTYPE_TEXTURE,
                format,
            )
        }
        .is_ok()
    }

    /// With a null `shared` this creates a shared texture, and with any other it opens one.
    fn create_texture(
        &self,
        shape: &Shape,
        (format, usage): (D3DFORMAT, i32),
        mut shared: Option<HANDLE>,
    ) -> Result<Texture9> {
        const CALL: &str = "IDirect3DDevice9::CreateTexture";
        let (width, height) = shape.extent_within(self.max_side)?;
        let is_opening = shared.is_some_and(|it| !it.0.is_null());
        let handle = shared.as_mut().map_or(null_mut(), std::ptr::from_mut);
        // SAFETY: the pointers outlive the call, and the driver vets a handle.
        let made = out(|made| unsafe {
            self.device.CreateTexture(
                width,
                height,
                1,
                usage as u32,
                format,
                D3DPOOL_DEFAULT,
                made,
                handle,
            )
        });
        let raw = if is_opening { made.opening(CALL) } else { made.during(CALL) }?;
        Texture9::new(&self.device, shape, raw, (format, usage), shared.unwrap_or_default())
    }

    fn create_shared(&self, shape: &Shape, shared: HANDLE) -> Result<Texture9> {
        let format = formats::from_dxgi(shape.format())?;
        if !self.supports(format, D3DUSAGE_RENDERTARGET) {
            return Err(err!(
                Unsupported,
                "this d3d9 cannot draw into {shape}, and so not share it"
            ));
        }
        self.create_texture(shape, (format, D3DUSAGE_RENDERTARGET), Some(shared))
    }

    /// DXVK 2.6 clears a texture as it opens it, for every process that has it.
    fn check_opening_keeps_contents(&self) -> Result<()> {
        let keeps = made_once(&self.opening_keeps_contents, || {
            let shape = Shape::whole(TextureDesc::new(1, 1, Format::Bgra8).into());
            let written = [1u8, 2, 3, 4];
            let mut read = [0u8; 4];
            let original = self.create_shared(&shape, HANDLE::default())?;
            let handle = original.handle()?;
            // SAFETY: each array is the one texel.
            unsafe {
                original.write(&Rows::mapped(&shape, written.as_ptr(), 4))?;
                self.finish()?;
                let opened = self.create_shared(&shape, DriverHandle::kmt(self.api(), &handle)?)?;
                opened.read(&RowsMut::mapped(&shape, read.as_mut_ptr(), 4))?;
            }
            Ok(read == written)
        });
        keeps
            .map_err(|error| error.context("this d3d9 cannot share textures"))?
            .then_some(())
            .ok_or_else(|| {
                err!(Unsupported, "this d3d9 loses the contents of a shared texture as it opens it")
            })
    }
}

impl Driver for Driver9 {
    fn api(&self) -> Api {
        Api::D3d9
    }

    fn adapter(&self) -> &Adapter {
        &self.adapter
    }

    fn export_types(&self) -> &'static [HandleType] {
        &[KMT]
    }

    fn check_export(&self, desc: &ResourceDesc, is_demanded: bool) -> Result<()> {
        formats::check_shared(only_textures(self.api(), desc)?.format, is_demanded)
    }

    fn check_import(&self, desc: &ResourceDesc, handle_type: HandleType) -> Result<HandleType> {
        if handle_type != KMT {
            return Err(only_kmt(self.api(), handle_type));
        }
        self.check_export(desc, true)?;
        self.check_opening_keeps_contents().map(|()| KMT)
    }

    fn create(&self, shape: &Shape, share: Option<Share>) -> Result<Box<dyn Object>> {
        if let Some(len) = shape.buffer_len()? {
            return Ok(Box::new(Buffer9::create(&self.device, shape, len)?));
        }
        if shape.usage(false).contains(Usage::STORAGE) {
            return Err(err!(Unsupported, "d3d9 has no storage textures"));
        }
        if share.is_some() {
            return Ok(Box::new(self.create_shared(shape, HANDLE::default())?));
        }
        // Of the default pool, only these two usages can be read back. Many drivers lack A8B8G8R8.
        let format = formats::from_dxgi(shape.format())?;
        let stand_in = if format == D3DFMT_A8B8G8R8 { D3DFMT_A8R8G8B8 } else { format };
        let is_luminance = [D3DFMT_L8, D3DFMT_A8L8, D3DFMT_L16].contains(&format);
        let (target, dynamic) = (D3DUSAGE_RENDERTARGET, D3DUSAGE_DYNAMIC);
        let mut ways = [(format, target), (stand_in, target), (format, dynamic)];
        if is_luminance && !shape.usage(false).contains(Usage::RENDER_TARGET) {
            ways.reverse();
        }
        let way = ways.into_iter().find(|&(format, usage)| self.supports(format, usage));
        let way = way.ok_or_else(|| err!(Unsupported, "this d3d9 has no format for {shape}"))?;
        Ok(Box::new(self.create_texture(shape, way, None)?))
    }

    fn open(&self, shape: &Shape, allocation: &NativeAllocation) -> Result<Box<dyn Object>> {
        Ok(Box::new(self.create_shared(shape, DriverHandle::kmt(self.api(), &allocation.handle)?)?))
    }

    fn finish(&self) -> Result<()> {
        // SAFETY: the pointer outlives the call, and an event query's data is a `BOOL`.
        unsafe {
            let query = self.device.CreateQuery(D3DQUERYTYPE_EVENT).during("CreateQuery")?;
            query.Issue(D3DISSUE_END).during("IDirect3DQuery9::Issue")?;
            poll(|| {
                let mut is_done = BOOL(0);
                (query.GetData((&raw mut is_done).cast(), 4, D3DGETDATA_FLUSH))
                    .during("IDirect3DQuery9::GetData")?;
                Ok(is_done.as_bool())
            })
        }
    }
}
