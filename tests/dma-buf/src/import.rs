//! dma-bufs that strangers make, with layouts of their own.

use std::fs::File;
use std::os::fd::OwnedFd;

use crossfence::{
    Adapter, BufferDesc, CreateOptions, Device, DrmModifier, ErrorKind, Format, Handle,
    NativeMemory, PlaneLayout, ResourceDesc, Result, Texture, TextureDesc,
};
use crossfence_testkit::{
    Fixture, LONG, assert_same_bytes, receive_message, send_message, unique_name,
};

use crate::contents::pixels;
use crate::devices::{self, Importer, SIDES};
use crate::export::{LINEAR, TILED};
use crate::kernel::{Udmabuf, read_only_dma_buf};

pub const LEN: usize = 32 * 1024;

/// Which dma-buf a plane lies in, its offset and its stride.
pub type Place = (usize, u64, u64);

pub fn wrap(
    desc: impl Into<ResourceDesc>,
    modifier: DrmModifier,
    planes: impl IntoIterator<Item = (OwnedFd, u64, u64)>,
) -> Result<Handle> {
    let planes =
        planes.into_iter().map(|(fd, offset, stride)| (fd, PlaneLayout { offset, stride }));
    let options = CreateOptions::any_adapter().name(unique_name("camera"));
    let memory = NativeMemory::dma_buf(modifier, planes)?;
    Handle::from_native_memory(desc, memory, Adapter::new("camera"), &options)
}

/// The bytes of two dma-bufs that hold the contents of `seed` at `places`.
pub fn lay_out(desc: ResourceDesc, places: &[Place], seed: u64) -> [Vec<u8>; 2] {
    let (mut buffers, packed) = ([vec![0xA5; LEN], vec![0xA5; LEN]], pixels(desc, seed));
    let mut packed = packed.iter().copied();
    for (&(buffer, offset, stride), size) in places.iter().zip(desc.planes()) {
        for row in 0..u64::from(size.rows) {
            let row = &mut buffers[buffer][(offset + row * stride) as usize..];
            row[..size.row_bytes as usize].fill_with(|| packed.next().unwrap());
        }
    }
    buffers
}

/// Has `importer` read and write a stranger's frame, and checks every byte, padding included.
pub fn offer(importer: &mut Importer, desc: ResourceDesc, places: &[Place]) -> String {
    let buffers = lay_out(desc, places, 1).map(|bytes| Udmabuf::new(&bytes));
    let planes = places.iter().map(|&(it, offset, stride)| (buffers[it].fd(), offset, stride));
    let handle = wrap(desc, LINEAR, planes).unwrap();
    let is_disjoint = places.iter().any(|place| place.0 != places[0].0);
    assert_eq!(handle.native_memory().unwrap().is_disjoint(), is_disjoint);
    let answer = importer.answer(&handle.name().unwrap().to_string(), 1);
    let expected = lay_out(desc, places, if answer == "intact" { 2 } else { 1 });
    for (buffer, expected) in buffers.iter().zip(expected) {
        assert_same_bytes(&buffer.bytes(), &expected, &format!("{desc} at {places:?}"));
    }
    answer
}

#[test]
fn padded_planes_arrive_intact_in_one_dma_buf_and_in_two() {
    devices::require();
    let two_planes: [&[Place]; 5] = [
        &[(0, 0, 128), (0, 8192, 128)],
        &[(0, 4096, 256), (0, 16_384, 192)],
        &[(0, 16_384, 128), (0, 256, 320)],
        &[(0, 0, 256), (1, 0, 256)],
        &[(0, 512, 192), (1, 4096, 320)],
    ];
    for (side, mut importer) in SIDES.into_iter().zip(SIDES.map(Importer::spawn)) {
        let mut check = |desc: ResourceDesc, places: &[Place]| {
            assert_eq!(offer(&mut importer, desc, places), "intact", "{desc} {places:?} {side}");
        };
        for places in two_planes {
            for format in [Format::Nv12, Format::P010] {
                check(TextureDesc::new(50, 30, format).into(), places);
                check(TextureDesc::new(37, 21, format).into(), places);
            }
        }
        check(TextureDesc::new(50, 30, Format::Bgra8).into(), &[(0, 1024, 320)]);
        check(BufferDesc::new(4099).into(), &[(0, 4096, 0)]);
    }
}

#[test]
fn an_awkward_layout_arrives_intact_or_is_refused() {
    devices::require();
    let texture = |format| ResourceDesc::from(TextureDesc::new(50, 30, format));
    let end = LEN as u64;
    let cases: [(_, &[Place]); 7] = [
        (texture(Format::Nv12), &[(0, 0, 50), (0, 1500, 50)]),
        (texture(Format::Nv12), &[(0, 3, 51), (1, 7, 53)]),
        (texture(Format::P010), &[(0, 2, 102), (0, 5002, 106)]),
        (texture(Format::Rgba8), &[(0, 1, 201)]),
        // The last row ends with the dma-buf.
        (texture(Format::Rgba8), &[(0, end - 29 * 256 - 200, 256)]),
        (texture(Format::Nv12), &[(0, 0, 64), (0, end - 15 * 64, 64)]),
        (BufferDesc::new(5).into(), &[(0, end - 5, 0)]),
    ];
    let [mut cpu, mut vulkan] = SIDES.map(Importer::spawn);
    for (desc, places) in cases {
        assert_eq!(offer(&mut cpu, desc, places), "intact");
        let answer = offer(&mut vulkan, desc, places);
        println!("{desc} at {places:?}: {answer}");
        assert!(answer == "intact" || answer.starts_with("Unsupported"), "{answer}");
    }
}

