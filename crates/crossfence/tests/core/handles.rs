use crossfence::ErrorKind::*;
use crossfence::{
    Access, Buffer, BufferDesc, CreateOptions, Device, DeviceFence, DrmModifier, Fence, Handle,
    HandleType, KeyedMutex, Kind, NativeAllocation, NativeHandle, NativeMemory, NativeSync,
    OsObject, Route, Sender, SenderOptions, SyncKind, Texture,
};
use crossfence_testkit::{LONG, Peer, unique_name};

use crate::support::*;

/// A texture that holds picture 1.
pub fn painted(options: &CreateOptions) -> Texture {
    let texture = Texture::create(&Device::cpu(), SMALL, options).unwrap();
    texture.write(&picture(SMALL, 1)).unwrap();
    texture
}

#[track_caller]
pub fn assert_painted(handle: &Handle) -> Texture {
    let texture = Texture::import(&Device::cpu(), handle).unwrap();
    assert_eq!(texture.route().taken, Route::Mapped);
    assert_eq!(texture.to_vec().unwrap(), picture(SMALL, 1));
    texture
}

fn plain_file() -> OsObject {
    std::fs::File::open(std::env::current_exe().unwrap()).unwrap().into()
}

pub fn unpack(packed: &OsObject) -> crossfence::Result<Handle> {
    #[cfg(unix)]
    let packed = std::os::fd::AsFd::as_fd(packed);
    #[cfg(windows)]
    let packed = std::os::windows::io::AsHandle::as_handle(packed);
    Handle::unpack(packed)
}

#[test]
fn one_handle_imports_many_times_also_into_its_exporter() {
    let (device, name) = (Device::cpu(), unique_name("texture"));
    let texture = Texture::create(&device, SMALL, &named(&name)).unwrap();
    texture.write(&picture(SMALL, 1)).unwrap();
    let own = Texture::import(&device, &texture.handle().unwrap()).unwrap();
    for _ in 0..2 {
        let mut peer = Peer::spawn(|parent| {
            let handle = Handle::open(parent.receive::<String>()).unwrap();
            drop(assert_painted(&handle));
            let imports = [(); 20].map(|()| assert_painted(&handle));
            drop(handle);
            imports[0].write(&picture(SMALL, 2)).unwrap();
            assert!(imports.iter().all(|it| it.to_vec().unwrap() == picture(SMALL, 2)));
        });
        peer.send(&name);
        peer.join();
        assert_eq!(own.to_vec().unwrap(), picture(SMALL, 2));
        own.write(&picture(SMALL, 1)).unwrap();
    }
}

#[test]
fn a_handle_opens_only_as_its_own_kind() {
    let (device, options) = (Device::cpu(), CreateOptions::any_adapter());
    let handles = [
        Fence::create(&options).unwrap().handle(),
        KeyedMutex::create(&options).unwrap().handle(),
        painted(&options).handle(),
        Buffer::create(&device, BufferDesc::new(1), &options).unwrap().handle(),
    ];
    for handle in handles.map(Result::unwrap) {
        for (kind, result) in [
            (Kind::Fence, Fence::import(&handle).map(drop)),
            (Kind::KeyedMutex, KeyedMutex::import(&handle).map(drop)),
            (Kind::Texture, Texture::import(&device, &handle).map(drop)),
            (Kind::Buffer, Buffer::import(&device, &handle).map(drop)),
        ] {
            if kind == handle.kind() {
                result.unwrap();
                continue;
            }
            let error = fails(result, InvalidHandle);
            error.saying(&format!("is a {}, not a {kind}", handle.kind()));
            assert_eq!(error.with_hresult(DXGI_ERROR_INVALID_CALL).vk_result(), -1_000_072_003);
        }
    }
}

#[test]
fn a_child_inherits_what_is_bequeathed_once() {
    let options = CreateOptions::any_adapter();
    let (texture, fence) = (painted(&options), Fence::create(&options).unwrap());
    let handles = [texture.handle().unwrap().to_read_only().unwrap(), fence.handle().unwrap()];
    let peer = Peer::spawn_with(
        |command| {
            let bequests = handles.map(|handle| handle.bequeath(command).unwrap());
            command.env("TEXTURE", bequests[0].token()).env("FENCE", bequests[1].token());
            bequests
        },
        |_| {
            let inherit = |variable| Handle::inherit(&std::env::var(variable).unwrap());
            assert_eq!(assert_painted(&inherit("TEXTURE").unwrap()).access(), Access::Read);
            Fence::import(&inherit("FENCE").unwrap()).unwrap().signal(3).unwrap();
            fails(inherit("FENCE"), InvalidHandle);
        },
    );
    peer.join();
    assert_eq!(fence.wait(3, LONG).unwrap(), 3);
}

#[test]
fn a_token_used_in_its_own_process_closes_nothing_of_the_bequests() {
    Peer::spawn(|_| {
        let handle = painted(&CreateOptions::any_adapter()).handle().unwrap();
        let bequest = handle.bequeath(&mut std::process::Command::new("child")).unwrap();
        let before = crossfence_testkit::open_handles();
        match Handle::inherit(bequest.token()) {
            refused if cfg!(windows) => _ = fails(refused, InvalidHandle),
            taken => {
                drop(assert_painted(&taken.unwrap()));
                assert_eq!(crossfence_testkit::open_handles(), before);
            }
        }
    })
    .join();
}

