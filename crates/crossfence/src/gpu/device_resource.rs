//! A texture or buffer on one device: the choice of route, and the steps that acquire and release it.

use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use super::cpu::ReadableCopy;
use crate::backend::{
    Allocation, CheckedMemory, Completion, ExportRequest, HostCopy, Step, Submission, Timeline,
};
use crate::handle::Payload;
use crate::sys::PerProcess;
use crate::sys::lock::lock;
use crate::types::error::err;
use crate::{
    Access, Api, CreateOptions, Device, Fence, Handle, HandleType, HostMemory, Layout,
    ResourceDesc, Result, Route, RouteChoice, Sharing,
};

pub(crate) struct DeviceResource {
    /// On the `copied` route, the copies to and from the shared memory.
    shared_copy: Option<Arc<dyn HostCopy>>,
    pub allocation: Arc<dyn Allocation>,
    pub handle: Option<Handle>,
    pub desc: ResourceDesc,
    pub route: RouteChoice,
    pub access: Access,
    /// Whether it is a frame whose shared memory the CPU uses itself. It stays acquired.
    pub is_cpu_mapped: bool,
    readable_copy: OnceLock<ReadableCopy>,
    acquisition: PerProcess<Mutex<Option<Acquisition>>>,
    pub device: Device,
}

/// The time from acquire to release.
struct Acquisition {
    access: Access,
    /// What the queue was told to wait for, if the contents may not be complete yet.
    ready: Option<(Fence, u64)>,
    /// Whether the readable copy has these contents.
    is_copied: bool,
}

/// The work that is submitted together with a release.
#[derive(Default)]
pub(crate) struct Handover<'a> {
    /// On the `native` route, a copy into host memory to make first.
    pub copy: Option<&'a Arc<dyn HostCopy>>,
    pub signal: Option<(&'a Arc<dyn Timeline>, u64)>,
    pub then: Option<(Arc<dyn Completion>, u64)>,
}

type Parts = (Arc<dyn Allocation>, Option<Arc<dyn HostCopy>>);

impl DeviceResource {
    pub fn create(device: &Device, desc: ResourceDesc, options: &CreateOptions) -> Result<Self> {
        options.validate()?;
        let (resource, payload) = Self::allocate(device, desc, options)?;
        if payload.is_some() && resource.route.taken == Route::Native {
            // The first acquire clears the memory, which must not overtake a peer's writes.
            resource.with_acquired(Access::ReadWrite, false, |_| Ok(()))?;
        }
        resource.share(payload, options)
    }

    /// Makes a stream's frame, which no peer uses before its first release, and which any adapter
    /// may open if it lies in host memory.
    pub fn create_frame(
        device: &Device,
        desc: ResourceDesc,
        mut options: CreateOptions,
    ) -> Result<Self> {
        let (resource, payload) = Self::allocate(device, desc, &options)?;
        if resource.route.taken != Route::Native {
            options.sharing = Sharing::AnyAdapter;
        }
        resource.share(payload, &options)
    }

    fn share(mut self, payload: Option<Payload>, options: &CreateOptions) -> Result<Self> {
        let adapter = Some(self.device.adapter().clone());
        self.handle =
            payload.map(|payload| Handle::create(payload, adapter, options)).transpose()?;
        Ok(self)
    }

    fn allocate(
        device: &Device,
        desc: ResourceDesc,
        options: &CreateOptions,
    ) -> Result<(Self, Option<Payload>)> {
        desc.validate()?;
        let is_dma_buf = options.demanded_handle_type() == Some(HandleType::DmaBuf);
        let backend = device.backend();
        let (route, (parts, payload)) =
            RouteChoice::find(Route::ALL, options.route, |route| match (route, options.sharing) {
                (Route::Native, Sharing::Unshared) => {
                    Ok(((backend.create_local(&desc)?.into(), None), None))
                }
                (_, Sharing::Unshared) => Err(err!(NotShareable, "the object is created unshared")),
                (Route::Native, Sharing::AnyAdapter) if !is_dma_buf => {
                    Err(err!(Unsupported, "the object is for any adapter, which takes host memory"))
                }
                (Route::Native, _) => {
                    let request = ExportRequest::new(options);
                    request.check_grants()?;
                    let (allocation, memory) = backend.create_native(&desc, &request)?;
                    Ok(((allocation.into(), None), Some(Payload::NativeMemory { desc, memory })))
                }
                (route, _) => {
                    let layout = match route {
                        Route::Mapped => backend.host_layout(&desc)?,
                        _ => Layout::standard(&desc),
                    };
                    let payload = Payload::host_memory(desc, layout, &options.security)?;
                    Ok((on_host(device, &desc, &payload, route, Access::ReadWrite)?, Some(payload)))
                }
            })?;
        Ok((Self::new(device, desc, parts, route, Access::ReadWrite), payload))
    }

