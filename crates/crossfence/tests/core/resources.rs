//! Textures and buffers on the CPU device.

use crossfence::ErrorKind::*;
use crossfence::{
    Access, Buffer, BufferDesc, CreateOptions, Device, Format, Handle, Layout, PlaneLayout, Route,
    Sender, Sharing, Texture, TextureDesc,
};
use crossfence_testkit::{Peer, assert_same_bytes, noise, unique_name};

use crate::support::*;

const ROUTES: [Route; 2] = [Route::Mapped, Route::Copied];

/// Checks that the texture holds picture 1, and replaces it with picture 2.
fn repainter() -> Peer {
    Peer::spawn(|parent| {
        loop {
            let (handle, route) = (Handle::open(parent.receive::<String>()), parent.receive());
            let texture = Texture::import_by(&Device::cpu(), &handle.unwrap(), route).unwrap();
            assert_eq!(texture.route().taken, route);
            let (desc, what) = (texture.desc(), format!("{texture:?}"));
            assert_same_bytes(&texture.to_vec().unwrap(), &picture(desc, 1), &what);
            texture.write(&picture(desc, 2)).unwrap();
            parent.send("repainted");
        }
    })
}

fn round_trip(peer: &mut Peer, desc: TextureDesc, ours: Route, theirs: Route) {
    let (name, what) = (unique_name("texture"), format!("{desc:?}, {ours} to {theirs}"));
    let texture = Texture::create(&Device::cpu(), desc, &named(&name).route(ours)).unwrap();
    assert_eq!(texture.route().taken, ours);
    assert_same_bytes(&texture.to_vec().unwrap(), &vec![0; desc.packed_len() as usize], &what);
    texture.write(&picture(desc, 1)).unwrap();
    peer.send(name).send(theirs).expect("repainted");
    assert_same_bytes(&texture.to_vec().unwrap(), &picture(desc, 2), &what);
}

#[test]
fn every_format_goes_both_ways_on_every_route() {
    let mut peer = repainter();
    for &format in Format::ALL {
        for (width, height) in [(1, 1), (64, 4), (67, 35), (TextureDesc::MAX_SIDE, 1)] {
            for (ours, theirs) in ROUTES.into_iter().flat_map(|it| ROUTES.map(|to| (it, to))) {
                round_trip(&mut peer, TextureDesc::new(width, height, format), ours, theirs);
            }
        }
    }
}

#[test]
fn a_4k_texture_goes_both_ways() {
    let desc = TextureDesc::new(3840, 2160, Format::Bgra8);
    round_trip(&mut repainter(), desc, Route::Mapped, Route::Copied);
}

#[test]
fn buffers_go_both_ways_on_every_route() {
    let mut peer = Peer::spawn(|parent| {
        loop {
            let (handle, route) = (Handle::open(parent.receive::<String>()), parent.receive());
            let buffer = Buffer::import_by(&Device::cpu(), &handle.unwrap(), route).unwrap();
            let mut bytes = buffer.to_vec().unwrap();
            bytes.reverse();
            buffer.write(&bytes).unwrap();
            parent.send(buffer.route().taken);
        }
    });
    for (size, route) in [1, 65_536, 65_537].into_iter().flat_map(|it| ROUTES.map(|by| (it, by))) {
        let (name, mut bytes) = (unique_name("buffer"), noise(size, 1));
        let desc = BufferDesc::new(size as u64);
        let buffer = Buffer::create(&Device::cpu(), desc, &named(&name).route(route)).unwrap();
        buffer.write(&bytes).unwrap();
        assert_eq!(peer.send(name).send(route).receive::<Route>(), route);
        bytes.reverse();
        assert_same_bytes(&buffer.to_vec().unwrap(), &bytes, "the buffer");
    }
}

#[test]
fn a_write_on_the_copied_route_shows_once_it_is_released() {
    let name = unique_name("texture");
    let options = named(&name).route(Route::Copied);
    let texture = Texture::create(&Device::cpu(), SMALL, &options).unwrap();
    let mut peer = Peer::spawn(|parent| {
        let texture = Texture::open(&Device::cpu(), parent.receive::<String>()).unwrap();
        loop {
            parent.send(texture.to_vec().unwrap() == picture(SMALL, 1)).expect("look");
        }
    });
    let acquired = texture.acquire(Access::ReadWrite).unwrap();
    texture.write(&picture(SMALL, 1)).unwrap();
    peer.send(name).expect("false");
    acquired.release().unwrap();
    peer.send("look").expect("true");
}

