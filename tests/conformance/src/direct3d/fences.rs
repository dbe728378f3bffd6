//! `ID3D11Fence::CreateSharedHandle`, and fences to and from programs that have only Direct3D.

use std::ffi::c_void;
use std::os::windows::io::AsRawHandle;
use std::sync::atomic::{AtomicI32, Ordering::SeqCst};
use std::sync::{Mutex, OnceLock};

use crossfence::{
    Api, CreateOptions, DeviceFence, ErrorKind, Fence, Handle, HandleType, NativeHandle, Result,
    Route, Sharing, Texture,
};
use crossfence_d3d::D3d11Device;
use crossfence_testkit::{LONG, Parent, assert_same_bytes, eventually, unique_name};
use windows::Win32::Foundation::*;
use windows::Win32::Graphics::Direct3D11::*;
use windows::Win32::Graphics::Dxgi::*;
use windows::Win32::Security::{
    IsValidSecurityDescriptor, PSECURITY_DESCRIPTOR, SECURITY_ATTRIBUTES,
};
use windows::core::{HRESULT, Interface, PCWSTR};

use super::plain::{self, NT, Program, SHARED, out, texture_desc};
use super::stand_in::stand_in;
use super::{DESC, Stack, assert_fails, d3d11, relay};
use crate::contents::{assert_filled, fill, pixels};

type Export = unsafe extern "system" fn(
    *mut c_void,
    *const SECURITY_ATTRIBUTES,
    u32,
    PCWSTR,
    *mut HANDLE,
) -> HRESULT;

fn native() -> CreateOptions {
    CreateOptions::same_adapter().route(Route::Native)
}

fn named(device: &D3d11Device, name: &str) -> Result<DeviceFence> {
    DeviceFence::create(device, &native().name(name))
}

#[test]
fn only_a_fence_that_was_created_shared_has_a_handle() {
    Stack::Sharing.run(Api::D3d11, |parent| {
        let device = d3d11(parent);
        let share = |flags| device.share_fence(&Program::on(device.raw()).fence(flags), &native());
        let error = assert_fails(
            share(D3D11_FENCE_FLAG_NONE),
            ErrorKind::NotShareable,
            "FENCE_FLAG_SHARED",
        );
        assert_eq!(error.hresult(), E_INVALIDARG.0);
        for flags in [
            D3D11_FENCE_FLAG_SHARED,
            D3D11_FENCE_FLAG_SHARED | D3D11_FENCE_FLAG_SHARED_CROSS_ADAPTER,
        ] {
            let handle = share(flags).unwrap();
            assert_eq!(handle.description().handle_type, Some(HandleType::D3d12Fence));
            assert!(handle.native_sync().unwrap().handle.object().is_some());
        }
        let unshared =
            DeviceFence::create(&device, &CreateOptions::new(Sharing::Unshared)).unwrap();
        assert_fails(unshared.handle(), ErrorKind::NotShareable, "no handle");
    });
}

#[test]
fn the_driver_is_given_all_access_the_name_and_no_inheritance() {
    static REAL: OnceLock<Export> = OnceLock::new();
    /// The access, the name, whether the handle is inherited, and whether the descriptor is valid.
    type Call = (u32, Option<String>, bool, bool);
    static CALLS: Mutex<Vec<Call>> = Mutex::new(Vec::new());
    unsafe extern "system" fn spy(
        this: *mut c_void,
        security: *const SECURITY_ATTRIBUTES,
        access: u32,
        name: PCWSTR,
        into: *mut HANDLE,
    ) -> HRESULT {
        // SAFETY: the arguments are those of the real call.
        unsafe {
            let text = (!name.is_null()).then(|| name.to_string().unwrap());
            let descriptor = PSECURITY_DESCRIPTOR((*security).lpSecurityDescriptor);
            let is_valid = IsValidSecurityDescriptor(descriptor).as_bool();
            CALLS.lock().unwrap().push((
                access,
                text,
                (*security).bInheritHandle.as_bool(),
                is_valid,
            ));
            REAL.get().unwrap()(this, security, access, name, into)
        }
    }
    Stack::Sharing.run(Api::D3d11, |parent| {
        let device = d3d11(parent);
        let any = Program::on(device.raw()).fence(D3D11_FENCE_FLAG_SHARED);
        REAL.set(stand_in!(&any, CreateSharedHandle, spy as Export)).unwrap();
        let name = format!(r"Global\{} ünï/cödé", unique_name("fence"));
        let fences =
            [DeviceFence::create(&device, &native()).unwrap(), named(&device, &name).unwrap()];
        let expected = [None, Some(name)].map(|name| (GENERIC_ALL.0, name, false, true));
        assert_eq!(*CALLS.lock().unwrap(), expected);
        for fence in fences {
            let (handle, mut flags) = (fence.handle().unwrap(), 0);
            let object = handle.native_sync().unwrap().handle.object().unwrap();
            // SAFETY: the handle is open.
            unsafe { GetHandleInformation(plain::raw(&object), &mut flags) }.unwrap();
            assert_eq!(flags & HANDLE_FLAG_INHERIT.0, 0);
        }
    });
}

