//! Share GPU textures, buffers and fences between processes and graphics APIs, with no daemon.
//!
//! Most programs need three types: a [`Sender`] publishes frames under a name, a [`Receiver`] gets
//! them, and the [`Directory`] lists the names. Each end has a [`Device`]: the CPU, or one from a
//! crate such as `crossfence-vulkan`.
//!
//! ```
//! use std::time::Duration;
//! use crossfence::{Device, Format, Receiver, Sender, TextureDesc};
//!
//! let (name, timeout) = ("camera", Duration::from_secs(5));
//! # let name = &crossfence_testkit::unique_name(name);
//! let mut sender = Sender::new(&Device::cpu(), name, TextureDesc::new(2, 1, Format::R8))?;
//! let frame = sender.acquire(timeout)?;
//! frame.texture().write(&[0, 255])?;
//! frame.publish()?;
//!
//! // Usually in another process, and on any device.
//! let mut receiver = Receiver::open(&Device::cpu(), name)?;
//! let frame = receiver.next(timeout)?;
//! assert_eq!(frame.texture().to_vec()?, [0, 255]);
//! # Ok::<(), crossfence::Error>(())
//! ```
//!
//! Beneath them stand [`Texture`], [`Buffer`], [`Fence`], [`DeviceFence`], [`KeyedMutex`] and
//! [`Handle`], each usable alone. [`NativeMemory`] and [`NativeSync`] carry a driver's own handles
//! to and from programs that do not use crossfence.
//!
//! Every timeout is a [`Duration`](std::time::Duration): zero polls, and `Duration::MAX` never
//! ends. Timeout, abandonment and device loss are always errors. Every type is `Send` and `Sync`.
//!
//! # Compatibility
//!
//! What these pages show keeps working in later releases. Types that are `#[non_exhaustive]` will
//! gain variants and fields, and [`Usage`], a `bitflags` 2 type, more flags. The text of a message
//! may change: match on [`ErrorKind`]. So may what `as` makes of an enum, and which types are
//! `UnwindSafe`.

// The floors, from the bottom up. Each imports only from those before it, as `cargo xtask floors`
// checks.
mod types;

mod sys;

mod ipc;

mod handle;

mod sync;

mod backend;

mod gpu;

mod stream;

mod directory;

#[doc(hidden)]
pub mod internal;

#[cfg(fuzzing)]
pub mod fuzzing;
#[cfg(test)]
mod version_1_tests;

// The modules that tests/loom checks take their atomics from here, so that it can supply its own.
use std::sync::atomic;

pub use directory::{Change, Directory, DirectoryWatch, Entry, Inspection, PrivateNamespace};
pub use gpu::{Acquired, Buffer, Device, DeviceFence, Resource, Texture};
pub use handle::{
    Bequest, CreateOptions, DrmModifier, Handle, HostMemory, NativeAllocation, NativeHandle,
    NativeMemory, NativeSync,
};
pub use stream::{
    AlphaMode, ColorSpace, Frame, FrameSlot, MAX_METADATA_LEN, Mode, PublishOptions, Receiver,
    ReceiverOptions, SendFrame, Sender, SenderOptions, Shortage, StreamStatus,
};
pub use sync::{Fence, FenceCallback, FenceWatch, KeyedMutex, KeyedMutexGuard};
pub use sys::{BorrowedOsObject, OsObject, now};
pub use types::{
    Access, Adapter, Api, BufferDesc, Desc, Description, Error, ErrorKind, Format, Grant,
    HandleType, Kind, Layout, Name, PlaneLayout, PlaneSize, Rejection, ResourceDesc, Result, Route,
    RouteChoice, Sharing, SyncKind, TextureDesc, ToName, Usage,
};
