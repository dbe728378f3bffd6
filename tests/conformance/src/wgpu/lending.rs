//! wgpu's own textures and buffers over shared memory.

use crossfence::{
    Access, Buffer, BufferDesc, CreateOptions, ErrorKind, Format, Receiver, ReceiverOptions, Route,
    Sender, Sharing, Texture, TextureDesc,
};
use crossfence_testkit::{LONG, Parent, assert_same_bytes};
use crossfence_wgpu::{WgpuDevice, wgpu};

use super::work::{self, Sampler};
use super::{SMALL, begin, on_each_route, open, receive_by, send_by};
use crate::contents::{assert_filled, fill, pixels};
use crate::side::Side;

/// Enough for the ring to come round.
const FRAMES: u64 = 12;

/// An object in memory that wgpu does not own: the driver's where it has any, and else the host's.
fn shared() -> CreateOptions {
    CreateOptions::same_adapter().route(Side::Wgpu.usual_route_to(Side::Wgpu))
}

#[test]
fn a_shader_reads_what_a_render_pass_drew() {
    let send: fn(&mut Parent) = |parent| {
        let (device, name) = begin(parent);
        let mut sender = send_by(&device, &name, SMALL, parent.receive());
        for number in 1..=FRAMES as u8 {
            let frame = sender.acquire(LONG).unwrap();
            work::render(
                &device,
                &device.texture(frame.texture()).unwrap(),
                Some([number, 2, 3, 4]),
            );
            frame.publish().unwrap();
        }
        sender.flush(LONG).unwrap();
    };
    let receive: fn(&mut Parent) = |parent| {
        let (device, name) = begin(parent);
        let (mut receiver, sampler) =
            (receive_by(&device, &name, parent.receive()), Sampler::new(&device));
        for number in 1..=FRAMES as u8 {
            let frame = receiver.next(LONG).unwrap();
            let sampled = sampler.sample(&device, &device.planes(frame.texture()).unwrap()[0]);
            drop(frame);
            assert_same_bytes(&sampled(), &[number, 2, 3, 4].repeat(333 * 77), "the frame");
        }
    };
    on_each_route((Side::Wgpu, send), (Side::Wgpu, receive));
    on_each_route((Side::WgpuPortable, send), (Side::WgpuPortable, receive));
}

const WRITTEN: [TextureDesc; 4] = [
    SMALL,
    TextureDesc::new(333, 77, Format::R8),
    TextureDesc::new(333, 77, Format::Nv12),
    TextureDesc::new(64, 48, Format::Nv12),
];

/// SwiftShader has images of two planes, and lavapipe may not.
#[test]
fn pending_writes_to_each_plane_go_with_the_frame() {
    let send: fn(&mut Parent) = |parent| {
        let (device, name) = begin(parent);
        let mut sender = send_by(&device, &name, SMALL, parent.receive());
        for (desc, seed) in WRITTEN.into_iter().zip(1..) {
            sender.set_desc(desc).unwrap();
            let frame = sender.acquire(LONG).unwrap();
            let (planes, bytes) = (device.planes(frame.texture()).unwrap(), pixels(desc, seed));
            let rest = planes.iter().fold(&bytes[..], |rest, it| work::write(&device, it, rest));
            assert!(rest.is_empty());
            frame.publish().unwrap();
        }
        sender.flush(LONG).unwrap();
    };
    let receive: fn(&mut Parent) = |parent| {
        let (device, name) = begin(parent);
        let (mut receiver, sampler) =
            (receive_by(&device, &name, parent.receive()), Sampler::new(&device));
        for (desc, seed) in WRITTEN.into_iter().zip(1..) {
            let frame = receiver.next(LONG).unwrap();
            assert_filled(frame.texture(), seed);
            let planes = device.planes(frame.texture()).unwrap();
            let sampled: Vec<_> =
                planes.iter().flat_map(|it| sampler.sample(&device, it)()).collect();
            assert_same_bytes(&sampled, &pixels(desc, seed), &format!("{desc:?}"));
            assert_eq!(device.texture(frame.texture()).is_ok(), desc.format != Format::Nv12);
        }
    };
    on_each_route((Side::Wgpu, send), (Side::Wgpu, receive));
    #[cfg(target_os = "linux")]
    on_each_route((Side::SwiftShader, send), (Side::SwiftShader, receive));
}

#[test]
fn buffers_pass_with_their_pending_writes() {
    const DESC: BufferDesc = BufferDesc::new(4099);
    let send: fn(&mut Parent) = |parent| {
        let (device, name) = begin(parent);
        let mut sender = send_by(&device, &name, DESC, parent.receive());
        for seed in 1..=FRAMES {
            let frame = sender.acquire(LONG).unwrap();
            let padded = [pixels(DESC, seed), vec![0]].concat();
            device.queue().write_buffer(&device.buffer(frame.buffer()).unwrap(), 0, &padded);
            frame.publish().unwrap();
        }
        sender.flush(LONG).unwrap();
    };
    let receive: fn(&mut Parent) = |parent| {
        let ((device, name), route) = (begin(parent), parent.receive());
        let options = ReceiverOptions::new().wait_for_sender(LONG).route(route);
        let mut receiver = Receiver::open_buffers(&device, name, &options).unwrap();
        for seed in 1..=FRAMES {
            let frame = receiver.next(LONG).unwrap();
            assert_eq!(frame.buffer().route().taken, route);
            let bytes = work::read(&device, &device.buffer(frame.buffer()).unwrap());
            assert_same_bytes(&bytes[..4099], &pixels(DESC, seed), "the buffer");
        }
    };
    on_each_route((Side::Wgpu, send), (Side::Wgpu, receive));
}

