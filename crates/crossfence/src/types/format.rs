use std::fmt;
use std::str::FromStr;

use crate::types::error::err;
use crate::types::name::Quoted;
use crate::{Error, Result};

/// The pixel format of a texture.
///
/// It parses from its own name or from the DXGI, Vulkan or ffmpeg one, in any case.
///
/// ```
/// use crossfence::Format;
///
/// assert_eq!("DXGI_FORMAT_B8G8R8A8_UNORM".parse::<Format>()?, Format::Bgra8);
/// assert_eq!(Format::Bgra8.to_string(), "bgra8");
/// # Ok::<(), crossfence::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Format {
    /// One 8-bit channel.
    R8,
    /// Two 8-bit channels.
    Rg8,
    /// Red, green, blue and alpha bytes.
    Rgba8,
    /// [`Rgba8`](Self::Rgba8) that the GPU decodes from sRGB.
    Rgba8Srgb,
    /// Blue, green, red and alpha bytes.
    Bgra8,
    /// [`Bgra8`](Self::Bgra8) that the GPU decodes from sRGB.
    Bgra8Srgb,
    /// 10-bit red, green and blue and 2-bit alpha in a 32-bit word, red lowest.
    Rgb10A2,
    /// Four 16-bit floats.
    Rgba16F,
    /// Four 32-bit floats.
    Rgba32F,
    /// An 8-bit Y plane, then an interleaved CbCr plane of half the width and height, rounded up.
    Nv12,
    /// As [`Nv12`](Self::Nv12), with 10 bits at the top of each 16-bit word.
    P010,
}

struct Row {
    /// Ours first, then DXGI's, Vulkan's and ffmpeg's.
    names: &'static [&'static str],
    /// The bytes of one texel in each plane.
    texel_bytes: &'static [u32],
    dxgi: u32,
    vulkan: i32,
    gl: Option<u32>,
    drm: &'static [u8; 4],
}

impl Format {
    /// Every format.
    pub const ALL: &'static [Self] = &[
        Self::R8,
        Self::Rg8,
        Self::Rgba8,
        Self::Rgba8Srgb,
        Self::Bgra8,
        Self::Bgra8Srgb,
        Self::Rgb10A2,
        Self::Rgba16F,
        Self::Rgba32F,
        Self::Nv12,
        Self::P010,
    ];

    #[rustfmt::skip]
    const fn row(self) -> Row {
        let (names, texel_bytes, dxgi, vulkan, gl, drm): (&[&str], &[u32], _, _, _, _) = match self {
            Self::R8 => (&["r8", "r8_unorm", "gray", "gray8"], &[1], 61, 9, Some(0x8229), b"R8  "),
            Self::Rg8 => (&["rg8", "r8g8_unorm"], &[2], 49, 16, Some(0x822B), b"GR88"),
            Self::Rgba8 => (&["rgba8", "r8g8b8a8_unorm", "rgba"], &[4], 28, 37, Some(0x8058), b"AB24"),
            Self::Rgba8Srgb => (&["rgba8-srgb", "r8g8b8a8_unorm_srgb", "r8g8b8a8_srgb"], &[4], 29, 43, Some(0x8C43), b"AB24"),
            Self::Bgra8 => (&["bgra8", "b8g8r8a8_unorm", "bgra"], &[4], 87, 44, Some(0x8058), b"AR24"),
            Self::Bgra8Srgb => (&["bgra8-srgb", "b8g8r8a8_unorm_srgb", "b8g8r8a8_srgb"], &[4], 91, 50, Some(0x8C43), b"AR24"),
            Self::Rgb10A2 => (&["rgb10a2", "r10g10b10a2_unorm", "a2b10g10r10_unorm_pack32", "x2bgr10le", "x2bgr10"], &[4], 24, 64, Some(0x8059), b"AB30"),
            Self::Rgba16F => (&["rgba16f", "r16g16b16a16_float", "r16g16b16a16_sfloat", "rgbaf16le", "rgbaf16"], &[8], 10, 97, Some(0x881A), b"AB4H"),
            Self::Rgba32F => (&["rgba32f", "r32g32b32a32_float", "r32g32b32a32_sfloat", "rgbaf32le", "rgbaf32"], &[16], 2, 109, Some(0x8814), b"AB8F"),
            Self::Nv12 => (&["nv12", "g8_b8r8_2plane_420_unorm"], &[1, 2], 103, 1_000_156_003, None, b"NV12"),
            Self::P010 => (&["p010", "g10x6_b10x6r10x6_2plane_420_unorm_3pack16", "p010le"], &[2, 4], 104, 1_000_156_013, None, b"P010"),
        };
        Row { names, texel_bytes, dxgi, vulkan, gl, drm }
    }

    /// The `DXGI_FORMAT`. A later format that has none will give 0, `DXGI_FORMAT_UNKNOWN`.
    pub const fn dxgi(self) -> u32 {
        self.row().dxgi
    }

    /// The `VkFormat`. A later format that has none will give 0, `VK_FORMAT_UNDEFINED`.
    pub const fn vulkan(self) -> i32 {
        self.row().vulkan
    }

    /// The OpenGL sized internal format. OpenGL has none with two planes, and stores BGRA as RGBA.
    pub const fn gl(self) -> Option<u32> {
        self.row().gl
    }

    /// The DRM fourcc, which does not tell sRGB from linear. A later format that has none will
    /// give 0, `DRM_FORMAT_INVALID`.
    pub const fn drm_fourcc(self) -> u32 {
        u32::from_le_bytes(*self.row().drm)
    }

    /// The number of planes.
    pub const fn plane_count(self) -> usize {
        self.row().texel_bytes.len()
    }

    pub(crate) const fn texel_bytes(self) -> &'static [u32] {
        self.row().texel_bytes
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.row().names[0])
    }
}

impl FromStr for Format {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let plain = |name: &str| name.trim().to_ascii_lowercase().replace(['_', '-'], "");
        let wanted = plain(text);
        let wanted = ["dxgiformat", "vkformat", "avpixfmt"]
            .iter()
            .find_map(|prefix| wanted.strip_prefix(prefix))
            .unwrap_or(&wanted);
        let matches = |format: &&Self| format.row().names.iter().any(|name| plain(name) == wanted);
        Self::ALL.iter().find(matches).copied().ok_or_else(|| {
            let known: Vec<_> = Self::ALL.iter().map(Self::to_string).collect();
            err!(InvalidArgument, "{} is not a format; use {}", Quoted(text), known.join(", "))
        })
    }
}
