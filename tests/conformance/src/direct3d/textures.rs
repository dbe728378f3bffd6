//! Direct3D 11's textures by KMT value, NT handle and name, and stacks that cannot share.

use std::ffi::c_void;
use std::mem::ManuallyDrop;
use std::os::windows::io::{FromRawHandle, OwnedHandle};
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use crossfence::{
    Api, CreateOptions, DeviceFence, ErrorKind, Format, Handle, HandleType, NativeAllocation,
    NativeHandle, NativeMemory, Route, Texture, TextureDesc,
};
use crossfence_d3d::{D3d9Device, D3d10Device, D3d11Device, D3d12Device, Plane};
use crossfence_testkit::{Parent, is_wine, unique_name};
use windows::Win32::Foundation::*;
use windows::Win32::Graphics::Direct3D11::*;
use windows::Win32::Graphics::Dxgi::Common::{
    DXGI_FORMAT_NV12, DXGI_FORMAT_R8_UNORM, DXGI_FORMAT_R8G8_UNORM,
};
use windows::Win32::Graphics::Dxgi::DXGI_ERROR_INVALID_CALL;
use windows::core::{GUID, HRESULT, Interface, PCWSTR};

use super::plain::{self, KEYED, NT, Program, SHARED, texture_desc};
use super::stand_in::stand_in;
use super::{DESC, Stack, assert_fails, d3d11, device, enter};
use crate::contents::{assert_filled, fill};

pub const KMT: HandleType = HandleType::D3d11TextureKmt;

pub fn same_adapter() -> CreateOptions {
    CreateOptions::same_adapter()
}

pub fn native_of(texture: &Texture) -> NativeHandle {
    texture.handle().unwrap().native_memory().unwrap().allocations()[0].handle.try_clone().unwrap()
}

#[test]
fn each_kind_of_handle_takes_its_own_call_or_is_named() {
    Stack::Sharing.run(Api::D3d11, |parent| {
        let (eleven, ten) = (d3d11(parent), D3d10Device::new().unwrap());
        let [nt, kmt] = [HandleType::D3d11Texture, KMT].map(|handle_type| {
            let texture =
                Texture::create(&eleven, DESC, &same_adapter().handle_type(handle_type)).unwrap();
            fill(&texture, handle_type as u64);
            assert_filled(&eleven.open_texture(&native_of(&texture)).unwrap(), handle_type as u64);
            texture
        });
        assert_fails(ten.open_texture(&native_of(&nt)), ErrorKind::Unsupported, "is an NT handle");
        assert_fails(
            Texture::import(&ten, &nt.handle().unwrap()),
            ErrorKind::Unsupported,
            "is an NT handle",
        );
        let nine = D3d9Device::new().unwrap();
        assert_fails(
            nine.open_texture(&native_of(&nt), DESC),
            ErrorKind::Unsupported,
            "is an NT handle",
        );

        let value = plain::kmt(native_of(&kmt).kmt_value().unwrap());
        // SAFETY: this is the mistake under test, and the value is never closed.
        let mistaken = unsafe { OwnedHandle::from_raw_handle(value.0) };
        let mistaken =
            ManuallyDrop::new(NativeHandle::new(HandleType::D3d11Texture, mistaken).unwrap());
        let error = assert_fails(
            eleven.open_texture(&mistaken),
            ErrorKind::InvalidHandle,
            "is a KMT value",
        );
        assert_eq!(error.hresult(), DXGI_ERROR_INVALID_CALL.0);
    });
}

#[test]
fn the_flags_of_a_texture_decide_its_handle() {
    Stack::Sharing.run(Api::D3d11, |parent| {
        let device = d3d11(parent);
        let create = |flags| Program::on(device.raw()).texture(&texture_desc(flags));
        for flags in [NT, SHARED | KEYED, SHARED | KEYED | NT] {
            assert_eq!(create(flags).unwrap_err().code(), E_INVALIDARG);
        }
        assert_fails(
            device.share_texture(&create(0).unwrap(), &same_adapter()),
            ErrorKind::NotShareable,
            "MISC_SHARED",
        );
        for flags in [SHARED, KEYED, SHARED | NT, KEYED | NT] {
            let texture = create(flags).unwrap();
            let handle = device.share_texture(&texture, &same_adapter()).unwrap();
            let expected = if flags & NT == 0 { KMT } else { HandleType::D3d11Texture };
            assert_eq!(handle.description().handle_type, Some(expected));
            let opened = Texture::import(&device, &handle).unwrap();
            assert_eq!(device.has_keyed_mutex(&opened), flags & KEYED != 0);
        }
    });
}

