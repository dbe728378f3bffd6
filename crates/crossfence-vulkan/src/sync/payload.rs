//! Vulkan's rules of export and import, which it leaves undefined when broken. They are the same
//! for fences and semaphores, and are checked here before the driver is called.

use crossfence::internal::backend::{ExportRequest, HandleTypeExt};
use crossfence::{CreateOptions, Handle, HandleType, NativeHandle, NativeSync, Result, SyncKind};

use super::{Export, check_support};
use crate::abilities::{Direction, choose_type};
use crate::error::err;
use crate::{VulkanDevice, os};

/// How long an imported payload stays.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Permanence {
    /// For good: the object is as though made anew.
    Permanent,
    /// Until a fence is next reset, or a wait on a semaphore is next queued. The last permanent
    /// payload then comes back.
    Temporary,
}

pub(super) struct Payload {
    kind: SyncKind,
    /// The handle of the permanent payload, if it is shared by reference.
    permanent: Option<Handle>,
    temporary: Option<Handle>,
    /// Whether the object was made to export sync files, and still has its own payload.
    exports_copies: bool,
    /// The number of the last submission that uses the object.
    pub last_use: u64,
    pub device: VulkanDevice,
}

/// What an import comes to.
pub(super) enum Import<'a> {
    Driver(&'a NativeHandle),
    /// The sync file -1, on a driver that imports none: a signalled object stands in.
    StandIn,
}

impl Payload {
    pub fn unshared(device: &VulkanDevice, kind: SyncKind) -> Self {
        let device = device.clone();
        Self { kind, permanent: None, temporary: None, exports_copies: false, last_use: 0, device }
    }

    /// Makes an object with `create`. A type of reference transference is exported now, the only
    /// time that an NT handle may be.
    pub fn exportable<T>(
        device: &VulkanDevice,
        kind: SyncKind,
        options: &CreateOptions,
        create: impl FnOnce(Export<'_>) -> Result<T>,
        export: impl FnOnce(&T, HandleType) -> Result<NativeHandle>,
    ) -> Result<(T, Self)> {
        let handle_type = export_type(&device.queue.context, kind, &ExportRequest::new(options))?;
        let object = create(Some((handle_type, &os::Attributes::new(options, handle_type, 0)?)))?;
        let mut payload = Self::unshared(device, kind);
        payload.exports_copies = handle_type == HandleType::SyncFd;
        if !payload.exports_copies {
            payload.permanent = Some(payload.wrap(export(&object, handle_type)?, options)?);
        }
        Ok((object, payload))
    }

    fn wrap(&self, handle: NativeHandle, options: &CreateOptions) -> Result<Handle> {
        Handle::from_native_sync(
            NativeSync::new(self.kind, handle),
            self.device.adapter().clone(),
            options,
        )
    }

    /// The handle of the present payload, or else a sync file that `copy` takes of it.
    pub fn export(
        &self,
        has_signal: bool,
        copy: impl FnOnce() -> Result<NativeHandle>,
    ) -> Result<Handle> {
        match self.temporary.as_ref().or(self.permanent.as_ref()) {
            Some(_) if self.holds_sync_file() => Err(err!(
                InvalidState,
                "an imported sync file cannot be exported; pass on its own handle"
            )),
            Some(handle) => Ok(handle.clone()),
            None if self.exports_copies && !has_signal => {
                Err(err!(InvalidState, "a sync file needs a signal; queue one first"))
            }
            None if self.exports_copies => {
                let queue = &self.device.queue;
                // A sync file must signal by itself, so it cannot stand behind a wait for the host.
                self.device.before_present();
                // lavapipe uses the queue to export.
                let _alone = queue.lock();
                self.wrap(copy()?, &CreateOptions::any_adapter())
            }
            None => Err(err!(NotShareable, "the {} was not created exportable", self.kind)),
        }
    }

    /// Checks an import, and has `import` make it.
    pub fn import(
        &mut self,
        handle: &Handle,
        permanence: Permanence,
        import: impl FnOnce(Import<'_>) -> Result<()>,
    ) -> Result<()> {
        let kind = self.kind;
        let (Some(sync), Some(owner)) = (handle.native_sync(), handle.adapter()) else {
            return Err(err!(
                InvalidHandle,
                "the handle is a {}, with no {kind} of a driver's",
                handle.kind()
            ));
        };
        let handle_type = sync.handle.handle_type();
        // Any binary object takes a sync file, and a Direct3D fence also serves as a binary semaphore.
        let suits = sync.kind == kind
            || handle_type == HandleType::SyncFd
            || (handle_type == HandleType::D3d12Fence && kind == SyncKind::BinarySemaphore);
        if !suits {
            return Err(err!(InvalidHandle, "the handle holds a {}, not a {kind}", sync.kind));
        }
        if handle_type == HandleType::SyncFd && permanence == Permanence::Permanent {
            return Err(err!(
                InvalidArgument,
                "a sync file can only be imported temporarily, into a binary object"
            ));
        }
        handle_type.check_adapters(self.device.adapter(), owner)?;
        let source =
            match check_support(&self.device.queue.context, kind, handle_type, Direction::Import) {
                Err(_) if sync.handle.is_signalled() => Import::StandIn,
                supported => supported.map(|()| Import::Driver(&sync.handle))?,
            };
        self.check_idle()?;
        import(source)?;
        match permanence {
            Permanence::Temporary => self.temporary = Some(handle.clone()),
            Permanence::Permanent => {
                (self.permanent, self.temporary, self.exports_copies) =
                    (Some(handle.clone()), None, false);
            }
        }
        Ok(())
    }

    pub fn check_idle(&self) -> Result<()> {
        if !self.device.queue.has_reached(self.last_use)? {
            return Err(err!(
                InvalidState,
                "the queue has not finished with the {}; wait for it first",
                self.kind
            ));
        }
        Ok(())
    }

    /// Notes that the permanent payload is back. Gives whether a temporary one was there.
    pub fn end_temporary(&mut self) -> bool {
        self.temporary.take().is_some()
    }

    /// Whether the present payload is an imported sync file, which brings its own signal.
    pub fn holds_sync_file(&self) -> bool {
        let sync = self.temporary.as_ref().and_then(Handle::native_sync);
        sync.is_some_and(|it| it.handle.handle_type() == HandleType::SyncFd)
    }

    pub fn is_temporary(&self) -> bool {
        self.temporary.is_some()
    }

    /// Whether a peer can change the present payload.
    pub fn is_shared(&self) -> bool {
        self.temporary.is_some() || self.permanent.is_some()
    }
}

pub(super) fn export_type(
    context: &crate::context::Context,
    kind: SyncKind,
    request: &ExportRequest<'_>,
) -> Result<HandleType> {
    let check = |it| check_support(context, kind, it, Direction::Export);
    choose_type(request.handle_type, os::usual_sync_types(kind), check)
}
