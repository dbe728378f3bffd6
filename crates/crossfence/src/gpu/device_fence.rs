use std::collections::VecDeque;
use std::fmt;
use std::ops::Deref;
use std::sync::{Arc, Mutex, MutexGuard};

use super::queue_waits::SharedTimeline;
use crate::backend::{Completion, ExportRequest, Submission, Timeline};
use crate::handle::Payload;
use crate::ipc::sync_object::SyncObject;
use crate::sync::fence::{Fence, check_rises};
use crate::sys::PerProcess;
use crate::sys::lock::lock;
use crate::types::error::err;
use crate::{CreateOptions, Device, Handle, Result, Route, RouteChoice, Sharing, SyncKind, ToName};

/// A [`Fence`] that a device's queue can signal and wait for.
///
/// On the `native` route the GPUs share the driver's own timeline. Otherwise the host fence is
/// bridged to the queue. Either way the host fence follows, so a process with no GPU can open the
/// same name as a plain [`Fence`]. Clones are the same fence on the same device.
///
/// ```
/// use std::time::Duration;
/// use crossfence::{CreateOptions, Device, DeviceFence, Fence};
///
/// let fence = DeviceFence::create(&Device::cpu(), &CreateOptions::any_adapter())?;
/// let peer = Fence::import(&fence.handle()?)?;
/// fence.queue_signal(1)?; // after the work that the device has been given
/// assert_eq!(peer.wait(1, Duration::from_secs(5))?, 1);
/// # Ok::<(), crossfence::Error>(())
/// ```
#[derive(Clone)]
pub struct DeviceFence {
    fence: Fence,
    native: Option<Arc<dyn Timeline>>,
    signalled: Arc<dyn Completion>,
    route: RouteChoice,
    /// The values that this side has queued, rising.
    queued: Arc<PerProcess<Mutex<VecDeque<u64>>>>,
    device: Device,
}

impl DeviceFence {
    /// Creates a fence.
    pub fn create(device: &Device, options: &CreateOptions) -> Result<Self> {
        options.validate()?;
        let (route, native) = RouteChoice::find(Route::SYNC, options.route, |route| match route {
            Route::Native => {
                device.backend().create_timeline(&ExportRequest::new(options)).map(Some)
            }
            _ => Ok(None),
        })?;
        let (timeline, native) = native.unzip();
        let payload = Payload::fence(native, &options.security)?;
        let handle = Handle::create(payload, Some(device.adapter().clone()), options)?;
        Ok(Self::new(device, Fence::import(&handle)?, timeline, route))
    }

    /// Opens a fence by name.
    pub fn open(device: &Device, name: impl ToName) -> Result<Self> {
        Self::import(device, &Handle::open(name)?)
    }

    /// Opens the fence behind a handle, by the best route. The handle stays usable.
    pub fn import(device: &Device, handle: &Handle) -> Result<Self> {
        Self::import_on(device, handle, None)
    }

    /// As [`import`](Self::import), but by `route` or not at all.
    pub fn import_by(device: &Device, handle: &Handle, route: Route) -> Result<Self> {
        Self::import_on(device, handle, Some(route))
    }

    fn import_on(device: &Device, handle: &Handle, demand: Option<Route>) -> Result<Self> {
        let fence = Fence::import(handle)?;
        if let Some(owner) = handle.adapter().filter(|_| handle.sharing() == Sharing::SameAdapter) {
            device.adapter().check_same(owner)?;
        }
        let import_native = || match handle.native_sync().zip(handle.adapter()) {
            Some((sync, owner)) if sync.kind == SyncKind::Timeline => {
                sync.handle.handle_type().check_adapters(device.adapter(), owner)?;
                device.backend().import_timeline(&sync.handle)
            }
            _ => Err(err!(Unsupported, "the handle holds no fence of a driver's")),
        };
        let (route, native) = RouteChoice::find(Route::SYNC, demand, |route| match route {
            Route::Native => import_native().map(Some),
            _ => Ok(None),
        })?;
        Ok(Self::new(device, fence, native, route))
    }

    fn new(
        device: &Device,
        fence: Fence,
        native: Option<Arc<dyn Timeline>>,
        route: RouteChoice,
    ) -> Self {
        let signalled = match &native {
            Some(native) => {
                Arc::new(Signalled { object: fence.object.clone(), native: native.clone() })
            }
            None => fence.completion(),
        };
        Self { fence, native, signalled, route, queued: Arc::default(), device: device.clone() }
    }

    /// The route that this side takes.
    pub fn route(&self) -> &RouteChoice {
        &self.route
    }

    /// Raises the value now, from the CPU, for the driver's timeline too. It must stay below any
    /// signal that is still on the queue.
    pub fn signal(&self, value: u64) -> Result<()> {
        self.fence.object.writable()?;
        let pending = self.pending_signals();
        if let Some(next) = pending.front().filter(|&&next| next <= value) {
            return Err(err!(InvalidState, "a signal of {next} is still on the queue"));
        }
        if let Some(native) = &self.native {
            native.raise(value)?;
        }
        self.fence.signal(value)
    }

    /// Raises the value once the work submitted so far is done. It does not wait for that.
    pub fn queue_signal(&self, value: u64) -> Result<()> {
        self.fence.object.writable()?;
        let mut pending = self.pending_signals();
        let before = self.fence.value().max(pending.back().copied().unwrap_or(0));
        check_rises(before, value)?;
        if value > before {
            let signal = self.timeline().map(|timeline| (timeline, value));
            let then = Some((self.signalled.clone(), value));
            self.device.backend().submit(Submission { signal, then, ..Default::default() })?;
            pending.push_back(value);
        }
        Ok(())
    }

    /// Holds back the work submitted from now on until the value is at least `value`.
    ///
    /// A GPU waits by itself; the CPU device, and wgpu on Vulkan, wait in this call. If the wait is
    /// abandoned the queue is released, and [`Device::finish`] reports it.
    pub fn queue_wait(&self, value: u64) -> Result<()> {
        let has_own_signal = !self.pending_signals().is_empty();
        let native =
            self.native.as_ref().filter(|_| self.device.backend().caps().can_wait_before_signal);
        let native = native.map(|timeline| SharedTimeline { timeline, has_own_signal });
        self.device.queue_wait(&self.fence, native, value)
    }

    fn pending_signals(&self) -> MutexGuard<'_, VecDeque<u64>> {
        let mut queued = lock(&self.queued);
        let reached = self.fence.value();
        queued.retain(|&value| value > reached);
        queued
    }

    /// The driver's timeline on the `native` route, for device crates to downcast.
    pub(crate) fn timeline(&self) -> Option<&Arc<dyn Timeline>> {
        self.native.as_ref()
    }
}

/// Raises the host fence once the queue has signalled the driver's timeline.
struct Signalled {
    object: Arc<SyncObject>,
    native: Arc<dyn Timeline>,
}

impl Completion for Signalled {
    fn complete(&self, value: u64, result: Result<()>) {
        self.object.complete(value, result);
        // If a peer signalled a higher value meanwhile, ours has lowered a Direct3D fence.
        let highest = self.object.value();
        if highest > value {
            _ = self.native.raise(highest);
        }
    }
}

impl Deref for DeviceFence {
    type Target = Fence;

    fn deref(&self) -> &Fence {
        &self.fence
    }
}

impl fmt::Debug for DeviceFence {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DeviceFence")
            .field("fence", &self.fence)
            .field("route", &self.route)
            .finish()
    }
}
