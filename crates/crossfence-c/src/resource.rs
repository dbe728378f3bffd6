//! Textures and buffers, which C has as one type.

use std::ffi::{c_char, c_void};
use std::mem::MaybeUninit;
use std::slice;

use crossfence::{
    Buffer, BufferDesc, Desc, Device, Frame, Handle, Kind, Resource, ResourceDesc, Result, Route,
    SendFrame, Texture, TextureDesc,
};

use crate::acquisition::Acquisition;
use crate::border::{array, array_mut, destroy, make, non_null, text};
use crate::constants::{ACCESSES, ROUTES, xf_access, xf_route};
use crate::desc::{xf_desc, xf_route_choice};
use crate::device::xf_device;
use crate::error::{err, guard, xf_result};
use crate::frame_slot::Slot;
use crate::handle::xf_handle;
use crate::options::xf_create_options;
use crate::versioned::{Output, Versioned, end_of};

/// What the core has in two types, and C in one.
pub(crate) enum Either<T, B> {
    Texture(T),
    Buffer(B),
}

/// Evaluates the same code for a texture's type or a buffer's.
macro_rules! either {
    ($value:expr, $inner:pat => $body:expr) => {
        match $value {
            $crate::resource::Either::Texture($inner) => $body,
            $crate::resource::Either::Buffer($inner) => $body,
        }
    };
}
pub(crate) use either;

/// A shared texture or buffer on one device.
///
/// Sharing one does not order its users: pair it with a fence, or use a stream.
pub struct xf_resource {
    /// First, so that it ends before the resource that it borrows.
    acquisition: Acquisition,
    pub(crate) owner: Owner,
}

pub(crate) enum Owner {
    Itself(Either<Texture, Buffer>),
    SendFrame(Either<SendFrame<TextureDesc>, SendFrame<BufferDesc>>),
    Frame(Either<Frame<TextureDesc>, Frame<BufferDesc>>),
    Slot(Slot),
}

/// One plane of a texture on the CPU device. A buffer is one plane of one row.
#[repr(C)]
pub struct xf_cpu_plane {
    struct_size: usize,
    /// The first row.
    data: *mut c_void,
    /// The bytes from the start of one row to the start of the next.
    stride: usize,
    /// The bytes of one row, without padding.
    row_bytes: usize,
    rows: u32,
    /// Writing without the right to is an error that may crash the process.
    access: xf_access,
}

// SAFETY: it is as the trait asks.
unsafe impl Versioned for xf_cpu_plane {
    const FIRST_SIZE: usize = end_of!(access);
}

impl xf_resource {
    pub(crate) fn new(owner: Owner) -> Self {
        Self { acquisition: Acquisition::default(), owner }
    }

    fn import(device: &Device, handle: &Handle, route: Option<Route>) -> Result<Self> {
        fn by<D: Desc>(
            device: &Device,
            handle: &Handle,
            route: Option<Route>,
        ) -> Result<Resource<D>> {
            match route {
                Some(route) => Resource::import_by(device, handle, route),
                None => Resource::import(device, handle),
            }
        }
        Ok(Self::new(Owner::Itself(match handle.kind() {
            Kind::Buffer => Either::Buffer(by(device, handle, route)?),
            _ => Either::Texture(by(device, handle, route)?),
        })))
    }

    fn get(&self) -> Result<Either<&Texture, &Buffer>> {
        let not_lent = || err!(InvalidArgument, "a registered frame has no xf_resource");
        Ok(match &self.owner {
            Owner::Itself(Either::Texture(texture)) => Either::Texture(texture),
            Owner::Itself(Either::Buffer(buffer)) => Either::Buffer(buffer),
            Owner::SendFrame(Either::Texture(frame)) => Either::Texture(frame.texture()),
            Owner::SendFrame(Either::Buffer(frame)) => Either::Buffer(frame.buffer()),
            Owner::Frame(Either::Texture(frame)) => Either::Texture(frame.texture()),
            Owner::Frame(Either::Buffer(frame)) => Either::Buffer(frame.buffer()),
            Owner::Slot(slot) => slot.resource().ok_or_else(not_lent)?,
        })
    }

