//! The sender's frames.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use super::frame_info::FrameInfo;
use super::message::Introduction;
use crate::backend::HostCopy;
use crate::gpu::DeviceResource;
use crate::handle::{Payload, not_shareable};
use crate::sys::lock::lock;
use crate::types::route::Rejection;
use crate::{
    Access, CreateOptions, Device, DrmModifier, Handle, HandleType, Layout, ResourceDesc, Result,
    Route, RouteChoice,
};

/// One frame's memory. Whatever uses it holds a reference, so it is free when only the ring does.
pub(super) struct Slot {
    pub primary: Introduction,
    pub contents: Mutex<Contents>,
    pub placed: Arc<DeviceResource>,
    /// The allocator's side of the memory, if the sender's device only imported it.
    original: Option<DeviceResource>,
}

#[derive(Default)]
pub(super) struct Contents {
    pub info: FrameInfo,
    pub metadata: Vec<u8>,
    pub mirror: Option<Arc<Mirror>>,
    /// Whether the mirror holds this frame.
    pub is_mirrored: bool,
}

/// A copy in host memory, for receivers that cannot import the driver's.
pub(super) struct Mirror {
    pub introduction: Introduction,
    pub link: Arc<dyn HostCopy>,
}

fn next_id() -> u64 {
    static LAST: AtomicU64 = AtomicU64::new(0);
    LAST.fetch_add(1, Relaxed) + 1
}

impl Slot {
    pub fn create(
        device: &Device,
        allocator: Option<&Device>,
        desc: ResourceDesc,
        options: CreateOptions,
        epoch: u64,
    ) -> Result<Arc<Self>> {
        Self::allocate(device, allocator, desc, options).and_then(|made| Self::new(made, epoch))
    }

    fn allocate(
        device: &Device,
        allocator: Option<&Device>,
        desc: ResourceDesc,
        options: CreateOptions,
    ) -> Result<(DeviceResource, Option<DeviceResource>)> {
        let Some(allocator) = allocator else {
            return Ok((DeviceResource::create_frame(device, desc, options)?, None));
        };
        let original = DeviceResource::create(allocator, desc, &options)?;
        let handle = original.handle.as_ref().ok_or_else(|| not_shareable(desc.kind()))?;
        Ok((DeviceResource::import(device, handle, desc, None, Access::ReadWrite)?, Some(original)))
    }

    fn allocator(&self) -> Option<&Device> {
        self.original.as_ref().map(|original| &original.device)
    }

    /// A frame of the same make, with another type of handle.
    pub fn with_type(
        &self,
        desc: ResourceDesc,
        handle_type: HandleType,
        epoch: u64,
    ) -> Result<Arc<Self>> {
        let options = CreateOptions::same_adapter().handle_type(handle_type);
        Self::create(&self.placed.device, self.allocator(), desc, options, epoch)
    }

    /// One more frame, with the same route, handle type and modifier, so that what was reported
    /// stays true.
    pub fn another(&self, epoch: u64) -> Result<Arc<Self>> {
        let (DeviceResource { device, desc, route, .. }, options) =
            (&*self.placed, CreateOptions::same_adapter());
        let options = match (self.modifier(), self.handle_type()) {
            (Some(modifier), _) => options.dma_buf(&[modifier]),
            (_, Some(handle_type)) => options.handle_type(handle_type),
            _ => options.route(route.taken),
        };
        let mut made = Self::allocate(device, self.allocator(), *desc, options)?;
        made.0.route = route.clone();
        Self::new(made, epoch)
    }

    fn new(
        (placed, original): (DeviceResource, Option<DeviceResource>),
        epoch: u64,
    ) -> Result<Arc<Self>> {
        let handle = placed.handle.clone().ok_or_else(|| not_shareable(placed.desc.kind()))?;
        let primary = Introduction { id: next_id(), epoch, route: placed.route.clone(), handle };
        Ok(Arc::new(Self {
            primary,
            contents: Mutex::default(),
            placed: placed.into_frame().into(),
            original,
        }))
    }

    pub fn handle_type(&self) -> Option<HandleType> {
        self.primary.handle_type()
    }

    pub fn modifier(&self) -> Option<DrmModifier> {
        self.primary.handle.native_memory()?.modifier()
    }

    pub fn is_native(&self) -> bool {
        self.placed.route.taken == Route::Native
    }

    /// The mirror, made on first use.
    pub fn mirror(&self) -> Result<Arc<Mirror>> {
        if let Some(mirror) = &lock(&self.contents).mirror {
            return Ok(mirror.clone());
        }
        let desc = self.placed.desc;
        let payload = Payload::host_memory(desc, Layout::standard(&desc), &Default::default())?;
        let link = self.placed.host_copy(&payload.map(Access::ReadWrite)?)?;
        let handle = Handle::create(payload, None, &CreateOptions::any_adapter())?;
        let (id, epoch) = (next_id(), self.primary.epoch);
        let introduction = Introduction { id, epoch, route: mirror_route(), handle };
        Ok(lock(&self.contents).mirror.insert(Arc::new(Mirror { introduction, link })).clone())
    }
}

/// The sender's side of a mirror. Why it is not `native` is for the receiver to say.
pub(super) fn mirror_route() -> RouteChoice {
    let reason = "it draws in its driver's memory, and copies each frame out for this receiver";
    let rejected = vec![Rejection { route: Route::Mapped, reason: reason.into() }];
    RouteChoice { taken: Route::Copied, rejected }
}
