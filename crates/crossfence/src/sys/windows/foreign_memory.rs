//! Shared memory that another library made: a section of the paging file.

use std::os::windows::io::BorrowedHandle;

use super::section::checked_len;
use crate::Result;
use crate::types::error::err;

/// Gives the section's size. No section can shrink, so there is nothing to seal.
pub(crate) fn seal_and_measure(section: BorrowedHandle<'_>) -> Result<u64> {
    checked_len(section)
}

/// Refuses: a section is read only through a mapping.
pub(crate) fn read_at(_: BorrowedHandle<'_>, _: u64, _: &mut [u8]) -> Result<()> {
    Err(err!(Unsupported, "a section cannot be read without mapping it"))
}
