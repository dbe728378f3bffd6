//! What a sender and a receiver say over their connection.
//!
//! The sender greets, the receiver attaches, and the sender welcomes it with a mailbox. After that
//! the sender introduces each slot before its first frame, and the receiver may ask to
//! [catch up](catch_up_request).

use std::time::Duration;

use crate::ipc::Channel;
use crate::ipc::refusal::Refusal;
use crate::ipc::wire::{MessageType, Reader, Writer, wire_record};
use crate::types::deadline::Deadline;
use crate::types::error::err;
use crate::types::route::Rejection;
use crate::{
    Access, Description, DrmModifier, Error, Handle, HandleType, Mode, NativeMemory, ResourceDesc,
    Result, Route, RouteChoice,
};

/// An unread [`SlotInfo`] keeps its memory alive, so a stopped receiver is sent no more than this.
pub(crate) const MAX_UNREAD: u64 = 16;

/// What a peer understands beyond format version 1. It follows the greeting and the attach, where
/// release 1 does not look.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Revision(u8);

impl Revision {
    /// Release 1, which names none.
    pub const FIRST: Self = Self(1);
    /// A receiver tries slots that are on trial, maps host memory that is not padded to 64 KiB, and
    /// notifies the sender when it gives an awaited frame back.
    pub const FOREIGN_FRAMES: Self = Self(2);
    pub const NEWEST: Self = Self::FOREIGN_FRAMES;

    pub fn append_to(self, message: &mut Writer) {
        if self > Self::FIRST {
            message.put(&self.0);
        }
    }

    /// The newest revision that both this side and the message's writer understand.
    pub fn read_from(message: &mut Reader) -> Result<Self> {
        let named = message.get_if_present()?.map_or(Self::FIRST, Self);
        Ok(named.clamp(Self::FIRST, Self::NEWEST))
    }
}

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
    /// The route of the sender's own memory. No receiver has a better one. From
    /// [`Directory::probe`](crate::Directory::probe), it is the route that the given device would
    /// take.
    pub memory_route: RouteChoice,
    /// Likewise, the route of the fence.
    pub sync_route: RouteChoice,
    pub(crate) interval_ns: u64,
}
wire_record!(StreamStatus { mode, receivers, frames, memory_route, sync_route, interval_ns });

impl StreamStatus {
    /// The recent rate in frames a second, or 0 before the second frame.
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
    /// The memory of one frame, for the receiver to try its route on.
    pub(crate) sample: Option<Handle>,
    /// The fence that counts finished frames, if the driver shares it.
    pub(crate) fence: Option<Handle>,
    /// The other types that the frames may come to have, some with a sample.
    pub(crate) others: Vec<(HandleType, Option<Handle>)>,
    pub revision: Revision,
    /// Whether the user has registered the sample.
    pub is_sample_foreign: bool,
}

impl Greeting {
    pub fn desc(&self) -> Result<ResourceDesc> {
        self.description.resource.ok_or_else(|| {
            err!(Protocol, "the sender's format is unknown to this version; update crossfence here")
        })
    }

    pub(crate) fn modifier(&self) -> Option<DrmModifier> {
        self.sample.as_ref()?.native_memory()?.modifier()
    }

    /// If the greeting cannot be sent, as when descriptors run out, this tells the peer why.
    pub(crate) fn send(&self, channel: &Channel) -> Result<()> {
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
        self.revision.append_to(&mut message);
        if self.is_sample_foreign {
            message.put(&true);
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
            revision: Revision::read_from(&mut message)?,
            is_sample_foreign: message.get_if_present()?.unwrap_or(false),
        };
        message.finish().map(|()| greeting)
    }
}

/// Starts a greeting or a welcome. One that refuses has nothing more.
pub(crate) fn begin(kind: MessageType, refused_for: Option<&Error>) -> Writer {
    let mut message = Writer::new(kind);
    message.put(&refused_for.map(Refusal::of));
    message
}

/// Reads what [`begin`] wrote.
pub(crate) fn check_not_refused(message: &mut Reader) -> Result<()> {
    message.get::<Option<Refusal>>()?.map_or(Ok(()), |it| Err(it.into_error("the sender")))
}

pub(crate) struct Attach {
    pub max_frames: u8,
    pub imports: Vec<Imports>,
    /// Whether its queue can wait on the sender's fence.
    pub native_sync: bool,
    /// The modifier for which `imports` holds, if the frames are dma-bufs.
    pub modifier: Option<DrmModifier>,
}
wire_record!(Attach { max_frames, imports, native_sync, modifier });

/// Asks for the newest frame, which the sender could not offer while too many slots were unread.
/// It is an attach with no fields.
pub(crate) fn catch_up_request() -> Writer {
    Writer::new(MessageType::Attach)
}

/// For which frames a receiver can import a driver's memory by one type of handle.
#[derive(Clone)]
pub(crate) struct Imports {
    pub handle_type: HandleType,
    /// By [`native_bit`].
    pub formats: u64,
}
wire_record!(Imports { handle_type, formats });

pub(crate) fn native_bit(desc: &ResourceDesc) -> u64 {
    match desc {
        ResourceDesc::Buffer(_) => 1,
        ResourceDesc::Texture(texture) => 1 << texture.format.code(),
    }
}

/// The route of a copy in host memory, made for a receiver that cannot import the driver's. Why it
/// cannot is for the receiver to say.
pub(crate) fn host_copy_route() -> RouteChoice {
    let reason = "it draws in its driver's memory, and copies each frame out for this receiver";
    let rejected = vec![Rejection { route: Route::Mapped, reason: reason.into() }];
    RouteChoice { taken: Route::Copied, rejected }
}

/// Introduces the memory of one slot to a receiver.
pub(crate) struct SlotInfo {
    pub id: u64,
    /// Rises when the sender gives up some slots. With its first frame of a later epoch, a receiver
    /// lets go of all earlier slots. Those that are still in use are introduced again.
    pub epoch: u64,
    /// How the sender gets its frames into this memory.
    pub route: RouteChoice,
    pub handle: Handle,
    pub usage: SlotUsage,
}

/// Why a receiver is given a slot. It follows the handle, where release 1 does not look.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SlotUsage {
    Frames = 0,
    /// The receiver should try to import it now, and say in the mailbox if it can.
    Trial = 1,
    /// It holds copies that stand in for the frames' own memory for a while. A receiver takes them
    /// even if it has demanded a better route.
    TemporaryCopies = 2,
    /// It holds copies of foreign frames that this receiver cannot be given. They meet a demand for
    /// `mapped`, as they did when the frames' owner had to make them.
    ForeignCopies = 3,
}

impl SlotInfo {
    pub fn handle_type(&self) -> Option<HandleType> {
        self.handle.native_memory().map(NativeMemory::handle_type)
    }

    /// A KMT value keeps nothing alive, so it must be opened while the sender has the memory.
    pub fn is_kmt(&self) -> bool {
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
        if self.usage != SlotUsage::Frames {
            message.put(&(self.usage as u8));
        }
        Ok(message)
    }

    pub fn from_message(mut message: Reader) -> Result<Self> {
        let slot = Self {
            id: message.get()?,
            epoch: message.get()?,
            route: message.get()?,
            handle: Handle::import(&mut message, Access::ReadWrite)?,
            usage: match message.get_if_present::<u8>()? {
                Some(1) => SlotUsage::Trial,
                Some(2) => SlotUsage::TemporaryCopies,
                Some(3) => SlotUsage::ForeignCopies,
                _ => SlotUsage::Frames,
            },
        };
        message.finish().map(|()| slot)
    }
}
