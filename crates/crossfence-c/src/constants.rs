//! The core's enums as integers, since C can pass any value for one.

use crossfence::{
    Access, AlphaMode, Api, ColorSpace, Format, HandleType, Kind, Mode, Result, Route, Sharing,
    Shortage,
};

use crate::error::err;

pub(crate) struct Table<T: 'static> {
    prefix: &'static str,
    rows: &'static [(u32, T)],
}

impl<T: Copy + PartialEq> Table<T> {
    pub(crate) fn parse(&self, code: u32) -> Result<T> {
        let row = self.rows.iter().find(|row| row.0 == code);
        row.map(|row| row.1)
            .ok_or_else(|| err!(InvalidArgument, "{code} is no valid {}_* here", self.prefix))
    }

    /// For a table in which zero stands for none.
    pub(crate) fn parse_optional(&self, code: u32) -> Result<Option<T>> {
        (code != 0).then(|| self.parse(code)).transpose()
    }

    /// A value that has no constant yet gets one that never will.
    pub(crate) fn code(&self, value: T) -> u32 {
        self.rows.iter().find(|row| row.1 == value).map_or(u32::MAX, |row| row.0)
    }
}

/// What a handle or a user may do with an object: one of `XF_ACCESS_*`.
pub type xf_access = u32;
/// Read and wait.
pub const XF_ACCESS_READ: xf_access = 1;
/// Also write and signal.
pub const XF_ACCESS_READ_WRITE: xf_access = 2;

pub(crate) const ACCESSES: Table<Access> = Table {
    prefix: "XF_ACCESS",
    rows: &[(XF_ACCESS_READ, Access::Read), (XF_ACCESS_READ_WRITE, Access::ReadWrite)],
};

/// What a frame's alpha channel means: one of `XF_ALPHA_MODE_*`.
pub type xf_alpha_mode = u32;
/// Coverage, with colours that are not multiplied by it.
pub const XF_ALPHA_MODE_STRAIGHT: xf_alpha_mode = 0;
/// Coverage, with colours that are multiplied by it.
pub const XF_ALPHA_MODE_PREMULTIPLIED: xf_alpha_mode = 1;
/// Nothing: ignore it.
pub const XF_ALPHA_MODE_OPAQUE: xf_alpha_mode = 2;

pub(crate) const ALPHA_MODES: Table<AlphaMode> = Table {
    prefix: "XF_ALPHA_MODE",
    rows: &[
        (XF_ALPHA_MODE_STRAIGHT, AlphaMode::Straight),
        (XF_ALPHA_MODE_PREMULTIPLIED, AlphaMode::Premultiplied),
        (XF_ALPHA_MODE_OPAQUE, AlphaMode::Opaque),
    ],
};

/// A graphics API: one of `XF_API_*`.
pub type xf_api = u32;
/// No graphics API: the CPU reads and writes host memory.
pub const XF_API_CPU: xf_api = 1;
/// Vulkan 1.2, or 1.1 with timeline semaphores.
pub const XF_API_VULKAN: xf_api = 2;
/// OpenGL 3.3 or OpenGL ES 3.0.
pub const XF_API_OPENGL: xf_api = 3;
/// Direct3D 11, on Windows.
pub const XF_API_D3D11: xf_api = 4;

pub(crate) const APIS: Table<Api> = Table {
    prefix: "XF_API",
    rows: &[
        (XF_API_CPU, Api::Cpu),
        (XF_API_VULKAN, Api::Vulkan),
        (XF_API_OPENGL, Api::OpenGl),
        (XF_API_D3D11, Api::D3d11),
    ],
};

