//! What a program does that has only Direct3D 11 and Win32.

use std::ffi::c_void;
use std::os::windows::io::{AsRawHandle, FromRawHandle, OwnedHandle};
use std::ptr::null_mut;

use crossfence_testkit::Parent;
use windows::Win32::Foundation::{DUPLICATE_SAME_ACCESS, DuplicateHandle, HANDLE};
use windows::Win32::Graphics::Direct3D11::*;
use windows::Win32::Graphics::Dxgi::Common::{DXGI_FORMAT_R8G8B8A8_UNORM, DXGI_SAMPLE_DESC};
use windows::Win32::System::LibraryLoader::{GetProcAddress, LoadLibraryA};
use windows::Win32::System::Threading::{GetCurrentProcess, OpenProcess, PROCESS_DUP_HANDLE};
use windows::core::{HRESULT, Interface, Result, s};

use super::DESC;

pub const SHARED: u32 = D3D11_RESOURCE_MISC_SHARED.0 as u32;
pub const KEYED: u32 = D3D11_RESOURCE_MISC_SHARED_KEYEDMUTEX.0 as u32;
pub const NT: u32 = D3D11_RESOURCE_MISC_SHARED_NTHANDLE.0 as u32;

pub fn out<T>(make: impl FnOnce(&mut Option<T>) -> Result<()>) -> Result<T> {
    let mut made = None;
    make(&mut made).map(|()| made.unwrap())
}

pub fn texture_desc(misc_flags: u32) -> D3D11_TEXTURE2D_DESC {
    D3D11_TEXTURE2D_DESC {
        Width: DESC.width,
        Height: DESC.height,
        MipLevels: 1,
        ArraySize: 1,
        Format: DXGI_FORMAT_R8G8B8A8_UNORM,
        SampleDesc: DXGI_SAMPLE_DESC { Count: 1, Quality: 0 },
        BindFlags: (D3D11_BIND_SHADER_RESOURCE | D3D11_BIND_RENDER_TARGET).0 as u32,
        MiscFlags: misc_flags,
        ..Default::default()
    }
}

pub struct Program {
    pub device: ID3D11Device,
    pub context: ID3D11DeviceContext,
}

impl Program {
    /// Linking to `d3d11.dll` would load Wine's into every test.
    pub fn with_flags(flags: D3D11_CREATE_DEVICE_FLAG) -> Self {
        type Null = *mut c_void;
        type Create = unsafe extern "system" fn(
            Null,
            i32,
            Null,
            u32,
            Null,
            u32,
            u32,
            &mut Option<ID3D11Device>,
            Null,
            Null,
        ) -> HRESULT;
        const HARDWARE: i32 = 1;
        // SAFETY: that is the function's type, and each null pointer is optional.
        let device = unsafe {
            let create: Create = std::mem::transmute(
                GetProcAddress(LoadLibraryA(s!("d3d11.dll")).unwrap(), s!("D3D11CreateDevice"))
                    .unwrap(),
            );
            let null = null_mut();
            out(|made| {
                create(null, HARDWARE, null, flags.0, null, 0, D3D11_SDK_VERSION, made, null, null)
                    .ok()
            })
        };
        Self::on(&device.unwrap())
    }

    pub fn start(parent: &mut Parent) -> Self {
        super::enter(parent);
        Self::with_flags(Default::default())
    }

    pub fn on(device: &ID3D11Device) -> Self {
        // SAFETY: there are no arguments.
        Self { device: device.clone(), context: unsafe { device.GetImmediateContext() }.unwrap() }
    }

    pub fn texture(&self, desc: &D3D11_TEXTURE2D_DESC) -> Result<ID3D11Texture2D> {
        // SAFETY: the pointers outlive the call.
        out(|made| unsafe { self.device.CreateTexture2D(desc, None, Some(made)) })
    }