#[test]
fn a_name_has_a_limit_a_case_and_a_prefix() {
    Stack::Sharing.run(Api::D3d11, |parent| {
        let (device, name) = (d3d11(parent), unique_name("fence"));
        let longest = format!("{name:x<260}");
        let _longest = named(&device, &longest).unwrap();
        Fence::open(&longest).unwrap();
        for bad in [format!("{longest}x"), format!("{name}\0x"), format!(r"Local\{name}\x")] {
            let error = named(&device, &bad).unwrap_err();
            assert_eq!(
                (error.kind(), error.hresult()),
                (ErrorKind::InvalidArgument, DXGI_ERROR_INVALID_CALL.0)
            );
        }
        let names = [
            name.clone(),
            name.to_uppercase(),
            format!(r"Global\{name}"),
            format!(r"Local\{name} /*?"),
        ];
        let fences = names.each_ref().map(|name| named(&device, name).unwrap());
        fences.iter().zip(1..).for_each(|(fence, value)| fence.signal(value).unwrap());
        assert_eq!(names.map(|name| Fence::open(name).unwrap().value()), [1, 2, 3, 4]);
        assert_eq!(Fence::open(format!(r"Local\{name}")).unwrap().value(), 1);
    });
}

#[test]
fn a_taken_name_is_refused_whatever_holds_it() {
    Stack::Sharing.run(Api::D3d11, |parent| {
        let (device, name) = (d3d11(parent), unique_name("fence"));
        let texture = || Texture::create(&device, DESC, &native().name(&name));
        let is_taken = |error: crossfence::Error| {
            assert_eq!(
                (error.kind(), error.hresult()),
                (ErrorKind::NameTaken, DXGI_ERROR_NAME_ALREADY_EXISTS.0)
            );
        };
        let fence = named(&device, &name).unwrap();
        is_taken(named(&device, &name).unwrap_err());
        is_taken(texture().unwrap_err());
        drop(fence);
        let _texture = texture().unwrap();
        is_taken(named(&device, &name).unwrap_err());
    });
}

#[test]
fn each_refusal_of_the_driver_keeps_its_code() {
    static ANSWER: AtomicI32 = AtomicI32::new(0);
    unsafe extern "system" fn refuse(
        _: *mut c_void,
        _: *const SECURITY_ATTRIBUTES,
        _: u32,
        _: PCWSTR,
        _: *mut HANDLE,
    ) -> HRESULT {
        HRESULT(ANSWER.load(SeqCst))
    }
    Stack::Sharing.run(Api::D3d11, |parent| {
        let device = d3d11(parent);
        let any = Program::on(device.raw()).fence(D3D11_FENCE_FLAG_SHARED);
        stand_in!(&any, CreateSharedHandle, refuse as Export);
        for (code, kind) in [
            (DXGI_ERROR_INVALID_CALL, ErrorKind::InvalidArgument),
            (DXGI_ERROR_NAME_ALREADY_EXISTS, ErrorKind::NameTaken),
            (E_ACCESSDENIED, ErrorKind::AccessDenied),
            (E_OUTOFMEMORY, ErrorKind::OutOfMemory),
            (DXGI_ERROR_DEVICE_REMOVED, ErrorKind::DeviceLost),
            (E_NOTIMPL, ErrorKind::Unsupported),
        ] {
            ANSWER.store(code.0, SeqCst);
            let name = unique_name("fence");
            let error =
                assert_fails(named(&device, &name), kind, "ID3D11Fence::CreateSharedHandle");
            assert_eq!((error.hresult(), error.native_code()), (code.0, Some(code.0)));
            assert_fails(Handle::open(name), ErrorKind::NotFound, "");
        }
        ANSWER.store(S_OK.0, SeqCst);
        assert_fails(
            DeviceFence::create(&device, &native()),
            ErrorKind::Unsupported,
            "gives no handle",
        );
    });
}