/// How a frame's values stand for colours: one of `XF_COLOR_SPACE_*`.
pub type xf_color_space = u32;
/// The sender does not say.
pub const XF_COLOR_SPACE_UNSPECIFIED: xf_color_space = 0;
/// sRGB primaries and curve.
pub const XF_COLOR_SPACE_SRGB: xf_color_space = 1;
/// sRGB primaries, linear, perhaps beyond 0 to 1 (scRGB).
pub const XF_COLOR_SPACE_LINEAR_SRGB: xf_color_space = 2;
/// Display P3 primaries with the sRGB curve.
pub const XF_COLOR_SPACE_DISPLAY_P3: xf_color_space = 3;
/// BT.601, limited range.
pub const XF_COLOR_SPACE_BT601: xf_color_space = 4;
/// BT.709, limited range.
pub const XF_COLOR_SPACE_BT709: xf_color_space = 5;
/// BT.2020 primaries with the PQ curve (HDR10).
pub const XF_COLOR_SPACE_BT2020_PQ: xf_color_space = 6;
/// BT.2020 primaries with the HLG curve.
pub const XF_COLOR_SPACE_BT2020_HLG: xf_color_space = 7;

pub(crate) const COLOR_SPACES: Table<ColorSpace> = Table {
    prefix: "XF_COLOR_SPACE",
    rows: &[
        (XF_COLOR_SPACE_UNSPECIFIED, ColorSpace::Unspecified),
        (XF_COLOR_SPACE_SRGB, ColorSpace::Srgb),
        (XF_COLOR_SPACE_LINEAR_SRGB, ColorSpace::LinearSrgb),
        (XF_COLOR_SPACE_DISPLAY_P3, ColorSpace::DisplayP3),
        (XF_COLOR_SPACE_BT601, ColorSpace::Bt601),
        (XF_COLOR_SPACE_BT709, ColorSpace::Bt709),
        (XF_COLOR_SPACE_BT2020_PQ, ColorSpace::Bt2020Pq),
        (XF_COLOR_SPACE_BT2020_HLG, ColorSpace::Bt2020Hlg),
    ],
};

/// A pixel format: one of `XF_FORMAT_*`.
pub type xf_format = u32;
/// That of a buffer.
pub const XF_FORMAT_NONE: xf_format = 0;
/// One 8-bit channel.
pub const XF_FORMAT_R8: xf_format = 1;
/// Two 8-bit channels.
pub const XF_FORMAT_RG8: xf_format = 2;
/// Red, green, blue and alpha bytes.
pub const XF_FORMAT_RGBA8: xf_format = 3;
/// RGBA8 that the GPU decodes from sRGB.
pub const XF_FORMAT_RGBA8_SRGB: xf_format = 4;
/// Blue, green, red and alpha bytes.
pub const XF_FORMAT_BGRA8: xf_format = 5;
/// BGRA8 that the GPU decodes from sRGB.
pub const XF_FORMAT_BGRA8_SRGB: xf_format = 6;
/// 10-bit red, green and blue and 2-bit alpha in a 32-bit word, red lowest.
pub const XF_FORMAT_RGB10A2: xf_format = 7;
/// Four 16-bit floats.
pub const XF_FORMAT_RGBA16F: xf_format = 8;
/// Four 32-bit floats.
pub const XF_FORMAT_RGBA32F: xf_format = 9;
/// An 8-bit Y plane, then an interleaved CbCr plane of half the width and height, rounded up.
pub const XF_FORMAT_NV12: xf_format = 10;
/// As NV12, with 10 bits at the top of each 16-bit word.
pub const XF_FORMAT_P010: xf_format = 11;

pub(crate) const FORMATS: Table<Format> = Table {
    prefix: "XF_FORMAT",
    rows: &[
        (XF_FORMAT_R8, Format::R8),
        (XF_FORMAT_RG8, Format::Rg8),
        (XF_FORMAT_RGBA8, Format::Rgba8),
        (XF_FORMAT_RGBA8_SRGB, Format::Rgba8Srgb),
        (XF_FORMAT_BGRA8, Format::Bgra8),
        (XF_FORMAT_BGRA8_SRGB, Format::Bgra8Srgb),
        (XF_FORMAT_RGB10A2, Format::Rgb10A2),
        (XF_FORMAT_RGBA16F, Format::Rgba16F),
        (XF_FORMAT_RGBA32F, Format::Rgba32F),
        (XF_FORMAT_NV12, Format::Nv12),
        (XF_FORMAT_P010, Format::P010),
    ],
};

