use std::fmt;

use crate::ipc::wire::{Reader, Wire, Writer, wire_enum};
use crate::{Adapter, HandleType, ResourceDesc, Result, Sharing, SyncKind};

/// What sort of object a handle or a name stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Kind {
    /// A [`Fence`](crate::Fence).
    Fence,
    /// A [`KeyedMutex`](crate::KeyedMutex).
    KeyedMutex,
    /// A [`Texture`](crate::Texture).
    Texture,
    /// A [`Buffer`](crate::Buffer).
    Buffer,
    /// The stream of a [`Sender`](crate::Sender).
    Stream,
    /// A driver's own fence or semaphore, with no host fence beside it.
    NativeSync,
}
wire_enum!(Kind, "kind", {
    Fence = 1, KeyedMutex = 2, Texture = 3, Buffer = 4, Stream = 5, NativeSync = 6,
});

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Fence => "fence",
            Self::KeyedMutex => "keyed-mutex",
            Self::Texture => "texture",
            Self::Buffer => "buffer",
            Self::Stream => "stream",
            Self::NativeSync => "native-sync",
        })
    }
}

/// What an object says of itself. It can be had before any device exists.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Description {
    /// What sort of object it is.
    pub kind: Kind,
    /// Who can import it.
    pub sharing: Sharing,
    /// The size and format of a texture, a buffer, or a stream's frames, unless the format is a
    /// later release's.
    pub resource: Option<ResourceDesc>,
    /// The adapter that made it. A host fence and a keyed mutex have none.
    pub adapter: Option<Adapter>,
    /// The type of the driver's handle, if there is one.
    pub handle_type: Option<HandleType>,
    /// What the driver's handle holds, if it is a fence or semaphore.
    pub sync_kind: Option<SyncKind>,
}

impl Wire for Description {
    fn put(&self, to: &mut Writer) {
        let Self { kind, sharing, resource, adapter, handle_type, sync_kind } = self;
        to.record(|to| {
            to.put(kind).put(sharing).put(resource).put(adapter).put(handle_type).put(sync_kind);
        });
    }

    /// A stream or a fence is of use without the driver's handle, so that may be of an unknown type.
    /// A name is listed even if its format is unknown.
    fn get(from: &mut Reader) -> Result<Self> {
        from.record(|from| {
            Ok(Self {
                kind: from.get()?,
                sharing: from.get()?,
                resource: from.if_known(Reader::get)?.flatten(),
                adapter: from.get()?,
                handle_type: from.if_known(Reader::get)?.flatten(),
                sync_kind: from.if_known(Reader::get)?.flatten(),
            })
        })
    }
}
