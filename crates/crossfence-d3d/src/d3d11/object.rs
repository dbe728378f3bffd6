//! Textures and buffers.

use std::sync::{Arc, Mutex};

use crossfence::internal::backend::ExportAttributes;
use crossfence::{Api, CreateOptions, HandleType, NativeHandle, Result};
use windows::Win32::Graphics::Direct3D::{D3D_FEATURE_LEVEL_10_0, D3D_FEATURE_LEVEL_11_0};
use windows::Win32::Graphics::Direct3D11::*;
use windows::Win32::Graphics::Dxgi::Common::DXGI_SAMPLE_DESC;
use windows::Win32::Graphics::Dxgi::IDXGIKeyedMutex;
use windows::core::Interface;

use super::context::{Context, HelperDevice};
use crate::driver::{Object, Readback, Share, only_textures};
use crate::error::err;
use crate::facts::{Facts, bind_flags, usage_of};
use crate::handles::export_texture;
use crate::lock;
use crate::rows::{Rows, RowsMut};
use crate::shape::Shape;

#[derive(Clone)]
pub(super) enum Raw {
    Texture(ID3D11Texture2D),
    Buffer(ID3D11Buffer),
}

pub(super) fn desc_of(texture: &ID3D11Texture2D) -> D3D11_TEXTURE2D_DESC {
    let mut desc = Default::default();
    // SAFETY: the pointer outlives the call.
    unsafe { texture.GetDesc(&mut desc) };
    desc
}

pub(super) fn facts(desc: &D3D11_TEXTURE2D_DESC) -> Facts {
    Facts {
        extent: (desc.Width, desc.Height),
        format: desc.Format,
        mip_levels: desc.MipLevels,
        layers: desc.ArraySize,
        samples: desc.SampleDesc.Count,
        has_default_usage: desc.Usage == D3D11_USAGE_DEFAULT,
        usage: usage_of(desc.BindFlags),
    }
}

fn misc_flags(Share { handle_type, is_keyed }: Share) -> u32 {
    let kind =
        if is_keyed { D3D11_RESOURCE_MISC_SHARED_KEYEDMUTEX } else { D3D11_RESOURCE_MISC_SHARED };
    let nt = if handle_type.is_nt() { D3D11_RESOURCE_MISC_SHARED_NTHANDLE.0 } else { 0 };
    (kind.0 | nt) as u32
}

impl Raw {
    pub fn create(context: &Context, shape: &Shape, share: Option<Share>) -> Result<Self> {
        let (has_10, has_11) = (
            context.level() >= D3D_FEATURE_LEVEL_10_0.0,
            context.level() >= D3D_FEATURE_LEVEL_11_0.0,
        );
        if share.is_some() && !has_10 {
            return Err(err!(Unsupported, "sharing needs feature level 10_0"));
        }
        if let Some(len) = shape.buffer_len()? {
            let mut desc = D3D11_BUFFER_DESC { ByteWidth: len, ..Default::default() };
            desc.BindFlags = D3D11_BIND_VERTEX_BUFFER.0 as u32;
            if has_10 {
                desc.BindFlags |= (D3D11_BIND_INDEX_BUFFER | D3D11_BIND_SHADER_RESOURCE).0 as u32;
            }
            if has_11 {
                desc.BindFlags |= D3D11_BIND_UNORDERED_ACCESS.0 as u32;
                desc.MiscFlags = D3D11_RESOURCE_MISC_BUFFER_ALLOW_RAW_VIEWS.0 as u32;
            }
            return context.create_buffer(&desc).map(Self::Buffer);
        }
        let (width, height) = shape.extent_within(if has_11 { 16_384 } else { 8192 })?;
        let desc = D3D11_TEXTURE2D_DESC {
            Width: width,
            Height: height,
            MipLevels: 1,
            ArraySize: 1,
            Format: shape.format(),
            SampleDesc: DXGI_SAMPLE_DESC { Count: 1, Quality: 0 },
            Usage: D3D11_USAGE_DEFAULT,
            BindFlags: bind_flags(shape.usage(share.is_some())),
            CPUAccessFlags: 0,
            MiscFlags: share.map_or(0, misc_flags),
        };
        context.create_texture(&desc).map(Self::Texture)
    }