fn meet(ours: fn(&mut Parent), plain: fn(&mut Parent), we_export: bool) {
    let [mut ours, mut plain] = [ours, plain].map(|role| Stack::Sharing.spawn(Api::D3d11, role));
    let (exporter, opener) =
        if we_export { (&mut ours, &mut plain) } else { (&mut plain, &mut ours) };
    relay(exporter, opener);
    relay(exporter, opener);
    // The exporter draws only once the opener's queue waits, so that the fence is what orders them.
    relay(opener, exporter);
    relay(exporter, opener);
    ours.join();
    plain.join();
}

#[test]
fn a_plain_program_opens_our_fence_and_texture() {
    let ours: fn(&mut Parent) = |parent| {
        let device = d3d11(parent);
        let (fence, texture) = (
            DeviceFence::create(&device, &native()).unwrap(),
            Texture::create(&device, DESC, &native()).unwrap(),
        );
        let handles = (fence.handle().unwrap(), texture.handle().unwrap());
        for native in [
            &handles.0.native_sync().unwrap().handle,
            &handles.1.native_memory().unwrap().allocations()[0].handle,
        ] {
            plain::offer(parent, native.object().unwrap().as_raw_handle());
        }
        parent.expect("waiting");
        fill(&texture, 1);
        fence.queue_signal(1).unwrap();
        // Only the driver's fence hears of a plain program's signal.
        Program::on(device.raw()).wait(device.fence(&fence).unwrap(), 2);
        assert_filled(&texture, 2);
        parent.send("done");
    };
    let plain: fn(&mut Parent) = |parent| {
        let program = Program::start(parent);
        let (device, fence, texture) =
            (program.device5(), plain::take(parent), plain::take(parent));
        // SAFETY: the handles are open.
        let (fence, texture) = unsafe {
            (
                out(|made| device.OpenSharedFence(plain::raw(&fence), made)).unwrap(),
                device.OpenSharedResource1(plain::raw(&texture)).unwrap(),
            )
        };
        program.wait(&fence, 1);
        parent.send("waiting");
        assert_same_bytes(&program.read(&texture), &pixels(DESC, 1), "our texture");
        program.write(&texture, &pixels(DESC, 2));
        program.signal(&fence, 2);
        parent.expect("done");
    };
    meet(ours, plain, true);
}

#[test]
fn we_open_a_plain_programs_fence_and_texture() {
    let plain: fn(&mut Parent) = |parent| {
        let program = Program::start(parent);
        let (fence, texture) = (
            program.fence(D3D11_FENCE_FLAG_SHARED),
            program.texture(&texture_desc(SHARED | NT)).unwrap(),
        );
        let resource = texture.cast::<IDXGIResource1>().unwrap();
        // SAFETY: there are no pointers.
        unsafe {
            plain::offer(parent, fence.CreateSharedHandle(None, GENERIC_ALL.0, None).unwrap().0);
            plain::offer(parent, resource.CreateSharedHandle(None, GENERIC_ALL.0, None).unwrap().0);
        }
        parent.expect("waiting");
        program.write(&texture, &pixels(DESC, 1));
        program.signal(&fence, 1);
        // SAFETY: there are no arguments.
        eventually("we signal", || unsafe { fence.GetCompletedValue() } == 2);
        assert_same_bytes(&program.read(&texture), &pixels(DESC, 2), "the plain program's texture");
        parent.send("done");
    };
    let ours: fn(&mut Parent) = |parent| {
        let device = d3d11(parent);
        let fence = NativeHandle::new(HandleType::D3d12Fence, plain::take(parent)).unwrap();
        let texture = NativeHandle::new(HandleType::D3d11Texture, plain::take(parent)).unwrap();
        assert_fails(device.open_fence(&texture), ErrorKind::InvalidHandle, "d3d11-texture");
        let (fence, texture) =
            (device.open_fence(&fence).unwrap(), device.open_texture(&texture).unwrap());
        assert_eq!((texture.desc(), texture.route().taken), (DESC, Route::Native));
        let program = Program::on(device.raw());
        program.wait(&fence, 1);
        parent.send("waiting");
        assert_filled(&texture, 1);
        fill(&texture, 2);
        program.signal(&fence, 2);
        device.finish(LONG).unwrap();
        parent.expect("done");
    };
    meet(ours, plain, false);
}
