use std::fmt;

use crate::{Adapter, HandleType, ResourceDesc, SyncKind};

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

/// Who can import an object, as Direct3D's `SHARED` and `SHARED_CROSS_ADAPTER` flags say it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Sharing {
    /// Nobody: the object has no handle.
    Unshared,
    /// Devices on the adapter that made it. This allows the driver's own memory.
    SameAdapter,
    /// Any device. The contents lie in host memory, unless a dma-buf is demanded.
    AnyAdapter,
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
