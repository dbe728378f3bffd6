//! The exporter of a KMT value dies while DXVK is opening it.

use std::cell::{Cell, RefCell};
use std::ffi::c_void;
use std::sync::mpsc;
use std::thread;

use crossfence::{Api, NativeHandle, Result, Texture};
use crossfence_d3d::{D3d10Device, D3d11Device};
use crossfence_testkit::{Parent, require_wine};
use windows::Win32::Foundation::HANDLE;
use windows::core::{GUID, HRESULT};

use super::stand_in::stand_in;
use super::textures::{KMT, native_of, same_adapter};
use super::{DESC, Stack, device, enter, relay};
use crate::contents::{assert_filled, fill};

type Open =
    unsafe extern "system" fn(*mut c_void, HANDLE, *const GUID, *mut *mut c_void) -> HRESULT;

thread_local! {
    static REAL: Cell<Option<Open>> = const { Cell::new(None) };
    static BEFORE_OPENING: RefCell<Option<Box<dyn FnOnce()>>> = const { RefCell::new(None) };
}

unsafe extern "system" fn open_late(
    device: *mut c_void,
    value: HANDLE,
    interface: *const GUID,
    opened: *mut *mut c_void,
) -> HRESULT {
    BEFORE_OPENING.take().into_iter().for_each(|wait| wait());
    // SAFETY: the arguments are the caller's.
    unsafe { REAL.get().unwrap()(device, value, interface, opened) }
}

fn open_as_it_dies(
    parent: &mut Parent,
    real: Open,
    open: impl Fn(&NativeHandle) -> Result<Texture>,
) {
    let handle = NativeHandle::kmt(KMT, parent.receive()).unwrap();
    let ((arrive, arrived), (go, may_go)) = (mpsc::channel(), mpsc::channel());
    REAL.set(Some(real));
    BEFORE_OPENING.set(Some(Box::new(move || {
        arrive.send(()).unwrap();
        may_go.recv().unwrap()
    })));
    thread::scope(|scope| {
        scope.spawn(move || {
            arrived.recv().unwrap();
            parent.send("opening").expect("the exporter is gone");
            go.send(()).unwrap();
        });
        let opened = open(&handle);
        BEFORE_OPENING.take();
        assert_filled(&opened.unwrap(), 1);
    });
}

#[test]
fn the_layers_memory_is_held_while_dxvk_opens_it() {
    let export: fn(&mut Parent) = |parent| {
        let texture =
            Texture::create(&device(parent), DESC, &same_adapter().handle_type(KMT)).unwrap();
        fill(&texture, 1);
        parent.send(native_of(&texture).kmt_value().unwrap()).stay();
    };
    let in_d3d10: fn(&mut Parent) = |parent| {
        enter(parent);
        let device = D3d10Device::new().unwrap();
        let real = stand_in!(device.raw(), OpenSharedResource, open_late as Open);
        open_as_it_dies(parent, real, |handle| device.open_texture(handle));
    };
    let in_d3d11: fn(&mut Parent) = |parent| {
        enter(parent);
        let device = D3d11Device::new().unwrap();
        let real = stand_in!(device.raw(), OpenSharedResource, open_late as Open);
        open_as_it_dies(parent, real, |handle| device.open_texture(handle));
    };
    require_wine("Windows' own Direct3D refuses a KMT value that has ended");
    for (api, open) in [(Api::D3d10, in_d3d10), (Api::D3d11, in_d3d11)] {
        let mut exporter = Stack::Sharing.spawn(Api::D3d11, export);
        let mut opener = Stack::Sharing.spawn(api, open);
        relay(&mut exporter, &mut opener);
        opener.expect("opening");
        exporter.kill();
        opener.send("the exporter is gone");
        opener.join();
    }
}