#[test]
fn a_texture_that_is_not_as_described_is_refused() {
    Stack::Sharing.run(Api::D3d11, |parent| {
        let device = d3d11(parent);
        let texture = Texture::create(&device, DESC, &same_adapter()).unwrap();
        for lie in
            [TextureDesc::new(4096, 77, Format::Rgba8), TextureDesc::new(333, 77, Format::Rgba32F)]
        {
            let memory =
                NativeMemory::new(vec![NativeAllocation::new(native_of(&texture), 0)]).unwrap();
            let handle =
                Handle::from_native_memory(lie, memory, device.adapter().clone(), &same_adapter());
            assert_fails(
                Texture::import(&device, &handle.unwrap()),
                ErrorKind::InvalidHandle,
                "holds 333x77",
            );
        }
        let other = D3d11Device::new().unwrap();
        assert_fails(other.texture(&texture), ErrorKind::InvalidArgument, "another device");
        assert_fails(
            other.share_texture(device.texture(&texture).unwrap(), &same_adapter()),
            ErrorKind::InvalidArgument,
            "another",
        );
        let alone = Program::with_flags(D3D11_CREATE_DEVICE_SINGLETHREADED);
        assert_fails(
            D3d11Device::adopt(&alone.device),
            ErrorKind::InvalidArgument,
            "SINGLETHREADED",
        );
    });
}

/// Checks the planes of NV12, and tells whether one texture holds both.
fn are_joined<T: PartialEq>(planes: Vec<Plane<'_, T>>, desc: TextureDesc) -> bool {
    let facts: Vec<_> = planes.iter().map(|it| (it.format, it.width, it.height)).collect();
    let chroma = (DXGI_FORMAT_R8G8_UNORM, desc.width.div_ceil(2), desc.height.div_ceil(2));
    assert_eq!(facts, [(DXGI_FORMAT_R8_UNORM, desc.width, desc.height), chroma]);
    let are_joined = planes[0].texture == planes[1].texture;
    assert_eq!((planes[0].slice, planes[1].slice), (0, are_joined.into()));
    are_joined
}

#[test]
fn two_planes_are_given_whether_they_lie_in_one_texture_or_in_two() {
    const EVEN: TextureDesc = TextureDesc::new(64, 48, Format::Nv12);
    const ODD: TextureDesc = TextureDesc::new(63, 47, Format::Nv12);
    macro_rules! is_one_texture {
        ($device:expr, $desc:expr) => {{
            let device = &$device;
            let texture = Texture::create(device, $desc, &CreateOptions::any_adapter()).unwrap();
            let are_joined = are_joined(device.planes(&texture).unwrap(), $desc);
            assert_eq!(device.texture(&texture).is_ok(), are_joined);
            are_joined
        }};
    }
    Stack::Sharing.run(Api::D3d11, |parent| {
        let eleven = d3d11(parent);
        // SAFETY: any format may be asked about.
        let support = unsafe { eleven.raw().CheckFormatSupport(DXGI_FORMAT_NV12) };
        let has_nv12 = support.is_ok_and(|it| it & D3D11_FORMAT_SUPPORT_TEXTURE2D.0 as u32 != 0);
        assert_eq!(is_one_texture!(eleven, EVEN), has_nv12);
        if is_wine() {
            assert!(has_nv12, "without NV12 in DXVK, no test has two planes in one texture");
        }
        assert!(!is_one_texture!(eleven, ODD));
        assert!(!is_one_texture!(D3d10Device::new().unwrap(), EVEN));
        assert!(!is_one_texture!(D3d9Device::new().unwrap(), EVEN));
    });
    Stack::Wine.run(Api::D3d12, |parent| {
        enter(parent);
        assert!(!is_one_texture!(D3d12Device::new().unwrap(), ODD));
    });
}

