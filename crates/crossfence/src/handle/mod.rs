//! Shared objects apart from any device: handles, and the memory and driver objects in them.

use std::fmt;
use std::process::Command;
use std::sync::Arc;

use crate::ipc::names::{self, NameGuard, NameTicket};
use crate::ipc::wire::{MessageType, Reader, Writer};
use crate::ipc::{Exporter, InTransit, Opened, Unpacked, transfer};
use crate::sys::{BorrowedOsObject, OsObject};
use crate::types::deadline::{ANSWER_TIME, Deadline};
use crate::types::error::err;
use crate::{
    Access, Adapter, Description, Error, Kind, Layout, Name, ResourceDesc, Result, Sharing, ToName,
};

mod bequest;
mod contents;
pub(crate) mod dma_buf;
#[cfg(windows)]
mod export_attributes;
mod host_memory;
#[cfg(target_os = "linux")]
mod linux;
mod native;
mod options;
mod sync_file;
#[cfg(windows)]
mod windows;

pub use bequest::Bequest;
use contents::Contents;
pub(crate) use contents::Payload;
pub use dma_buf::DrmModifier;
#[cfg(windows)]
pub use export_attributes::ExportAttributes;
pub use host_memory::HostMemory;
pub use native::{NativeAllocation, NativeHandle, NativeMemory, NativeSync};
pub use options::CreateOptions;

/// A shared object apart from any device: its OS objects, and a description of them.
///
/// Importing borrows a handle, so one handle imports any number of times, also into its exporter.
/// Clones share the OS objects, which close with the last clone or import. While a handle to a
/// named object lives, so does the name.
///
/// It travels by name, [by inheritance](Self::bequeath), [packed](Self::pack) into one OS object,
/// over a Unix socket on Linux, or by duplication into a process on Windows.
///
/// ```
/// use crossfence::{Access, CreateOptions, Fence, Kind};
///
/// let fence = Fence::create(&CreateOptions::any_adapter())?;
/// let handle = fence.handle()?.to_read_only()?;
/// assert_eq!((handle.kind(), handle.access()), (Kind::Fence, Access::Read));
/// assert!(Fence::import(&handle)?.signal(1).is_err());
/// # Ok::<(), crossfence::Error>(())
/// ```
#[derive(Clone)]
pub struct Handle(Arc<Inner>);

struct Inner {
    /// First, so that the name has gone by the time that waiters find the object abandoned.
    guard: Option<NameGuard>,
    name: Option<Name>,
    contents: Arc<Contents>,
    access: Access,
}

impl Handle {
    /// Opens an object by name, with all the access that this user has.
    pub fn open(name: impl ToName) -> Result<Self> {
        Self::open_for(&name.to_name()?, Access::ReadWrite)
    }

    /// Opens an object by name, to read and wait only.
    pub fn open_read_only(name: impl ToName) -> Result<Self> {
        Self::open_for(&name.to_name()?, Access::Read)
    }

    fn open_for(name: &Name, wanted: Access) -> Result<Self> {
        match names::open(name, Deadline::after(ANSWER_TIME))? {
            Opened::Object { contents, ticket } => {
                Self::adopt(contents, ticket, Some(name), wanted)
            }
            Opened::Stream(_) => {
                Err(err!(InvalidHandle, "{name:?} is a stream, which only a receiver can open"))
            }
        }
    }

    /// Wraps a driver's memory, such as a program that does not use crossfence exports.
    ///
    /// It must be of any handle type that `options` demand. A dma-buf may have any modifier, unless
    /// they list some.
    ///
    /// # What is not checked
    ///
    /// This function is safe, and yet importing the handle gives `desc` and the facts of each
    /// allocation to a driver. Crossfence checks all that the system and the driver let it ask.
    /// An opaque handle does not tell what it holds, so its size, memory type and offset, and the
    /// adapter, must be the ones that its exporter used. A driver may misbehave in any way on false
    /// ones. Take them only from an exporter that you trust.
    pub fn from_native_memory(
        desc: impl Into<ResourceDesc>,
        memory: NativeMemory,
        adapter: Adapter,
        options: &CreateOptions,
    ) -> Result<Self> {
        let desc = desc.into();
        desc.validate()?;
        memory.validate(&desc)?;
        options.check_demands(memory.handle_type(), memory.modifier())?;
        Self::wrap_native(Payload::NativeMemory { desc, memory }, adapter, options)
    }

    /// Wraps a driver's fence or semaphore.
    pub fn from_native_sync(
        sync: NativeSync,
        adapter: Adapter,
        options: &CreateOptions,
    ) -> Result<Self> {
        options.check_demands(sync.handle.handle_type(), None)?;
        Self::wrap_native(Payload::NativeSync(sync), adapter, options)
    }

