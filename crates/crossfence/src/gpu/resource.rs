use std::fmt;
use std::sync::Arc;

use super::{DeviceResource, Handover};
use crate::backend::Allocation;
use crate::handle::not_shareable;
use crate::types::error::err;
use crate::{
    Access, BufferDesc, CreateOptions, Desc, Device, Handle, HostMemory, Result, Route,
    RouteChoice, TextureDesc, ToName,
};

/// A shared 2D texture on one device.
///
/// ```
/// use crossfence::{CreateOptions, Device, Format, Texture, TextureDesc};
///
/// let desc = TextureDesc::new(2, 1, Format::Rg8);
/// let texture = Texture::create(&Device::cpu(), desc, &CreateOptions::any_adapter())?;
/// texture.write(&[1, 2, 3, 4])?;
///
/// let imported = Texture::import(&Device::cpu(), &texture.handle()?)?;
/// assert_eq!(imported.to_vec()?, [1, 2, 3, 4]);
/// # Ok::<(), crossfence::Error>(())
/// ```
pub type Texture = Resource<TextureDesc>;

/// A shared buffer on one device.
///
/// ```
/// use crossfence::{Buffer, BufferDesc, CreateOptions, Device};
///
/// let buffer = Buffer::create(&Device::cpu(), BufferDesc::new(3), &CreateOptions::any_adapter())?;
/// buffer.write(b"abc")?;
/// assert_eq!(Buffer::import(&Device::cpu(), &buffer.handle()?)?.to_vec()?, b"abc");
/// # Ok::<(), crossfence::Error>(())
/// ```
pub type Buffer = Resource<BufferDesc>;

/// A [`Texture`] or a [`Buffer`].
///
/// Sharing one does not order its users: pair it with a fence or a keyed mutex, or use a stream,
/// which does all of that. Put GPU work between [`acquire`](Self::acquire) and the release.
pub struct Resource<D> {
    pub(crate) inner: Arc<DeviceResource>,
    desc: D,
}

impl<D: Desc> Resource<D> {
    /// Creates it, filled with zeros, by the best route that `options` allow.
    ///
    /// On the `native` route this waits for the device's queue.
    pub fn create(device: &Device, desc: D, options: &CreateOptions) -> Result<Self> {
        Ok(Self { inner: DeviceResource::create(device, desc.into(), options)?.into(), desc })
    }

    /// Opens it by name, with all the access that this user has.
    pub fn open(device: &Device, name: impl ToName) -> Result<Self> {
        Self::import(device, &Handle::open(name)?)
    }

    /// Opens what a handle holds, by the best route. The handle stays usable, and the contents stay
    /// as they are.
    pub fn import(device: &Device, handle: &Handle) -> Result<Self> {
        Self::import_on(device, handle, None)
    }

    /// As [`import`](Self::import), but by `route` or not at all.
    pub fn import_by(device: &Device, handle: &Handle, route: Route) -> Result<Self> {
        Self::import_on(device, handle, Some(route))
    }

    fn import_on(device: &Device, handle: &Handle, demand: Option<Route>) -> Result<Self> {
        let desc = handle.payload().resource().and_then(D::narrow);
        let desc = desc.ok_or_else(|| handle.wrong_kind(D::KIND))?;
        let inner = DeviceResource::import(device, handle, desc.into(), demand, handle.access())?;
        Ok(Self { inner: inner.into(), desc })
    }

    /// `desc` is that of `inner`.
    #[inline]
    pub(crate) fn new(inner: Arc<DeviceResource>, desc: D) -> Self {
        Self { inner, desc }
    }

    pub(crate) fn from_inner(inner: &Arc<DeviceResource>) -> Result<Self> {
        Self::narrow(inner).ok_or_else(|| {
            err!(InvalidHandle, "the stream carries {}s, not {}s", inner.desc.kind(), D::KIND)
        })
    }

    #[inline]
    pub(crate) fn narrow(inner: &Arc<DeviceResource>) -> Option<Self> {
        D::narrow(inner.desc).map(|desc| Self { inner: inner.clone(), desc })
    }

    /// Its size and format.
    pub fn desc(&self) -> D {
        self.desc
    }