#[test]
fn a_name_is_opened_for_reading_and_writing() {
    static HANDLE_OF_NAME: AtomicUsize = AtomicUsize::new(0);
    static ASKED: Mutex<Option<(String, u32)>> = Mutex::new(None);
    unsafe extern "system" fn by_name(
        this: *mut c_void,
        name: PCWSTR,
        access: u32,
        iid: *const GUID,
        into: *mut *mut c_void,
    ) -> HRESULT {
        // SAFETY: the arguments are those of the real call.
        unsafe {
            *ASKED.lock().unwrap() = Some((name.to_string().unwrap(), access));
            let open =
                ID3D11Device1::from_raw_borrowed(&this).unwrap().vtable().OpenSharedResource1;
            open(this, HANDLE(HANDLE_OF_NAME.load(SeqCst) as _), iid, into)
        }
    }
    Stack::Sharing.run(Api::D3d11, |parent| {
        let device = d3d11(parent);
        let named = NativeHandle::named(HandleType::D3d11Texture, r"Global\picture").unwrap();
        // DXVK ignores the names of driver objects.
        if crossfence_layer_rig::is_wine() {
            let error = assert_fails(
                device.open_texture(&named),
                ErrorKind::Unsupported,
                "OpenSharedResourceByName",
            );
            assert_eq!(error.hresult(), E_NOTIMPL.0);
        } else {
            let name = unique_name("picture");
            let texture = Texture::create(&device, DESC, &same_adapter().name(&name)).unwrap();
            fill(&texture, 2);
            let named = NativeHandle::named(HandleType::D3d11Texture, &name).unwrap();
            assert_filled(&device.open_texture(&named).unwrap(), 2);
        }

        let texture = Texture::create(&device, DESC, &same_adapter()).unwrap();
        fill(&texture, 1);
        let handle = native_of(&texture);
        HANDLE_OF_NAME.store(plain::raw(&handle.object().unwrap()).0 as usize, SeqCst);
        stand_in!(
            &device.raw().cast::<ID3D11Device1>().unwrap(),
            OpenSharedResourceByName,
            by_name as _
        );
        assert_filled(&device.open_texture(&named).unwrap(), 1);
        assert_eq!(*ASKED.lock().unwrap(), Some((r"Global\picture".into(), 0x8000_0001)));
    });
}

#[test]
fn where_sharing_is_missing_the_route_says_so() {
    super::require_wines_faults();
    let role: fn(&mut Parent) = |parent| {
        let device = device(parent);
        let texture = Texture::create(&device, DESC, &same_adapter()).unwrap();
        assert_eq!(
            (texture.route().taken, texture.handle().unwrap().description().handle_type),
            (Route::Copied, None)
        );
        let reason = format!("this {} cannot share rgba8 textures", device.api());
        assert!(texture.route().to_string().contains(&reason), "{}", texture.route());
        assert_fails(
            Texture::create(&device, DESC, &same_adapter().route(Route::Native)),
            ErrorKind::Unsupported,
            &reason,
        );
        let fence = DeviceFence::create(&device, &same_adapter()).unwrap();
        assert_eq!(fence.route().taken, Route::Mapped);
        parent.send(fence.route());
    };
    for (stack, api, reason) in [
        (Stack::Wine, Api::D3d9, "has no fences"),
        (Stack::Wine, Api::D3d10, "has no fences"),
        (Stack::Wine, Api::D3d11, "ID3D11Device5"),
        (Stack::Wine, Api::D3d12, "CreateSharedHandle gave 0x80004001"),
        (Stack::DxvkAlone, Api::D3d9, "has no fences"),
        (Stack::DxvkAlone, Api::D3d11, "VK_KHR_external_semaphore_win32"),
    ] {
        let mut peer = stack.spawn(api, role);
        let route = peer.receive::<String>();
        assert!(route.contains(reason), "{api} on {stack:?}: {route}");
        peer.join();
    }
}

#[test]
fn dxvk_alone_is_not_asked_to_share_the_programs_own_objects() {
    super::require_wines_faults();
    Stack::DxvkAlone.run(Api::D3d11, |parent| {
        let device = d3d11(parent);
        let program = Program::on(device.raw());
        let fence = device.share_fence(&program.fence(D3D11_FENCE_FLAG_SHARED), &same_adapter());
        assert_fails(fence, ErrorKind::Unsupported, "DXVK");
        let texture = program.texture(&texture_desc(SHARED)).unwrap();
        assert_fails(
            device.share_texture(&texture, &same_adapter()),
            ErrorKind::Unsupported,
            "cannot share",
        );
    });
}
