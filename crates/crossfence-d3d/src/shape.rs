//! What one Direct3D object holds.

use std::fmt;

use crossfence::{Format, PlaneSize, ResourceDesc, Result, Usage};
use windows::Win32::Graphics::Dxgi::Common::*;

use crate::error::err;

/// A whole texture or buffer, or one plane of a texture.
#[derive(Clone, Copy)]
pub(crate) struct Shape {
    pub desc: ResourceDesc,
    plane: Option<usize>,
}

impl Shape {
    pub fn whole(desc: ResourceDesc) -> Self {
        Self { desc, plane: None }
    }

    /// One shape for each plane.
    pub fn split(desc: ResourceDesc) -> Vec<Self> {
        match desc.planes().count() {
            1 => vec![Self::whole(desc)],
            count => (0..count).map(|plane| Self { desc, plane: Some(plane) }).collect(),
        }
    }

    /// The planes that it holds, by their index in the texture.
    pub fn planes(&self) -> impl Iterator<Item = (usize, PlaneSize)> + use<> {
        let only = self.plane;
        self.desc.planes().enumerate().filter(move |(at, _)| only.is_none_or(|it| it == *at))
    }

    pub fn has_two_planes(&self) -> bool {
        self.planes().count() == 2
    }

    /// The width and height in texels.
    pub fn extent(&self) -> (u32, u32) {
        let texels = |it: PlaneSize| ((it.row_bytes / u64::from(it.texel_bytes)) as u32, it.rows);
        self.planes().next().map_or((0, 0), |(_, size)| texels(size))
    }

    /// The extent, if the device can have it.
    pub fn extent_within(&self, most: u32) -> Result<(u32, u32)> {
        match self.extent() {
            (width, height) if width.max(height) <= most => Ok((width, height)),
            _ => {
                Err(err!(Unsupported, "{self} is over this device's limit of {most} pixels a side"))
            }
        }
    }

    pub fn format(&self) -> DXGI_FORMAT {
        let ResourceDesc::Texture(texture) = self.desc else { return DXGI_FORMAT_UNKNOWN };
        match (texture.format, self.plane) {
            (Format::Nv12, Some(0)) => DXGI_FORMAT_R8_UNORM,
            (Format::Nv12, Some(_)) => DXGI_FORMAT_R8G8_UNORM,
            (Format::P010, Some(0)) => DXGI_FORMAT_R16_UNORM,
            (Format::P010, Some(_)) => DXGI_FORMAT_R16G16_UNORM,
            (format, _) => DXGI_FORMAT(format.dxgi() as i32),
        }
    }

    /// Other versions of Direct3D open only what can be sampled and drawn into.
    pub fn usage(&self, is_shared: bool) -> Usage {
        let ResourceDesc::Texture(texture) = self.desc else { return Usage::empty() };
        match is_shared && !self.has_two_planes() {
            true => texture.usage | Usage::SAMPLED | Usage::RENDER_TARGET,
            false => texture.usage,
        }
    }

    /// A buffer's size for the versions that count in 32 bits, rounded up to whole words.
    pub fn buffer_len(&self) -> Result<Option<u32>> {
        let ResourceDesc::Buffer(buffer) = self.desc else { return Ok(None) };
        match i32::try_from(buffer.size.next_multiple_of(4)) {
            Ok(len) => Ok(Some(len as u32)),
            Err(_) => Err(err!(Unsupported, "{self} are over this device's limit of 2 GiB")),
        }
    }
}

impl fmt::Display for Shape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.plane.iter().try_for_each(|plane| write!(f, "plane {plane} of "))?;
        self.desc.fmt(f)
    }
}
