//! The exporter of a KMT value dies while DXVK is opening it.

use std::cell::RefCell;
use std::sync::mpsc;
use std::thread;

use crossfence::{Api, ErrorKind, NativeHandle, Result, Texture};
use crossfence_d3d::{D3d10Device, D3d11Device};
use crossfence_layer_rig::between_dxvk_lookups;
use crossfence_testkit::{Parent, require_wine};

use super::textures::{KMT, native_of, same_adapter};
use super::{DESC, Stack, device, enter, relay};
use crate::contents::{assert_filled, fill};

thread_local! {
    static PAUSE: RefCell<Option<Box<dyn FnOnce()>>> = const { RefCell::new(None) };
}

extern "system" fn pause() {
    if let Some(pause) = PAUSE.take() {
        pause();
    }
}

fn open_as_it_dies(parent: &mut Parent, open: impl Fn(&NativeHandle) -> Result<Texture>) {
    let handle = NativeHandle::kmt(KMT, parent.receive()).unwrap();
    let unopened = NativeHandle::kmt(KMT, parent.receive()).unwrap();
    let (arrive, arrived) = mpsc::channel();
    let (go, may_go) = mpsc::channel();
    PAUSE.set(Some(Box::new(move || {
        arrive.send(()).unwrap();
        may_go.recv().unwrap()
    })));
    between_dxvk_lookups(pause);
    thread::scope(|scope| {
        scope.spawn(move || {
            arrived.recv().unwrap();
            parent.send("opening").expect("the exporter is gone");
            go.send(()).unwrap();
        });
        let opened = open(&handle);
        PAUSE.take();
        assert_filled(&opened.unwrap(), 1);
    });
    assert_eq!(open(&unopened).unwrap_err().kind(), ErrorKind::InvalidHandle);
}

/// This checks the test rig, and no code of the library: it is the rig that holds the memory
/// between DXVK's two lookups. Other tests that kill an exporter rely on that.
#[test]
fn the_layers_memory_is_held_while_dxvk_opens_it() {
    let export: fn(&mut Parent) = |parent| {
        let device = device(parent);
        let create = || Texture::create(&device, DESC, &same_adapter().handle_type(KMT)).unwrap();
        let textures = [create(), create()];
        for texture in &textures {
            fill(texture, 1);
            parent.send(native_of(texture).kmt_value().unwrap());
        }
        parent.stay();
    };
    let in_d3d10: fn(&mut Parent) = |parent| {
        enter(parent);
        let device = D3d10Device::new().unwrap();
        open_as_it_dies(parent, |handle| device.open_texture(handle));
    };
    let in_d3d11: fn(&mut Parent) = |parent| {
        enter(parent);
        let device = D3d11Device::new().unwrap();
        open_as_it_dies(parent, |handle| device.open_texture(handle));
    };
    require_wine("Windows' own Direct3D refuses a KMT value that has ended");
    for (api, open) in [(Api::D3d10, in_d3d10), (Api::D3d11, in_d3d11)] {
        let mut exporter = Stack::Sharing.spawn(Api::D3d11, export);
        let mut opener = Stack::Sharing.spawn(api, open);
        relay(&mut exporter, &mut opener);
        relay(&mut exporter, &mut opener);
        opener.expect("opening");
        exporter.kill();
        opener.send("the exporter is gone");
        opener.join();
    }
}