    /// Opens `handle`, which holds `desc`, for use with `access`.
    pub fn import(
        device: &Device,
        handle: &Handle,
        desc: ResourceDesc,
        demand: Option<Route>,
        access: Access,
    ) -> Result<Self> {
        if let Some(owner) = handle.adapter() {
            match handle.native_memory() {
                Some(memory) if is_cross_adapter(device, handle, memory.handle_type()) => {}
                Some(memory) => memory.handle_type().check_adapters(device.adapter(), owner)?,
                None if handle.sharing() == Sharing::SameAdapter => {
                    device.adapter().check_same(owner)?
                }
                None => {}
            }
        }
        let backend = device.backend();
        let mapping =
            if backend.caps().prefers_writable_mappings { handle.access() } else { access };
        let routes = if handle.native_memory().is_some() { &[Route::Native] } else { Route::ALL };
        let (route, parts) =
            RouteChoice::find(routes, demand, |route| match (route, handle.native_memory()) {
                (_, Some(memory)) => {
                    backend.check_native_import(&desc, memory.handle_type())?;
                    Ok((backend.import_native(&desc, memory)?.into(), None))
                }
                (Route::Native, None) => {
                    Err(err!(Unsupported, "its creator put it in host memory"))
                }
                (route, None) => on_host(device, &desc, handle.payload(), route, mapping),
            })?;
        Ok(Self { handle: Some(handle.clone()), ..Self::new(device, desc, parts, route, access) })
    }

    fn new(
        device: &Device,
        desc: ResourceDesc,
        (allocation, shared_copy): Parts,
        route: RouteChoice,
        access: Access,
    ) -> Self {
        Self {
            shared_copy,
            allocation,
            handle: None,
            desc,
            route,
            access,
            is_cpu_mapped: false,
            readable_copy: OnceLock::new(),
            acquisition: PerProcess::default(),
            device: device.clone(),
        }
    }

    /// Leaves a stream's frame acquired for good, if acquiring and releasing it would do nothing.
    pub fn into_frame(mut self) -> Self {
        if self.shared_copy.is_none() && self.allocation.host_memory().is_some() {
            self.is_cpu_mapped = true;
            *lock(&self.acquisition) =
                Some(Acquisition { access: self.access, ready: None, is_copied: false });
        }
        self
    }

    /// Prepares copies between this and `memory`, for a [`Handover`].
    pub fn host_copy(&self, memory: &Arc<HostMemory>) -> Result<Arc<dyn HostCopy>> {
        let memory = CheckedMemory::new(memory, &self.desc)?;
        self.allocation.host_copy(memory).map(Arc::from)
    }

    /// Acquires it. With `refresh`, the `copied` route first copies in what peers wrote.
    pub fn acquire(
        &self,
        access: Access,
        refresh: bool,
        ready: Option<(Fence, u64)>,
    ) -> Result<()> {
        let mut acquisition = lock(&self.acquisition);
        if acquisition.is_some() {
            return Err(err!(InvalidState, "the {} is already acquired", self.desc.kind()));
        }
        self.submit_acquire(access, refresh)?;
        *acquisition = Some(Acquisition { access, ready, is_copied: false });
        Ok(())
    }

    pub fn release(&self, handover: Handover<'_>) -> Result<()> {
        let mut acquisition = lock(&self.acquisition);
        match acquisition.take() {
            Some(acquisition) => self.submit_release(acquisition.access, handover),
            None => Err(err!(InvalidState, "the {} is not acquired", self.desc.kind())),
        }
    }

