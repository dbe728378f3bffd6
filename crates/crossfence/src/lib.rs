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

mod access;
mod adapter;
mod backend;
mod desc;
mod description;
mod device;
mod directory;
mod dma_buf;
mod error;
mod fence;
#[cfg(test)]
mod fixtures;
mod format;
#[cfg(fuzzing)]
pub mod fuzzing;
mod handle;
mod host_memory;
#[doc(hidden)]
pub mod internal;
mod keyed_mutex;
mod layout;
mod lock;
mod name;
mod namespace;
mod native;
mod options;
mod page;
mod refusal;
mod resource;
mod route;
mod shared_word;
mod spin;
mod stream;
mod sync_file;
mod sync_object;
mod sys;
mod time;
mod wire;
mod worker;

// The modules that tests/loom checks take their atomics from here, so that it can supply its own.
use std::sync::atomic;

pub use access::{Access, Grant};
pub use adapter::Adapter;
pub use desc::{BufferDesc, Desc, PlaneSize, ResourceDesc, TextureDesc, Usage};
pub use description::{Description, Kind};
pub use device::{Api, Device};
pub use directory::{Change, Directory, DirectoryWatch, Entry, Inspection};
pub use dma_buf::DrmModifier;
pub use error::{Error, ErrorKind, Result};
pub use fence::{DeviceFence, Fence, FenceCallback, FenceWatch};
pub use format::Format;
pub use handle::{Bequest, Handle};
pub use host_memory::HostMemory;
pub use keyed_mutex::{KeyedMutex, KeyedMutexGuard};
pub use layout::{Layout, PlaneLayout};
pub use name::{Name, ToName};
pub use namespace::PrivateNamespace;
pub use native::{HandleType, NativeAllocation, NativeHandle, NativeMemory, NativeSync, SyncKind};
pub use options::{CreateOptions, Sharing};
pub use resource::{Acquired, Buffer, Resource, Texture};
pub use route::{Rejection, Route, RouteChoice};
pub use stream::{
    AlphaMode, ColorSpace, Frame, MAX_METADATA_LEN, Mode, Receiver, ReceiverOptions, SendFrame,
    Sender, SenderOptions, StreamStatus,
};
pub use sys::{BorrowedOsObject, OsObject};
pub use time::now;
