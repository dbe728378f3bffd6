use crate::sys::Security;
use crate::types::error::err;
use crate::{CreateOptions, Device, DrmModifier, Grant, HandleType, Mode, Result, Route};

/// The most frames that a fixed ring has.
const MAX_FIXED_FRAMES: usize = 64;

/// What a sender with a [fixed](SenderOptions::fixed_frames) ring does when receivers hold its frames.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Shortage {
    /// It waits for one to be free. A stopped receiver can then stall it, even in `latest` mode.
    Wait,
    /// It sends copies before the last one goes, so that a frame is always free.
    Copy,
}

/// How a stream is sent.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct SenderOptions {
    pub(super) mode: Mode,
    pub(crate) security: Security,
    route: Option<Route>,
    modifiers: Option<Vec<DrmModifier>>,
    handle_type: Option<HandleType>,
    pub(super) allocator: Option<Device>,
    fixed_frames: Option<(usize, Shortage)>,
}

impl SenderOptions {
    /// `latest` mode, for this user only, by the best route.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets whether frames may be skipped.
    pub fn mode(mut self, mode: Mode) -> Self {
        self.mode = mode;
        self
    }

    /// Lets someone else receive. With read access they get no handle of the driver's.
    pub fn allow(mut self, grant: Grant) -> Self {
        self.security.grants.push(grant);
        self
    }

    /// Says who may receive with a security descriptor, as
    /// [`CreateOptions::sddl`](crate::CreateOptions::sddl). Windows only.
    #[cfg(windows)]
    pub fn sddl(mut self, sddl: &str) -> Self {
        self.security.os.set_sddl(sddl);
        self
    }

    /// Demands a route for the sender's own memory.
    ///
    /// `mapped` spares the copy for receivers on other adapters, but most GPUs draw into host
    /// memory slowly.
    pub fn route(mut self, route: Route) -> Self {
        self.route = Some(route);
        self
    }

    /// Demands that the frames are dma-bufs, with one of `modifiers`.
    ///
    /// Receivers on any adapter then use them in place, if they take the modifier that the driver
    /// picks. The others get a copy in host memory.
    pub fn dma_buf(mut self, modifiers: &[DrmModifier]) -> Self {
        self.modifiers = Some(modifiers.to_vec());
        self.handle_type(HandleType::DmaBuf)
    }

    /// Demands the `native` route with this type of handle.
    ///
    /// Without this, a Direct3D 11 sender uses NT handles, and changes to KMT values while a
    /// receiver is attached that opens nothing else. Any process that guesses one can open it.
    pub fn handle_type(mut self, handle_type: HandleType) -> Self {
        self.handle_type = Some(handle_type);
        self.route(Route::Native)
    }

    /// Has `allocator`, a device on the same adapter, make the frames and their fence wherever the
    /// sender's device can import them.
    ///
    /// Direct3D cannot open what Vulkan and OpenGL export, but they open what it exports. So with a
    /// Direct3D 11 allocator, their senders reach receivers of every API by the `native` route.
    pub fn allocator(mut self, allocator: &Device) -> Self {
        self.allocator = Some(allocator.clone());
        self
    }

    /// Makes exactly `count` frames, from 2 to 64, at the start and at each change of size or format.
    /// Without this, the ring grows by the frames that receivers hold.
    ///
    /// It is for a peer that must know all the memory in advance: [`lend`](crate::Sender::lend) each
    /// frame, and give it their handles.
    pub fn fixed_frames(mut self, count: usize, shortage: Shortage) -> Self {
        self.fixed_frames = Some((count, shortage));
        self
    }

    pub(super) fn checked_fixed_frames(&self) -> Result<Option<(usize, Shortage)>> {
        match self.fixed_frames {
            Some((count, _)) if !(2..=MAX_FIXED_FRAMES).contains(&count) => Err(err!(
                InvalidArgument,
                "a fixed ring has 2 to {MAX_FIXED_FRAMES} frames, not {count}"
            )),
            fixed_frames => Ok(fixed_frames),
        }
    }

    pub(super) fn for_frames(&self) -> Result<CreateOptions> {
        let mut options = CreateOptions::same_adapter();
        if let Some(modifiers) = &self.modifiers {
            options = options.dma_buf(modifiers);
        }
        if let Some(handle_type) = self.handle_type {
            options = options.handle_type(handle_type);
        }
        options.route = self.route;
        options.validate().map(|_| options)
    }
}
