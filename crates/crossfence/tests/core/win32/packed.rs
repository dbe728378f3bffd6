//! Packed handles, inheritance and duplication.

use std::ptr::null;

use crossfence::ErrorKind::*;
use crossfence::internal::layer::{HandleExt, PackAs};
use crossfence::{Access, Buffer, BufferDesc, Fence};
use crossfence_testkit::{LONG, Peer, SHORT, noise, open_handles, unique_name};
use windows::Win32::Foundation::{DUPLICATE_SAME_ACCESS, DuplicateHandle, GetHandleInformation};
use windows::Win32::Security::SECURITY_ATTRIBUTES;
use windows::Win32::System::Memory::SEC_RESERVE;
use windows::Win32::System::Threading::{CreateEventW, GetCurrentProcess};

use super::*;
use crate::handles::{assert_painted, painted, unpack};
use crate::support::*;

const GENERIC_ALL: u32 = 0x1000_0000;

fn take_from(peer: &mut Peer) -> OwnedHandle {
    let (theirs, mut ours) = (HANDLE(peer.receive::<usize>() as _), HANDLE::default());
    // SAFETY: the call makes a handle.
    let made = unsafe {
        DuplicateHandle(
            raw(&*peer),
            theirs,
            GetCurrentProcess(),
            &mut ours,
            0,
            false,
            DUPLICATE_SAME_ACCESS,
        )
    };
    own(made.map(|()| ours)).unwrap()
}

fn pack_as(name: Option<&str>, attributes: *const SECURITY_ATTRIBUTES) -> CreateOptions {
    // SAFETY: the callers' attributes are null or live.
    unsafe { CreateOptions::any_adapter().pack_as(name.map(wide).as_deref(), attributes.cast()) }
}

#[test]
fn a_packed_handle_outlives_its_maker_and_works_on_in_a_child_that_inherits_it() {
    let mut maker = Peer::spawn(|parent| {
        let options = CreateOptions::any_adapter();
        let (fence, texture) = (Fence::create(&options).unwrap(), painted(&options));
        fence.signal(3).unwrap();
        let packed = [fence.handle(), texture.handle()].map(|it| it.unwrap().pack().unwrap());
        packed.iter().for_each(|it| _ = parent.send(raw(it).0 as usize));
        parent.expect("taken");
    });
    let (fence, texture) = (take_from(&mut maker), take_from(&mut maker));
    maker.send("taken");
    maker.join();
    for _ in 0..3 {
        assert_painted(&unpack(&texture).unwrap());
        assert_eq!(Fence::import(&unpack(&fence).unwrap()).unwrap().value(), 3);
    }

    let fence = Fence::import(&unpack(&fence).unwrap()).unwrap();
    let mut child = Peer::spawn_with(
        |command| {
            let packed = fence.handle().unwrap().pack_with(GENERIC_ALL, true).unwrap();
            command.env("FENCE", (raw(&packed).0 as usize).to_string());
            packed
        },
        |parent| {
            let value: usize = std::env::var("FENCE").unwrap().parse().unwrap();
            let fence =
                Fence::import(&unpack(&own(Ok(HANDLE(value as _))).unwrap()).unwrap()).unwrap();
            parent.send("waiting");
            fence.signal(fence.wait(4, FOREVER).unwrap() + 1).unwrap();
            parent.stay();
        },
    );
    let_fall_asleep(&mut child);
    fence.signal(4).unwrap();
    assert_eq!(fence.wait(5, LONG).unwrap(), 5);
    child.kill();
    fails(fence.wait(6, LONG), Abandoned);
}

#[test]
fn the_access_mask_decides_what_a_packed_handle_allows() {
    let handle = Fence::create(&CreateOptions::any_adapter()).unwrap().handle().unwrap();
    for (mask, access) in [
        (GENERIC_ALL, Access::ReadWrite),
        (0x8000_0001, Access::ReadWrite),
        (0x0010_0002, Access::ReadWrite),
        (0x8000_0000, Access::Read),
        (0x0010_0000, Access::Read),
    ] {
        let (packed, mut flags) = (handle.pack_with(mask, false).unwrap(), 1);
        assert_eq!(unpack(&packed).unwrap().access(), access, "{mask:#x}");
        // SAFETY: the handle is open.
        unsafe { GetHandleInformation(raw(&packed), &mut flags) }.unwrap();
        assert_eq!(flags, 0);
    }
}

#[test]
fn a_packed_name_is_the_handles_own_and_lasts_as_long() {
    let name = unique_name("packed");
    let options = pack_as(Some(&name), null());
    let fence = Fence::create(&options).unwrap();
    fence.signal(9).unwrap();
    let packed = fence.handle().unwrap().pack().unwrap();
    fails(fence.handle().unwrap().pack_kmt(), Unsupported);
    drop(fence);
    fails(Fence::create(&options), NameTaken);
    fails(Buffer::create(&Device::cpu(), BufferDesc::new(1), &options), NameTaken);
    let mut peer = Peer::spawn(|parent| {
        let handle = Handle::unpack_named(&wide(&parent.receive::<String>())).unwrap();
        parent.send(Fence::import(&handle).unwrap().value()).stay();
    });
    peer.send(&name).expect("9");
    drop(packed);
    fails(Fence::create(&options), NameTaken);
    peer.kill();
    fails(Handle::unpack_named(&wide(&name)), NotFound);
    fails(Fence::create(&pack_as(Some(""), null())), InvalidArgument);
}

