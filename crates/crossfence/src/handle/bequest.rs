use std::fmt;

use crate::ipc::transfer::InheritedObjects;

/// A duplicate of a [`Handle`](crate::Handle) that waits for a child to inherit it.
///
/// It keeps the object and its name alive, so drop it once the child has been spawned. Windows
/// gives an inheritable handle to every child that any thread spawns meanwhile; where that matters,
/// spawn first and use `Handle::duplicate_into`.
///
/// ```no_run
/// use std::process::Command;
/// use crossfence::{CreateOptions, Fence};
///
/// let fence = Fence::create(&CreateOptions::any_adapter())?;
/// let mut command = Command::new("worker");
/// let bequest = fence.handle()?.bequeath(&mut command)?;
/// let child = command.arg(bequest.token()).spawn()?;
/// drop(bequest);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[doc(alias = "inherit")]
#[must_use = "a child that is spawned after it is dropped inherits nothing"]
pub struct Bequest {
    pub(super) token: String,
    pub(super) _objects: InheritedObjects,
}

impl Bequest {
    /// The text that the child gives to [`Handle::inherit`](crate::Handle::inherit).
    pub fn token(&self) -> &str {
        &self.token
    }
}

impl fmt::Debug for Bequest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Bequest").field("token", &self.token).finish_non_exhaustive()
    }
}
