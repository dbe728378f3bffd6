//! Textures and buffers.

use std::ptr::{null, null_mut};
use std::sync::Mutex;

use crossfence::internal::backend::ExportAttributes;
use crossfence::{HandleType, NativeHandle, Result};
use windows::Win32::Foundation::HANDLE;
use windows::Win32::Graphics::Direct3D9::*;

use super::driver::{KMT, Multithreaded};
use super::formats;
use crate::driver::Object;
use crate::error::{During, err, out};
use crate::handles::take;
use crate::lock;
use crate::rows::{Rows, RowsMut};
use crate::shape::Shape;

pub(super) struct Texture9 {
    pub raw: Multithreaded<IDirect3DTexture9>,
    surface: Multithreaded<IDirect3DSurface9>,
    format: D3DFORMAT,
    /// A dynamic texture is locked itself. A render target is copied to and from `staging`.
    is_dynamic: bool,
    staging: Mutex<Option<Multithreaded<IDirect3DSurface9>>>,
    /// Whether `A8R8G8B8` stands in for `A8B8G8R8`.
    is_swapped: bool,
    shared: isize,
    shape: Shape,
    device: Multithreaded<IDirect3DDevice9Ex>,
}

impl Texture9 {
    pub fn new(
        device: &Multithreaded<IDirect3DDevice9Ex>,
        shape: &Shape,
        raw: IDirect3DTexture9,
        (format, usage): (D3DFORMAT, i32),
        shared: HANDLE,
    ) -> Result<Self> {
        Ok(Self {
            // SAFETY: every texture has this level.
            surface: Multithreaded(unsafe { raw.GetSurfaceLevel(0) }.during("GetSurfaceLevel")?),
            raw: Multithreaded(raw),
            format,
            is_dynamic: usage == D3DUSAGE_DYNAMIC,
            staging: Mutex::new(None),
            is_swapped: format != formats::from_dxgi(shape.format())?,
            shared: shared.0 as isize,
            shape: *shape,
            device: device.clone(),
        })
    }

    pub fn handle(&self) -> Result<NativeHandle> {
        // SAFETY: a KMT value is not closed.
        unsafe { take(KMT, "IDirect3DDevice9::CreateTexture", Ok(HANDLE(self.shared as _))) }
    }

    /// Runs `work` with the surface that the CPU can lock, while no other thread can use that.
    fn with_lockable(&self, work: impl FnOnce(&IDirect3DSurface9) -> Result<()>) -> Result<()> {
        let (width, height) = self.shape.extent();
        match &mut *lock(&self.staging) {
            _ if self.is_dynamic => work(&self.surface),
            Some(staging) => work(staging),
            empty => {
                // SAFETY: the pointer outlives the call.
                let made = out(|made| unsafe {
                    self.device.CreateOffscreenPlainSurface(
                        width,
                        height,
                        self.format,
                        D3DPOOL_SYSTEMMEM,
                        made,
                        null_mut(),
                    )
                });
                work(empty.insert(Multithreaded(made.during("CreateOffscreenPlainSurface")?)))
            }
        }
    }

    /// # Safety
    ///
    /// `surface` has this texture's shape, and `flags` allow what `work` does.
    unsafe fn locked(
        &self,
        surface: &IDirect3DSurface9,
        flags: i32,
        work: impl FnOnce(&RowsMut<'_>),
    ) -> Result<()> {
        let mut locked = D3DLOCKED_RECT::default();
        // SAFETY: the caller's promise, and the rows are used only while they are locked.
        unsafe {
            surface
                .LockRect(&mut locked, null(), flags as u32)
                .during("IDirect3DSurface9::LockRect")?;
            work(&RowsMut::mapped(&self.shape, locked.pBits.cast(), locked.Pitch as u32));
            surface.UnlockRect().during("IDirect3DSurface9::UnlockRect")
        }
    }

    fn copy(&self, from: &Rows<'_>, into: &RowsMut<'_>) {
        if self.is_swapped {
            from.copy_swapping_red_and_blue(into);
        } else {
            from.copy_to(into);
        }
    }
}

impl Object for Texture9 {
    fn write(&self, from: &Rows<'_>) -> Result<()> {
        // SAFETY: the two surfaces are alike.
        self.with_lockable(|lockable| unsafe {
            self.locked(lockable, 0, |rows| self.copy(from, rows))?;
            if self.is_dynamic {
                return Ok(());
            }
            self.device
                .UpdateSurface(lockable, null(), &*self.surface, null())
                .during("UpdateSurface")
        })
    }

    fn read(&self, into: &RowsMut<'_>) -> Result<()> {
        // SAFETY: the two surfaces are alike, and the locked rows are only read.
        self.with_lockable(|lockable| unsafe {
            if !self.is_dynamic {
                self.device
                    .GetRenderTargetData(&*self.surface, lockable)
                    .during("GetRenderTargetData")?;
            }
            self.locked(lockable, D3DLOCK_READONLY, |rows| self.copy(rows, into))
        })
    }

    fn export(&self, _: HandleType, _: &ExportAttributes) -> Result<NativeHandle> {
        self.handle()
    }
}

pub(super) struct Buffer9 {
    pub raw: Multithreaded<IDirect3DVertexBuffer9>,
    shape: Shape,
}

impl Buffer9 {
    pub fn create(device: &IDirect3DDevice9Ex, shape: &Shape, len: u32) -> Result<Self> {
        // SAFETY: the pointer outlives the call.
        let made = out(|made| unsafe {
            device.CreateVertexBuffer(len, 0, 0, D3DPOOL_DEFAULT, made, null_mut())
        });
        Ok(Self {
            raw: Multithreaded(made.during("IDirect3DDevice9::CreateVertexBuffer")?),
            shape: *shape,
        })
    }

    /// # Safety
    ///
    /// `flags` allow what `work` does.
    unsafe fn locked(&self, flags: i32, work: impl FnOnce(&RowsMut<'_>)) -> Result<()> {
        let mut start = null_mut();
        // SAFETY: the whole buffer is locked while its bytes are used.
        unsafe {
            self.raw.Lock(0, 0, &mut start, flags as u32).during("IDirect3DVertexBuffer9::Lock")?;
            work(&RowsMut::mapped(&self.shape, start.cast(), 0));
            self.raw.Unlock().during("IDirect3DVertexBuffer9::Unlock")
        }
    }
}

impl Object for Buffer9 {
    fn write(&self, from: &Rows<'_>) -> Result<()> {
        // SAFETY: the lock allows writing.
        unsafe { self.locked(0, |rows| from.copy_to(rows)) }
    }

    fn read(&self, into: &RowsMut<'_>) -> Result<()> {
        // SAFETY: the locked bytes are only read.
        unsafe { self.locked(D3DLOCK_READONLY, |rows| rows.copy_to(into)) }
    }

    fn export(&self, _: HandleType, _: &ExportAttributes) -> Result<NativeHandle> {
        Err(err!(Unsupported, "d3d9 shares only 2D textures"))
    }
}