/// The type of a driver's handle: one of `XF_HANDLE_TYPE_*`.
pub type xf_handle_type = u32;
/// No type is demanded, or the object has no handle of a driver's.
pub const XF_HANDLE_TYPE_NONE: xf_handle_type = 0;
/// A file descriptor that only the same driver understands.
pub const XF_HANDLE_TYPE_OPAQUE_FD: xf_handle_type = 1;
/// A Linux sync file.
pub const XF_HANDLE_TYPE_SYNC_FD: xf_handle_type = 2;
/// An NT handle that only the same driver understands.
pub const XF_HANDLE_TYPE_OPAQUE_WIN32: xf_handle_type = 3;
/// A KMT value that only the same driver understands.
pub const XF_HANDLE_TYPE_OPAQUE_WIN32_KMT: xf_handle_type = 4;
/// An NT handle to a Direct3D texture.
pub const XF_HANDLE_TYPE_D3D11_TEXTURE: xf_handle_type = 5;
/// A KMT value for a Direct3D texture. Any process that guesses it can open the texture.
pub const XF_HANDLE_TYPE_D3D11_TEXTURE_KMT: xf_handle_type = 6;
/// An NT handle to a Direct3D 12 heap.
pub const XF_HANDLE_TYPE_D3D12_HEAP: xf_handle_type = 7;
/// An NT handle to a Direct3D 12 committed resource.
pub const XF_HANDLE_TYPE_D3D12_RESOURCE: xf_handle_type = 8;
/// An NT handle to a Direct3D 11 or 12 fence.
pub const XF_HANDLE_TYPE_D3D12_FENCE: xf_handle_type = 9;
/// A Linux dma-buf. One that is demanded is linear.
pub const XF_HANDLE_TYPE_DMA_BUF: xf_handle_type = 10;

pub(crate) const HANDLE_TYPES: Table<HandleType> = Table {
    prefix: "XF_HANDLE_TYPE",
    rows: &[
        (XF_HANDLE_TYPE_OPAQUE_FD, HandleType::OpaqueFd),
        (XF_HANDLE_TYPE_SYNC_FD, HandleType::SyncFd),
        (XF_HANDLE_TYPE_OPAQUE_WIN32, HandleType::OpaqueWin32),
        (XF_HANDLE_TYPE_OPAQUE_WIN32_KMT, HandleType::OpaqueWin32Kmt),
        (XF_HANDLE_TYPE_D3D11_TEXTURE, HandleType::D3d11Texture),
        (XF_HANDLE_TYPE_D3D11_TEXTURE_KMT, HandleType::D3d11TextureKmt),
        (XF_HANDLE_TYPE_D3D12_HEAP, HandleType::D3d12Heap),
        (XF_HANDLE_TYPE_D3D12_RESOURCE, HandleType::D3d12Resource),
        (XF_HANDLE_TYPE_D3D12_FENCE, HandleType::D3d12Fence),
        (XF_HANDLE_TYPE_DMA_BUF, HandleType::DmaBuf),
    ],
};

/// What sort of object a handle or a name stands for: one of `XF_KIND_*`.
pub type xf_kind = u32;
/// An `xf_fence`.
pub const XF_KIND_FENCE: xf_kind = 1;
/// A keyed mutex, which this version lists but cannot use.
pub const XF_KIND_KEYED_MUTEX: xf_kind = 2;
/// An `xf_resource` with a format.
pub const XF_KIND_TEXTURE: xf_kind = 3;
/// An `xf_resource` with none.
pub const XF_KIND_BUFFER: xf_kind = 4;
/// The stream of an `xf_sender`.
pub const XF_KIND_STREAM: xf_kind = 5;
/// A driver's own fence or semaphore, which this version lists but cannot use.
pub const XF_KIND_NATIVE_SYNC: xf_kind = 6;