#[test]
fn an_imported_texture_is_never_cleared() {
    let create: fn(&mut Parent) = |parent| {
        let (device, name) = crate::scenarios::begin(parent);
        let route = parent.receive();
        let sharing =
            if route == Route::Native { Sharing::SameAdapter } else { Sharing::AnyAdapter };
        let options = CreateOptions::new(sharing).name(name).route(route);
        let texture = Texture::create(&device, SMALL, &options).unwrap();
        fill(&texture, 1);
        parent.send("filled").expect("check");
        assert_filled(&texture, 1);
    };
    let import: fn(&mut Parent) = |parent| {
        let (device, name) = begin(parent);
        let (route, handle) = (parent.receive(), crossfence::Handle::open(name).unwrap());
        for is_first_drawn_into in [false, true] {
            let texture = Texture::import_by(&device, &handle, route).unwrap();
            let turn = texture.acquire(Access::ReadWrite).unwrap();
            let plane = &device.planes(&texture).unwrap()[0];
            if is_first_drawn_into {
                work::render(&device, &plane.texture, None);
            }
            let sampled = Sampler::new(&device).sample(&device, plane);
            turn.release().and_then(|()| device.finish(LONG)).unwrap();
            assert_same_bytes(&sampled(), &pixels(SMALL, 1), "the import");
        }
    };
    for route in Side::Lavapipe.routes_to(Side::Wgpu) {
        let name = crossfence_testkit::unique_name("uncleared");
        let mut creator = Side::Lavapipe.spawn(create);
        creator.send(&name).send(route).expect("filled");
        for _ in 0..2 {
            let mut importer = Side::Wgpu.spawn(import);
            importer.send(&name).send(route);
            importer.join();
        }
        creator.send("check");
        creator.join();
    }
}

#[test]
fn a_clone_cannot_reach_memory_that_was_given_back() {
    Side::Wgpu.run(|parent| {
        let device = open(parent.receive());
        let texture = Texture::create(&device, SMALL, &shared()).unwrap();
        let buffer = Buffer::create(&device, BufferDesc::new(4), &shared()).unwrap();
        assert_eq!(device.texture(&texture).unwrap_err().kind(), ErrorKind::InvalidState);

        let turns = [texture.acquire(Access::ReadWrite), buffer.acquire(Access::ReadWrite)];
        let (lent, lent_buffer) =
            (device.texture(&texture).unwrap(), device.buffer(&buffer).unwrap());
        assert_eq!(device.texture(&texture).unwrap(), lent);
        fill(&texture, 1);
        drop(turns.map(Result::unwrap));

        assert!(
            work::refusal(&device, || work::render(&device, &lent, Some([0; 4])))
                .contains("destroyed")
        );
        let write = || device.queue().write_buffer(&lent_buffer, 0, &[1; 4]);
        assert!(work::refusal(&device, write).contains("destroyed"));
        assert_filled(&texture, 1);
        assert_eq!(buffer.to_vec().unwrap(), [0; 4]);
        // The clones go last.
        drop((texture, buffer, device));
    });
}

#[test]
fn work_outlives_the_texture_and_the_device_that_it_came_from() {
    Side::Wgpu.run(|parent| {
        let device = open(parent.receive());
        let other = WgpuDevice::adopt_portable(device.raw()).unwrap();
        let texture = Texture::create(&device, SMALL, &shared()).unwrap();
        fill(&texture, 1);
        // With no release, nothing takes the lent texture back.
        std::mem::forget(texture.acquire(Access::Read).unwrap());
        let plane = device.planes(&texture).unwrap().remove(0);
        assert_eq!(other.planes(&texture).unwrap_err().kind(), ErrorKind::InvalidArgument);
        drop((texture, device));
        let sampled = Sampler::new(&other).sample(&other, &plane);
        drop(plane);
        assert_same_bytes(&sampled(), &pixels(SMALL, 1), "the texture");
    });
}

#[test]
fn a_received_frame_cannot_be_drawn_into() {
    Side::Wgpu.run(|parent| {
        let (device, name) = (open(parent.receive()), crossfence_testkit::unique_name("read-only"));
        let mut sender = Sender::new(&device, &name, SMALL).unwrap();
        let mut receiver = Receiver::open(&device, &name).unwrap();
        sender.acquire(LONG).unwrap().publish().unwrap();
        let frame = receiver.next(LONG).unwrap();
        let usage = device.texture(frame.texture()).unwrap().usage();
        assert_eq!(usage, wgpu::TextureUsages::COPY_SRC | wgpu::TextureUsages::TEXTURE_BINDING);
    });
}

#[test]
fn destroying_a_lent_texture_fails_its_release_and_no_later_one() {
    Side::Wgpu.run(|parent| {
        let device = open(parent.receive());
        let texture = Texture::create(&device, SMALL, &shared()).unwrap();
        let turn = texture.acquire(Access::ReadWrite).unwrap();
        let lent = device.texture(&texture).unwrap();
        work::render(&device, &lent, Some([1; 4]));
        lent.destroy();
        let error = turn.release().unwrap_err();
        assert_eq!(error.kind(), ErrorKind::InvalidState, "{error}");
        fill(&texture, 2);
        assert_filled(&texture, 2);
    });
}