    pub fn fence(&self, flags: D3D11_FENCE_FLAG) -> ID3D11Fence {
        // SAFETY: the pointer outlives the call.
        out(|made| unsafe { self.device5().CreateFence(0, flags, made) }).unwrap()
    }

    pub fn device5(&self) -> ID3D11Device5 {
        self.device.cast().unwrap()
    }

    pub fn signal(&self, fence: &ID3D11Fence, value: u64) {
        // SAFETY: the fence is this device's.
        unsafe {
            self.context.cast::<ID3D11DeviceContext4>().unwrap().Signal(fence, value).unwrap();
            self.context.Flush();
        }
    }

    pub fn wait(&self, fence: &ID3D11Fence, value: u64) {
        // SAFETY: the fence is this device's.
        unsafe { self.context.cast::<ID3D11DeviceContext4>().unwrap().Wait(fence, value) }.unwrap();
    }

    pub fn write(&self, texture: &ID3D11Texture2D, pixels: &[u8]) {
        assert_eq!(pixels.len() as u64, DESC.packed_len());
        // SAFETY: the pixels are the texture's size.
        unsafe {
            self.context.UpdateSubresource(
                texture,
                0,
                None,
                pixels.as_ptr().cast(),
                DESC.width * 4,
                0,
            )
        };
    }

    pub fn read(&self, texture: &ID3D11Texture2D) -> Vec<u8> {
        let read = D3D11_CPU_ACCESS_READ.0 as u32;
        let desc = D3D11_TEXTURE2D_DESC {
            Usage: D3D11_USAGE_STAGING,
            BindFlags: 0,
            CPUAccessFlags: read,
            ..texture_desc(0)
        };
        let (staging, mut mapped) =
            (self.texture(&desc).unwrap(), D3D11_MAPPED_SUBRESOURCE::default());
        // SAFETY: the two textures are alike, and the rows are read while they are mapped.
        unsafe {
            self.context.CopyResource(&staging, texture);
            self.context.Map(&staging, 0, D3D11_MAP_READ, 0, Some(&mut mapped)).unwrap();
            let pixels = gather_rows(mapped.pData, mapped.RowPitch);
            self.context.Unmap(&staging, 0);
            pixels
        }
    }
}

/// # Safety
///
/// A texture of [`DESC`] is mapped there.
pub unsafe fn gather_rows(start: *const c_void, pitch: u32) -> Vec<u8> {
    // SAFETY: the caller's promise.
    let row = |y| unsafe {
        std::slice::from_raw_parts(
            start.cast::<u8>().add((y * pitch) as usize),
            DESC.width as usize * 4,
        )
    };
    (0..DESC.height).flat_map(row).copied().collect()
}

/// Tells another process, through the parent, where to take a copy of an NT handle from.
pub fn offer(parent: &mut Parent, handle: *mut c_void) {
    parent.send(format_args!("{} {}", std::process::id(), handle as usize));
}

pub fn take(parent: &mut Parent) -> OwnedHandle {
    let line = parent.receive::<String>();
    let (pid, value) = line.split_once(' ').unwrap();
    let (value, mut copy) = (HANDLE(value.parse::<usize>().unwrap() as _), HANDLE::default());
    // SAFETY: each call makes a handle, which is then owned.
    unsafe {
        let process = OpenProcess(PROCESS_DUP_HANDLE, false, pid.parse().unwrap()).unwrap();
        let _closed_on_drop = OwnedHandle::from_raw_handle(process.0);
        DuplicateHandle(
            process,
            value,
            GetCurrentProcess(),
            &mut copy,
            0,
            false,
            DUPLICATE_SAME_ACCESS,
        )
        .unwrap();
        OwnedHandle::from_raw_handle(copy.0)
    }
}

pub fn raw(handle: &impl AsRawHandle) -> HANDLE {
    HANDLE(handle.as_raw_handle())
}

pub fn kmt(value: u32) -> HANDLE {
    HANDLE(value as i32 as isize as _)
}
