//! The driver's own handles, for peers that have never heard of crossfence.

use crate::handle::dma_buf::DmaBufFacts;
use crate::ipc::wire::{Reader, Writer};
use crate::sys::{self, BorrowedOsObject, OsObject};
use crate::types::error::err;
use crate::{
    BufferDesc, DrmModifier, HandleType, Name, PlaneLayout, ResourceDesc, Result, SyncKind, ToName,
};

/// One handle from a driver, with its type. It closes what it owns on drop.
#[derive(Debug)]
pub struct NativeHandle {
    handle_type: HandleType,
    value: Value,
}

#[derive(Debug)]
enum Value {
    Owned(OsObject),
    Kmt(u32),
    Named(Name),
    Signalled,
}

impl NativeHandle {
    /// Takes over a file descriptor or an NT handle.
    pub fn new(handle_type: HandleType, object: OsObject) -> Result<Self> {
        if handle_type.is_kmt() {
            return Err(err!(
                InvalidHandle,
                "{handle_type} is a KMT value, and this is an OS handle; use NativeHandle::kmt"
            ));
        }
        if handle_type == HandleType::SyncFd {
            sys::dma_buf::check_sync_file(sys::borrow(&object))?;
        }
        Ok(Self { handle_type, value: Value::Owned(object) })
    }

    /// Wraps a KMT value.
    pub fn kmt(handle_type: HandleType, value: u32) -> Result<Self> {
        if !handle_type.is_kmt() {
            return Err(err!(
                InvalidHandle,
                "{handle_type} is an OS handle, and this is a KMT value; use NativeHandle::new"
            ));
        }
        if value & 0xC000_0000 == 0 {
            return Err(err!(
                InvalidHandle,
                "{value:#x} is null or an NT handle: a KMT value has one of its top two bits set"
            ));
        }
        Ok(Self { handle_type, value: Value::Kmt(value) })
    }

    /// Stands for the NT handle that a Windows program exported under `name`. The driver looks the
    /// name up at each import.
    pub fn named(handle_type: HandleType, name: impl ToName) -> Result<Self> {
        if !handle_type.is_nt() {
            return Err(err!(
                InvalidArgument,
                "only NT handles have names, and {handle_type} is none"
            ));
        }
        Ok(Self { handle_type, value: Value::Named(name.to_name()?) })
    }

    /// The sync file descriptor -1, which means "already signalled".
    pub fn signalled() -> Self {
        Self { handle_type: HandleType::SyncFd, value: Value::Signalled }
    }

    /// The handle's type.
    pub fn handle_type(&self) -> HandleType {
        self.handle_type
    }

    /// The file descriptor or NT handle. Duplicate it before any call that takes ownership.
    pub fn object(&self) -> Option<BorrowedOsObject<'_>> {
        match &self.value {
            Value::Owned(object) => Some(sys::borrow(object)),
            _ => None,
        }
    }

    /// The KMT value.
    pub fn kmt_value(&self) -> Option<u32> {
        match self.value {
            Value::Kmt(value) => Some(value),
            _ => None,
        }
    }

    /// The name, if it stands in place of an NT handle.
    pub fn name(&self) -> Option<&Name> {
        match &self.value {
            Value::Named(name) => Some(name),
            _ => None,
        }
    }

    /// Gives up the file descriptor or NT handle.
    pub fn into_object(self) -> Option<OsObject> {
        match self.value {
            Value::Owned(object) => Some(object),
            _ => None,
        }
    }

    /// Whether it is the sync file descriptor -1.
    pub fn is_signalled(&self) -> bool {
        matches!(self.value, Value::Signalled)
    }

    /// Another handle to the same payload.
    pub fn try_clone(&self) -> Result<Self> {
        let value = match self.value {
            Value::Owned(ref object) => Value::Owned(sys::duplicate(sys::borrow(object))?),
            Value::Kmt(value) => Value::Kmt(value),
            Value::Named(ref name) => Value::Named(name.clone()),
            Value::Signalled => Value::Signalled,
        };
        Ok(Self { handle_type: self.handle_type, value })
    }

    fn export(&self, to: &mut Writer) -> Result<()> {
        to.put(&self.handle_type);
        match self.try_clone()?.value {
            Value::Owned(object) => to.put(&0u8).object(object),
            Value::Kmt(value) => _ = to.put(&1u8).put(&value),
            Value::Signalled => _ = to.put(&2u8),
            Value::Named(name) => _ = to.put(&3u8).put(&name),
        }
        Ok(())
    }

    fn import(from: &mut Reader) -> Result<Self> {
        match (from.get()?, from.get::<u8>()?) {
            (handle_type, 0) => Self::new(handle_type, from.object()?),
            (handle_type, 1) => Self::kmt(handle_type, from.get()?),
            (HandleType::SyncFd, 2) => Ok(Self::signalled()),
            (handle_type, 3) => Self::named(handle_type, from.get::<Name>()?),
            (handle_type, 2) => Err(err!(Protocol, "the peer's {handle_type} handle is malformed")),
            (_, form) => Err(from.unknown("handle form", form.into())),
        }
    }
}

