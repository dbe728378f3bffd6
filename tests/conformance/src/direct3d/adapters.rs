//! `IDXGIFactory2::GetSharedResourceAdapterLuid`, and what stands in for it.

use std::ffi::c_void;
use std::sync::atomic::{AtomicI32, AtomicU64, AtomicUsize, Ordering::SeqCst};

use crossfence::{Api, CreateOptions, ErrorKind, Handle, HandleType, NativeHandle, Texture};
use crossfence_d3d::{D3d10Device, D3d11Device, dxgi};
use crossfence_testkit::{Parent, unique_name};
use windows::Win32::Foundation::{E_INVALIDARG, E_NOTIMPL, HANDLE, LUID};
use windows::Win32::Graphics::Dxgi::{DXGI_ERROR_INVALID_CALL, IDXGIFactory2};
use windows::core::HRESULT;

use super::stand_in::stand_in;
use super::textures::native_of;
use super::{DESC, Stack, assert_fails, d3d11, enter, plain, relay};
use crate::contents::{assert_filled, fill};

fn factory(device: &D3d11Device) -> IDXGIFactory2 {
    // SAFETY: there are no arguments.
    unsafe { dxgi::find(device.adapter()).unwrap().GetParent() }.unwrap()
}

/// Under Wine the call is not implemented, as on Windows 7.
#[test]
fn a_handle_leads_to_its_adapter_and_a_device_there() {
    let export: fn(&mut Parent) = |parent| {
        let (device, name) = (d3d11(parent), unique_name("texture"));
        let texture =
            Texture::create(&device, DESC, &CreateOptions::same_adapter().name(&name)).unwrap();
        fill(&texture, 1);
        let native = native_of(&texture);
        let raw = plain::raw(&native.object().unwrap());
        if crossfence_testkit::is_wine() {
            // SAFETY: the handle is open.
            let answer = unsafe { factory(&device).GetSharedResourceAdapterLuid(raw) };
            assert_eq!(answer.unwrap_err().code(), E_NOTIMPL);
        }
        plain::offer(parent.send(name).send(device.adapter().luid.unwrap()), raw.0);
        parent.expect("done");
    };
    let open: fn(&mut Parent) = |parent| {
        enter(parent);
        let (ours, luid) = (Handle::open(parent.receive::<String>()).unwrap(), parent.receive());
        let strangers = NativeHandle::new(HandleType::D3d11Texture, plain::take(parent)).unwrap();
        let adapter = dxgi::adapter_of_native(&strangers).unwrap();
        assert_eq!((adapter.luid, dxgi::adapter_of(&ours).unwrap().luid), (Some(luid), Some(luid)));
        assert_filled(
            &D3d11Device::on_adapter(&adapter).unwrap().open_texture(&strangers).unwrap(),
            1,
        );

        let nothing = NativeHandle::kmt(HandleType::D3d11TextureKmt, 0x7FFF_FFF2).unwrap();
        assert_fails(
            dxgi::adapter_of_native(&nothing),
            ErrorKind::InvalidHandle,
            "no adapter opens",
        );
    };
    let [mut exporter, mut opener] =
        [export, open].map(|role| Stack::Sharing.spawn(Api::D3d11, role));
    (0..3).for_each(|_| relay(&mut exporter, &mut opener));
    opener.join();
    exporter.send("done");
    exporter.join();
}

static ANSWER: AtomicI32 = AtomicI32::new(0);
static ANSWERED_LUID: AtomicU64 = AtomicU64::new(0);
static ASKED_OF: AtomicUsize = AtomicUsize::new(0);

unsafe extern "system" fn answer(_: *mut c_void, handle: HANDLE, into: *mut LUID) -> HRESULT {
    let luid = ANSWERED_LUID.load(SeqCst);
    ASKED_OF.store(handle.0 as usize, SeqCst);
    // SAFETY: the argument is that of the real call.
    unsafe { into.write(LUID { LowPart: luid as u32, HighPart: (luid >> 32) as i32 }) };
    HRESULT(ANSWER.load(SeqCst))
}

#[test]
fn dxgis_answer_is_followed() {
    Stack::Sharing.run(Api::D3d11, |parent| {
        let device = d3d11(parent);
        let texture = Texture::create(&device, DESC, &CreateOptions::same_adapter()).unwrap();
        let (native, luid) = (native_of(&texture), device.adapter().luid.unwrap());
        stand_in!(&factory(&device), GetSharedResourceAdapterLuid, answer as _);

        ANSWERED_LUID.store(luid, SeqCst);
        assert_eq!(dxgi::adapter_of_native(&native).unwrap(), *device.adapter());
        assert_eq!(ASKED_OF.load(SeqCst), plain::raw(&native.object().unwrap()).0 as usize);

        // Only the upper half differs. The handle would open, so only asking first can refuse it.
        ANSWERED_LUID.store(luid ^ 1 << 63, SeqCst);
        let words = format!("{:#x}", luid ^ 1 << 63);
        assert_fails(dxgi::adapter_of(&texture.handle().unwrap()), ErrorKind::WrongAdapter, &words);
        let error = assert_fails(device.open_texture(&native), ErrorKind::WrongAdapter, &words);
        assert_eq!(error.hresult(), E_INVALIDARG.0);

        ANSWER.store(DXGI_ERROR_INVALID_CALL.0, SeqCst);
        let error = assert_fails(
            dxgi::adapter_of_native(&native),
            ErrorKind::InvalidHandle,
            "GetSharedResourceAdapterLuid",
        );
        assert_eq!(
            (error.hresult(), error.native_code()),
            (DXGI_ERROR_INVALID_CALL.0, Some(DXGI_ERROR_INVALID_CALL.0))
        );
    });
}

#[test]
fn an_adapter_is_known_by_its_luid_and_not_its_name() {
    Stack::Sharing.run(Api::D3d11, |parent| {
        let device = d3d11(parent);
        let (mut renamed, mut stale) = (device.adapter().clone(), device.adapter().clone());
        renamed.name = "another name".into();
        assert_eq!(D3d10Device::on_adapter(&renamed).unwrap().adapter(), device.adapter());
        stale.luid = stale.luid.map(|luid| luid ^ 1 << 40);
        assert_fails(D3d11Device::on_adapter(&stale), ErrorKind::WrongAdapter, "reboot");

        let texture = Texture::create(&device, DESC, &CreateOptions::same_adapter()).unwrap();
        let memory = crossfence::NativeMemory::new(vec![crossfence::NativeAllocation::new(
            native_of(&texture),
            0,
        )]);
        stale.name = "another adapter".into();
        let elsewhere = Handle::from_native_memory(
            DESC,
            memory.unwrap(),
            stale,
            &CreateOptions::same_adapter(),
        );
        let error = assert_fails(
            Texture::import(&device, &elsewhere.unwrap()),
            ErrorKind::WrongAdapter,
            "another adapter",
        );
        assert!(error.to_string().contains(&device.adapter().name), "{error}");
    });
}
