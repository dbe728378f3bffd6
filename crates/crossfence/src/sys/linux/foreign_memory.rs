//! Shared memory that another library made: a memfd, or any other regular file.

use std::os::fd::BorrowedFd;

use rustix::fs::{self, FileType, SealFlags};
use rustix::io::{Errno, pread};

use super::During;
use crate::Result;
use crate::types::error::err;

/// Forbids shrinking, if the file allows that, and gives its size.
pub(crate) fn seal_and_measure(file: BorrowedFd<'_>) -> Result<u64> {
    _ = fs::fcntl_add_seals(file, SealFlags::SHRINK);
    let status = fs::fstat(file).during("fstat")?;
    if FileType::from_raw_mode(status.st_mode) != FileType::RegularFile {
        return Err(err!(InvalidHandle, "the descriptor is not a memfd or a regular file"));
    }
    Ok(status.st_size as u64)
}

/// Reads a file that must not be mapped, since its owner could shrink it and so raise `SIGBUS`.
pub(crate) fn read_at(file: BorrowedFd<'_>, offset: u64, into: &mut [u8]) -> Result<()> {
    let mut done = 0;
    while done < into.len() {
        match pread(file, &mut into[done..], offset + done as u64) {
            Ok(0) => {
                return Err(err!(InvalidHandle, "the file has shrunk since it was registered"));
            }
            Err(Errno::INTR) => {}
            read => done += read.during("pread")?,
        }
    }
    Ok(())
}
