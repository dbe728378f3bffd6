//! What a sender and a receiver say over their connection.
//!
//! The sender greets, the receiver attaches, the sender welcomes it with a mailbox. After that the
//! sender introduces each piece of memory once, before its first frame. A receiver that may have
//! been passed over for not reading those sends an empty attach, to be offered the newest frame.

use std::time::Duration;

use crate::ipc::Channel;
use crate::ipc::refusal::Refusal;
use crate::ipc::wire::{MessageType, Reader, Writer, wire_record};
use crate::types::deadline::Deadline;
use crate::types::error::err;
use crate::{
    Access, Description, DrmModifier, Error, Handle, HandleType, Mode, NativeMemory, ResourceDesc,
    Result, RouteChoice,
};

/// Unread introductions pin their memory, so a stopped receiver gets no more than this.
pub(super) const MAX_UNREAD: u64 = 16;

/// How a stream is doing.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct StreamStatus {
    /// Whether frames may be skipped.
    pub mode: Mode,
    /// The receivers that are attached.
    pub receivers: u32,
    /// The frames published so far.
    pub frames: u64,
    /// The route of the sender's own memory, which no receiver's betters; or from
    /// [`Directory::probe`](crate::Directory::probe), that device's.
    pub memory_route: RouteChoice,
    /// Likewise, the route of the fence.
    pub sync_route: RouteChoice,
    pub(super) interval_ns: u64,
}
wire_record!(StreamStatus { mode, receivers, frames, memory_route, sync_route, interval_ns });

impl StreamStatus {
    /// Frames a second of late, or 0 before the second frame.
    pub fn frame_rate(&self) -> f64 {
        match self.interval_ns {
            0 => 0.0,
            interval => Duration::from_nanos(interval).as_secs_f64().recip(),
        }
    }
}

pub(crate) struct Greeting {
    pub description: Description,
    pub access: Access,
    pub status: StreamStatus,
    /// One of the ring's frames, for the receiver to try its route on.
    pub(super) sample: Option<Handle>,
    /// The fence that counts finished frames, if the driver shares it.
    pub(super) fence: Option<Handle>,
    /// The other types that the frames may come to have, some with a sample.
    pub(super) others: Vec<(HandleType, Option<Handle>)>,
}

impl Greeting {
    pub fn desc(&self) -> Result<ResourceDesc> {
        self.description.resource.ok_or_else(|| {
            err!(Protocol, "the sender's format is unknown to this version; update crossfence here")
        })
    }

    pub(super) fn modifier(&self) -> Option<DrmModifier> {
        self.sample.as_ref()?.native_memory()?.modifier()
    }

    /// If the greeting cannot go, as for want of descriptors, tells the peer why.
    pub(super) fn send(&self, channel: &Channel) -> Result<()> {
        self.to_message().and_then(|message| channel.send(message)).inspect_err(|error| {
            _ = channel.send(begin(MessageType::Greeting, Some(error)));
        })
    }

    pub fn receive(channel: &Channel, deadline: Deadline) -> Result<Self> {
        Self::from_message(channel.receive(MessageType::Greeting, deadline)?)
    }

    pub fn to_message(&self) -> Result<Writer> {
        let mut message = begin(MessageType::Greeting, None);
        message.put(&self.description).put(&self.access).put(&self.status);
        let put = |to: &mut Writer, handle: &Option<Handle>| {
            to.put(&handle.is_some());
            handle.iter().try_for_each(|handle| handle.export_for_waiter(to, self.access))
        };
        put(&mut message, &self.sample)?;
        put(&mut message, &self.fence)?;
        message.put(&(self.others.len() as u8));
        for (handle_type, sample) in &self.others {
            message.record(|to| put(to.put(handle_type), sample))?;
        }
        Ok(message)
    }

    /// Leaves out handles of types that this version does not know: host memory does without them.
    pub fn from_message(mut message: Reader) -> Result<Self> {
        check_not_refused(&mut message)?;
        let handle = |from: &mut Reader, wanted| match from.get()? {
            true => from.if_known(|from| Handle::import(from, wanted)),
            false => Ok(None),
        };
        let other = |from: &mut Reader| {
            from.record(|from| Ok((from.get()?, handle(from, Access::ReadWrite)?)))
        };
        let greeting = Self {
            description: message.get()?,
            access: message.get()?,
            status: message.get()?,
            sample: handle(&mut message, Access::ReadWrite)?,
            fence: handle(&mut message, Access::Read)?,
            others: (0..message.get::<u8>()?)
                .filter_map(|_| message.if_known(other).transpose())
                .collect::<Result<_>>()?,
        };
        message.finish().map(|()| greeting)
    }
}

/// Starts a greeting or a welcome. One that refuses has nothing more.
pub(super) fn begin(kind: MessageType, refused_for: Option<&Error>) -> Writer {
    let mut message = Writer::new(kind);
    message.put(&refused_for.map(Refusal::of));
    message
}

/// Reads what [`begin`] wrote.
pub(super) fn check_not_refused(message: &mut Reader) -> Result<()> {
    message.get::<Option<Refusal>>()?.map_or(Ok(()), |it| Err(it.into_error("the sender")))
}

pub(super) struct Attach {
    pub max_held: u8,
    pub imports: Vec<Imports>,
    /// Whether its queue can wait on the sender's fence.
    pub native_sync: bool,
    /// The modifier for which `imports` holds, if the frames are dma-bufs.
    pub modifier: Option<DrmModifier>,
}
wire_record!(Attach { max_held, imports, native_sync, modifier });

/// For which frames a receiver can import a driver's memory by one type of handle.
#[derive(Clone)]
pub(super) struct Imports {
    pub handle_type: HandleType,
    /// By [`native_bit`].
    pub formats: u64,
}
wire_record!(Imports { handle_type, formats });

pub(super) fn native_bit(desc: &ResourceDesc) -> u64 {
    match desc {
        ResourceDesc::Buffer(_) => 1,
        ResourceDesc::Texture(texture) => 1 << texture.format.code(),
    }
}

pub(super) struct Introduction {
    pub id: u64,
    /// Counts changes of size, format or handle type. A frame of a later epoch ends all earlier ones.
    pub epoch: u64,
    /// How the sender gets its frames into this memory.
    pub route: RouteChoice,
    pub handle: Handle,
}

impl Introduction {
    pub fn handle_type(&self) -> Option<HandleType> {
        self.handle.native_memory().map(NativeMemory::handle_type)
    }

    /// Whether the handle keeps nothing alive, and so must be opened while the sender has it.
    pub fn is_fleeting(&self) -> bool {
        self.handle_type().is_some_and(HandleType::is_kmt)
    }

    pub fn send(&self, channel: &Channel, access: Access) -> Result<()> {
        channel.send(self.to_message(access)?)
    }

    /// It was sent before the mailbox told of it, so there is nothing to wait for.
    pub fn receive(channel: &Channel) -> Result<Self> {
        Self::from_message(channel.receive(MessageType::Resource, Deadline::after(Duration::ZERO))?)
    }

    pub fn to_message(&self, access: Access) -> Result<Writer> {
        let mut message = Writer::new(MessageType::Resource);
        self.handle.export(message.put(&self.id).put(&self.epoch).put(&self.route), access)?;
        Ok(message)
    }

    pub fn from_message(mut message: Reader) -> Result<Self> {
        let introduction = Self {
            id: message.get()?,
            epoch: message.get()?,
            route: message.get()?,
            handle: Handle::import(&mut message, Access::ReadWrite)?,
        };
        message.finish().map(|()| introduction)
    }
}