    /// One like it that the CPU can read.
    fn staging(&self, context: &Context, shape: &Shape) -> Result<Self> {
        let (usage, read) = (D3D11_USAGE_STAGING, D3D11_CPU_ACCESS_READ.0 as u32);
        match self {
            Self::Texture(texture) => {
                let mut desc = desc_of(texture);
                (desc.Usage, desc.BindFlags, desc.CPUAccessFlags, desc.MiscFlags) =
                    (usage, 0, read, 0);
                context.create_texture(&desc).map(Self::Texture)
            }
            Self::Buffer(_) => {
                let mut desc =
                    D3D11_BUFFER_DESC { Usage: usage, CPUAccessFlags: read, ..Default::default() };
                desc.ByteWidth = shape.buffer_len()?.unwrap_or_default();
                context.create_buffer(&desc).map(Self::Buffer)
            }
        }
    }

    pub fn texture(&self) -> Option<&ID3D11Texture2D> {
        if let Self::Texture(texture) = self { Some(texture) } else { None }
    }

    fn resource(&self) -> &ID3D11Resource {
        match self {
            Self::Texture(texture) => texture,
            Self::Buffer(buffer) => buffer,
        }
    }
}

pub(super) struct Object11 {
    pub raw: Raw,
    shape: Shape,
    staging: Mutex<Option<Raw>>,
    main: Context,
    helper: Arc<HelperDevice>,
}

impl Object11 {
    pub fn new(main: &Context, helper: &Arc<HelperDevice>, shape: &Shape, raw: Raw) -> Self {
        let (main, helper) = (main.clone(), helper.clone());
        Self { raw, shape: *shape, staging: Mutex::new(None), main, helper }
    }
}

impl Object for Object11 {
    fn write(&self, from: &Rows<'_>) -> Result<()> {
        // A buffer may be longer than its contents.
        let (right, bottom) = self.shape.extent();
        let part = D3D11_BOX { right, bottom, back: 1, ..Default::default() };
        let part = self.raw.texture().is_none().then_some(&raw const part);
        from.in_one_block(&self.shape, |block, pitch| {
            // SAFETY: the block holds the object's shape, and is copied during the call.
            unsafe {
                self.main.immediate.UpdateSubresource(
                    self.raw.resource(),
                    0,
                    part,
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
            empty => empty.insert(self.raw.staging(&self.main, &self.shape)?),
        };
        // SAFETY: the two are alike, and the lock keeps other threads from the staging.
        unsafe { self.main.read(&self.shape, self.raw.resource(), staging.resource(), into) }
    }

    fn export(
        &self,
        handle_type: HandleType,
        attributes: &ExportAttributes,
    ) -> Result<NativeHandle> {
        export_texture(self.raw.resource(), handle_type, attributes)
    }

    fn readback(&self) -> Result<Box<dyn Readback>> {
        only_textures(Api::D3d11, &self.shape.desc)?;
        let handle_type = HandleType::D3d11Texture;
        let on_main =
            Raw::create(&self.main, &self.shape, Some(Share { handle_type, is_keyed: false }))?;
        let attributes = ExportAttributes::new(&CreateOptions::same_adapter())?;
        let handle = export_texture(on_main.resource(), handle_type, &attributes)?;
        let helper = self.helper.context()?;
        let on_helper = Raw::Texture(helper.open_texture(&handle)?);
        let staging = Mutex::new(on_helper.staging(&helper, &self.shape)?);
        let (source, shape, main) = (self.raw.clone(), self.shape, self.main.clone());
        Ok(Box::new(HelperReadback { source, on_main, on_helper, staging, shape, main, helper }))
    }

    fn keyed_mutex(&self) -> Option<IDXGIKeyedMutex> {
        let flag = D3D11_RESOURCE_MISC_SHARED_KEYEDMUTEX.0 as u32;
        self.raw.texture().filter(|it| desc_of(it).MiscFlags & flag != 0)?.cast().ok()
    }
}

/// A shared texture that the program's context copies into, and the helper device reads.
struct HelperReadback {
    source: Raw,
    on_main: Raw,
    on_helper: Raw,
    staging: Mutex<Raw>,
    shape: Shape,
    main: Context,
    helper: Context,
}

impl Readback for HelperReadback {
    fn start(&self) -> Result<()> {
        // SAFETY: the two are alike, and the context is protected.
        unsafe {
            self.main.immediate.CopyResource(self.on_main.resource(), self.source.resource())
        };
        Ok(())
    }

    fn end(&self, into: &RowsMut<'_>) -> Result<()> {
        // SAFETY: the two are alike, and the lock keeps other threads from the staging.
        unsafe {
            self.helper.read(
                &self.shape,
                self.on_helper.resource(),
                lock(&self.staging).resource(),
                into,
            )
        }
    }
}
