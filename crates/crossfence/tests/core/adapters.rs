//! The checks that the core makes before it calls a backend.

use crossfence::ErrorKind::*;
use crossfence::{
    Adapter, CreateOptions, Device, DeviceFence, Handle, Receiver, Route, Sender, Texture,
};
use crossfence_testkit::{LONG, Peer, unique_name};

use crate::stand_in::StandIn;
use crate::support::*;

const LUID: u64 = 0xFEDC_BA98_7654_3210;

fn adapter(name: &str, luid: Option<u64>, device: Option<u8>, driver: Option<u8>) -> Adapter {
    let mut adapter = Adapter::new(name);
    adapter.luid = luid;
    adapter.device_uuid = device.map(|byte| [byte; 16]);
    adapter.driver_uuid = driver.map(|byte| [byte; 16]);
    adapter
}

fn device(name: &str, luid: u64) -> Device {
    let adapter = adapter(name, Some(luid), Some(1), Some(2));
    StandIn { adapter, ..StandIn::default() }.device()
}

#[test]
fn a_handle_tells_its_adapter_and_opens_on_no_other() {
    let (first, name) = (device("first", LUID), unique_name("texture"));
    let options = |name| CreateOptions::same_adapter().name(name);
    let texture = Texture::create(&first, SMALL, &options(name.clone())).unwrap();
    let _fence = DeviceFence::create(&first, &options(format!("{name} fence"))).unwrap();
    texture.write(&picture(SMALL, 1)).unwrap();
    let mut peer = Peer::spawn(|parent| {
        let name: String = parent.receive();
        let handle = Handle::open(&name).unwrap();
        assert_eq!(handle.adapter(), Some(&adapter("first", Some(LUID), Some(1), Some(2))));

        let second = device("second", LUID ^ 1 << 63);
        let error = fails(Texture::import(&second, &handle), WrongAdapter);
        error.saying("first").saying("second").with_hresult(E_INVALIDARG);
        fails(Texture::import(&Device::cpu(), &handle), WrongAdapter);
        fails(DeviceFence::open(&second, format!("{name} fence")), WrongAdapter);

        let texture = Texture::import(&device("first, by another API", LUID), &handle).unwrap();
        assert_eq!(texture.route().taken, Route::Copied);
        assert_eq!(texture.to_vec().unwrap(), picture(SMALL, 1));
    });
    peer.send(name);
    peer.join();
}

#[test]
fn streams_and_objects_for_any_adapter_open_on_another() {
    let (first, name) = (device("first", LUID), unique_name("texture"));
    let texture = Texture::create(&first, SMALL, &named(&name)).unwrap();
    texture.write(&picture(SMALL, 1)).unwrap();
    let mut sender = Sender::new(&first, format!("{name} stream"), SMALL).unwrap();
    publish(&mut sender, 1..=2);
    let mut peer = Peer::spawn(|parent| {
        let (second, name): (_, String) = (device("second", 2), parent.receive());
        assert_eq!(Texture::open(&second, &name).unwrap().to_vec().unwrap(), picture(SMALL, 1));
        let mut receiver = Receiver::open(&second, format!("{name} stream")).unwrap();
        assert_eq!(check(&receiver.next(LONG).unwrap()), 2);
        assert_eq!(receiver.memory_route().taken, Route::Copied);
    });
    peer.send(name);
    peer.join();
}

#[test]
fn an_opaque_handle_needs_the_same_device_and_driver() {
    let owner = adapter("owner", Some(1), Some(1), Some(1));
    for (luid, device, driver, is_same, imports) in [
        (Some(1), Some(1), Some(1), true, true),
        (Some(1), None, None, true, true),
        (None, Some(1), Some(1), true, true),
        (None, Some(1), Some(2), true, false),
        (Some(1), Some(2), Some(1), true, false),
        (None, Some(2), Some(1), false, false),
        (None, None, None, false, false),
    ] {
        let other = adapter("other", luid, device, driver);
        assert_eq!(other.is_same(&owner), is_same, "{other:?}");
        assert_eq!(other.check_same_driver(&owner).is_ok(), imports, "{other:?}");
    }
}
