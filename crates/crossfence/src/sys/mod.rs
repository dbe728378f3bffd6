//! The border with the operating system: thin wrappers of its calls, and no protocol.
//!
//! The items that are exported here exist on every system, with the signatures in [`contract`].
//! What only one system has stays in its own module, for code that is written for that system.

#![allow(unsafe_code)]

use std::sync::Arc;

mod bulk_copy;
mod clock;
pub(crate) mod contract;
pub(crate) mod lock;
mod mapping;
mod module;
mod process;
mod security;

#[cfg(target_os = "linux")]
pub(crate) mod linux;
#[cfg(target_os = "linux")]
use linux as os;

#[cfg(windows)]
pub(crate) mod windows;
#[cfg(windows)]
use self::windows as os;

#[cfg(not(any(target_os = "linux", windows)))]
compile_error!(
    "crossfence runs on Linux and Windows only; a port supplies what sys/contract.rs and \
     ipc/contract.rs list"
);

pub use bulk_copy::copy as copy_shared;
pub use clock::now;
pub(crate) use mapping::Mapping;
pub use module::stay_loaded;
pub use os::{BorrowedOsObject, OsObject};
pub(crate) use os::{
    Event, Origin, OsSecurity, Section, Subscription, borrow, dma_buf, duplicate, foreign_memory,
    thread,
};
pub(crate) use process::{PerProcess, Process};
pub(crate) use security::Security;

/// Runs on the library's one background thread, so it must not block.
pub(crate) type Callback = Arc<dyn Fn() + Send + Sync>;
