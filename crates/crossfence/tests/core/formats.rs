use crossfence::ErrorKind::*;
use crossfence::internal::backend::LayoutExt;
use crossfence::{BufferDesc, Error, Format, Layout, PlaneLayout, ResourceDesc, TextureDesc};

use crate::support::*;

/// The values are those of dxgiformat.h, vk.xml, glcorearb.h and drm_fourcc.h.
#[test]
fn formats_have_the_codes_of_each_api_and_their_sizes() {
    let table = [
        (Format::R8, 0x3d, 9, Some(0x8229), b"R8  ", 15),
        (Format::Rg8, 0x31, 16, Some(0x822B), b"GR88", 30),
        (Format::Rgba8, 0x1c, 37, Some(0x8058), b"AB24", 60),
        (Format::Rgba8Srgb, 0x1d, 43, Some(0x8C43), b"AB24", 60),
        (Format::Bgra8, 0x57, 44, Some(0x8058), b"AR24", 60),
        (Format::Bgra8Srgb, 0x5b, 50, Some(0x8C43), b"AR24", 60),
        (Format::Rgb10A2, 0x18, 64, Some(0x8059), b"AB30", 60),
        (Format::Rgba16F, 0xa, 97, Some(0x881A), b"AB4H", 120),
        (Format::Rgba32F, 0x2, 109, Some(0x8814), b"AB8F", 240),
        (Format::Nv12, 0x67, 1_000_156_003, None, b"NV12", 15 + 12),
        (Format::P010, 0x68, 1_000_156_013, None, b"P010", 30 + 24),
    ];
    assert_eq!(table.map(|row| row.0), Format::ALL);
    for (format, dxgi, vulkan, gl, drm, bytes_at_5x3) in table {
        assert_eq!((format.dxgi(), format.vulkan(), format.gl()), (dxgi, vulkan, gl), "{format}");
        assert_eq!(&format.drm_fourcc().to_le_bytes(), drm, "{format}");
        assert_eq!(TextureDesc::new(5, 3, format).packed_len(), bytes_at_5x3, "{format}");
    }
}

#[test]
fn formats_parse_from_the_names_of_other_apis() {
    for &format in Format::ALL {
        assert_eq!(format.to_string().parse::<Format>().unwrap(), format);
    }
    for (format, dxgi, vulkan, ffmpeg) in [
        (Format::R8, "R8_UNORM", "R8_UNORM", Some("GRAY8")),
        (Format::Rg8, "R8G8_UNORM", "R8G8_UNORM", None),
        (Format::Rgba8, "R8G8B8A8_UNORM", "R8G8B8A8_UNORM", Some("RGBA")),
        (Format::Rgba8Srgb, "R8G8B8A8_UNORM_SRGB", "R8G8B8A8_SRGB", None),
        (Format::Bgra8, "B8G8R8A8_UNORM", "B8G8R8A8_UNORM", Some("BGRA")),
        (Format::Bgra8Srgb, "B8G8R8A8_UNORM_SRGB", "B8G8R8A8_SRGB", None),
        (Format::Rgb10A2, "R10G10B10A2_UNORM", "A2B10G10R10_UNORM_PACK32", Some("X2BGR10LE")),
        (Format::Rgba16F, "R16G16B16A16_FLOAT", "R16G16B16A16_SFLOAT", Some("RGBAF16LE")),
        (Format::Rgba32F, "R32G32B32A32_FLOAT", "R32G32B32A32_SFLOAT", Some("RGBAF32LE")),
        (Format::Nv12, "NV12", "G8_B8R8_2PLANE_420_UNORM", Some("NV12")),
        (Format::P010, "P010", "G10X6_B10X6R10X6_2PLANE_420_UNORM_3PACK16", Some("P010LE")),
    ] {
        let names = [("DXGI_FORMAT", dxgi), ("VK_FORMAT", vulkan)];
        for (prefix, name) in names.into_iter().chain(ffmpeg.map(|it| ("AV_PIX_FMT", it))) {
            for text in [format!("{prefix}_{name}"), format!(" {name} "), name.to_lowercase()] {
                assert_eq!(text.parse::<Format>().unwrap(), format, "{text}");
            }
        }
    }
    for text in ["", "rgb24", "VK_FORMAT_", "\u{1b}[2J"] {
        let error = fails(text.parse::<Format>(), InvalidArgument);
        assert!(!error.saying("rgba8").to_string().contains('\u{1b}'));
    }
}

#[test]
fn a_layout_must_hold_its_planes() {
    let desc = TextureDesc::new(4, 4, Format::Nv12);
    let layout = |planes: &[(u64, u64)], size| {
        let planes = planes.iter().map(|&(offset, stride)| PlaneLayout { offset, stride });
        Layout::new(desc, planes.collect(), size)
    };
    assert_eq!(layout(&[(0, 4), (16, 4)], 24).unwrap(), Layout::packed(desc));
    for (planes, size, cause) in [
        (&[(0, 4)][..], 24, "number of planes"),
        (&[(0, 3), (16, 4)], 24, "stride"),
        (&[(0, 4), (14, 4)], 24, "overlap"),
        (&[(0, 4), (16, 4)], 23, "past the end"),
        (&[(0, u64::MAX), (16, 4)], 24, "past the end"),
        (&[(0, 4), (u64::MAX - 1, 4)], 24, "past the end"),
        (&[(0, 4), (16, 4)], u64::MAX, "larger"),
    ] {
        fails(layout(planes, size), InvalidArgument).saying(cause);
    }
}

#[test]
fn the_standard_layout_aligns_rows_and_planes() {
    for &format in Format::ALL {
        let desc = TextureDesc::new(67, 5, format).into();
        let layout = Layout::standard(&desc);
        assert!(layout.planes().iter().all(|it| it.stride % 64 == 0 && it.offset % 4096 == 0));
        Layout::new(desc, layout.planes().to_vec(), layout.size()).unwrap();
    }
}

#[test]
fn absurd_sizes_saturate() {
    let texture = TextureDesc::new(u32::MAX, u32::MAX, Format::Rgba32F);
    for desc in [ResourceDesc::from(texture), BufferDesc::new(u64::MAX).into()] {
        let layout = Layout::standard(&desc);
        assert_eq!((desc.packed_len(), layout.size()), (u64::MAX, u64::MAX));
        assert_eq!(layout.runs(&layout, &desc).next(), Some((0, 0, u64::MAX)));
    }
}

#[test]
fn errors_have_the_codes_of_direct3d_and_vulkan() {
    for (kind, hresult, vk_result) in [
        (InvalidArgument, DXGI_ERROR_INVALID_CALL, -1_000_011_001),
        (InvalidHandle, DXGI_ERROR_INVALID_CALL, -1_000_072_003),
        (WrongAdapter, E_INVALIDARG, -1_000_072_003),
        (OutOfMemory, 0x8007_000E, -1),
        (TooManyObjects, 0x8007_000E, -10),
        (DeviceLost, 0x887A_0005, -4),
        (Unsupported, 0x8000_4001, -8),
        (Other, 0x8000_4005, -13),
    ] {
        assert_eq!(Error::new(kind, "").with_hresult(hresult).vk_result(), vk_result, "{kind:?}");
    }
    let error = Error::new(Other, "why").with_call("Call", E_INVALIDARG as i32).context("doing");
    assert_eq!(error.to_string(), "doing: why (Call gave 0x80070057)");
}
