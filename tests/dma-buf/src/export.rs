//! dma-bufs that Vulkan makes.

use crossfence::{
    BufferDesc, CreateOptions, Desc, Device, DrmModifier, ErrorKind, Format, HandleType,
    NativeMemory, Resource, ResourceDesc, Route, Texture, TextureDesc,
};
use crossfence_testkit::{LONG, Peer, assert_same_bytes, open_handles, unique_name};

use crate::contents::{assert_filled, fill, pixels};
use crate::devices::{self, Importer, SIDES};
use crate::kernel::mapped_bytes;

pub const LINEAR: DrmModifier = DrmModifier::LINEAR;
/// Intel's X tiling, which lavapipe does not know.
pub const TILED: DrmModifier = DrmModifier(0x0100_0000_0000_0001);

/// The contents as a stranger reads them, from the descriptors, offsets and strides alone.
fn read_raw(desc: ResourceDesc, memory: &NativeMemory) -> Vec<u8> {
    let mut packed = Vec::new();
    for (plane, size) in memory.allocations().iter().zip(desc.planes()) {
        let bytes = mapped_bytes(plane.handle.object().unwrap());
        assert_eq!(plane.size, bytes.len() as u64);
        for row in 0..u64::from(size.rows) {
            let start = (plane.offset + row * plane.stride) as usize;
            packed.extend(&bytes[start..][..size.row_bytes as usize]);
        }
    }
    packed
}

fn share<D: Desc>(device: &Device, desc: D, importers: &mut [Importer]) {
    let (name, what) = (unique_name("exported"), desc.into().to_string());
    let options = CreateOptions::any_adapter().dma_buf(&[TILED, LINEAR]).name(&name);
    let resource = Resource::create(device, desc, &options).expect(&what);
    assert_eq!(resource.route().taken, Route::Native);
    let handle = resource.handle().unwrap();
    let memory = handle.native_memory().unwrap();
    assert_eq!(memory.modifier(), Some(LINEAR));
    assert!(resource.to_vec().unwrap().iter().all(|&byte| byte == 0), "{what} is not zeroed");

    fill(&resource, 0);
    assert_same_bytes(&read_raw(desc.into(), memory), &pixels(desc, 0), &what);
    for (seed, importer) in (0..).zip(importers) {
        assert_eq!(importer.answer(&name, seed), "intact", "{what}");
        assert_filled(&resource, seed + 1);
    }
}

#[test]
fn every_format_and_buffers_reach_vulkan_the_cpu_and_a_stranger() {
    devices::require();
    let (mut importers, device) = (SIDES.map(Importer::spawn), devices::vulkan());
    for &format in Format::ALL {
        for (width, height) in [(1, 1), (37, 21), (70, 48)] {
            share(&device, TextureDesc::new(width, height, format), &mut importers);
        }
    }
    for size in [1, 4099] {
        share(&device, BufferDesc::new(size), &mut importers);
    }
}

#[test]
fn modifiers_are_listed_and_an_offer_with_none_of_them_is_refused() {
    devices::require();
    let (device, desc) = (devices::vulkan(), TextureDesc::new(16, 16, Format::Bgra8));
    for device in [&*device, &Device::cpu()] {
        assert_eq!(device.dma_buf_modifiers(desc), [LINEAR]);
        assert_eq!(device.dma_buf_modifiers(TextureDesc::new(16, 16, Format::P010)), [LINEAR]);
        assert_eq!(device.dma_buf_modifiers(BufferDesc::new(16)), [LINEAR]);
        assert_eq!(device.dma_buf_modifiers(TextureDesc::new(0, 16, Format::R8)), []);
    }
    assert_eq!(device.dma_buf_modifiers(TextureDesc::new(32_768, 1, Format::R8)), []);

    for offered in [&[][..], &[TILED], &[DrmModifier::IMPLICIT]] {
        let options = CreateOptions::same_adapter().dma_buf(offered);
        let errors = [
            Texture::create(&device, desc, &options).unwrap_err(),
            Resource::create(&device, BufferDesc::new(16), &options).unwrap_err(),
        ];
        for error in errors {
            assert_eq!(error.kind(), ErrorKind::Unsupported);
            assert!(error.to_string().contains("[linear]"), "{error}");
        }
    }
    let by_type = CreateOptions::same_adapter().handle_type(HandleType::DmaBuf);
    let handle = Texture::create(&device, desc, &by_type).unwrap().handle().unwrap();
    assert_eq!(handle.native_memory().unwrap().modifier(), Some(LINEAR));
    let on_cpu = Texture::create(&Device::cpu(), desc, &by_type).unwrap_err();
    assert_eq!(on_cpu.kind(), ErrorKind::Unsupported);
}

#[test]
fn a_dma_buf_outlives_its_exporter_and_leaks_no_descriptor() {
    devices::require();
    Peer::spawn(|_| {
        let device = devices::vulkan();
        let round = || {
            let options = CreateOptions::same_adapter().dma_buf(&[LINEAR]);
            let desc = TextureDesc::new(16, 16, Format::Nv12);
            let texture = Texture::create(&device, desc, &options).unwrap();
            fill(&texture, 1);
            let handle = texture.handle().unwrap();
            drop(texture);
            for device in [&*device, &device, &Device::cpu()] {
                assert_filled(&Texture::import(device, &handle).unwrap(), 1);
            }
            drop(handle);
            device.finish(LONG).unwrap();
            open_handles()
        };
        assert_eq!(round(), round());
    })
    .join();
}
