use std::sync::Arc;

use crossfence::{Adapter, Api, HandleType, NativeAllocation, ResourceDesc, Result};
use windows::Win32::Graphics::Direct3D11::D3D11_FORMAT_SUPPORT_TEXTURE2D;

use super::context::{Context, HelperDevice};
use super::fence::Fences;
use super::object::{Object11, Raw, desc_of, facts};
use crate::driver::{Driver, FenceQueue, Object, Share, only_textures};
use crate::dxgi;
use crate::handles::not_openable;
use crate::shape::Shape;

pub(super) struct Driver11 {
    pub main: Context,
    adapter: Adapter,
    helper: Arc<HelperDevice>,
    fences: Result<Fences>,
}

impl Driver11 {
    pub fn new(main: Context) -> Result<Self> {
        let (adapter, raw) = dxgi::of_device(&main.device)?;
        let helper = Arc::new(HelperDevice::new(raw));
        let fences = Fences::new(&main, &adapter, &helper);
        Ok(Self { main, adapter, helper, fences })
    }

    pub fn fences(&self) -> Result<&Fences> {
        self.fences.as_ref().map_err(Clone::clone)
    }

    fn object(&self, shape: &Shape, raw: Raw) -> Box<dyn Object> {
        Box::new(Object11::new(&self.main, &self.helper, shape, raw))
    }
}

impl Driver for Driver11 {
    fn api(&self) -> Api {
        Api::D3d11
    }

    fn adapter(&self) -> &Adapter {
        &self.adapter
    }

    fn export_types(&self) -> &'static [HandleType] {
        &[HandleType::D3d11Texture, HandleType::D3d11TextureKmt]
    }

    fn check_import(&self, desc: &ResourceDesc, handle_type: HandleType) -> Result<HandleType> {
        only_textures(self.api(), desc)?;
        match handle_type {
            HandleType::D3d11Texture | HandleType::D3d12Resource => Ok(HandleType::D3d11Texture),
            HandleType::D3d11TextureKmt => Ok(handle_type),
            _ => Err(not_openable(self.api(), handle_type)),
        }
    }

    fn joins_planes(&self, shape: &Shape) -> bool {
        // SAFETY: any format may be asked about.
        let support = unsafe { self.main.device.CheckFormatSupport(shape.format()) };
        support.is_ok_and(|bits| bits & D3D11_FORMAT_SUPPORT_TEXTURE2D.0 as u32 != 0)
    }

    fn create(&self, shape: &Shape, share: Option<Share>) -> Result<Box<dyn Object>> {
        Ok(self.object(shape, Raw::create(&self.main, shape, share)?))
    }

    fn open(&self, shape: &Shape, allocation: &NativeAllocation) -> Result<Box<dyn Object>> {
        let texture = self.main.open_texture(&allocation.handle)?;
        facts(&desc_of(&texture)).check_is(shape)?;
        Ok(self.object(shape, Raw::Texture(texture)))
    }

    fn finish(&self) -> Result<()> {
        self.main.finish()
    }

    fn queue(&self) -> Result<&dyn FenceQueue> {
        Ok(self.fences()?)
    }
}
