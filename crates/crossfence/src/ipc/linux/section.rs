//! New shared memory.

use rustix::fs::Mode;

use crate::Result;
use crate::sys::{Section, Security};

impl Section {
    /// Zeroed memory. Only a holder can pass it on, so grants play no part here.
    pub fn create(len: usize, _: &Security) -> Result<Self> {
        // A memfd starts at mode 0777, which would let another user reopen a read-only descriptor
        // for writing through /proc.
        Self::with_mode(c"crossfence", len, Mode::from_raw_mode(0o444))
    }
}
