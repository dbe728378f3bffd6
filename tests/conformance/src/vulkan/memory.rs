//! Textures on Vulkan: adapters, imports, limits and leaks.

use crossfence::{
    Access, CreateOptions, Device, ErrorKind, Format, Grant, Handle, Route, Sharing, Texture,
    TextureDesc, Usage,
};
use crossfence_testkit::{LONG, Parent, open_handles, unique_name};
use crossfence_vulkan::{DeviceOptions, VulkanDevice};

use super::{Work, clear, device};
use crate::contents::{assert_filled, fill};
use crate::side::Side;

const DESC: TextureDesc = TextureDesc::new(333, 77, Format::Rgba8);
const E_INVALIDARG: i32 = 0x8007_0057_u32 as i32;

/// Holds a filled same-adapter texture under a name.
fn hold_texture(parent: &mut Parent) {
    let (device, name) = (device(parent), parent.receive::<String>());
    let texture =
        Texture::create(&device, DESC, &CreateOptions::same_adapter().name(name)).unwrap();
    fill(&texture, 1);
    parent.send(&device.adapter().name).stay();
}

fn best_route(side: Side) -> Route {
    side.routes_to(side)[0]
}

#[test]
fn a_handle_names_its_adapter_and_opens_only_there() {
    let others = [
        (Side::Lavapipe, Side::Cpu),
        (Side::Lavapipe, Side::SwiftShader),
        (Side::SwiftShader, Side::Lavapipe),
    ];
    for &(owner, other) in &others[..if cfg!(target_os = "linux") { 3 } else { 1 }] {
        let name = unique_name("adapter");
        let mut holder = owner.spawn(hold_texture);
        let owner_name: String = holder.send(&name).receive();
        let mut opener = other.spawn(|parent| {
            let (other, name, owner_name) =
                (parent.receive::<Side>(), parent.receive::<String>(), parent.receive::<String>());
            let handle = Handle::open(name).unwrap();
            let adapter = handle.adapter().expect("it is known before any device exists");
            assert_eq!(adapter.name, owner_name);
            assert!(adapter.device_uuid.is_some() && adapter.driver_uuid.is_some());
            assert_eq!(adapter.luid.is_some(), cfg!(windows));

            let wrong = other.open();
            let error = Texture::import(&wrong, &handle).unwrap_err();
            assert_eq!((error.kind(), error.hresult()), (ErrorKind::WrongAdapter, E_INVALIDARG));
            assert_eq!(error.call(), None, "the driver was called");
            let message = error.to_string();
            assert!(
                message.contains(&owner_name) && message.contains(&wrong.adapter().name),
                "{message}"
            );

            let right = VulkanDevice::with_options(&DeviceOptions::new().adapter(adapter)).unwrap();
            let texture = Texture::import(&right, &handle).unwrap();
            assert_filled(&texture, 1);
            parent.send(texture.route().taken);
        });
        assert_eq!(opener.send(&name).send(owner_name).receive::<Route>(), best_route(owner));
        opener.join();
    }
}

#[test]
fn no_device_is_made_for_an_adapter_that_is_not_there() {
    Side::Lavapipe.run(|parent| {
        let mut adapter = super::find(parent.receive()).unwrap().clone();
        (adapter.luid, adapter.device_uuid) = (None, Some([7; 16]));
        let error =
            VulkanDevice::with_options(&DeviceOptions::new().adapter(&adapter)).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::WrongAdapter);
    });
}

#[test]
fn contents_survive_every_import_and_the_death_of_their_creator() {
    for side in super::drivers() {
        let name = unique_name("imports");
        let mut holder = side.spawn(hold_texture);
        holder.send(&name).receive::<String>();
        let import: fn(&mut Parent) = |parent| {
            let (device, name) = (device(parent), parent.receive::<String>());
            let handle = Handle::open(name).unwrap();
            let imports = [(); 3].map(|()| Texture::import(&device, &handle).unwrap());
            assert_ne!(device.image(&imports[0]).unwrap(), device.image(&imports[1]).unwrap());
            imports.iter().for_each(|texture| assert_filled(texture, 1));
            parent.send(imports[0].route().taken).stay();
        };
        let mut second = side.spawn(import);
        assert_eq!(second.send(&name).receive::<Route>(), best_route(side));
        holder.kill();
        let mut third = side.spawn(import);
        assert_eq!(third.send(&name).receive::<Route>(), best_route(side));
    }
}