#[test]
fn a_bad_token_is_refused() {
    for token in ["", "0", "0:0", "-1:5", "1:", "99999999999999999999:1", "\0"] {
        fails(Handle::inherit(token), InvalidHandle);
    }
}

#[test]
fn a_packed_handle_keeps_its_object_and_unpacks_many_times() {
    let packed = painted(&CreateOptions::any_adapter()).handle().unwrap().pack().unwrap();
    for _ in 0..3 {
        assert_painted(&unpack(&packed).unwrap());
    }
    fails(unpack(&plain_file()), InvalidHandle).with_hresult(DXGI_ERROR_INVALID_CALL);
}

#[test]
fn a_packed_handle_is_no_signaller() {
    let fence = Fence::create(&CreateOptions::any_adapter()).unwrap();
    let packed = fence.handle().unwrap().pack().unwrap();
    let reader = Fence::import(&fence.handle().unwrap().to_read_only().unwrap()).unwrap();
    drop(fence);
    fails(reader.wait(1, LONG), Abandoned);
    Fence::import(&unpack(&packed).unwrap()).unwrap().signal(1).unwrap();
    assert_eq!(reader.wait(1, POLL).unwrap(), 1);
}

#[test]
fn kmt_values_and_os_handles_are_not_taken_for_each_other() {
    for value in [0x4000_0002, 0x8000_0042, 0xC000_0002] {
        let handle = NativeHandle::kmt(HandleType::D3d11TextureKmt, value).unwrap();
        assert_eq!(handle.try_clone().unwrap().kmt_value(), Some(value));
        assert!(handle.object().is_none());
    }
    for value in [0, 0x1F4, 0x3FFF_FFFC] {
        fails(NativeHandle::kmt(HandleType::D3d11TextureKmt, value), InvalidHandle).saying("NT");
    }
    fails(NativeHandle::kmt(HandleType::D3d11Texture, 0x4000_0002), InvalidHandle);
    fails(NativeHandle::new(HandleType::OpaqueWin32Kmt, plain_file()), InvalidHandle).saying("KMT");
}

#[test]
fn native_memory_is_checked_before_any_driver_sees_it() {
    let allocation = |handle_type, offset| {
        let handle = NativeHandle::kmt(handle_type, 0x4000_0002).unwrap();
        let mut allocation = NativeAllocation::new(handle, 4096);
        allocation.offset = offset;
        allocation
    };
    let wrap = |allocations| {
        let (adapter, options) = (Device::cpu().adapter().clone(), CreateOptions::same_adapter());
        Handle::from_native_memory(SMALL, NativeMemory::new(allocations)?, adapter, &options)
    };
    let (kmt, other) = (HandleType::OpaqueWin32Kmt, HandleType::D3d11TextureKmt);
    fails(wrap(vec![]), InvalidArgument);
    fails(wrap(vec![NativeAllocation::new(NativeHandle::signalled(), 1)]), InvalidHandle);
    fails(wrap(vec![allocation(kmt, 0), allocation(other, 0)]), InvalidHandle).saying("types");
    fails(wrap(vec![allocation(kmt, 0), allocation(kmt, 0)]), InvalidHandle).saying("2 alloc");
    fails(wrap(vec![allocation(kmt, 4096)]), InvalidHandle).saying("offset 4096");

    let handle = wrap(vec![allocation(kmt, 0)]).unwrap();
    fails(handle.to_read_only(), Unsupported);
    fails(Texture::import(&Device::cpu(), &handle), Unsupported);
}

#[test]
fn no_demand_is_dropped_in_silence() {
    let (cpu, any, kmt) = (Device::cpu(), CreateOptions::any_adapter, HandleType::OpaqueWin32Kmt);
    for options in [
        any().handle_type(kmt).route(Route::Copied),
        any().dma_buf(&[DrmModifier::LINEAR]).route(Route::Mapped),
        any().dma_buf(&[DrmModifier::LINEAR]).handle_type(kmt),
    ] {
        fails(Texture::create(&cpu, SMALL, &options), InvalidArgument);
        fails(DeviceFence::create(&cpu, &options), InvalidArgument);
    }
    let options = SenderOptions::new().dma_buf(&[DrmModifier::LINEAR]).handle_type(kmt);
    fails(Sender::with_options(&cpu, unique_name("stream"), SMALL, &options), InvalidArgument);

    let wrap = |options: CreateOptions| {
        let handle = || NativeHandle::kmt(kmt, 0x4000_0002).unwrap();
        let memory = NativeMemory::new(vec![NativeAllocation::new(handle(), 4096)]).unwrap();
        let sync = NativeSync::new(SyncKind::Timeline, handle());
        [
            Handle::from_native_memory(SMALL, memory, cpu.adapter().clone(), &options),
            Handle::from_native_sync(sync, cpu.adapter().clone(), &options),
        ]
    };
    assert!(wrap(CreateOptions::same_adapter().handle_type(kmt)).iter().all(Result::is_ok));
    for options in [any().route(Route::Mapped), any().handle_type(HandleType::D3d11TextureKmt)] {
        wrap(options).into_iter().for_each(|it| _ = fails(it, Unsupported).saying("demanded"));
    }
}
