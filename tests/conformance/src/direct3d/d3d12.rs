//! Direct3D 12's sharing. Wine has none, so there its three calls are stood in for, within one
//! process: a handle is a section that holds the object's address.

use std::ffi::c_void;

use crossfence::{
    Api, Buffer, BufferDesc, CreateOptions, DeviceFence, ErrorKind, Format, Handle, HandleType,
    NativeHandle, Route, Texture, TextureDesc,
};
use crossfence_d3d::D3d12Device;
use crossfence_testkit::{LONG, Parent, SHORT, unique_name};
use windows::Win32::Foundation::{E_INVALIDARG, GENERIC_ALL, HANDLE, INVALID_HANDLE_VALUE, S_OK};
use windows::Win32::Graphics::Direct3D12::*;
use windows::Win32::Security::SECURITY_ATTRIBUTES;
use windows::Win32::System::Memory::*;
use windows::core::{GUID, HRESULT, IUnknown, Interface, PCWSTR};

use super::plain::out;
use super::stand_in::stand_in;
use super::{DESC, Stack, assert_fails, enter};
use crate::contents::{assert_filled, fill};

unsafe extern "system" fn export(
    _: *mut c_void,
    object: *mut c_void,
    security: *const SECURITY_ATTRIBUTES,
    access: u32,
    name: PCWSTR,
    into: *mut HANDLE,
) -> HRESULT {
    assert_eq!(access, GENERIC_ALL.0);
    // SAFETY: the arguments are those of the real call. The view and the reference are never freed.
    unsafe {
        *into =
            CreateFileMappingW(INVALID_HANDLE_VALUE, Some(security), PAGE_READWRITE, 0, 8, name)
                .unwrap();
        let view = MapViewOfFile(*into, FILE_MAP_WRITE, 0, 0, 8).Value;
        view.cast::<IUnknown>().write(IUnknown::from_raw_borrowed(&object).unwrap().clone());
    }
    S_OK
}

unsafe extern "system" fn open(
    _: *mut c_void,
    handle: HANDLE,
    iid: *const GUID,
    into: *mut *mut c_void,
) -> HRESULT {
    // SAFETY: the arguments are those of the real call, and a section is one of `export`'s.
    unsafe {
        let view = MapViewOfFile(handle, FILE_MAP_READ, 0, 0, 8).Value;
        view.cast::<IUnknown>().as_ref().map_or(E_INVALIDARG, |object| object.query(iid, into))
    }
}

unsafe extern "system" fn look_up(
    _: *mut c_void,
    name: PCWSTR,
    access: u32,
    into: *mut HANDLE,
) -> HRESULT {
    assert_eq!(access, GENERIC_ALL.0);
    // SAFETY: the arguments are those of the real call.
    unsafe { OpenFileMappingW(FILE_MAP_READ.0, false, name).map(|found| *into = found).into() }
}

/// Under Wine, which has none, makes sharing work within one device.
pub fn stand_in_for_sharing(device: &ID3D12Device) {
    if crossfence_layer_rig::is_wine() {
        stand_in!(device, CreateSharedHandle, export as _);
        stand_in!(device, OpenSharedHandle, open as _);
        stand_in!(device, OpenSharedHandleByName, look_up as _);
    }
}

/// Two queues of one device.
fn two_devices(parent: &mut Parent) -> (D3d12Device, D3d12Device) {
    enter(parent);
    let first = D3d12Device::new().unwrap();
    stand_in_for_sharing(first.raw());
    // SAFETY: the pointer outlives the call.
    let queue = unsafe { first.raw().CreateCommandQueue(&Default::default()) }.unwrap();
    (first, D3d12Device::adopt(&queue).unwrap())
}

