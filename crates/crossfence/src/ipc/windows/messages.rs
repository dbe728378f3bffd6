//! The messages that only Windows has. No system call is made here, so they can be fuzzed on Linux.

use crate::ipc::wire::{Reader, Wire, Writer, wire_enum, wire_record};
use crate::{Description, Name, Result};

pub(super) struct Listing {
    /// Tells this object from an earlier or later one of the same name.
    pub id: u128,
    pub name: Name,
    pub description: Description,
    pub endpoint: Endpoint,
}
wire_record!(Listing { id, name, description, endpoint });

/// How to reach what a name stands for.
pub(super) enum Endpoint {
    Stream {
        pipe: u128,
        pid: u32,
    },
    Object {
        writers: PullMessage,
        /// A driver's handle has no read-only form.
        readers: Option<PullMessage>,
        /// Who to duplicate from, if names are not enough.
        holders: Option<Reference>,
    },
}

impl Wire for Endpoint {
    fn put(&self, to: &mut Writer) {
        match self {
            Self::Stream { pipe, pid } => to.put(&true).put(pipe).put(pid),
            Self::Object { writers, readers, holders } => {
                to.put(&false).put(writers).put(readers).put(holders)
            }
        };
    }

    fn get(from: &mut Reader) -> Result<Self> {
        let is_stream = from.get()?;
        if is_stream {
            return Ok(Self::Stream { pipe: from.get()?, pid: from.get()? });
        }
        Ok(Self::Object { writers: from.get()?, readers: from.get()?, holders: from.get()? })
    }
}

/// A message's bytes, and the way to each of its objects.
pub(super) struct PullMessage {
    pub bytes: Vec<u8>,
    pub references: Vec<Reference>,
}
wire_record!(PullMessage { bytes, references });

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Class {
    Other,
    Section,
    DriverMemory,
    DriverSync,
}
wire_enum!(Class, "object type", { Other = 0, Section = 1, DriverMemory = 2, DriverSync = 3 });

pub(super) struct Reference {
    /// The writer's handle.
    pub handle: u32,
    pub access: u32,
    pub class: Class,
    /// Empty if the object has no name.
    pub path: String,
}
wire_record!(Reference { handle, access, class, path });

/// What goes over a pipe after the hello.
pub(super) enum PipeMessage {
    /// A message whose objects are the receiver's already.
    Pushed {
        bytes: Vec<u8>,
        handles: Vec<u32>,
    },
    Lent(PullMessage),
    Fetched,
}

impl Wire for PipeMessage {
    fn put(&self, to: &mut Writer) {
        match self {
            Self::Pushed { bytes, handles } => to.put(&1u8).put(bytes).put(handles),
            Self::Lent(message) => to.put(&2u8).put(message),
            Self::Fetched => to.put(&3u8),
        };
    }

    fn get(from: &mut Reader) -> Result<Self> {
        match from.get::<u8>()? {
            1 => Ok(Self::Pushed { bytes: from.get()?, handles: from.get()? }),
            2 => from.get().map(Self::Lent),
            3 => Ok(Self::Fetched),
            other => Err(from.unknown("pipe message", other.into())),
        }
    }
}

/// A receiver's first message, with its handles to the objects of its gate.
pub(super) struct Hello {
    pub proof: u32,
    pub push_lock: u32,
    pub can_pull: bool,
}
wire_record!(Hello { proof, push_lock, can_pull });

/// What an unnamed section tells a process of the handles that it has been given.
pub(super) struct TransferSection {
    pub secret: u128,
    /// For inheritance, the parent, which has these very handles and must not take them. Otherwise 0.
    pub parent_pid: u32,
    pub handles: Vec<u32>,
    pub bytes: Vec<u8>,
}
wire_record!(TransferSection { secret, parent_pid, handles, bytes });