    /// The handle to give to others.
    ///
    /// A received frame's handle is read-only, unless it is a driver's, which cannot be made so.
    /// The sender draws into the memory again once the frame is dropped.
    pub fn handle(&self) -> Result<Handle> {
        let handle = self.inner.handle.as_ref().ok_or_else(|| not_shareable(D::KIND))?;
        if self.access() < handle.access() && handle.native_memory().is_none() {
            return handle.to_read_only();
        }
        Ok(handle.clone())
    }

    /// The route that the memory takes, and why no better one.
    pub fn route(&self) -> &RouteChoice {
        &self.inner.route
    }

    /// Whether it can be written here.
    pub fn access(&self) -> Access {
        self.inner.access
    }

    /// Takes it over for the work that is submitted to the device's queue until the release.
    ///
    /// Neither call waits for the GPU. On the `copied` route, acquiring copies the whole contents
    /// in, and releasing write access copies them out. A stream's frames come acquired.
    pub fn acquire(&self, access: Access) -> Result<Acquired<'_>> {
        self.inner.acquire(access, true, None)?;
        Ok(Acquired(Some(&self.inner)))
    }

    /// Replaces the contents with tightly packed bytes: top row first, plane after plane.
    ///
    /// While it is acquired, the write is queued. Otherwise this returns once peers can see it.
    pub fn write(&self, packed: &[u8]) -> Result<()> {
        self.check_len(packed.len())?;
        self.inner.with_acquired(Access::ReadWrite, false, |allocation| allocation.write(packed))
    }

    /// Copies the contents out, tightly packed. It waits for the work queued on the device.
    ///
    /// If the frame arrived early, it also waits for the sender's GPU, for as long as the sender is
    /// alive. To bound that wait, call [`Frame::wait_finished`](crate::Frame::wait_finished) first.
    pub fn read(&self, packed: &mut [u8]) -> Result<()> {
        self.check_len(packed.len())?;
        self.inner.with_acquired(Access::Read, true, |allocation| allocation.read(packed))
    }

    /// As [`read`](Self::read), into a new vector.
    pub fn to_vec(&self) -> Result<Vec<u8>> {
        let len = usize::try_from(self.inner.desc.packed_len()).unwrap_or(usize::MAX);
        let mut packed = Vec::new();
        packed.try_reserve_exact(len).map_err(|_| err!(OutOfMemory, "no room for {len} bytes"))?;
        packed.resize(len, 0);
        self.read(&mut packed)?;
        Ok(packed)
    }

    /// On the CPU device, the memory itself, to use without a copy while it is acquired.
    ///
    /// A dma-buf is not lent out. One that is read-only, as a received frame is, gives a copy, which is
    /// made at the first call.
    pub fn host_memory(&self) -> Option<&HostMemory> {
        self.inner.allocation.host_memory().or_else(|| self.inner.readable_copy())
    }

    /// The device's own object, for device crates to downcast.
    pub(crate) fn allocation(&self) -> &dyn Allocation {
        &*self.inner.allocation
    }

    fn check_len(&self, len: usize) -> Result<()> {
        let desc = self.inner.desc;
        match desc.packed_len() {
            needed if needed == len as u64 => Ok(()),
            needed => {
                Err(err!(InvalidArgument, "{desc} takes {needed} bytes, and {len} were given"))
            }
        }
    }
}

impl<D: Desc> fmt::Debug for Resource<D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Resource")
            .field("desc", &self.inner.desc)
            .field("route", &self.inner.route.taken)
            .finish_non_exhaustive()
    }
}

/// A texture or buffer that this device has taken over. Dropping it releases.
#[must_use = "dropping it releases the texture or buffer"]
pub struct Acquired<'a>(Option<&'a DeviceResource>);

impl Acquired<'_> {
    /// Gives it up, after the work submitted so far. Signal a fence on the queue to tell the peer.
    pub fn release(mut self) -> Result<()> {
        self.end()
    }

    fn end(&mut self) -> Result<()> {
        self.0.take().map_or(Ok(()), |inner| inner.release(Handover::default()))
    }
}

impl Drop for Acquired<'_> {
    fn drop(&mut self) {
        if let Err(error) = self.end() {
            tracing::warn!(%error, "a release failed");
        }
    }
}

impl fmt::Debug for Acquired<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Acquired").finish_non_exhaustive()
    }
}
