//! What a handle holds, and its encoding.

use std::sync::Arc;

use crate::ipc::sync_object::{FENCE_MAGIC, KEYED_MUTEX_MAGIC, SyncObject};
use crate::ipc::wire::{Reader, Writer};
use crate::ipc::{InTransit, transfer};
use crate::sys::{Section, Security};
use crate::types::error::err;
use crate::{
    Access, Adapter, Description, HostMemory, Kind, Layout, NativeMemory, NativeSync, ResourceDesc,
    Result, Sharing,
};

pub(crate) enum Payload {
    Fence { object: Arc<SyncObject>, native: Option<NativeSync> },
    KeyedMutex(Arc<SyncObject>),
    HostMemory { desc: ResourceDesc, layout: Layout, section: Section },
    NativeMemory { desc: ResourceDesc, memory: NativeMemory },
    NativeSync(NativeSync),
}

impl Payload {
    /// A fence at 0, with the driver's timeline beside it if there is one.
    pub fn fence(native: Option<NativeSync>, security: &Security) -> Result<Self> {
        Ok(Self::Fence { object: SyncObject::create(FENCE_MAGIC, security)?, native })
    }

    pub fn keyed_mutex(security: &Security) -> Result<Self> {
        SyncObject::create(KEYED_MUTEX_MAGIC, security).map(Self::KeyedMutex)
    }

    /// Zeroed host shared memory.
    pub fn host_memory(desc: ResourceDesc, layout: Layout, security: &Security) -> Result<Self> {
        let section = Section::create(HostMemory::section_len(&layout)?, security)?;
        Ok(Self::HostMemory { desc, layout, section })
    }

    pub fn map(&self, access: Access) -> Result<Arc<HostMemory>> {
        let Self::HostMemory { desc, layout, section } = self else {
            return Err(err!(Unsupported, "the contents lie in a driver's memory, not the host's"));
        };
        HostMemory::map(section, *desc, layout.clone(), access).map(Arc::new)
    }

    /// Whether it is nothing but a driver's handle.
    pub fn is_native(&self) -> bool {
        matches!(self, Self::NativeMemory { .. } | Self::NativeSync(_))
    }

    pub fn native_sync(&self) -> Option<&NativeSync> {
        match self {
            Self::Fence { native, .. } => native.as_ref(),
            Self::NativeSync(sync) => Some(sync),
            _ => None,
        }
    }

    pub fn native_memory(&self) -> Option<&NativeMemory> {
        match self {
            Self::NativeMemory { memory, .. } => Some(memory),
            _ => None,
        }
    }

    pub fn resource(&self) -> Option<ResourceDesc> {
        match self {
            Self::HostMemory { desc, .. } | Self::NativeMemory { desc, .. } => Some(*desc),
            _ => None,
        }
    }

    pub fn kind(&self) -> Kind {
        match self {
            Self::Fence { .. } => Kind::Fence,
            Self::KeyedMutex(_) => Kind::KeyedMutex,
            Self::HostMemory { desc, .. } | Self::NativeMemory { desc, .. } => desc.kind(),
            Self::NativeSync(_) => Kind::NativeSync,
        }
    }
}

impl Drop for Payload {
    fn drop(&mut self) {
        if let Self::Fence { object, .. } | Self::KeyedMutex(object) = self {
            object.close();
        }
    }
}

const FENCE: u8 = 1;
const KEYED_MUTEX: u8 = 2;
const HOST_MEMORY: u8 = 3;
const NATIVE_MEMORY: u8 = 4;
const NATIVE_SYNC: u8 = 5;

/// Whether a fence is written with the driver's timeline, or as the host fence alone.
#[derive(Clone, Copy, PartialEq)]
enum DriverTimeline {
    Include,
    Omit,
}

pub(super) struct Contents {
    pub sharing: Sharing,
    pub adapter: Option<Adapter>,
    pub payload: Payload,
}

impl Contents {
    pub fn description(&self) -> Description {
        let sync = self.payload.native_sync();
        let memory = self.payload.native_memory();
        Description {
            kind: self.payload.kind(),
            sharing: self.sharing,
            resource: self.payload.resource(),
            adapter: self.adapter.clone(),
            handle_type: (sync.map(|sync| sync.handle.handle_type()))
                .or(memory.map(NativeMemory::handle_type)),
            sync_kind: sync.map(|sync| sync.kind),
        }
    }

