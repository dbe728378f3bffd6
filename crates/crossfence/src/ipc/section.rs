//! Shared memory in messages.

use super::wire::{Reader, Writer};
use crate::sys::Section;
use crate::{Access, Result};

impl Section {
    /// Takes a peer's section, of which `len` bytes will be used.
    pub fn import(from: &mut Reader, len: usize) -> Result<Self> {
        Self::adopt_between(from.object()?, len, len)
    }

    /// Writes the section for a peer. The kernel limits the peer to `access`.
    pub fn export(&self, to: &mut Writer, access: Access) -> Result<()> {
        to.object(self.duplicate(access)?);
        Ok(())
    }
}