#[test]
fn a_description_that_does_not_fit_its_dma_buf_is_refused() {
    devices::require();
    let (buffer, nv12) = (Udmabuf::new(&[0; 4096]), TextureDesc::new(32, 32, Format::Nv12));
    let attempt = |desc: ResourceDesc, modifier, places: &[(u64, u64)]| {
        wrap(desc, modifier, places.iter().map(|&(offset, stride)| (buffer.fd(), offset, stride)))
    };
    attempt(nv12.into(), LINEAR, &[(0, 32), (4096 - 512, 32)]).unwrap();
    let cases: [(ResourceDesc, _, &[_], _); 11] = [
        (nv12.into(), LINEAR, &[(0, 32), (4096 - 511, 32)], "past the end"),
        (nv12.into(), LINEAR, &[(0, 31), (2048, 32)], "shorter than a row"),
        (nv12.into(), LINEAR, &[(0, 32), (1023, 32)], "overlaps"),
        (nv12.into(), LINEAR, &[(0, u64::MAX), (2048, 32)], "can address"),
        (nv12.into(), LINEAR, &[(0, 32)], "has 1 planes"),
        (nv12.into(), LINEAR, &[(0, 32), (1024, 32), (2048, 32)], "has 3 planes"),
        (nv12.into(), TILED, &[(0, 32), (4096, 32)], "past the end"),
        (nv12.into(), TILED, &[(0, 32); 5], "1 to 4 planes"),
        (nv12.into(), LINEAR, &[], "1 to 4 planes"),
        (BufferDesc::new(16).into(), LINEAR, &[(u64::MAX, 0)], "past the end"),
        (BufferDesc::new(16).into(), TILED, &[(0, 16)], "a buffer is linear"),
    ];
    for (desc, modifier, places, cause) in cases {
        let error = attempt(desc, modifier, places).unwrap_err();
        assert!(error.to_string().contains(cause), "{places:?}: {error}");
    }
    let other_file = File::open("/dev/zero").unwrap().into();
    let error = wrap(BufferDesc::new(1), LINEAR, [(other_file, 0, 0)]).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::InvalidHandle);
}

#[test]
fn an_unknown_modifier_is_described_and_refused() {
    devices::require();
    let buffer = Udmabuf::new(&[0; LEN]);
    for mut importer in SIDES.map(Importer::spawn) {
        for modifier in [TILED, DrmModifier::IMPLICIT] {
            let planes = [(buffer.fd(), 0, 512), (buffer.fd(), 16_384, 512)];
            let handle = wrap(TextureDesc::new(16, 16, Format::Nv12), modifier, planes).unwrap();
            let answer = importer.answer(&handle.name().unwrap().to_string(), 0);
            assert!(answer.starts_with("Unsupported"), "{answer}");
            assert!(answer.contains(&modifier.to_string()), "{answer}");
        }
    }
}

#[test]
fn a_read_only_dma_buf_is_read_and_never_written() {
    devices::require();
    let desc = TextureDesc::new(16, 16, Format::Rgba8);
    let handle = wrap(desc, LINEAR, [(read_only_dma_buf(LEN as u32), 0, 64)]).unwrap();
    let texture = Texture::import(&Device::cpu(), &handle).unwrap();
    assert_eq!(texture.write(&[1; 1024]).unwrap_err().kind(), ErrorKind::AccessDenied);
    assert_eq!(texture.to_vec().unwrap(), [0; 1024]);
    // lavapipe maps all that it imports for writing.
    let error = Texture::import(&devices::vulkan(), &handle).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::InvalidHandle, "{error}");
}

#[test]
fn a_dma_buf_has_its_version_1_bytes() {
    let (fixture, buffer) = (Fixture::named("dma-buf"), Udmabuf::new(&[7; 8192]));
    let (ours, theirs) = std::os::unix::net::UnixDatagram::pair().unwrap();
    assert!(send_message(ours, &fixture.bytes, &[buffer.fd(), buffer.fd()]));
    let handle = Handle::receive(theirs, LONG).unwrap();
    let memory = handle.native_memory().unwrap();
    let places: Vec<_> = memory.allocations().iter().map(|it| (it.offset, it.stride)).collect();
    assert_eq!((memory.modifier(), &places[..]), (Some(LINEAR), &[(0, 128), (4096, 128)][..]));
    let texture = Texture::import(&Device::cpu(), &handle).unwrap();
    assert_eq!(texture.to_vec().unwrap(), [7; 64 * 48]);

    let (bytes, fds) = receive_message(handle.pack().unwrap());
    fixture.assert_is(&bytes, fds.len());
}