    pub(crate) fn texture(&self) -> Result<&Texture> {
        match self.get()? {
            Either::Texture(texture) => Ok(texture),
            Either::Buffer(_) => Err(err!(InvalidArgument, "`texture` is a buffer")),
        }
    }

    pub(crate) fn buffer(&self) -> Result<&Buffer> {
        match self.get()? {
            Either::Buffer(buffer) => Ok(buffer),
            Either::Texture(_) => Err(err!(InvalidArgument, "`buffer` is a texture")),
        }
    }

    fn desc(&self) -> Result<ResourceDesc> {
        Ok(either!(self.get()?, it => it.desc().into()))
    }

    fn acquisition(&self) -> Result<&Acquisition> {
        match self.owner {
            Owner::Itself(_) | Owner::Slot(_) => Ok(&self.acquisition),
            _ => Err(err!(InvalidState, "a frame is acquired for as long as it lives")),
        }
    }
}

pub(crate) fn nth_plane<T>(planes: impl IntoIterator<Item = T>, index: u32) -> Result<T> {
    planes
        .into_iter()
        .nth(index as usize)
        .ok_or_else(|| err!(NotFound, "there is no plane {index}"))
}

/// Creates a texture or buffer, filled with zeros. `options` is optional. On the native route this
/// waits for the device's queue.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xf_resource_create(
    device: Option<&xf_device>,
    desc: *const xf_desc,
    options: *const xf_create_options,
    resource: Option<&mut MaybeUninit<*mut xf_resource>>,
) -> xf_result {
    make(resource, "resource", || {
        let device = non_null(device, "device")?;
        // SAFETY: the header's contract.
        let (desc, options) =
            unsafe { (xf_desc::parse(desc)?, xf_create_options::parse(options)?) };
        Ok(xf_resource::new(Owner::Itself(match desc {
            ResourceDesc::Texture(desc) => {
                Either::Texture(Texture::create(device, desc, &options)?)
            }
            ResourceDesc::Buffer(desc) => Either::Buffer(Buffer::create(device, desc, &options)?),
        })))
    })
}

/// Opens a texture or buffer by name, with all the access that this user has.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xf_resource_open(
    device: Option<&xf_device>,
    name: *const c_char,
    resource: Option<&mut MaybeUninit<*mut xf_resource>>,
) -> xf_result {
    make(resource, "resource", || {
        // SAFETY: the header's contract.
        let (device, name) = (non_null(device, "device")?, unsafe { text(name, "name") }?);
        xf_resource::import(device, &Handle::open(name)?, None)
    })
}

/// Opens the texture or buffer behind a handle, by `route`. The contents stay as they are.
#[unsafe(no_mangle)]
pub extern "C" fn xf_resource_import(
    device: Option<&xf_device>,
    handle: Option<&xf_handle>,
    route: xf_route,
    resource: Option<&mut MaybeUninit<*mut xf_resource>>,
) -> xf_result {
    make(resource, "resource", || {
        let (device, handle) = (non_null(device, "device")?, non_null(handle, "handle")?);
        xf_resource::import(device, &handle.0, ROUTES.parse_optional(route)?)
    })
}

/// Makes the handle to give to others. A received frame's is read-only, unless it is a driver's.
#[unsafe(no_mangle)]
pub extern "C" fn xf_resource_export(
    resource: Option<&xf_resource>,
    handle: Option<&mut MaybeUninit<*mut xf_handle>>,
) -> xf_result {
    make(
        handle,
        "handle",
        || either!(non_null(resource, "resource")?.get()?, it => it.handle().map(xf_handle)),
    )
}

/// Fills `desc` and the `route` of the memory, both optional.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xf_resource_describe(
    resource: Option<&xf_resource>,
    desc: *mut xf_desc,
    route: *mut xf_route_choice,
) -> xf_result {
    guard(|| {
        let resource = non_null(resource, "resource")?;
        // SAFETY: the header's contract.
        let (desc, route) =
            unsafe { (Output::optional(desc, "desc")?, Output::optional(route, "route")?) };
        desc.fill(resource.desc()?);
        route.fill(either!(resource.get()?, it => it.route()));
        Ok(())
    })
}