    /// For a read-only dma-buf that the CPU device has acquired, a copy of its contents.
    #[cold]
    pub fn readable_copy(&self) -> Option<&HostMemory> {
        if self.device.api() != Api::Cpu || self.access != Access::Read {
            return None;
        }
        let mut acquisition = lock(&self.acquisition);
        let acquisition = acquisition.as_mut()?;
        let warn = |error: &_| tracing::warn!(%error, "a dma-buf could not be copied");
        let copy = match self.readable_copy.get() {
            Some(copy) => copy,
            None => {
                let made =
                    ReadableCopy::new(&*self.allocation, self.desc).inspect_err(warn).ok()?;
                self.readable_copy.get_or_init(|| made)
            }
        };
        if !acquisition.is_copied {
            copy.refresh().inspect_err(warn).ok()?;
            acquisition.is_copied = true;
        }
        Some(&copy.memory)
    }

    pub fn is_acquired(&self) -> bool {
        lock(&self.acquisition).is_some()
    }

    /// Waits until the contents that were acquired are complete.
    pub fn wait_ready(&self, timeout: Duration) -> Result<()> {
        let ready =
            lock(&self.acquisition).as_ref().and_then(|acquisition| acquisition.ready.clone());
        ready.map_or(Ok(()), |(fence, value)| fence.wait(value, timeout).map(drop))
    }

    /// Runs `action`. If it is not acquired, this acquires it first, and then releases and waits.
    pub fn with_acquired(
        &self,
        access: Access,
        refresh: bool,
        action: impl FnOnce(&dyn Allocation) -> Result<()>,
    ) -> Result<()> {
        let acquisition = lock(&self.acquisition);
        if let Some(acquisition) = &*acquisition {
            self.check_access(access, acquisition.access)?;
            if let Some((fence, value)) = &acquisition.ready {
                fence.wait(*value, Duration::MAX)?;
            }
            return action(&*self.allocation);
        }
        self.submit_acquire(access, refresh)?;
        let result = action(&*self.allocation);
        // After a failed write, the `copied` route must not copy its stale contents out.
        let access = if result.is_ok() { access } else { Access::Read };
        result.and(self.submit_release(access, Handover::default()))?;
        self.device.drain(Duration::MAX)
    }

    fn submit_acquire(&self, access: Access, refresh: bool) -> Result<()> {
        self.check_access(access, self.access)?;
        let acquire = Step::Acquire(&self.allocation);
        let steps: &[Step<'_>] = match &self.shared_copy {
            Some(shared_copy) if refresh => &[acquire, Step::Upload(shared_copy)],
            _ => &[acquire],
        };
        self.device.backend().submit(Submission { steps, ..Default::default() })
    }

    fn submit_release(&self, access: Access, handover: Handover<'_>) -> Result<()> {
        let Handover { copy, signal, then } = handover;
        let written = self.shared_copy.as_ref().filter(|_| access == Access::ReadWrite);
        let release = Step::Release(&self.allocation);
        let steps: &[Step<'_>] = match written.or(copy) {
            Some(copy) => &[Step::Download(copy), release],
            None => &[release],
        };
        self.device.backend().submit(Submission {
            wait: None,
            steps,
            signal,
            then,
            can_defer: true,
        })
    }

    fn check_access(&self, wanted: Access, allowed: Access) -> Result<()> {
        if wanted > allowed {
            return Err(err!(AccessDenied, "the {} is read-only here", self.desc.kind()));
        }
        Ok(())
    }
}

fn is_cross_adapter(device: &Device, handle: &Handle, handle_type: HandleType) -> bool {
    handle.sharing() == Sharing::AnyAdapter
        && device.backend().caps().cross_adapter_handle_types.contains(&handle_type)
}

fn on_host(
    device: &Device,
    desc: &ResourceDesc,
    payload: &Payload,
    route: Route,
    mapping: Access,
) -> Result<Parts> {
    let backend = device.backend();
    let memory = payload.map(mapping)?;
    if route == Route::Mapped {
        return Ok((backend.import_host(desc, &memory)?.into(), None));
    }
    let allocation = backend.create_local(desc)?;
    let shared_copy = allocation.host_copy(CheckedMemory::new(&memory, desc)?)?;
    Ok((allocation.into(), Some(shared_copy.into())))
}
