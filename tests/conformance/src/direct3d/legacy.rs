//! Direct3D 9 and 10: `ID3D10Device::OpenSharedResource`, and the restrictions on what it opens.

use std::ffi::c_void;
use std::ptr::{null, null_mut};
use std::sync::atomic::{AtomicI32, Ordering::SeqCst};

use crossfence::{
    Api, Buffer, BufferDesc, CreateOptions, ErrorKind, Format, NativeHandle, Route, Texture,
    TextureDesc,
};
use crossfence_d3d::{D3d9Device, D3d10Device};
use crossfence_testkit::{Parent, assert_same_bytes};
use windows::Win32::Foundation::*;
use windows::Win32::Graphics::Direct3D9::*;
use windows::Win32::Graphics::Direct3D10::*;
use windows::Win32::Graphics::Dxgi::Common::*;
use windows::Win32::Graphics::Dxgi::IDXGIResource;
use windows::core::{GUID, HRESULT, Interface};

use super::plain::{self, SHARED, out, texture_desc};
use super::stand_in::stand_in;
use super::textures::{KMT, native_of, same_adapter};
use super::{DESC, Stack, assert_fails, d3d11, device, enter, relay};
use crate::contents::{assert_filled, fill, pixels};

fn d3d10(parent: &mut Parent) -> D3d10Device {
    enter(parent);
    D3d10Device::new().unwrap()
}

fn desc10(misc_flags: u32) -> D3D10_TEXTURE2D_DESC {
    // SAFETY: the two structs have the same fields, and these flags the same values.
    unsafe { std::mem::transmute(texture_desc(misc_flags)) }
}

fn texture9(
    device: &D3d9Device,
    levels: u32,
    usage: i32,
    format: D3DFORMAT,
) -> (IDirect3DTexture9, HANDLE) {
    let (TextureDesc { width, height, .. }, mut shared) = (DESC, HANDLE::default());
    // What would not be shared is made unshared, as a driver may refuse it.
    let is_shared = (levels, usage) == (1, D3DUSAGE_RENDERTARGET);
    let handle = if is_shared { &raw mut shared } else { null_mut() };
    // SAFETY: the pointers outlive the call.
    let made = out(|made| unsafe {
        device.raw().CreateTexture(
            width,
            height,
            levels,
            usage as u32,
            format,
            D3DPOOL_DEFAULT,
            made,
            handle,
        )
    });
    (made.unwrap(), shared)
}

/// The exporter sends a KMT value, and stays until the opener has ended.
fn meet(exporter: (Api, fn(&mut Parent)), opener: (Api, fn(&mut Parent))) {
    let [mut exporter, mut opener] =
        [exporter, opener].map(|(api, role)| Stack::Sharing.spawn(api, role));
    relay(&mut exporter, &mut opener);
    opener.join();
    exporter.send("done");
    exporter.join();
}

fn open_in_d3d10(parent: &mut Parent) {
    let device = d3d10(parent);
    let texture = device.open_texture(&NativeHandle::kmt(KMT, parent.receive()).unwrap()).unwrap();
    assert_eq!((texture.desc(), texture.route().taken), (DESC, Route::Native));
    assert_filled(&texture, 1);
}

#[test]
fn d3d10_opens_a_plain_d3d10_texture() {
    let export: fn(&mut Parent) = |parent| {
        let device = d3d10(parent).raw().clone();
        let read = D3D10_CPU_ACCESS_READ.0 as u32;
        // SAFETY: the pixels are the texture's size.
        unsafe {
            let texture = device.CreateTexture2D(&desc10(SHARED), None).unwrap();
            device.UpdateSubresource(
                &texture,
                0,
                None,
                pixels(DESC, 1).as_ptr().cast(),
                DESC.width * 4,
                0,
            );
            // Reading it back is how a plain program waits for its GPU.
            let desc = D3D10_TEXTURE2D_DESC {
                Usage: D3D10_USAGE_STAGING,
                BindFlags: 0,
                CPUAccessFlags: read,
                ..desc10(0)
            };
            let staging = device.CreateTexture2D(&desc, None).unwrap();
            device.CopyResource(&staging, &texture);
            staging.Map(0, D3D10_MAP_READ, 0).unwrap();
            parent
                .send(texture.cast::<IDXGIResource>().unwrap().GetSharedHandle().unwrap().0 as u32)
                .expect("done");
        }
    };
    meet((Api::D3d10, export), (Api::D3d10, open_in_d3d10));
}