pub(crate) const KINDS: Table<Kind> = Table {
    prefix: "XF_KIND",
    rows: &[
        (XF_KIND_FENCE, Kind::Fence),
        (XF_KIND_KEYED_MUTEX, Kind::KeyedMutex),
        (XF_KIND_TEXTURE, Kind::Texture),
        (XF_KIND_BUFFER, Kind::Buffer),
        (XF_KIND_STREAM, Kind::Stream),
        (XF_KIND_NATIVE_SYNC, Kind::NativeSync),
    ],
};

/// What happens when a receiver is slower than its sender: one of `XF_MODE_*`.
pub type xf_mode = u32;
/// The sender never waits. The receiver gets the newest frame, and the count that it missed.
pub const XF_MODE_LATEST: xf_mode = 0;
/// The sender waits. Every attached receiver gets every frame.
pub const XF_MODE_LOSSLESS: xf_mode = 1;

pub(crate) const MODES: Table<Mode> = Table {
    prefix: "XF_MODE",
    rows: &[(XF_MODE_LATEST, Mode::Latest), (XF_MODE_LOSSLESS, Mode::Lossless)],
};

/// How memory or a fence gets from one device to another: one of `XF_ROUTE_*`.
pub type xf_route = u32;
/// Demands no route: the first of the others that works is taken.
#[allow(dead_code, reason = "for C")]
pub const XF_ROUTE_BEST: xf_route = 0;
/// The driver's own shared memory or fence. It needs the same adapter and driver.
pub const XF_ROUTE_NATIVE: xf_route = 1;
/// Host shared memory that the device uses in place, or the host fence bridged to its queue.
pub const XF_ROUTE_MAPPED: xf_route = 2;
/// Host shared memory that the contents are copied through. It works everywhere.
pub const XF_ROUTE_COPIED: xf_route = 3;

pub(crate) const ROUTES: Table<Route> = Table {
    prefix: "XF_ROUTE",
    rows: &[
        (XF_ROUTE_NATIVE, Route::Native),
        (XF_ROUTE_MAPPED, Route::Mapped),
        (XF_ROUTE_COPIED, Route::Copied),
    ],
};

/// Who can import an object: one of `XF_SHARING_*`.
pub type xf_sharing = u32;
/// Devices on the adapter that made it, so only the CPU if that did. This allows the driver's own
/// memory.
pub const XF_SHARING_SAME_ADAPTER: xf_sharing = 0;
/// Any device. The contents lie in host memory, unless a dma-buf is demanded.
pub const XF_SHARING_ANY_ADAPTER: xf_sharing = 1;
/// Nobody: the object has no handle.
pub const XF_SHARING_UNSHARED: xf_sharing = 2;

pub(crate) const SHARINGS: Table<Sharing> = Table {
    prefix: "XF_SHARING",
    rows: &[
        (XF_SHARING_SAME_ADAPTER, Sharing::SameAdapter),
        (XF_SHARING_ANY_ADAPTER, Sharing::AnyAdapter),
        (XF_SHARING_UNSHARED, Sharing::Unshared),
    ],
};

/// What a fixed ring does when receivers hold its frames: one of `XF_SHORTAGE_*`.
pub type xf_shortage = u32;
/// It sends copies before its last frame goes, so that it never waits for a receiver.
pub const XF_SHORTAGE_COPY: xf_shortage = 0;
/// It waits for a frame to be free. A stopped receiver can then stall it, even in latest mode.
pub const XF_SHORTAGE_WAIT: xf_shortage = 1;

pub(crate) const SHORTAGES: Table<Shortage> = Table {
    prefix: "XF_SHORTAGE",
    rows: &[(XF_SHORTAGE_COPY, Shortage::Copy), (XF_SHORTAGE_WAIT, Shortage::Wait)],
};

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_format_and_route_has_a_constant() {
        for &format in Format::ALL {
            assert_eq!(FORMATS.parse(FORMATS.code(format)).unwrap(), format);
        }
        for &route in Route::ALL {
            assert_eq!(ROUTES.parse(ROUTES.code(route)).unwrap(), route);
        }
    }
}