    fn wrap_native(payload: Payload, adapter: Adapter, options: &CreateOptions) -> Result<Self> {
        options.check_native()?;
        Self::create(payload, Some(adapter), options)?.shared()
    }

    pub(crate) fn create(
        payload: Payload,
        adapter: Option<Adapter>,
        options: &CreateOptions,
    ) -> Result<Self> {
        let name = options.validate()?;
        let contents = Arc::new(Contents { sharing: options.sharing, adapter, payload });
        let publish = |name| {
            names::publish(name, &options.security, &contents.description(), exporter(&contents))
        };
        let guard = name.as_ref().map(publish).transpose()?;
        let handle = Self(Arc::new(Inner { guard, name, contents, access: Access::ReadWrite }));
        if options.sharing != Sharing::Unshared && !handle.payload().is_native() {
            transfer::prepare_pack(|| handle.to_packed_message())?;
        }
        Ok(handle)
    }

    /// Wraps host memory that another library made. Unlike `create`, it writes nothing there.
    pub(crate) fn from_foreign(payload: Payload, access: Access) -> Self {
        let contents = Arc::new(Contents { sharing: Sharing::AnyAdapter, adapter: None, payload });
        Self(Arc::new(Inner { guard: None, name: None, contents, access }))
    }

    /// What the object is.
    pub fn description(&self) -> Description {
        self.0.contents.description()
    }

    /// What sort of object it is.
    pub fn kind(&self) -> Kind {
        self.payload().kind()
    }

    /// The adapter that made the object, on which a same-adapter object must be opened.
    pub fn adapter(&self) -> Option<&Adapter> {
        self.0.contents.adapter.as_ref()
    }

    /// What this handle allows.
    pub fn access(&self) -> Access {
        self.0.access
    }

    /// The object's name, if it has one and this handle knows it.
    pub fn name(&self) -> Option<&Name> {
        self.0.name.as_ref()
    }

    /// Where the rows lie, if the contents are in host memory.
    pub fn layout(&self) -> Option<&Layout> {
        match self.payload() {
            Payload::HostMemory { layout, .. } => Some(layout),
            _ => None,
        }
    }

    /// The driver's memory, to give to a program that does not use crossfence.
    pub fn native_memory(&self) -> Option<&NativeMemory> {
        self.payload().native_memory()
    }

    /// The driver's fence or semaphore, to give to a program that does not use crossfence.
    pub fn native_sync(&self) -> Option<&NativeSync> {
        self.payload().native_sync()
    }

    /// A handle to the same object, with which the OS allows only reading. It does not keep the
    /// name alive.
    ///
    /// A driver's handle cannot be made read-only. So a fence loses the driver's timeline, and a
    /// driver's memory gives `Unsupported`.
    pub fn to_read_only(&self) -> Result<Self> {
        let mut message = Writer::new(MessageType::Handle);
        self.export(&mut message, Access::Read)?;
        Self::import(&mut message.into_reader(MessageType::Handle)?, Access::Read)
    }

    /// Lets the child of `command` inherit a duplicate. Without this, no child inherits any handle.
    ///
    /// Pass the [token](Bequest::token) to the child, which gives it to [`inherit`](Self::inherit).
    /// Keep the [`Bequest`] until the child has been spawned, and no longer.
    #[doc(alias = "inherit")]
    pub fn bequeath(&self, command: &mut Command) -> Result<Bequest> {
        let (token, objects) = transfer::let_inherit(self.to_message()?, command)?;
        Ok(Bequest { token, _objects: objects })
    }

    /// Takes the handle that the parent process [bequeathed](Self::bequeath). It works once.
    ///
    /// # I/O safety
    ///
    /// This function is safe, and yet it takes over and closes the file descriptor or NT handles
    /// that `token` names, which is an exception to Rust's [I/O safety](std::io#io-safety). It first
    /// checks that they are a bequest: on Linux by the socket's inode and its message, on Windows by
    /// a secret. A stale or mistaken token gives `InvalidHandle` and closes nothing. No check can
    /// tell whether other code has claimed the same objects, so do not call this in a process that
    /// adopts or closes all that it has inherited.
    pub fn inherit(token: &str) -> Result<Self> {
        Self::from_message(transfer::inherit(token)?)
    }

    /// The whole object as one file descriptor or NT handle, for transports that carry no more.
    ///
    /// It keeps the object alive, but not its name, and does not count as a fence's signaller.
    ///
    /// No NT handle can hold another. So on Windows a fence is packed without the driver's timeline,
    /// and an object that is only a driver's handle gives `Unsupported`.
    pub fn pack(&self) -> Result<OsObject> {
        if self.payload().is_native() && !transfer::PACKS_DRIVER_HANDLES {
            return Err(err!(
                Unsupported,
                "one NT handle cannot hold both a driver's handle and its description; use a name or \
                 duplicate_into, or pass the driver's handle itself"
            ));
        }
        transfer::pack(self.to_packed_message()?)
    }

