//! The host fence: a 64-bit timeline in shared memory.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use crate::handle::Payload;
use crate::ipc::sync_object::SyncObject;
use crate::types::Completion;
use crate::types::deadline::Deadline;
use crate::types::error::err;
use crate::{Access, CreateOptions, Handle, Kind, Result, Route, RouteChoice, ToName};

/// A 64-bit value that processes raise and wait for. It starts at 0 and never goes down.
///
/// No wait outlives its peers. It ends with [`Abandoned`](crate::ErrorKind::Abandoned) when no
/// handle that can signal is left, or when a signaller died without closing its handle and only
/// the waiter's own remains. Clones of a fence, and the [`Handle`] it came from, count as one. A
/// peer that dies before it has opened the fence was never a signaller, so only a read-only waiter
/// learns of that.
///
/// A fence needs no device. [`DeviceFence`](crate::DeviceFence) puts one on a GPU's queue.
///
/// ```
/// use std::time::Duration;
/// use crossfence::{CreateOptions, Fence};
///
/// let fence = Fence::create(&CreateOptions::any_adapter().name("fence example"))?;
/// let opened = Fence::open("fence example")?; // usually in another process
/// fence.signal(7)?;
/// assert_eq!(opened.wait(5, Duration::from_secs(1))?, 7);
/// # Ok::<(), crossfence::Error>(())
/// ```
#[derive(Clone)]
pub struct Fence {
    handle: Handle,
    pub(crate) object: Arc<SyncObject>,
}

impl Fence {
    /// Creates a fence.
    pub fn create(options: &CreateOptions) -> Result<Self> {
        RouteChoice::find(&[Route::Mapped], options.route, |_| Ok(()))?;
        let payload = Payload::fence(None, &options.security)?;
        Self::import(&Handle::create(payload, None, options)?)
    }

    /// Opens a fence by name, with all the access that this user has.
    ///
    /// A process that only waits should import [`Handle::open_read_only`], so that it does not
    /// count as a possible signaller.
    pub fn open(name: impl ToName) -> Result<Self> {
        Self::import(&Handle::open(name)?)
    }

    /// Opens the fence behind a handle, which stays usable.
    pub fn import(handle: &Handle) -> Result<Self> {
        match handle.payload() {
            Payload::Fence { object, .. } => {
                Ok(Self { handle: handle.clone(), object: object.clone() })
            }
            _ => Err(handle.wrong_kind(Kind::Fence)),
        }
    }

    /// The handle to give to others.
    pub fn handle(&self) -> Result<Handle> {
        self.handle.shared()
    }

    /// Whether this fence can signal, or only wait.
    pub fn access(&self) -> Access {
        self.handle.access()
    }

    /// The value now.
    #[inline]
    pub fn value(&self) -> u64 {
        self.object.value()
    }

    /// Raises the value. With nobody asleep on the fence this makes no system call, unless on
    /// Linux a peer was granted read access or given [`Handle::to_read_only`].
    ///
    /// A value below the present one is an error, and changes nothing.
    #[inline]
    pub fn signal(&self, value: u64) -> Result<()> {
        check_rises(self.object.raise(value)?, value)
    }

    /// Waits until the value is at least `value`, and gives the value seen.
    ///
    /// A timeout of zero polls, and [`Duration::MAX`] never ends.
    #[inline]
    pub fn wait(&self, value: u64, timeout: Duration) -> Result<u64> {
        let reached = || Some(self.value()).filter(|&now| now >= value);
        if let Some(now) = reached() {
            return Ok(now);
        }
        self.object
            .wait(Deadline::after(timeout), reached, |will_sleep| {
                self.object.check_peers(will_sleep)
            })?
            .ok_or_else(|| err!(Timeout, "the fence did not reach the value in time"))
    }

    pub(crate) fn completion(&self) -> Arc<dyn Completion> {
        self.object.clone()
    }
}

#[inline]
pub(crate) fn check_rises(before: u64, value: u64) -> Result<()> {
    if value < before {
        return Err(err!(
            InvalidArgument,
            "the fence is at {before}, and cannot go down to {value}"
        ));
    }
    Ok(())
}

impl fmt::Debug for Fence {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Fence").field("value", &self.value()).field("handle", &self.handle).finish()
    }
}
