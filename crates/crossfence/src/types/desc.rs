//! What a texture or a buffer is, apart from where it lives.

use std::fmt;

use crate::types::error::err;
use crate::{Format, Kind, Result};

bitflags::bitflags! {
    /// What the GPU may do with a texture, on both sides. Copies to and from it are always allowed.
    #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
    pub struct Usage: u32 {
        /// Sample it in a shader.
        const SAMPLED = 1;
        /// Draw into it.
        const RENDER_TARGET = 2;
        /// Load and store texels in a shader.
        const STORAGE = 4;
    }
}

/// A 2D texture with one mip level and one sample. Row 0 is the top of the picture.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct TextureDesc {
    /// The width in pixels.
    pub width: u32,
    /// The height in pixels.
    pub height: u32,
    /// The pixel format.
    pub format: Format,
    /// What the GPU may do with it.
    pub usage: Usage,
}

impl TextureDesc {
    /// The largest width or height. A device may have a lower limit.
    pub const MAX_SIDE: u32 = 32_768;

    /// A texture that can be sampled and, unless it has two planes, drawn into.
    pub const fn new(width: u32, height: u32, format: Format) -> Self {
        let usage = match format.plane_count() {
            1 => Usage::SAMPLED.union(Usage::RENDER_TARGET),
            _ => Usage::SAMPLED,
        };
        Self { width, height, format, usage }
    }

    /// The same texture with another usage.
    #[must_use]
    pub const fn with_usage(mut self, usage: Usage) -> Self {
        self.usage = usage;
        self
    }

    /// The bytes of the texture with no padding between rows or planes.
    pub fn packed_len(&self) -> u64 {
        ResourceDesc::from(*self).packed_len()
    }
}

/// A range of bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct BufferDesc {
    /// The size in bytes.
    pub size: u64,
}

impl BufferDesc {
    /// The largest size. A device may have a lower limit.
    pub const MAX_SIZE: u64 = 16 << 30;

    /// A buffer of `size` bytes.
    pub const fn new(size: u64) -> Self {
        Self { size }
    }
}

/// A texture's description or a buffer's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum ResourceDesc {
    /// A texture.
    Texture(TextureDesc),
    /// A buffer.
    Buffer(BufferDesc),
}

/// The extent of one plane. A buffer is one plane of one row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PlaneSize {
    /// The bytes of one texel.
    pub texel_bytes: u32,
    /// The bytes of one row, without padding.
    pub row_bytes: u64,
    /// The number of rows.
    pub rows: u32,
}

impl ResourceDesc {
    /// The extent of each plane.
    pub fn planes(&self) -> impl Iterator<Item = PlaneSize> + use<> {
        let (width, height, texel_bytes): (u64, u32, &[u32]) = match *self {
            Self::Texture(texture) => {
                (texture.width.into(), texture.height, texture.format.texel_bytes())
            }
            Self::Buffer(buffer) => (buffer.size, 1, &[1]),
        };
        // The second plane is always chroma, halved both ways.
        texel_bytes.iter().zip([1u32, 2]).map(move |(&texel_bytes, divisor)| PlaneSize {
            texel_bytes,
            row_bytes: width.div_ceil(divisor.into()) * u64::from(texel_bytes),
            rows: height.div_ceil(divisor),
        })
    }

    /// The bytes of the contents with no padding between rows or planes.
    pub fn packed_len(&self) -> u64 {
        self.planes()
            .map(|plane| plane.row_bytes.saturating_mul(plane.rows.into()))
            .fold(0, u64::saturating_add)
    }

    /// Checks the size against the limits that hold on every device.
    pub fn validate(&self) -> Result<()> {
        const MAX_SIDE: u32 = TextureDesc::MAX_SIDE;
        const MAX_SIZE: u64 = BufferDesc::MAX_SIZE;
        match *self {
            Self::Texture(TextureDesc { width: 1..=MAX_SIDE, height: 1..=MAX_SIDE, .. })
            | Self::Buffer(BufferDesc { size: 1..=MAX_SIZE }) => Ok(()),
            Self::Texture(TextureDesc { width, height, .. }) => Err(err!(
                InvalidArgument,
                "the size {width}x{height} is not valid: each side must be 1 to {MAX_SIDE} pixels"
            )),
            Self::Buffer(BufferDesc { size }) => Err(err!(
                InvalidArgument,
                "the size {size} is not valid: a buffer must be 1 to {MAX_SIZE} bytes"
            )),
        }
    }

    pub(crate) fn kind(&self) -> Kind {
        match self {
            Self::Texture(_) => Kind::Texture,
            Self::Buffer(_) => Kind::Buffer,
        }
    }
}

impl fmt::Display for ResourceDesc {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Texture(TextureDesc { width, height, format, .. }) => {
                write!(f, "{width}x{height} {format}")
            }
            Self::Buffer(BufferDesc { size }) => write!(f, "{size} bytes"),
        }
    }
}

/// [`TextureDesc`] or [`BufferDesc`]: the type parameter that tells textures from buffers. The
/// trait is sealed.
pub trait Desc: Copy + Into<ResourceDesc> + sealed::Narrow + Send + Sync + 'static {}

pub(crate) mod sealed {
    pub trait Narrow: Sized {
        const KIND: crate::Kind;

        fn narrow(desc: super::ResourceDesc) -> Option<Self>;
    }
}

macro_rules! desc {
    ($type:ident, $variant:ident) => {
        impl Desc for $type {}

        impl sealed::Narrow for $type {
            const KIND: Kind = Kind::$variant;

            fn narrow(desc: ResourceDesc) -> Option<Self> {
                if let ResourceDesc::$variant(desc) = desc { Some(desc) } else { None }
            }
        }

        impl From<$type> for ResourceDesc {
            fn from(desc: $type) -> Self {
                Self::$variant(desc)
            }
        }
    };
}
desc!(TextureDesc, Texture);
desc!(BufferDesc, Buffer);
