//! Ways to get a device, and devices that lack something.

use crossfence::{
    Access, Buffer, BufferDesc, CreateOptions, ErrorKind, Format, Route, Sender, Texture,
    TextureDesc,
};
use crossfence_testkit::{LONG, Parent, Peer, unique_name};
use crossfence_wgpu::{WgpuDevice, wgpu};

use super::{SMALL, adapter, open, work};
use crate::contents::{assert_filled, fill};
use crate::scenarios::{attach, publish_without_end, start};
use crate::side::Side;

/// A device as any wgpu program makes it.
fn plain_device(side: Side) -> WgpuDevice {
    let (device, _queue) =
        pollster::block_on(adapter(side).request_device(&Default::default())).unwrap();
    WgpuDevice::adopt(&device).unwrap()
}

#[cfg(target_os = "linux")]
#[test]
fn a_new_device_has_its_adapters_limits_and_the_extensions() {
    let receive: fn(&mut Parent) = |parent| {
        let (_, name) = (parent.receive::<Side>(), parent.receive::<String>());
        let device = WgpuDevice::new().unwrap();
        let adapter =
            super::open_adapter(wgpu::Backends::VULKAN, Default::default(), &device.adapter().name);
        assert_eq!(device.raw().limits(), adapter.limits());
        let frame = attach(&device, &name).next(LONG).unwrap();
        // Of the drivers here, only SwiftShader cannot use host memory in place.
        let maps = !device.adapter().name.contains("SwiftShader");
        let route = frame.texture().route();
        assert_eq!(route.taken, if maps { Route::Mapped } else { Route::Copied }, "{route}");
        assert_filled(frame.texture(), frame.number());
    };
    let (sender, receiver, _) = start((Side::Cpu, publish_without_end), (Side::Wgpu, receive));
    receiver.join();
    sender.kill();
}

#[test]
fn a_back_end_that_is_not_built_gives_no_new_device() {
    let choose = |command: &mut std::process::Command| _ = command.env("WGPU_BACKEND", "metal");
    Peer::spawn_with(choose, |_| {
        let error = WgpuDevice::new().unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Unsupported, "{error}");
        assert!(error.to_string().contains("no adapter"), "{error}");
    })
    .join();
}

#[test]
fn a_device_made_without_the_extensions_takes_a_lesser_route_and_says_why() {
    let receive: fn(&mut Parent) = |parent| {
        let (device, name) = (plain_device(parent.receive()), parent.receive::<String>());
        let frame = attach(&device, &name).next(LONG).unwrap();
        let route = frame.texture().route();
        assert_eq!(route.taken, Route::Copied);
        assert!(route.to_string().contains("VK_EXT_external_memory_host"), "{route}");
        assert_filled(frame.texture(), frame.number());
    };
    let (sender, receiver, _) = start((Side::Cpu, publish_without_end), (Side::Wgpu, receive));
    receiver.join();
    sender.kill();
}

/// wgpu itself enables the extension for that.
#[cfg(target_os = "linux")]
#[test]
fn such_a_device_still_takes_the_drivers_memory() {
    let receive: fn(&mut Parent) = |parent| {
        let (device, name) = (plain_device(parent.receive()), parent.receive::<String>());
        let frame = attach(&device, &name).next(LONG).unwrap();
        assert_eq!(frame.texture().route().taken, Route::Native);
        assert_filled(frame.texture(), frame.number());
    };
    let sender = (Side::Lavapipe, publish_without_end as fn(&mut Parent));
    let (sender, receiver, _) = start(sender, (Side::Wgpu, receive));
    receiver.join();
    sender.kill();
}

#[test]
fn what_is_beyond_the_device_gets_an_error_that_names_the_remedy() {
    Side::Wgpu.run(|parent| {
        let side = parent.receive();
        let (device, options) = (plain_device(side), CreateOptions::same_adapter());
        let texture = |desc| Texture::create(&device, desc, &options).map(drop);
        let too_much = wgpu::DeviceDescriptor {
            required_limits: wgpu::Limits { max_bind_groups: 1000, ..Default::default() },
            ..Default::default()
        };
        for (result, remedy) in [
            (texture(TextureDesc::new(8193, 1, Format::R8)), "max_texture_dimension_2d"),
            (texture(TextureDesc::new(8, 8, Format::P010)), "16BIT_NORM"),
            (
                Buffer::create(&device, BufferDesc::new(1 << 29), &options).map(drop),
                "max_buffer_size",
            ),
            (WgpuDevice::request(&adapter(side), &too_much).map(drop), "max_bind_groups"),
        ] {
            let error = result.unwrap_err();
            assert_eq!(error.kind(), ErrorKind::Unsupported, "{error}");
            assert!(error.to_string().contains(remedy), "{error}");
        }
        let (queueless, _) =
            pollster::block_on(adapter(side).request_device(&Default::default())).unwrap();
        assert_eq!(WgpuDevice::adopt(&queueless).unwrap_err().kind(), ErrorKind::InvalidArgument);
    });
}

#[test]
fn a_destroyed_device_gives_errors_and_no_panic() {
    for side in [Side::Wgpu, Side::WgpuPortable] {
        side.run(|parent| {
            let device = open(parent.receive());
            let mut sender = Sender::new(&device, unique_name("lost"), SMALL).unwrap();
            let texture = Texture::create(&device, SMALL, &CreateOptions::same_adapter()).unwrap();
            fill(&texture, 1);
            let frame = sender.acquire(LONG).unwrap();
            work::render(&device, &device.texture(frame.texture()).unwrap(), Some([1; 4]));
            device.raw().destroy();
            for error in [
                frame.publish().unwrap_err(),
                texture.to_vec().unwrap_err(),
                texture.acquire(Access::Read).map(drop).unwrap_err(),
                device.finish(LONG).unwrap_err(),
            ] {
                assert_eq!(error.kind(), ErrorKind::DeviceLost, "{error}");
            }
        });
    }
}

#[test]
fn an_adapter_has_the_identity_of_its_devices() {
    Side::Wgpu.run(|parent| {
        let side = parent.receive();
        let identity = crossfence_wgpu::identify(&adapter(side));
        assert_eq!(
            (&identity, &identity),
            (open(side).adapter(), crate::vulkan::find(side).unwrap())
        );
    });
}

#[test]
fn nothing_keeps_a_dropped_device_alive() {
    for side in [Side::Wgpu, Side::WgpuPortable] {
        side.run(|parent| {
            let side = parent.receive();
            let left_after_use = || {
                let (device, name) = (open(side), unique_name("leak"));
                let mut sender = Sender::new(&device, &name, SMALL).unwrap();
                let mut receiver = attach(&device, &name);
                let frame = sender.acquire(LONG).unwrap();
                work::render(&device, &device.texture(frame.texture()).unwrap(), Some([1; 4]));
                frame.publish().unwrap();
                receiver.next(LONG).unwrap().texture().to_vec().unwrap();
                std::sync::Arc::downgrade(&device.raw().as_core().unwrap())
            };
            let device = left_after_use();
            crossfence_testkit::eventually("wgpu's device goes", || device.strong_count() == 0);
        });
    }
}