/// One driver allocation, with the facts that an importer must repeat.
#[derive(Debug)]
#[non_exhaustive]
pub struct NativeAllocation {
    /// The driver's handle.
    pub handle: NativeHandle,
    /// The size that the exporter allocated. Direct3D textures have none to tell, and give 0.
    pub size: u64,
    /// The exporter's Vulkan memory type index, which an opaque import needs.
    pub memory_type: Option<u32>,
    /// Whether the allocation is dedicated to its one image or buffer.
    pub dedicated: bool,
    /// The byte at which the image or buffer starts, or the plane of a dma-buf.
    pub offset: u64,
    /// The stride of a dma-buf's plane. Other handles have none to tell, and give 0.
    pub stride: u64,
}

impl NativeAllocation {
    /// An allocation with its resource at offset 0, not dedicated, of no known memory type.
    pub fn new(handle: NativeHandle, size: u64) -> Self {
        Self { handle, size, memory_type: None, dedicated: false, offset: 0, stride: 0 }
    }
}

/// The driver's memory behind a texture or buffer: one allocation, or one for each plane.
///
/// This opens a texture that a program without crossfence has exported from Vulkan. The other way,
/// use [`Handle::native_memory`](crate::Handle::native_memory).
///
/// ```no_run
/// use crossfence::*;
///
/// # fn open(device: &Device, desc: TextureDesc, fd: OsObject, size: u64) -> Result<Texture> {
/// let mut allocation = NativeAllocation::new(NativeHandle::new(HandleType::OpaqueFd, fd)?, size);
/// (allocation.memory_type, allocation.dedicated) = (Some(0), true); // as the exporter made it
/// let (memory, adapter) = (NativeMemory::new(vec![allocation])?, device.adapter().clone());
/// let handle = Handle::from_native_memory(desc, memory, adapter, &CreateOptions::same_adapter())?;
/// Texture::import(device, &handle)
/// # }
/// ```
#[derive(Debug)]
pub struct NativeMemory {
    pub(crate) allocations: Vec<NativeAllocation>,
    pub(crate) dma_buf: Option<DmaBufFacts>,
}

impl NativeMemory {
    /// Checks that there is an allocation, and that all are memory of one handle type.
    pub fn new(allocations: Vec<NativeAllocation>) -> Result<Self> {
        let mut types = allocations.iter().map(|allocation| allocation.handle.handle_type);
        match types.next() {
            None => Err(err!(InvalidArgument, "native memory needs an allocation")),
            Some(first @ (HandleType::SyncFd | HandleType::D3d12Fence)) => {
                Err(err!(InvalidHandle, "a {first} handle is a fence, not memory"))
            }
            Some(first) if types.any(|other| other != first) => {
                Err(err!(InvalidHandle, "the planes have handles of different types"))
            }
            Some(HandleType::DmaBuf) => {
                Err(err!(InvalidArgument, "a dma-buf needs its layout; use NativeMemory::dma_buf"))
            }
            Some(_) => Ok(Self { allocations, dma_buf: None }),
        }
    }

    /// The allocations.
    pub fn allocations(&self) -> &[NativeAllocation] {
        &self.allocations
    }

