use std::fmt;

/// A graphics API.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Api {
    /// No graphics API: the CPU reads and writes host memory.
    Cpu,
    /// Vulkan.
    Vulkan,
    /// Direct3D 9Ex.
    D3d9,
    /// Direct3D 10.
    D3d10,
    /// Direct3D 11.
    D3d11,
    /// Direct3D 12.
    D3d12,
    /// OpenGL or OpenGL ES.
    OpenGl,
    /// wgpu, on any of its back ends.
    Wgpu,
}

impl fmt::Display for Api {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Cpu => "cpu",
            Self::Vulkan => "vulkan",
            Self::D3d9 => "d3d9",
            Self::D3d10 => "d3d10",
            Self::D3d11 => "d3d11",
            Self::D3d12 => "d3d12",
            Self::OpenGl => "opengl",
            Self::Wgpu => "wgpu",
        })
    }
}
