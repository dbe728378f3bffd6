//! The ids in the names of kernel objects.

use crate::sys::windows::random;
use crate::{ErrorKind, Result};

/// Creates an object under a short random id, with another while that one is taken.
pub(super) fn with_free_id<T>(mut create: impl FnMut(u32) -> Result<T>) -> Result<T> {
    let mut tries = 0;
    loop {
        tries += 1;
        match create(random() as u32 | 1) {
            Err(error) if error.kind() == ErrorKind::NameTaken && tries < 64 => {}
            result => return result,
        }
    }
}