    /// The type of their handles.
    pub fn handle_type(&self) -> HandleType {
        self.allocations[0].handle.handle_type
    }

    pub(crate) fn validate(&self, desc: &ResourceDesc) -> Result<()> {
        if let Some(facts) = &self.dma_buf {
            return facts.validate(desc, &self.allocations);
        }
        let count = self.allocations.len();
        let planes = desc.planes().count();
        if count != 1 && count != planes {
            return Err(err!(InvalidHandle, "{desc} cannot lie in {count} allocations"));
        }
        let out_of_range = |it: &&NativeAllocation| {
            it.size > 2 * BufferDesc::MAX_SIZE || it.offset > it.size.saturating_sub(1)
        };
        match self.allocations.iter().find(out_of_range) {
            Some(NativeAllocation { size, offset, .. }) => {
                Err(err!(InvalidHandle, "an allocation has size {size} and offset {offset}"))
            }
            None => Ok(()),
        }
    }

    pub(crate) fn export(&self, to: &mut Writer) -> Result<()> {
        to.put(&(self.allocations.len() as u8));
        self.allocations.iter().try_for_each(|it| {
            to.record(|to| {
                it.handle.export(to)?;
                to.put(&it.size).put(&it.memory_type).put(&it.dedicated).put(&it.offset);
                if let Some(modifier) = self.modifier() {
                    to.put(&it.stride).put(&modifier);
                }
                Ok(())
            })
        })
    }

    pub(crate) fn import(from: &mut Reader) -> Result<Self> {
        let mut modifiers = Vec::<DrmModifier>::new();
        let mut allocation = |from: &mut Reader| {
            let mut it = NativeAllocation::new(NativeHandle::import(from)?, from.get()?);
            it.memory_type = from.get()?;
            it.dedicated = from.get()?;
            it.offset = from.get()?;
            if it.handle.handle_type == HandleType::DmaBuf {
                it.stride = from.get()?;
                modifiers.push(from.get()?);
            }
            Ok(it)
        };
        let allocations: Vec<_> =
            (0..from.get::<u8>()?).map(|_| from.record(&mut allocation)).collect::<Result<_>>()?;
        let Some(&modifier) = modifiers.first() else { return Self::new(allocations) };
        if modifiers != vec![modifier; allocations.len()] {
            return Err(err!(
                Protocol,
                "the planes of the peer's dma-buf disagree on its modifier"
            ));
        }
        // The sizes are asked of the kernel, not taken from the peer.
        let plane = |NativeAllocation { handle, offset, stride, .. }| {
            Some((handle.into_object()?, PlaneLayout { offset, stride }))
        };
        Self::dma_buf(modifier, allocations.into_iter().filter_map(plane))
    }
}

/// A driver's fence or semaphore.
///
/// This names the `VkFence` that a program without crossfence has exported, so that any process can
/// open it. The other way, use [`Handle::native_sync`](crate::Handle::native_sync).
///
/// ```no_run
/// use crossfence::*;
///
/// # fn name(adapter: Adapter, fd: OsObject) -> Result<Handle> {
/// let sync = NativeSync::new(SyncKind::BinaryFence, NativeHandle::new(HandleType::OpaqueFd, fd)?);
/// Handle::from_native_sync(sync, adapter, &CreateOptions::same_adapter().name("drawn"))
/// # }
/// ```
#[derive(Debug)]
#[non_exhaustive]
pub struct NativeSync {
    /// What the handle holds.
    pub kind: SyncKind,
    /// The driver's handle.
    pub handle: NativeHandle,
}

impl NativeSync {
    /// Pairs a handle with what it holds.
    pub fn new(kind: SyncKind, handle: NativeHandle) -> Self {
        Self { kind, handle }
    }

    pub(crate) fn export(&self, to: &mut Writer) -> Result<()> {
        to.record(|to| self.handle.export(to.put(&self.kind)))
    }

    pub(crate) fn import(from: &mut Reader) -> Result<Self> {
        from.record(|from| Ok(Self { kind: from.get()?, handle: NativeHandle::import(from)? }))
    }
}
