//! Makes a sender's own frames, and knows the types of handle that they could have.
//!
//! No one type suits every receiver: Direct3D 9 and 10 open only KMT values, which others should
//! not have to use. So the frames start with the best type, and change to another while that serves
//! more of the receivers.

use std::sync::Arc;

use super::memory::FrameMemory;
use crate::gpu::DeviceResource;
use crate::handle::not_shareable;
use crate::{
    Access, CreateOptions, Description, Device, DeviceFence, DrmModifier, HandleType, ResourceDesc,
    Result, Route, RouteChoice, TextureDesc,
};

const SAMPLE_SIDE: u32 = 16;

pub(super) struct FrameAllocator {
    device: Device,
    /// The device of [`SenderOptions::allocator`](crate::SenderOptions::allocator).
    other_device: Option<Device>,
    options: CreateOptions,
}

/// What the first frame of a size and format turned out to be. The others are made the same, so
/// that what was reported stays true.
#[derive(Clone)]
pub(super) struct Template {
    pub desc: ResourceDesc,
    pub route: RouteChoice,
    pub handle_type: Option<HandleType>,
    modifier: Option<DrmModifier>,
    is_from_other_device: bool,
}

impl Template {
    pub fn of(memory: &FrameMemory) -> Self {
        Self {
            desc: memory.desc(),
            route: memory.route().clone(),
            handle_type: memory.handle_type(),
            modifier: memory.modifier(),
            is_from_other_device: memory.is_from_allocator(),
        }
    }
}

/// A type of handle that the frames may come to have.
pub(super) struct HandleOption {
    pub handle_type: HandleType,
    /// A small texture of that type, for a receiver to try. Without one, the frames cannot change to
    /// it in their present format.
    pub sample: Option<Arc<FrameMemory>>,
}

/// What a ring starts with, for one size and format.
pub(super) struct FirstFrames {
    pub template: Template,
    pub description: Description,
    pub frames: Vec<Arc<FrameMemory>>,
    pub handle_options: Vec<HandleOption>,
}

impl FrameAllocator {
    pub fn new(device: &Device, other_device: Option<Device>, options: CreateOptions) -> Self {
        Self { device: device.clone(), other_device, options }
    }

    pub fn device(&self) -> &Device {
        &self.device
    }

    fn may_be_native(&self) -> bool {
        self.options.route.is_none_or(|route| route == Route::Native)
    }

    /// Makes one frame, or all those of a fixed ring, whose type of handle then never changes.
    pub fn first_frames(
        &self,
        desc: ResourceDesc,
        fixed_count: Option<usize>,
    ) -> Result<FirstFrames> {
        let first = self.first(desc)?;
        let template = Template::of(&first);
        let description = first.stream_description()?;
        let mut frames = vec![first];
        while frames.len() < fixed_count.unwrap_or(1) {
            frames.push(self.another(&template)?);
        }
        let mut handle_options = self.handle_options(&template);
        if fixed_count.is_some() {
            handle_options.iter_mut().for_each(|option| option.sample = None);
        }
        Ok(FirstFrames { template, description, frames, handle_options })
    }

    /// The first frame of a size and format, by the best route.
    fn first(&self, desc: ResourceDesc) -> Result<Arc<FrameMemory>> {
        if self.other_device.is_some() && self.may_be_native() {
            let options = self.options.clone().route(Route::Native);
            match self.allocate(self.other_device.as_ref(), desc, options) {
                Ok((resource, original)) => return FrameMemory::allocated(resource, original),
                Err(reason) => tracing::debug!(%reason, "the allocator is not used"),
            }
        }
        let (resource, original) = self.allocate(None, desc, self.options.clone())?;
        FrameMemory::allocated(resource, original)
    }

    /// One more frame like the first.
    pub fn another(&self, template: &Template) -> Result<Arc<FrameMemory>> {
        let options = CreateOptions::same_adapter();
        let options = match (template.modifier, template.handle_type) {
            (Some(modifier), _) => options.dma_buf(&[modifier]),
            (_, Some(handle_type)) => options.handle_type(handle_type),
            _ => options.route(template.route.taken),
        };
        let (mut resource, original) =
            self.allocate(self.maker(template), template.desc, options)?;
        // Its own would only say that the route was demanded.
        resource.route = template.route.clone();
        FrameMemory::allocated(resource, original)
    }

    /// A frame from the same device as the first, with another size or type of handle.
    pub fn with_type(
        &self,
        template: &Template,
        desc: ResourceDesc,
        handle_type: HandleType,
    ) -> Result<Arc<FrameMemory>> {
        let options = CreateOptions::same_adapter().handle_type(handle_type);
        let (resource, original) = self.allocate(self.maker(template), desc, options)?;
        FrameMemory::allocated(resource, original)
    }

    fn maker(&self, template: &Template) -> Option<&Device> {
        self.other_device.as_ref().filter(|_| template.is_from_other_device)
    }

    /// Gives the memory on the sender's device, and on `maker` if that made it.
    fn allocate(
        &self,
        maker: Option<&Device>,
        desc: ResourceDesc,
        options: CreateOptions,
    ) -> Result<(DeviceResource, Option<DeviceResource>)> {
        let Some(maker) = maker else {
            return Ok((DeviceResource::create_frame(&self.device, desc, options)?, None));
        };
        let original = DeviceResource::create(maker, desc, &options)?;
        let handle = original.handle.as_ref().ok_or_else(|| not_shareable(desc.kind()))?;
        let imported = DeviceResource::import(&self.device, handle, desc, None, Access::ReadWrite)?;
        Ok((imported, Some(original)))
    }

    /// The fence that counts finished frames. The other device's is of a type that its API opens.
    pub fn fence(&self) -> Result<DeviceFence> {
        let options = CreateOptions::same_adapter();
        let from_other = |other: &Device| {
            let handle = DeviceFence::create(other, &options)?.handle()?;
            DeviceFence::import_by(&self.device, &handle, Route::Native)
        };
        match self.other_device.as_ref().map(from_other) {
            Some(Ok(fence)) => Ok(fence),
            _ => DeviceFence::create(&self.device, &options),
        }
    }

    /// The types that frames may come to have, best first.
    fn handle_options(&self, template: &Template) -> Vec<HandleOption> {
        let is_allowed = |handle_type: &HandleType| {
            self.may_be_native()
                && self.options.demanded_handle_type().is_none_or(|only| only == *handle_type)
        };
        let maker = self.other_device.as_ref().unwrap_or(&self.device);
        let types = maker.backend().caps().stream_handle_types.iter().copied();
        let types: Vec<_> = types.filter(is_allowed).collect();
        let can_change =
            types.len() > 1 && template.handle_type.is_some_and(|own| types.contains(&own));
        let sample = |handle_type| match template.desc {
            ResourceDesc::Texture(desc) if can_change => {
                let small = TextureDesc { width: SAMPLE_SIDE, height: SAMPLE_SIDE, ..desc };
                self.with_type(template, small.into(), handle_type).ok()
            }
            _ => None,
        };
        let option = |handle_type| HandleOption { handle_type, sample: sample(handle_type) };
        types.into_iter().map(option).collect()
    }
}