#[test]
fn an_exporter_imports_its_own_handle_and_both_see_the_gpus_work() {
    for side in super::drivers() {
        side.run(|parent| {
            let device = device(parent);
            let texture = Texture::create(&device, DESC, &CreateOptions::same_adapter()).unwrap();
            let twin = Texture::import(&device, &texture.handle().unwrap()).unwrap();
            let (turn, image) =
                (twin.acquire(Access::ReadWrite).unwrap(), device.image(&twin).unwrap());
            let _work = Work::submit(&device, |raw, commands| {
                clear(raw, commands, image, [0, 255, 0, 255])
            });
            turn.release().unwrap();
            assert!(texture.to_vec().unwrap() == [0, 255, 0, 255].repeat(333 * 77));
        });
    }
}

#[test]
fn a_reader_gets_host_memory_or_an_error_in_place_of_the_drivers_handle() {
    Side::Lavapipe.run(|parent| {
        let side: Side = parent.receive();
        let device = super::open(side);
        let options = CreateOptions::same_adapter().allow(Grant::everyone(Access::Read));
        let texture = Texture::create(&device, DESC, &options).unwrap();
        assert_eq!(texture.route().taken, Route::Mapped);
        assert!(texture.route().rejected[0].reason.contains("read-only"));
        fill(&texture, 2);

        let reader =
            Texture::import(&device, &texture.handle().unwrap().to_read_only().unwrap()).unwrap();
        assert_eq!(reader.route().taken, Route::Copied);
        assert_filled(&reader, 2);
        assert_eq!(reader.acquire(Access::ReadWrite).unwrap_err().kind(), ErrorKind::AccessDenied);

        if side.exports() {
            let native = Texture::create(&device, DESC, &CreateOptions::same_adapter()).unwrap();
            assert_eq!(
                native.handle().unwrap().to_read_only().unwrap_err().kind(),
                ErrorKind::Unsupported
            );
        }
    });
}

#[test]
fn what_the_driver_cannot_make_is_refused_by_name() {
    for side in super::drivers() {
        side.run(|parent| {
            let (device, options) = (device(parent), CreateOptions::same_adapter());
            let srgb = TextureDesc::new(8, 8, Format::Rgba8Srgb).with_usage(Usage::STORAGE);
            for (desc, cause) in [
                (TextureDesc::new(20_000, 1, Format::R8), "largest image"),
                (TextureDesc::new(16_384, 16_384, Format::Rgba32F), "allocates at most"),
                (srgb, "STORAGE"),
            ] {
                let error = Texture::create(&device, desc, &options).unwrap_err();
                assert_eq!(error.kind(), ErrorKind::Unsupported, "{error}");
                assert!(error.to_string().contains(cause), "{error}");
            }

            let unshared =
                Texture::create(&device, DESC, &CreateOptions::new(Sharing::Unshared)).unwrap();
            assert_eq!(unshared.handle().unwrap_err().hresult(), E_INVALIDARG);
            let on_cpu = Texture::create(&Device::cpu(), DESC, &options).unwrap();
            assert_eq!(device.image(&on_cpu).unwrap_err().kind(), ErrorKind::InvalidArgument);
        });
    }
}

#[test]
fn every_plane_takes_a_view() {
    for side in super::drivers() {
        side.run(|parent| {
            let device = device(parent);
            for (format, side) in [(Format::Nv12, 64), (Format::Nv12, 33), (Format::P010, 64)] {
                let desc = TextureDesc::new(side, side, format);
                let texture =
                    Texture::create(&device, desc, &CreateOptions::same_adapter()).unwrap();
                let planes = device.planes(&texture).unwrap();
                let widths: Vec<_> = planes.iter().map(|plane| plane.extent.width).collect();
                assert_eq!(widths, [side, side.div_ceil(2)]);
                assert_eq!(device.image(&texture).is_ok(), planes[0].image == planes[1].image);
                for plane in planes {
                    let info = ash::vk::ImageViewCreateInfo::default()
                        .image(plane.image)
                        .view_type(ash::vk::ImageViewType::TYPE_2D)
                        .format(plane.format)
                        .subresource_range(super::COLOR.aspect_mask(plane.aspect));
                    // SAFETY: this is the view that the plane describes.
                    unsafe {
                        device.raw().destroy_image_view(
                            device.raw().create_image_view(&info, None).unwrap(),
                            None,
                        )
                    }
                }
            }
        });
    }
}

#[test]
fn thousands_of_exports_and_imports_leave_no_handle_open() {
    Side::Lavapipe.run(|parent| {
        let device = device(parent);
        let cycle = || {
            let desc = TextureDesc::new(4, 4, Format::Rgba8);
            let texture = Texture::create(&device, desc, &CreateOptions::same_adapter()).unwrap();
            Texture::import(&device, &texture.handle().unwrap()).unwrap();
        };
        let count = || device.finish(LONG).map(|()| open_handles()).unwrap();
        cycle();
        let before = count();
        (0..if cfg!(windows) { 2_000 } else { 10_000 }).for_each(|_| cycle());
        assert_eq!(count(), before);
    });
}