#[test]
fn the_best_route_is_taken_with_the_reason_against_a_better_one() {
    let (device, options) = (Device::cpu(), CreateOptions::same_adapter());
    let texture = Texture::create(&device, SMALL, &options).unwrap();
    assert_eq!(texture.route().taken, Route::Mapped);
    assert!(texture.route().to_string().starts_with("mapped; not native: the cpu device"));
    fails(Texture::create(&device, SMALL, &options.route(Route::Native)), Unsupported);
    let demanded = Texture::import_by(&device, &texture.handle().unwrap(), Route::Native);
    fails(demanded, Unsupported).saying("native route was demanded");
}

#[test]
fn only_a_shareable_texture_has_a_handle_or_a_name() {
    let (device, unshared) = (Device::cpu(), CreateOptions::new(Sharing::Unshared));
    let texture = Texture::create(&device, SMALL, &unshared).unwrap();
    texture.write(&picture(SMALL, 1)).unwrap();
    assert_eq!(texture.to_vec().unwrap(), picture(SMALL, 1));
    fails(texture.handle(), NotShareable).with_hresult(E_INVALIDARG);
    fails(Texture::create(&device, SMALL, &unshared.name(unique_name("texture"))), NotShareable);
}

#[test]
fn a_bad_size_is_refused_and_takes_no_name() {
    let (device, name) = (Device::cpu(), unique_name("texture"));
    for (width, height) in [(0, 1), (1, 0), (32_769, 1), (1, 32_769), (u32::MAX, u32::MAX)] {
        let (desc, size) = (TextureDesc::new(width, height, Format::P010), format!("x{height}"));
        fails(Texture::create(&device, desc, &named(&name)), InvalidArgument).saying(&size);
        fails(Sender::new(&device, &name, desc), InvalidArgument).saying(&size);
    }
    for size in [0, BufferDesc::MAX_SIZE + 1, u64::MAX] {
        fails(Buffer::create(&device, BufferDesc::new(size), &named(&name)), InvalidArgument);
    }
    fails(Handle::open(&name), NotFound);
}

#[test]
fn a_refused_write_changes_nothing() {
    for route in ROUTES {
        let (device, right) = (Device::cpu(), picture(SMALL, 1));
        let options = CreateOptions::any_adapter().route(route);
        let texture = Texture::create(&device, SMALL, &options).unwrap();
        texture.write(&right).unwrap();

        for len in [0, right.len() - 1, right.len() + 1] {
            fails(texture.write(&vec![0; len]), InvalidArgument).saying("2244 bytes");
            fails(texture.read(&mut vec![0; len]), InvalidArgument);
        }
        let acquired = texture.acquire(Access::Read).unwrap();
        fails(texture.acquire(Access::Read), InvalidState);
        fails(texture.write(&picture(SMALL, 2)), AccessDenied);
        drop(acquired);

        let read_only = texture.handle().unwrap().to_read_only().unwrap();
        let reader = Texture::import_by(&device, &read_only, route).unwrap();
        fails(reader.write(&picture(SMALL, 2)), AccessDenied);
        fails(reader.acquire(Access::ReadWrite), AccessDenied);
        assert_eq!(reader.to_vec().unwrap(), right);
    }
}

#[test]
fn host_memory_copies_rows_and_nothing_between_them() {
    let desc = TextureDesc::new(3, 3, Format::Nv12);
    let texture = Texture::create(&Device::cpu(), desc, &CreateOptions::any_adapter()).unwrap();
    let memory = texture.host_memory().unwrap();
    for stride in [5, memory.layout().planes()[0].stride] {
        let planes = [7, 7 + 3 * stride].map(|offset| PlaneLayout { offset, stride });
        let window = Layout::new(desc, planes.to_vec(), 7 + 5 * stride).unwrap();
        let canvas = noise(window.size() as usize, stride);
        let rows = [3, 3, 3, 4, 4].into_iter().zip((7..).step_by(stride as usize));
        let inside: Vec<usize> = rows.flat_map(|(len, start)| start..start + len).collect();

        memory.write_from(&canvas, &window).unwrap();
        assert!(texture.to_vec().unwrap().into_iter().eq(inside.iter().map(|&at| canvas[at])));

        let mut expected = vec![0xEE; canvas.len()];
        let mut found = expected.clone();
        inside.iter().for_each(|&at| expected[at] = canvas[at]);
        memory.read_into(&mut found, &window).unwrap();
        assert_same_bytes(&found, &expected, "the canvas");
        fails(memory.read_into(&mut found[1..], &window), InvalidArgument);
    }
    for offset in [memory.mapped_len() as u64, u64::MAX] {
        fails(memory.read_at(offset, &mut [0]), InvalidArgument);
        fails(memory.write_at(offset, &[0]), InvalidArgument);
    }
}