/// Takes it over for the work that is submitted to the device's queue until the release. Neither
/// call waits for the GPU. On the copied route, acquiring copies the whole contents in, and
/// releasing write access copies them out. A stream's frames come acquired, but for the lent
/// frame of an `xf_frame_slot`.
#[unsafe(no_mangle)]
pub extern "C" fn xf_resource_acquire(
    resource: Option<&xf_resource>,
    access: xf_access,
) -> xf_result {
    guard(|| {
        let (resource, access) = (non_null(resource, "resource")?, ACCESSES.parse(access)?);
        let acquisition = resource.acquisition()?;
        let acquired = either!(resource.get()?, it => it.acquire(access))?;
        // SAFETY: it borrows from `owner`, which stays in its box and outlives `acquisition`.
        unsafe { acquisition.keep(acquired) };
        Ok(())
    })
}

/// Gives it up, after the work submitted so far. Signal a fence on the queue to tell the peer.
#[unsafe(no_mangle)]
pub extern "C" fn xf_resource_release(resource: Option<&xf_resource>) -> xf_result {
    guard(|| {
        let acquired = non_null(resource, "resource")?.acquisition()?.take();
        acquired.ok_or_else(|| err!(InvalidState, "the resource is not acquired"))?.release()
    })
}

/// Replaces the contents with tightly packed bytes, as many as its `xf_desc` says: top row first,
/// plane after plane. While it is acquired, the write is queued. Otherwise this returns once peers
/// can see it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xf_resource_write(
    resource: Option<&xf_resource>,
    bytes: *const c_void,
    size: usize,
) -> xf_result {
    guard(|| {
        // SAFETY: the header's contract.
        let bytes = unsafe { array(bytes.cast(), size, "bytes") }?;
        either!(non_null(resource, "resource")?.get()?, it => it.write(bytes))
    })
}

/// Copies the contents out, tightly packed: as many bytes as its `xf_desc` says. It waits for the
/// work queued on the device. If it fails, some of `bytes` may have been written.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xf_resource_read(
    resource: Option<&xf_resource>,
    bytes: *mut c_void,
    size: usize,
) -> xf_result {
    guard(|| {
        // SAFETY: the header's contract. The bytes are only written, so C need not have set them.
        let bytes = unsafe {
            slice::from_raw_parts_mut(
                array_mut(bytes.cast::<u8>(), size, "bytes")?.as_mut_ptr().cast(),
                size,
            )
        };
        either!(non_null(resource, "resource")?.get()?, it => it.read(bytes))
    })
}

/// Ends a texture or buffer, and releases it if it is acquired.
#[unsafe(no_mangle)]
pub extern "C" fn xf_resource_destroy(resource: Option<Box<xf_resource>>) {
    destroy(resource);
}

/// Gives the memory itself of a resource on the CPU device: plane 0, or for NV12 and P010 also 1.
/// Use it while the resource is acquired. A dma-buf gives `XF_ERROR_UNSUPPORTED`, unless it is
/// read-only, as a received frame is: that gives a copy.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xf_cpu_get_plane(
    resource: Option<&xf_resource>,
    index: u32,
    plane: *mut xf_cpu_plane,
) -> xf_result {
    guard(|| {
        let resource = non_null(resource, "resource")?;
        let (memory, access) = either!(resource.get()?, it => (it.host_memory(), it.access()));
        let memory = memory.ok_or_else(|| {
            err!(
                Unsupported,
                "only the cpu device lends memory, and no dma-buf; use xf_resource_read"
            )
        })?;
        let planes = memory.layout().planes().iter().zip(resource.desc()?.planes());
        let (place, size) = nth_plane(planes, index)?;
        // SAFETY: the header's contract.
        unsafe { Output::new(plane, "plane") }?.fill(xf_cpu_plane {
            struct_size: 0,
            data: memory.as_ptr().wrapping_add(place.offset as usize).cast(),
            stride: place.stride as usize,
            row_bytes: size.row_bytes as usize,
            rows: size.rows,
            access: ACCESSES.code(access.min(memory.access())),
        });
        Ok(())
    })
}
