//! The operating system's border. Every system gives the layers above the same items:
//!
//! | item | job |
//! |---|---|
//! | `OsObject` | an owned file descriptor or NT handle |
//! | `OsSecurity` | what the system can be told of an object's protection, beyond grants |
//! | `Section`, `Mapping`, `Origin` | shared memory whose size no peer can change |
//! | `Notifier` | sleeping and waking across processes, and learning that a peer is gone |
//! | `Event` | a one-shot signal for the user's event loop |
//! | `Channel`, `Subscription` | messages with objects between a sender and one receiver |
//! | `names` | creating, opening and listing names, with access checks |
//! | `foreign_memory` | shared memory that another library made |
//! | `thread` | starting a thread of the library's |
//! | `dma_buf` | dma-bufs and sync files |
//! | `Namespace` | a private namespace |
//! | `Process`, `PerProcess` | telling a process from its forked children |
//! | `pin_module` | keeping a shared library loaded |
//! | `transfer` | moving a handle to another process without a name |

#![allow(unsafe_code)]

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::ipc::wire::{Reader, Writer};
use crate::{Access, Name, Result};

mod bulk_copy;
mod clock;
pub(crate) mod lock;
mod mapping;
mod process;
mod security;
pub use clock::now;
pub(crate) use mapping::Mapping;
pub(crate) use process::{PerProcess, Process};
pub(crate) use security::Security;

#[cfg(target_os = "linux")]
mod linux;
#[cfg(target_os = "linux")]
pub use linux::*;

#[cfg(windows)]
mod windows;
#[cfg(windows)]
pub use self::windows::*;

#[cfg(not(target_os = "linux"))]
#[path = "no_dma_buf.rs"]
pub(crate) mod dma_buf;

/// Keeps the module that this code is in loaded for good. A host may unload a plugin or a Vulkan
/// layer, and the background thread outlives every object.
#[inline]
pub fn stay_loaded() {
    // No lock: one would be held while the loader's is taken.
    static IS_PINNED: AtomicBool = AtomicBool::new(false);
    if !IS_PINNED.load(Relaxed) {
        pin_module((&raw const IS_PINNED).cast());
        IS_PINNED.store(true, Relaxed);
    }
}

/// Runs on the library's one background thread, so it must not block.
pub(crate) type Callback = Arc<dyn Fn() + Send + Sync>;

/// Writes an object, with the given rights, for a peer that opens its name. If the flag is set, the
/// message counts as a handle that can signal for as long as it lives.
pub(crate) type Exporter = Arc<dyn Fn(&mut Writer, Access, bool) -> Result<()> + Send + Sync>;

/// Takes a peer that has connected to a stream's name.
pub(crate) type Acceptor = Arc<dyn Fn(Channel, Access) + Send + Sync>;

/// What lies behind a name.
pub(crate) enum Opened {
    /// An object as its [`Exporter`] wrote it, and the right to keep its name alive.
    Object { contents: Reader, lease: Option<names::NameTicket> },
    /// A connection to an [`Acceptor`].
    Stream(Channel),
}

/// A live name, as a listing finds it.
pub(crate) struct Listed {
    pub name: Name,
    pub owner: String,
    pub description: crate::Description,
}
