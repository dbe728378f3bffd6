//! New shared memory, and the names by which peers open it.

use super::free_id::with_free_id;
use crate::Result;
use crate::sys::windows::account::Identity;
use crate::sys::windows::descriptor::Descriptor;
use crate::sys::windows::nt::Path;
use crate::sys::windows::section::{PAGE, READ, WRITE, create_by_win32};
use crate::sys::{Section, Security};

pub(super) const MEMORY_PREFIX: &str = "crossfence-memory-";

/// The name of the shared memory with this id.
pub(super) fn memory_path(id: u32) -> Result<Path> {
    Ok(Identity::get()?.home().join(&format!("{MEMORY_PREFIX}{id:08x}")))
}

impl Section {
    /// Zeroed memory, and one more page for the trailer of a packed handle.
    ///
    /// It has a name, so that a peer can open it without any right over this process.
    pub fn create(len: usize, security: &Security) -> Result<Self> {
        let descriptor = Descriptor::of(security)?.translated(READ, WRITE);
        let total = (len as u64).next_multiple_of(PAGE as u64) + PAGE as u64;
        let handle = match &security.os.packed_name {
            Some(name) => create_by_win32(Some(name), total, &descriptor)?,
            // The id has the form of a KMT value, and serves as one.
            None => with_free_id(|id| {
                memory_path(id >> 2 & !3 | 0x4000_0002)?.create_section(total, &descriptor)
            })?,
        };
        Self::adopt(handle, len)
    }
}