    /// Writes the object with the rights of `access`, and no more.
    pub fn export(&self, to: &mut Writer, access: Access, in_transit: InTransit) -> Result<()> {
        self.write(to, access, in_transit, DriverTimeline::Include)
    }

    /// Writes the object as it goes into one OS object.
    pub fn export_packed(&self, to: &mut Writer, access: Access) -> Result<()> {
        let timeline = if transfer::PACKS_DRIVER_HANDLES {
            DriverTimeline::Include
        } else {
            DriverTimeline::Omit
        };
        self.write(to, access, InTransit::Passive, timeline)
    }

    fn write(
        &self,
        to: &mut Writer,
        access: Access,
        in_transit: InTransit,
        timeline: DriverTimeline,
    ) -> Result<()> {
        to.record(|to| {
            to.put(&access).put(&self.sharing).put(&self.adapter);
            match &self.payload {
                Payload::Fence { object, native } => {
                    object.export(to.put(&FENCE), access, in_transit)?;
                    // A read-only peer takes the host fence alone.
                    let is_included =
                        timeline == DriverTimeline::Include && access == Access::ReadWrite;
                    let native = native.as_ref().filter(|_| is_included);
                    to.put(&native.is_some());
                    native.map_or(Ok(()), |native| native.export(to))
                }
                Payload::KeyedMutex(object) => {
                    object.export(to.put(&KEYED_MUTEX), access, in_transit)
                }
                Payload::HostMemory { desc, layout, section } => {
                    section.export(to.put(&HOST_MEMORY).put(desc).put(layout), access)
                }
                _ if access == Access::Read => Err(err!(
                    Unsupported,
                    "a driver's handle cannot be made read-only; create the object for any adapter"
                )),
                Payload::NativeMemory { desc, memory } => {
                    memory.export(to.put(&NATIVE_MEMORY).put(desc))
                }
                Payload::NativeSync(sync) => sync.export(to.put(&NATIVE_SYNC)),
            }
        })
    }

    /// Reads an object for use with at most `wanted`, and gives the access that the peer granted.
    pub fn import(from: &mut Reader, wanted: Access) -> Result<(Self, Access)> {
        from.record(|from| {
            let granted = from.get::<Access>()?;
            let access = granted.min(wanted);
            let sharing = from.get()?;
            let adapter = from.get::<Option<Adapter>>()?;
            let payload = match from.get()? {
                FENCE => Payload::Fence {
                    object: SyncObject::import(from, FENCE_MAGIC, granted, access)?,
                    // The host fence serves alone where the driver's is of an unknown type.
                    native: if from.get()? { from.if_known(NativeSync::import)? } else { None },
                },
                KEYED_MUTEX => Payload::KeyedMutex(SyncObject::import(
                    from,
                    KEYED_MUTEX_MAGIC,
                    granted,
                    access,
                )?),
                HOST_MEMORY => {
                    let desc = from.get()?;
                    let layout = from.get::<Layout>()?;
                    layout.validate(&desc).map_err(|error| err!(InvalidHandle, "{error}"))?;
                    let section = HostMemory::adopt_section(from.object()?, &layout)?;
                    Payload::HostMemory { desc, layout, section }
                }
                NATIVE_MEMORY | NATIVE_SYNC if granted == Access::Read => {
                    return Err(err!(Protocol, "the peer calls a driver's handle read-only"));
                }
                NATIVE_MEMORY => {
                    let desc = ResourceDesc::get_exactly(from)?;
                    let memory = NativeMemory::import(from)?;
                    memory.validate(&desc)?;
                    Payload::NativeMemory { desc, memory }
                }
                NATIVE_SYNC => Payload::NativeSync(NativeSync::import(from)?),
                other => return Err(from.unknown("object type", other.into())),
            };
            let contents = Self { sharing, adapter, payload };
            if contents.adapter.is_none() && contents.description().handle_type.is_some() {
                return Err(err!(Protocol, "the peer's handle does not name its adapter"));
            }
            Ok((contents, granted))
        })
    }
}
