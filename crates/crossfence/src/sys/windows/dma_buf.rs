//! Only Linux has dma-bufs and sync files. On Windows, no object is one.

use crate::sys::{BorrowedOsObject, Callback, Mapping, OsObject, Subscription};
use crate::types::deadline::Deadline;
use crate::types::error::err;
use crate::{Access, Result};

fn refuse<T>() -> Result<T> {
    Err(err!(Unsupported, "only Linux has dma-bufs and sync files"))
}

pub(crate) fn size_and_id(_: BorrowedOsObject<'_>) -> Result<(u64, u64)> {
    refuse()
}

pub(crate) fn map(_: BorrowedOsObject<'_>) -> Result<Mapping> {
    refuse()
}

pub(crate) fn with_cpu_access(
    _: BorrowedOsObject<'_>,
    _: Access,
    _: impl FnOnce() -> Result<()>,
) -> Result<()> {
    refuse()
}

pub(crate) fn export_sync_file(_: BorrowedOsObject<'_>, _: Access) -> Result<OsObject> {
    refuse()
}

pub(crate) fn import_sync_file(
    _: BorrowedOsObject<'_>,
    _: BorrowedOsObject<'_>,
    _: Access,
) -> Result<()> {
    refuse()
}

pub(crate) fn merge_sync_files(_: &OsObject, _: &OsObject) -> Result<OsObject> {
    refuse()
}

pub(crate) fn check_sync_file(_: BorrowedOsObject<'_>) -> Result<()> {
    refuse()
}

pub(crate) fn wait_readable(_: BorrowedOsObject<'_>, _: Deadline) -> Result<bool> {
    refuse()
}

pub(crate) fn on_readable(_: BorrowedOsObject<'_>, _: Callback) -> Result<Subscription> {
    refuse()
}

pub(crate) fn wait_sync_file(_: BorrowedOsObject<'_>, _: Deadline) -> Result<()> {
    refuse()
}

/// Whether the system has dma-bufs.
pub(crate) const EXISTS: bool = false;
