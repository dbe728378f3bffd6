//! The memory of one slot: who made it, who can open it, and how it is copied for the others.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use crate::gpu::{CopySource, DeviceResource};
use crate::handle::{Payload, not_shareable};
use crate::stream::protocol::message::host_copy_route;
use crate::types::error::err;
use crate::{
    Access, CreateOptions, Description, DrmModifier, Handle, HandleType, HostMemory, Kind, Layout,
    NativeMemory, ResourceDesc, Result, RouteChoice, Sharing,
};

pub(super) struct FrameMemory {
    /// No other memory of this process has it, and a later one has a higher one.
    id: u64,
    desc: ResourceDesc,
    route: RouteChoice,
    recipients: Recipients,
    /// What receivers open, unless they all get copies.
    handle: Option<Handle>,
    backing: Backing,
    was_lent: AtomicBool,
}

/// Which receivers can be given the memory itself. The others get copies.
pub(super) enum Recipients {
    /// Host memory that the sender made.
    All,
    /// Foreign host memory. Its owner's permissions might let a read-only peer write to it.
    Writers {
        /// Whether it ends sooner than release 1 demands.
        is_unpadded: bool,
    },
    /// A driver's memory that the sender made: those that import this type of handle.
    Importers(HandleType),
    /// A driver's foreign memory: those that have imported one like it.
    Tried(ForeignKind),
    Nobody,
}

/// What decides whether a device can import a driver's foreign memory.
#[derive(Clone, PartialEq)]
pub(super) struct ForeignKind {
    pub desc: ResourceDesc,
    pub handle_type: HandleType,
    modifier: Option<DrmModifier>,
    strides: Vec<u64>,
}

impl ForeignKind {
    pub fn of(desc: ResourceDesc, memory: &NativeMemory) -> Self {
        let strides = memory.allocations().iter().map(|plane| plane.stride).collect();
        Self { desc, handle_type: memory.handle_type(), modifier: memory.modifier(), strides }
    }
}

/// How the sender gets at the memory.
pub(super) enum Backing {
    /// Through its device.
    Device {
        resource: Arc<DeviceResource>,
        /// The allocator's side of the memory, if the sender's device only imported it.
        original: Option<DeviceResource>,
        /// A GPU's frame in host memory is mapped when it is first copied.
        mapping: OnceLock<Arc<HostMemory>>,
    },
    /// Foreign memory that only the CPU reads.
    Cpu(Box<dyn CopySource>),
    /// Host memory that other frames are copied into.
    Copy(Arc<HostMemory>),
}

impl Backing {
    pub fn device(resource: DeviceResource, original: Option<DeviceResource>) -> Self {
        Self::Device { resource: Arc::new(resource), original, mapping: OnceLock::new() }
    }
}

impl FrameMemory {
    pub fn new(
        desc: ResourceDesc,
        route: RouteChoice,
        recipients: Recipients,
        handle: Option<Handle>,
        backing: Backing,
    ) -> Arc<Self> {
        static LAST_ID: AtomicU64 = AtomicU64::new(0);
        let id = LAST_ID.fetch_add(1, Relaxed) + 1;
        Arc::new(Self {
            id,
            desc,
            route,
            recipients,
            handle,
            backing,
            was_lent: AtomicBool::new(false),
        })
    }

    /// A frame that the sender's device made, or imported from `original`.
    pub fn allocated(
        resource: DeviceResource,
        original: Option<DeviceResource>,
    ) -> Result<Arc<Self>> {
        let desc = resource.desc;
        let route = resource.route.clone();
        let handle = resource.handle.clone().ok_or_else(|| not_shareable(desc.kind()))?;
        let recipients = match handle.native_memory() {
            Some(memory) => Recipients::Importers(memory.handle_type()),
            None => Recipients::All,
        };
        let backing = Backing::device(resource.into_frame(), original);
        Ok(Self::new(desc, route, recipients, Some(handle), backing))
    }

    /// Host memory to copy frames into.
    pub fn for_copies(desc: ResourceDesc) -> Result<Arc<Self>> {
        let payload = Payload::host_memory(desc, Layout::standard(&desc), &Default::default())?;
        let backing = Backing::Copy(payload.map(Access::ReadWrite)?);
        let handle = Handle::create(payload, None, &CreateOptions::any_adapter())?;
        Ok(Self::new(desc, host_copy_route(), Recipients::All, Some(handle), backing))
    }

    #[inline]
    pub fn id(&self) -> u64 {
        self.id
    }

    pub fn desc(&self) -> ResourceDesc {
        self.desc
    }

    pub fn route(&self) -> &RouteChoice {
        &self.route
    }

    #[inline]
    pub fn recipients(&self) -> &Recipients {
        &self.recipients
    }

    pub fn handle(&self) -> Result<&Handle> {
        self.handle.as_ref().ok_or_else(|| not_shareable(self.desc.kind()))
    }

    fn native_memory(&self) -> Option<&NativeMemory> {
        self.handle.as_ref()?.native_memory()
    }

    /// The type of the driver's handle, unless it is host memory.
    pub fn handle_type(&self) -> Option<HandleType> {
        self.native_memory().map(NativeMemory::handle_type)
    }

    pub fn modifier(&self) -> Option<DrmModifier> {
        self.native_memory()?.modifier()
    }

    /// A stream of such frames, as others see it.
    pub fn stream_description(&self) -> Result<Description> {
        let description = self.handle()?.description();
        Ok(Description { kind: Kind::Stream, sharing: Sharing::AnyAdapter, ..description })
    }

    /// The memory on the sender's device, if it is there.
    #[inline]
    pub fn resource(&self) -> Result<&Arc<DeviceResource>> {
        match &self.backing {
            Backing::Device { resource, .. } => Ok(resource),
            _ => Err(err!(InvalidState, "the frame is not on the sender's device")),
        }
    }

    /// True only the first time.
    pub fn note_first_loan(&self) -> bool {
        !self.was_lent.swap(true, Relaxed)
    }

    /// Whether another device than the sender's made it.
    pub fn is_from_allocator(&self) -> bool {
        matches!(self.backing, Backing::Device { original: Some(_), .. })
    }

    /// Whether a copy is work for the device's queue. Otherwise the CPU makes it, on any thread.
    pub fn is_copied_by_device(&self) -> bool {
        matches!(self.backing, Backing::Device { .. }) && self.native_memory().is_some()
    }

    /// The mapping of memory that was made [`for_copies`](Self::for_copies).
    pub fn copy_target(&self) -> Result<&Arc<HostMemory>> {
        match &self.backing {
            Backing::Copy(memory) => Ok(memory),
            _ => Err(err!(InvalidState, "the frame's memory is not for copies")),
        }
    }

    /// Copies the frame on the CPU.
    pub fn copy_to(&self, target: &Self) -> Result<()> {
        let target = target.copy_target()?;
        match &self.backing {
            Backing::Cpu(source) => source.copy_to(target),
            Backing::Copy(source) => source.copy_to(target),
            Backing::Device { mapping, .. } => {
                let source = match mapping.get() {
                    Some(source) => source,
                    None => {
                        let mapped = self.handle()?.payload().map(Access::Read)?;
                        mapping.get_or_init(|| mapped)
                    }
                };
                source.copy_to(target)
            }
        }
    }
}
