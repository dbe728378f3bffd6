//! The sorts of handle that drivers give out.

use std::fmt;

use crate::{Adapter, Result};

/// The type of a driver's handle, as Vulkan classes them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum HandleType {
    /// A file descriptor that only the same driver understands.
    OpaqueFd,
    /// A Linux sync file: a snapshot of one signal.
    SyncFd,
    /// An NT handle that only the same driver understands.
    OpaqueWin32,
    /// A global KMT value that only the same driver understands.
    OpaqueWin32Kmt,
    /// An NT handle to a Direct3D 10 or 11 texture.
    D3d11Texture,
    /// A global KMT value for a Direct3D 9, 10 or 11 texture.
    D3d11TextureKmt,
    /// An NT handle to a Direct3D 12 heap.
    D3d12Heap,
    /// An NT handle to a Direct3D 12 committed resource.
    D3d12Resource,
    /// An NT handle to a Direct3D 11 or 12 fence.
    D3d12Fence,
    /// A Linux dma-buf, which any driver that knows its [modifier](crate::DrmModifier) can import.
    DmaBuf,
}

impl HandleType {
    /// Whether it is a KMT value, which owns nothing and cannot be closed or named.
    pub fn is_kmt(self) -> bool {
        matches!(self, Self::OpaqueWin32Kmt | Self::D3d11TextureKmt)
    }

    /// Whether it is a Windows NT handle, which can have a name and a security descriptor.
    pub fn is_nt(self) -> bool {
        use HandleType::*;
        matches!(self, OpaqueWin32 | D3d11Texture | D3d12Heap | D3d12Resource | D3d12Fence)
    }

    /// Checks that a device on `importer` may import a handle of this type from `owner`.
    pub(crate) fn check_adapters(self, importer: &Adapter, owner: &Adapter) -> Result<()> {
        match self {
            Self::SyncFd | Self::DmaBuf => Ok(()),
            _ => importer.check_same_driver(owner),
        }
    }
}

impl fmt::Display for HandleType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::OpaqueFd => "opaque-fd",
            Self::SyncFd => "sync-fd",
            Self::OpaqueWin32 => "opaque-win32",
            Self::OpaqueWin32Kmt => "opaque-win32-kmt",
            Self::D3d11Texture => "d3d11-texture",
            Self::D3d11TextureKmt => "d3d11-texture-kmt",
            Self::D3d12Heap => "d3d12-heap",
            Self::D3d12Resource => "d3d12-resource",
            Self::D3d12Fence => "d3d12-fence",
            Self::DmaBuf => "dma-buf",
        })
    }
}

/// What a driver's synchronisation handle holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum SyncKind {
    /// A 64-bit value: a Vulkan timeline semaphore or a Direct3D fence.
    Timeline,
    /// A Vulkan binary semaphore.
    BinarySemaphore,
    /// A `VkFence`.
    BinaryFence,
}

impl fmt::Display for SyncKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Timeline => "timeline",
            Self::BinarySemaphore => "binary-semaphore",
            Self::BinaryFence => "binary-fence",
        })
    }
}