#[test]
fn d3d10_opens_a_plain_d3d9_texture() {
    let export: fn(&mut Parent) = |parent| {
        enter(parent);
        let device = D3d9Device::new().unwrap();
        let (raw, (texture, shared)) =
            (device.raw(), texture9(&device, 1, D3DUSAGE_RENDERTARGET, D3DFMT_A8B8G8R8));
        let mut locked = D3DLOCKED_RECT::default();
        // SAFETY: the surfaces are alike, and the rows are written while they are locked.
        unsafe {
            let staging = out(|made| {
                raw.CreateOffscreenPlainSurface(
                    DESC.width,
                    DESC.height,
                    D3DFMT_A8B8G8R8,
                    D3DPOOL_SYSTEMMEM,
                    made,
                    null_mut(),
                )
            })
            .unwrap();
            staging.LockRect(&mut locked, null(), 0).unwrap();
            for (row, y) in pixels(DESC, 1).chunks(DESC.width as usize * 4).zip(0..) {
                locked
                    .pBits
                    .offset(y * locked.Pitch as isize)
                    .copy_from(row.as_ptr().cast(), row.len());
            }
            staging.UnlockRect().unwrap();
            let surface = texture.GetSurfaceLevel(0).unwrap();
            raw.UpdateSurface(&staging, null(), &surface, null()).unwrap();
            raw.GetRenderTargetData(&surface, &staging).unwrap();
            staging.LockRect(&mut locked, null(), 0).unwrap();
        }
        parent.send(shared.0 as u32).expect("done");
    };
    meet((Api::D3d9, export), (Api::D3d10, open_in_d3d10));
}

/// The writer makes no call between its write and the reader's look.
#[test]
fn a_plain_d3d10_program_sees_what_each_version_has_written() {
    let export: fn(&mut Parent) = |parent| {
        let texture =
            Texture::create(&device(parent), DESC, &same_adapter().handle_type(KMT)).unwrap();
        fill(&texture, 1);
        parent.send(native_of(&texture).kmt_value().unwrap()).expect("done");
    };
    let open: fn(&mut Parent) = |parent| {
        let (device, value) = (d3d10(parent).raw().clone(), plain::kmt(parent.receive()));
        let read = D3D10_CPU_ACCESS_READ.0 as u32;
        let desc = D3D10_TEXTURE2D_DESC {
            Usage: D3D10_USAGE_STAGING,
            BindFlags: 0,
            CPUAccessFlags: read,
            ..desc10(0)
        };
        // SAFETY: the textures are alike, and the rows are read while they are mapped.
        let found = unsafe {
            let opened = out::<ID3D10Resource>(|made| {
                device.OpenSharedResource(
                    value,
                    &ID3D10Resource::IID,
                    Some(std::ptr::from_mut(made).cast()),
                )
            });
            let staging = device.CreateTexture2D(&desc, None).unwrap();
            device.CopyResource(&staging, &opened.unwrap());
            let mapped = staging.Map(0, D3D10_MAP_READ, 0).unwrap();
            plain::gather_rows(mapped.pData, mapped.RowPitch)
        };
        assert_same_bytes(&found, &pixels(DESC, 1), "our texture");
    };
    for api in [Api::D3d9, Api::D3d10, Api::D3d11] {
        meet((api, export), (Api::D3d10, open));
    }
}