    /// Opens what [`pack`](Self::pack) made, any number of times.
    pub fn unpack(packed: BorrowedOsObject<'_>) -> Result<Self> {
        let Unpacked { contents, ticket, access } = transfer::unpack(packed)?;
        let name = ticket.as_ref().map(|ticket| ticket.name().clone());
        Self::adopt(contents, ticket, name.as_ref(), access)
    }

    fn to_packed_message(&self) -> Result<Writer> {
        let mut message = Writer::new(MessageType::Handle);
        NameGuard::export(None, &mut message)?;
        self.0.contents.export_packed(&mut message, self.access())?;
        Ok(message)
    }

    pub(crate) fn to_message(&self) -> Result<Writer> {
        let mut message = Writer::new(MessageType::Handle);
        // Whoever holds the name can answer those who open it, so only a writer is given the name.
        let guard = self.0.guard.as_ref().filter(|_| self.access() == Access::ReadWrite);
        NameGuard::export(guard, &mut message)?;
        self.export(&mut message, self.access())?;
        Ok(message)
    }

    pub(crate) fn from_message(mut message: Reader) -> Result<Self> {
        let ticket = NameTicket::import(&mut message)?;
        let name = ticket.as_ref().map(|ticket| ticket.name().clone());
        Self::adopt(message, ticket, name.as_ref(), Access::ReadWrite)
    }

    pub(crate) fn adopt(
        mut from: Reader,
        ticket: Option<NameTicket>,
        name: Option<&Name>,
        wanted: Access,
    ) -> Result<Self> {
        let (contents, granted) = Contents::import(&mut from, wanted)?;
        from.finish()?;
        let contents = Arc::new(contents);
        let access = granted.min(wanted);
        let ticket =
            ticket.filter(|ticket| access == Access::ReadWrite || ticket.can_reader_hold());
        let guard =
            ticket.map(|ticket| NameGuard::join(ticket, exporter(&contents))).transpose()?;
        Ok(Self(Arc::new(Inner { guard, name: name.cloned(), contents, access })))
    }

    /// Writes the object, without its name, as part of a message.
    pub(crate) fn export(&self, to: &mut Writer, access: Access) -> Result<()> {
        self.0.contents.export(to, access.min(self.access()), InTransit::Signaller)
    }

    /// As [`export`](Self::export), for a peer that will only wait on a fence. A message that it
    /// never reads must not pass for a signaller.
    pub(crate) fn export_for_waiter(&self, to: &mut Writer, access: Access) -> Result<()> {
        self.0.contents.export(to, access.min(self.access()), InTransit::Passive)
    }

    pub(crate) fn import(from: &mut Reader, wanted: Access) -> Result<Self> {
        let (contents, granted) = Contents::import(from, wanted)?;
        let contents = Arc::new(contents);
        let access = granted.min(wanted);
        Ok(Self(Arc::new(Inner { guard: None, name: None, contents, access })))
    }

    /// Reads the description and the granted access from a holder's answer, without holding the
    /// name.
    pub(crate) fn describe(mut from: Reader) -> Result<(Description, Access)> {
        Contents::import(&mut from, Access::Read).map(|(it, granted)| (it.description(), granted))
    }

    pub(crate) fn payload(&self) -> &Payload {
        &self.0.contents.payload
    }

    pub(crate) fn sharing(&self) -> Sharing {
        self.0.contents.sharing
    }

    /// A clone for the user, which only a shareable object gives.
    pub(crate) fn shared(&self) -> Result<Self> {
        match self.sharing() {
            Sharing::Unshared => Err(not_shareable(self.kind())),
            _ => Ok(self.clone()),
        }
    }

    pub(crate) fn wrong_kind(&self, wanted: Kind) -> Error {
        let subject = self.name().map_or("the handle".into(), |name| format!("{name:?}"));
        err!(InvalidHandle, "{subject} is a {}, not a {wanted}", self.kind())
    }
}

pub(crate) fn not_shareable(kind: Kind) -> Error {
    err!(NotShareable, "the {kind} has no handle; create it for the same adapter or for any")
}

fn exporter(contents: &Arc<Contents>) -> Exporter {
    let contents = contents.clone();
    Arc::new(move |to, access, in_transit| contents.export(to, access, in_transit))
}

impl fmt::Debug for Handle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Handle")
            .field("name", &self.0.name)
            .field("access", &self.0.access)
            .field("description", &self.description())
            .finish()
    }
}