#[test]
fn resources_and_fences_open_by_handle_and_by_name() {
    Stack::Wine.run(Api::D3d12, |parent| {
        let ((first, second), name) = (two_devices(parent), unique_name("d3d12"));
        let native = || CreateOptions::same_adapter().route(Route::Native);
        for desc in [DESC, TextureDesc::new(5, 3, Format::Nv12)] {
            let texture = Texture::create(&first, desc, &native()).unwrap();
            fill(&texture, 1);
            assert_eq!(
                texture.handle().unwrap().description().handle_type,
                Some(HandleType::D3d12Resource)
            );
            assert_filled(&Texture::import(&second, &texture.handle().unwrap()).unwrap(), 1);
        }
        let texture = Texture::create(&first, DESC, &native().name(&name)).unwrap();
        fill(&texture, 2);
        let named = |handle_type, name: &str| NativeHandle::named(handle_type, name).unwrap();
        assert_filled(&second.open_texture(&named(HandleType::D3d12Resource, &name)).unwrap(), 2);
        assert_fails(
            second.open_resource(&named(HandleType::D3d12Resource, "no such name")),
            ErrorKind::NotFound,
            "ByName",
        );

        let name = unique_name("d3d12");
        let fence = DeviceFence::create(&first, &native().name(&name)).unwrap();
        let opened =
            DeviceFence::import_by(&second, &fence.handle().unwrap(), Route::Native).unwrap();
        opened.queue_wait(3).unwrap();
        assert_eq!(second.finish(SHORT).unwrap_err().kind(), ErrorKind::Timeout);
        fence.queue_signal(3).unwrap();
        second.finish(LONG).unwrap();
        let raw = second.open_fence(&named(HandleType::D3d12Fence, &name)).unwrap();
        // SAFETY: there are no arguments.
        crossfence_testkit::eventually(
            "the fence is at 3",
            || unsafe { raw.GetCompletedValue() } == 3,
        );
    });
}

#[test]
fn heaps_are_shared_under_their_rules() {
    Stack::Wine.run(Api::D3d12, |parent| {
        let (first, second) = two_devices(parent);
        let options = CreateOptions::same_adapter().handle_type(HandleType::D3d12Heap);
        let buffer = Buffer::create(&first, BufferDesc::new(4099), &options).unwrap();
        fill(&buffer, 1);
        assert_filled(&Buffer::import(&second, &buffer.handle().unwrap()).unwrap(), 1);

        let heap = |kind, flags| -> ID3D12Heap {
            let (properties, flags) = (
                D3D12_HEAP_PROPERTIES { Type: kind, ..Default::default() },
                flags | D3D12_HEAP_FLAG_ALLOW_ONLY_BUFFERS,
            );
            let desc = D3D12_HEAP_DESC {
                SizeInBytes: 1 << 16,
                Properties: properties,
                Alignment: 0,
                Flags: flags,
            };
            // SAFETY: the pointers outlive the call.
            out(|made| unsafe { first.raw().CreateHeap(&desc, made) }).unwrap()
        };
        let (shared, any) = (D3D12_HEAP_FLAG_SHARED, CreateOptions::any_adapter());
        for (kind, flags, words) in [
            (D3D12_HEAP_TYPE_UPLOAD, D3D12_HEAP_FLAG_NONE, "CPU"),
            (D3D12_HEAP_TYPE_DEFAULT, D3D12_HEAP_FLAG_NONE, "D3D12_HEAP_FLAG_SHARED"),
            (D3D12_HEAP_TYPE_DEFAULT, shared, "SHARED_CROSS_ADAPTER"),
        ] {
            assert_fails(
                first.share_heap(&heap(kind, flags), &any),
                ErrorKind::NotShareable,
                words,
            );
        }

        let crossing = heap(D3D12_HEAP_TYPE_DEFAULT, shared | D3D12_HEAP_FLAG_SHARED_CROSS_ADAPTER);
        let handle = first.share_heap(&crossing, &any).unwrap();
        let ours = Buffer::import(&first, &handle).unwrap();
        fill(&ours, 2);
        let from_elsewhere = |options| {
            let native =
                handle.native_memory().unwrap().allocations()[0].handle.try_clone().unwrap();
            let memory = crossfence::NativeMemory::new(vec![crossfence::NativeAllocation::new(
                native,
                1 << 16,
            )]);
            let mut adapter = first.adapter().clone();
            adapter.luid = adapter.luid.map(|luid| luid + 1);
            Buffer::import(
                &second,
                &Handle::from_native_memory(ours.desc(), memory.unwrap(), adapter, options)
                    .unwrap(),
            )
        };
        assert_filled(&from_elsewhere(&any).unwrap(), 2);
        assert_fails(
            from_elsewhere(&CreateOptions::same_adapter()),
            ErrorKind::WrongAdapter,
            "adapter",
        );
    });
}