#[test]
fn d3d10_names_the_restriction_that_a_texture_breaks() {
    Stack::Sharing.run(Api::D3d10, |parent| {
        let device = d3d10(parent);
        // SAFETY: the pointer outlives the call.
        let create = |desc| unsafe { device.raw().CreateTexture2D(&desc, None) }.unwrap();
        let (base, sampled) = (desc10(0), D3D10_BIND_SHADER_RESOURCE.0 as u32);
        let write = D3D10_CPU_ACCESS_WRITE.0 as u32;
        for (desc, words) in [
            (base, "D3D10_RESOURCE_MISC_SHARED"),
            (D3D10_TEXTURE2D_DESC { MipLevels: 2, ..base }, "one mip level"),
            (D3D10_TEXTURE2D_DESC { ArraySize: 2, ..base }, "one layer"),
            (
                D3D10_TEXTURE2D_DESC {
                    SampleDesc: DXGI_SAMPLE_DESC { Count: 4, Quality: 0 },
                    ..base
                },
                "multisampled",
            ),
            (
                D3D10_TEXTURE2D_DESC {
                    Usage: D3D10_USAGE_DYNAMIC,
                    BindFlags: sampled,
                    CPUAccessFlags: write,
                    ..base
                },
                "default usage",
            ),
        ] {
            let error = assert_fails(
                device.share_texture(&create(desc), &same_adapter()),
                ErrorKind::NotShareable,
                words,
            );
            assert_eq!(error.hresult(), E_INVALIDARG.0);
        }
        let buffer = Buffer::create(&device, BufferDesc::new(16), &same_adapter()).unwrap();
        assert!(buffer.route().to_string().contains("only 2D textures"), "{}", buffer.route());
        assert_fails(
            device.share_texture(device.buffer(&buffer).unwrap(), &same_adapter()),
            ErrorKind::NotShareable,
            "must be 2D",
        );

        let texture = create(desc10(SHARED));
        let description = device.share_texture(&texture, &same_adapter()).unwrap().description();
        assert_eq!((description.handle_type, description.resource), (Some(KMT), Some(DESC.into())));
    });
}

/// On Windows that is so of what `IDXGIDevice` creates. DXVK makes such a surface unshared.
#[test]
fn a_texture_without_the_flag_is_shared_if_the_driver_has_a_handle_for_it() {
    static VALUE: AtomicI32 = AtomicI32::new(0);
    unsafe extern "system" fn answer(_: *mut c_void, into: *mut HANDLE) -> HRESULT {
        // SAFETY: the argument is that of the real call.
        unsafe { into.write(plain::kmt(VALUE.load(SeqCst) as u32)) };
        S_OK
    }
    Stack::Sharing.run(Api::D3d10, |parent| {
        let device = d3d10(parent);
        let real = Texture::create(&device, DESC, &same_adapter()).unwrap();
        fill(&real, 1);
        VALUE.store(native_of(&real).kmt_value().unwrap() as i32, SeqCst);
        // SAFETY: the pointer outlives the call.
        let unflagged = unsafe { device.raw().CreateTexture2D(&desc10(0), None) }.unwrap();
        stand_in!(&unflagged.cast::<IDXGIResource>().unwrap(), GetSharedHandle, answer as _);
        let handle = device.share_texture(&unflagged, &same_adapter()).unwrap();
        assert_filled(&Texture::import(&device, &handle).unwrap(), 1);
    });
}

