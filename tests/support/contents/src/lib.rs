//! What the tests put into textures and buffers.

use crossfence::{BufferDesc, Desc, Format, Resource, ResourceDesc, TextureDesc};
use crossfence_testkit::{assert_same_bytes, noise};

/// Every format at 1x1, at odd sizes, and at a small even size.
pub fn small_textures() -> impl Iterator<Item = TextureDesc> {
    [(1, 1), (333, 77), (3, 130), (64, 48)].into_iter().flat_map(in_every_format)
}

/// The small textures, and every format at 4K.
pub fn all_textures() -> impl Iterator<Item = TextureDesc> {
    small_textures().chain(in_every_format((3840, 2160)))
}

fn in_every_format((width, height): (u32, u32)) -> impl Iterator<Item = TextureDesc> {
    Format::ALL.iter().map(move |&format| TextureDesc::new(width, height, format))
}

/// One byte, an odd size, and a large size.
pub fn buffers() -> impl Iterator<Item = BufferDesc> {
    [1, 4099, 1 << 20].into_iter().map(BufferDesc::new)
}

/// Noise, without the bit patterns that a format need not keep.
pub fn pixels(desc: impl Into<ResourceDesc>, seed: u64) -> Vec<u8> {
    let desc = desc.into();
    let mut bytes = noise(desc.packed_len() as usize, seed);
    let ResourceDesc::Texture(texture) = desc else { return bytes };
    // P010's unused bits, and the top bit of an exponent, without which there is no NaN.
    let (first, step, keep) = match texture.format {
        Format::P010 => (0, 2, 0xC0),
        Format::Rgba16F => (1, 2, 0xBF),
        Format::Rgba32F => (3, 4, 0xBF),
        _ => return bytes,
    };
    bytes[first..].iter_mut().step_by(step).for_each(|byte| *byte &= keep);
    bytes
}

/// Writes the [`pixels`] of `seed`.
pub fn fill<D: Desc>(resource: &Resource<D>, seed: u64) {
    resource.write(&pixels(resource.desc(), seed)).unwrap();
}

/// Compares every byte with the [`pixels`] of `seed`.
#[track_caller]
pub fn assert_filled<D: Desc>(resource: &Resource<D>, seed: u64) {
    let what = format!("{} by {}", resource.desc().into(), resource.route());
    assert_same_bytes(&resource.to_vec().unwrap(), &pixels(resource.desc(), seed), &what);
}
