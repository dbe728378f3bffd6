//! The structs that describe things.

use std::ffi::c_char;

use crossfence::{
    Adapter, BufferDesc, Description, ResourceDesc, Result, RouteChoice, TextureDesc, Usage,
};

use crate::border::c_array;
use crate::constants::{FORMATS, ROUTES, XF_FORMAT_NONE, xf_format, xf_route};
use crate::error::err;
use crate::versioned::{Output, Versioned, end_of, read};

/// What the GPU may do with a texture, on both sides: any of `XF_USAGE_*`, or-ed together.
pub type xf_usage = u32;
/// Copy to and from it. That is always allowed, so this flag alone asks for nothing else.
pub const XF_USAGE_COPY: xf_usage = 1;
/// Sample it in a shader.
pub const XF_USAGE_SAMPLED: xf_usage = 2;
/// Draw into it.
pub const XF_USAGE_RENDER_TARGET: xf_usage = 4;
/// Load and store texels in a shader.
pub const XF_USAGE_STORAGE: xf_usage = 8;

const USAGES: [(xf_usage, Usage); 4] = [
    (XF_USAGE_COPY, Usage::empty()),
    (XF_USAGE_SAMPLED, Usage::SAMPLED),
    (XF_USAGE_RENDER_TARGET, Usage::RENDER_TARGET),
    (XF_USAGE_STORAGE, Usage::STORAGE),
];

/// A 2D texture with one mip level and one sample, whose row 0 is the top of the picture; or, if
/// only `size` is set, a buffer. An object that is neither leaves every field zero.
#[repr(C)]
#[derive(Default)]
pub struct xf_desc {
    struct_size: usize,
    width: u32,
    height: u32,
    format: xf_format,
    /// Zero is sampled and, unless the format has two planes, drawn into.
    usage: xf_usage,
    /// The bytes of the contents with no padding. It is ignored when a texture is asked for.
    size: u64,
}

// SAFETY: it is as the trait asks.
unsafe impl Versioned for xf_desc {
    const FIRST_SIZE: usize = end_of!(size);
}

impl xf_desc {
    /// # Safety
    ///
    /// As for [`read`].
    pub(crate) unsafe fn parse(desc: *const Self) -> Result<ResourceDesc> {
        // SAFETY: the caller's promise.
        let Self { width, height, format, usage, size, .. } = unsafe { read(desc, "desc") }?;
        if format == XF_FORMAT_NONE {
            return match (width, height, usage) {
                (0, 0, 0) => Ok(BufferDesc::new(size).into()),
                _ => {
                    Err(err!(InvalidArgument, "a texture needs a format, and a buffer only a size"))
                }
            };
        }
        let desc = TextureDesc::new(width, height, FORMATS.parse(format)?);
        Ok(if usage == 0 { desc } else { desc.with_usage(parse_usage(usage)?) }.into())
    }
}

fn parse_usage(flags: xf_usage) -> Result<Usage> {
    if flags & !usage_flags(Usage::all()) != 0 {
        return Err(err!(InvalidArgument, "{flags:#x} has a flag that is no XF_USAGE_*"));
    }
    Ok(USAGES.iter().filter(|row| flags & row.0 != 0).map(|row| row.1).collect())
}

fn usage_flags(usage: Usage) -> xf_usage {
    USAGES.iter().filter(|row| usage.contains(row.1)).map(|row| row.0).sum()
}

impl From<ResourceDesc> for xf_desc {
    fn from(desc: ResourceDesc) -> Self {
        let sized = Self { size: desc.packed_len(), ..Self::default() };
        let ResourceDesc::Texture(TextureDesc { width, height, format, usage, .. }) = desc else {
            return sized;
        };
        Self { width, height, format: FORMATS.code(format), usage: usage_flags(usage), ..sized }
    }
}

/// A GPU and its driver. An id that it lacks is zero, and the CPU has none.
#[repr(C)]
pub struct xf_adapter {
    struct_size: usize,
    /// The Windows LUID, high part in the upper half. It holds until the next reboot.
    luid: u64,
    /// As Vulkan and OpenGL have it.
    device_uuid: [u8; 16],
    /// As Vulkan and OpenGL have it.
    driver_uuid: [u8; 16],
    name: [c_char; 256],
}

// SAFETY: it is as the trait asks.
unsafe impl Versioned for xf_adapter {
    const FIRST_SIZE: usize = end_of!(name);
}

impl From<&Adapter> for xf_adapter {
    fn from(adapter: &Adapter) -> Self {
        Self {
            struct_size: 0,
            luid: adapter.luid.unwrap_or_default(),
            device_uuid: adapter.device_uuid.unwrap_or_default(),
            driver_uuid: adapter.driver_uuid.unwrap_or_default(),
            name: c_array(&adapter.name),
        }
    }
}

impl From<xf_adapter> for Adapter {
    fn from(theirs: xf_adapter) -> Self {
        let name: Vec<_> =
            theirs.name.iter().map(|&it| it as u8).take_while(|&it| it != 0).collect();
        let mut adapter = Self::new(String::from_utf8_lossy(&name));
        adapter.luid = Some(theirs.luid).filter(|&id| id != 0);
        adapter.device_uuid = Some(theirs.device_uuid).filter(|&id| id != [0; 16]);
        adapter.driver_uuid = Some(theirs.driver_uuid).filter(|&id| id != [0; 16]);
        adapter
    }
}

/// The route that was taken.
#[repr(C)]
pub struct xf_route_choice {
    struct_size: usize,
    taken: xf_route,
    /// For people: its name, and why not each better one.
    text: [c_char; 1020],
}

// SAFETY: it is as the trait asks.
unsafe impl Versioned for xf_route_choice {
    const FIRST_SIZE: usize = end_of!(text);
}

impl From<&RouteChoice> for xf_route_choice {
    fn from(choice: &RouteChoice) -> Self {
        Self {
            struct_size: 0,
            taken: ROUTES.code(choice.taken),
            text: c_array(&choice.to_string()),
        }
    }
}

/// The optional `desc` and `adapter` of the calls that describe an object.
pub(crate) struct Details(Output<xf_desc>, Output<xf_adapter>);

impl Details {
    /// # Safety
    ///
    /// As for [`Output::new`].
    pub(crate) unsafe fn new(desc: *mut xf_desc, adapter: *mut xf_adapter) -> Result<Self> {
        // SAFETY: the caller's promise.
        unsafe { Ok(Self(Output::optional(desc, "desc")?, Output::optional(adapter, "adapter")?)) }
    }

    pub(crate) fn fill(self, description: &Description) {
        self.0.fill(description.resource.map(xf_desc::from).unwrap_or_default());
        self.1.fill(description.adapter.as_ref().unwrap_or(&Adapter::new("")));
    }
}
