//! What every system's module must supply. Each line fails to compile where the item is missing or
//! has another signature, so this file is also the list for a port.

use std::ffi::c_void;
use std::fmt::Debug;
use std::ptr::NonNull;
use std::time::Duration;

use super::{
    BorrowedOsObject, Callback, Event, Mapping, Origin, OsObject, OsSecurity, Section,
    Subscription, dma_buf, foreign_memory, os, thread,
};
use crate::types::deadline::Deadline;
use crate::{Access, Result};

/// Compiles if threads can share a `T`.
pub(crate) const fn is_shareable<T: Send + Sync>() {}

// An object of the kernel's, which closes on drop. No child inherits a duplicate.
const _: () = is_shareable::<OsObject>();
const _: fn(&OsObject) -> BorrowedOsObject<'_> = os::borrow;
const _: fn(BorrowedOsObject<'_>) -> Result<OsObject> = os::duplicate;

// What the system can be told of an object's protection, beyond grants.
const _: () = {
    const fn is_plain_value<T: Clone + Debug + Default + Send + Sync>() {}
    is_plain_value::<OsSecurity>()
};

// Shared memory, which `ipc` creates. No peer can shrink it or make a mapping of it fault, and the
// kernel holds a duplicate to its access.
const _: () = is_shareable::<Section>();
const _: fn(OsObject, usize, usize) -> Result<Section> = Section::adopt_between;
const _: fn(&Section) -> usize = Section::len;
const _: fn(&Section, Access) -> Result<OsObject> = Section::duplicate;
const _: fn(&Section, Access) -> Result<Mapping> = Section::map;
const _: unsafe fn(NonNull<u8>, usize) = os::unmap;

// What mapped memory must keep of its section.
const _: () = is_shareable::<Origin>();
const _: fn(&Section, Access) -> Result<Origin> = Section::origin;

// Shared memory that another library made.
const _: fn(BorrowedOsObject<'_>) -> Result<u64> = foreign_memory::seal_and_measure;
const _: fn(BorrowedOsObject<'_>, u64, &mut [u8]) -> Result<()> = foreign_memory::read_at;

// A signal for the user's event loop. Once set, it stays set.
const _: () = is_shareable::<Event>();
const _: fn() -> Result<Event> = Event::new;
const _: fn(&Event) = Event::set;
const _: fn(&Event) -> BorrowedOsObject<'_> = Event::object;

// A callback's registration with the background thread. Dropping it never waits.
const _: () = is_shareable::<Subscription>();

// A thread that nobody joins.
const _: fn(fn()) -> Result<()> = thread::spawn;

// A clock that never goes back, and that all processes share.
const _: fn() -> Duration = os::monotonic_time;

// After the first call, the second gives another number in each forked child.
const _: fn() = os::follow_forks;
const _: fn() -> u32 = os::generation;

// Keeps the module that holds an address loaded.
const _: fn(*const c_void) = os::pin_module;

// Dma-bufs and sync files. A system that has none refuses each call.
const _: bool = dma_buf::EXISTS;
const _: fn(BorrowedOsObject<'_>) -> Result<(u64, u64)> = dma_buf::size_and_id;
const _: fn(BorrowedOsObject<'_>) -> Result<Mapping> = dma_buf::map;
const _: fn(BorrowedOsObject<'_>, Access, Action) -> Result<()> = dma_buf::with_cpu_access;
const _: fn(BorrowedOsObject<'_>, Access) -> Result<OsObject> = dma_buf::export_sync_file;
const _: fn(BorrowedOsObject<'_>, BorrowedOsObject<'_>, Access) -> Result<()> =
    dma_buf::import_sync_file;
const _: fn(&OsObject, &OsObject) -> Result<OsObject> = dma_buf::merge_sync_files;
const _: fn(BorrowedOsObject<'_>) -> Result<()> = dma_buf::check_sync_file;
const _: fn(BorrowedOsObject<'_>, Deadline) -> Result<()> = dma_buf::wait_sync_file;
const _: fn(BorrowedOsObject<'_>, Deadline) -> Result<bool> = dma_buf::wait_readable;
const _: fn(BorrowedOsObject<'_>, Callback) -> Result<Subscription> = dma_buf::on_readable;

/// Stands for any closure of this signature.
type Action = fn() -> Result<()>;