#[test]
fn d3d9_names_the_restriction_that_a_texture_breaks() {
    Stack::Sharing.run(Api::D3d9, |parent| {
        enter(parent);
        let (device, target) = (D3d9Device::new().unwrap(), D3DUSAGE_RENDERTARGET);
        let share = |levels, usage, format, options: CreateOptions| {
            let (texture, shared) = texture9(&device, levels, usage, format);
            device.share_texture(&texture, shared, &options)
        };
        for (levels, usage, format, words) in [
            (2, target, D3DFMT_A8B8G8R8, "one mip level"),
            (1, D3DUSAGE_DYNAMIC, D3DFMT_A8B8G8R8, "default usage"),
            (1, 0, D3DFMT_A8B8G8R8, "D3DUSAGE_RENDERTARGET"),
            (1, target, D3DFMT_A8R8G8B8, "Direct3D 10 cannot open"),
            (1, target, D3DFMT_A32B32G32R32F, "rgba8, rgb10a2 or rgba16f"),
        ] {
            assert_fails(
                share(levels, usage, format, same_adapter()),
                ErrorKind::NotShareable,
                words,
            );
        }
        for format in [D3DFMT_A8B8G8R8, D3DFMT_A2B10G10R10, D3DFMT_A16B16G16R16F] {
            share(1, target, format, same_adapter()).unwrap();
        }
        share(1, target, D3DFMT_A8R8G8B8, same_adapter().handle_type(KMT)).unwrap();

        let (raw, format, none) = (device.raw(), D3DFMT_A8B8G8R8, HANDLE::default());
        // SAFETY: the pointers outlive the calls.
        let (cube, surface, unshared) = unsafe {
            (
                out(|made| {
                    raw.CreateCubeTexture(
                        4,
                        1,
                        target as u32,
                        format,
                        D3DPOOL_DEFAULT,
                        made,
                        null_mut(),
                    )
                }),
                out(|made| {
                    raw.CreateRenderTarget(
                        4,
                        4,
                        format,
                        D3DMULTISAMPLE_4_SAMPLES,
                        0,
                        false,
                        made,
                        null_mut(),
                    )
                }),
                out(|made| {
                    raw.CreateTexture(
                        4,
                        4,
                        1,
                        target as u32,
                        format,
                        D3DPOOL_DEFAULT,
                        made,
                        null_mut(),
                    )
                }),
            )
        };
        let refuses = |resource: &IDirect3DResource9, words| {
            assert_fails(
                device.share_texture(resource, none, &same_adapter()),
                ErrorKind::NotShareable,
                words,
            );
        };
        refuses(&cube.unwrap(), "must be 2D");
        refuses(&surface.unwrap(), "multisampled");
        refuses(&unshared.unwrap(), "pSharedHandle");

        let bgra = Texture::create(&device, TextureDesc::new(4, 4, Format::Bgra8), &same_adapter())
            .unwrap();
        assert_eq!(bgra.route().taken, Route::Copied);
        assert!(bgra.route().to_string().contains("rgba8, rgb10a2 or rgba16f"), "{}", bgra.route());
    });
}

#[test]
fn dxvks_d3d9_is_kept_from_clearing_a_peers_texture() {
    super::require_wines_faults();
    Stack::Sharing.run(Api::D3d9, |parent| {
        let texture =
            Texture::create(&d3d11(parent), DESC, &same_adapter().handle_type(KMT)).unwrap();
        fill(&texture, 1);
        let opened = D3d9Device::new().unwrap().open_texture(&native_of(&texture), DESC);
        assert_fails(opened, ErrorKind::Unsupported, "loses the contents");
        assert_filled(&texture, 1);
    });
}

#[test]
fn each_answer_of_d3d10s_open_is_an_error_with_its_code() {
    static ANSWER: AtomicI32 = AtomicI32::new(0);
    unsafe extern "system" fn refuse(
        _: *mut c_void,
        _: HANDLE,
        _: *const GUID,
        _: *mut *mut c_void,
    ) -> HRESULT {
        HRESULT(ANSWER.load(SeqCst))
    }
    Stack::Sharing.run(Api::D3d10, |parent| {
        let (device, nothing) = (d3d10(parent), NativeHandle::kmt(KMT, 0x7FFF_FFF2).unwrap());
        let error = assert_fails(
            device.open_texture(&nothing),
            ErrorKind::InvalidHandle,
            "OpenSharedResource",
        );
        assert_eq!(error.native_code(), Some(E_INVALIDARG.0));

        stand_in!(device.raw(), OpenSharedResource, refuse as _);
        use ErrorKind::*;
        for (code, kind) in [
            (0x8007_0057_u32, InvalidHandle),
            (0x8876_086C, InvalidHandle),
            (0x8007_000E, OutOfMemory),
            (0x8000_4001, Unsupported),
            (0x8000_4005, Other),
            (0x8876_021C, Other),
            (0x8879_0001, TooManyObjects),
            (0x8879_0002, NotFound),
        ] {
            ANSWER.store(code as i32, SeqCst);
            let error = assert_fails(
                device.open_texture(&nothing),
                kind,
                "ID3D10Device::OpenSharedResource",
            );
            assert_eq!(error.native_code(), Some(code as i32));
        }
        for success in [S_OK, S_FALSE] {
            ANSWER.store(success.0, SeqCst);
            assert_fails(device.open_texture(&nothing), Unsupported, "gives no object");
        }
    });
}