#[test]
fn a_packed_name_has_the_callers_descriptor() {
    let name = unique_name("packed");
    let attributes = SECURITY_ATTRIBUTES {
        nLength: size_of::<SECURITY_ATTRIBUTES>() as u32,
        lpSecurityDescriptor: descriptor("D:(A;;GR;;;WD)").0,
        bInheritHandle: false.into(),
    };
    let _texture = painted(&pack_as(Some(&name), &attributes));
    assert_eq!(assert_painted(&Handle::unpack_named(&wide(&name)).unwrap()).access(), Access::Read);
}

#[test]
fn a_kmt_value_finds_its_object_and_keeps_nothing_alive() {
    let texture = painted(&CreateOptions::any_adapter());
    let value = texture.handle().unwrap().pack_kmt().unwrap();
    NativeHandle::kmt(HandleType::OpaqueWin32Kmt, value).unwrap();
    let mut peer = Peer::spawn(|parent| {
        let _texture = assert_painted(&Handle::unpack_kmt(parent.receive()).unwrap());
        parent.send("held").stay();
    });
    peer.send(value).expect("held");
    drop(texture);
    assert_painted(&Handle::unpack_kmt(value).unwrap());
    peer.kill();
    fails(Handle::unpack_kmt(value), InvalidHandle);
}

#[test]
fn what_is_not_a_packed_object_is_refused_and_leaks_nothing() {
    Peer::spawn(|_| {
        let unnamed = ExportAttributes::new(&CreateOptions::any_adapter()).unwrap();
        let new_section = |flags, len| section(flags, len, &unnamed);
        // The label of a large buffer, at the end of a small section.
        let large =
            Buffer::create(&Device::cpu(), BufferDesc::new(1 << 20), &CreateOptions::any_adapter());
        let (large, forged) =
            (large.unwrap().handle().unwrap().pack().unwrap(), new_section(PAGE_READWRITE, 8192));
        let copy = |to: *mut c_void| {
            // SAFETY: both ranges are the last pages of their views.
            with_view(&large, FILE_MAP_READ, |from| unsafe {
                to.add(4096).copy_from(from.add(1 << 20), 4096)
            })
        };
        with_view(&forged, FILE_MAP_WRITE, copy).flatten().unwrap();
        fails(unpack(&forged), InvalidHandle).saying("8192 bytes");

        // SAFETY: the call makes a handle.
        let event = own(unsafe { CreateEventW(None, true, false, None) }).unwrap();
        let others = [
            event,
            forged,
            new_section(PAGE_READWRITE, 1),
            new_section(PAGE_READWRITE | SEC_RESERVE, 1 << 20),
        ];
        let before = open_handles();
        for other in others.iter().cycle().take(2000) {
            fails(unpack(other), InvalidHandle);
        }
        assert_eq!(open_handles(), before);
        fails(two_planes(&CreateOptions::same_adapter()).unwrap().pack(), Unsupported);
    })
    .join();
}

#[test]
fn a_label_of_noise_gives_an_error_or_an_object() {
    let packed =
        Fence::create(&CreateOptions::any_adapter()).unwrap().handle().unwrap().pack().unwrap();
    let flip = |at: usize, bits: u8| {
        // SAFETY: the label is the second page.
        with_view(&packed, FILE_MAP_WRITE, |view| unsafe {
            *view.cast::<u8>().add(4096 + at) ^= bits
        })
        .unwrap();
    };
    let mut refused = 0;
    for (at, bits) in noise(1200, 1).into_iter().enumerate() {
        flip(at % 300, bits);
        refused += usize::from(unpack(&packed).is_err());
        flip(at % 300, bits);
    }
    assert!(refused > 100);
    unpack(&packed).unwrap();
}

#[test]
fn a_child_inherits_nothing_unasked() {
    let name = unique_name("held");
    let fence = Fence::create(&named(&name)).unwrap();
    let mut token = String::new();
    let mut heir = Peer::spawn_with(
        |command| {
            let bequest = fence.handle().unwrap().bequeath(command).unwrap();
            token = bequest.token().into();
            fails(Handle::inherit(&token), InvalidHandle);
            bequest
        },
        |parent| {
            let handle = Handle::inherit(&parent.receive::<String>()).unwrap();
            let _grandchild = Peer::spawn(|parent| parent.stay());
            let name = handle.name().unwrap().clone();
            drop(handle);
            fails(Fence::open(name), NotFound);
        },
    );
    let mut other = Peer::spawn(|parent| {
        fails(Handle::inherit(&parent.receive::<String>()), InvalidHandle);
        parent.send("refused").stay();
    });
    other.send(&token).expect("refused");
    drop(fence);
    fails(Fence::create(&named(&name)), NameTaken);
    heir.send(&token);
    heir.join();
}

#[test]
fn a_handle_on_its_way_can_still_signal_until_its_process_dies() {
    let fence = Fence::create(&CreateOptions::any_adapter()).unwrap();
    let reader = Fence::import(&fence.handle().unwrap().to_read_only().unwrap()).unwrap();
    let peer = Peer::spawn(|parent| parent.stay());
    fence.handle().unwrap().duplicate_into(&peer).unwrap();
    drop(fence);
    fails(reader.wait(1, SHORT), Timeout);
    let watch = reader.watch(1).unwrap();
    peer.kill();
    crossfence_testkit::eventually("the watch ends", || watch.result().is_some());
    fails(watch.result().unwrap(), Abandoned);
}
