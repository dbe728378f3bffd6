//! The library's own threads.

use crate::Result;
use crate::types::error::err;

/// Starts a thread that nobody joins.
pub(crate) fn spawn(body: impl FnOnce() + Send + 'static) -> Result<()> {
    match std::thread::Builder::new().name("crossfence".into()).spawn(body) {
        Ok(_) => Ok(()),
        Err(error) => Err(err!(TooManyObjects, "no thread could be started: {error}")),
    }
}
