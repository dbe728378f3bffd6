//! `GL_EXT_semaphore`: the hand-over of imported memory, and shared timelines.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crossfence::internal::backend::{DeviceObject, Timeline};
use crossfence::{CreateOptions, HandleType, NativeHandle, Result};
use crossfence_vulkan::{BinarySemaphore, VulkanDevice};
use glow::HasContext;

use crate::calls::{LAYOUT_GENERAL, SEMAPHORE_TYPE, SEMAPHORE_TYPE_TIMELINE, SEMAPHORE_VALUE};
use crate::context::{Context, Current};
use crate::error::err;
use crate::memory::Storage;
use crate::objects::Objects;
use crate::os;
use crate::state::DefaultState;

const TIMELINE_EXTENSION: &str = "GL_NV_timeline_semaphore";

#[derive(Clone, Copy)]
enum Operation {
    Wait,
    Signal,
}

pub(crate) struct Semaphore {
    name: u32,
    objects: Objects,
}

impl Semaphore {
    /// One new binary semaphore, in both APIs.
    pub fn binary(
        context: &Arc<Context>,
        vulkan: &VulkanDevice,
    ) -> Result<(Self, BinarySemaphore)> {
        let mut source = BinarySemaphore::create(vulkan, &CreateOptions::same_adapter())?;
        let handle = source.export()?;
        let sync = handle.native_sync().ok_or_else(|| err!(Other, "Vulkan gave no handle"))?;
        os::semaphore_type(context, sync.handle.handle_type())?;
        Ok((Self::import(context, &sync.handle, false)?, source))
    }

    /// Signals it after the work so far, which is sent on its way.
    pub fn signal(&self, current: &Current<'_>) {
        self.queue(current, Operation::Signal, None);
    }

    fn import(context: &Arc<Context>, handle: &NativeHandle, is_timeline: bool) -> Result<Self> {
        let current = context.enter()?;
        let (state, calls) = (DefaultState::new(&current), &context.calls);
        let mut name = 0;
        // SAFETY: the context is current and has the extensions, and there is room for one name.
        unsafe {
            // A Direct3D fence is a timeline without being told.
            if is_timeline && handle.handle_type() != HandleType::D3d12Fence {
                calls.glCreateSemaphoresNV(1, &mut name);
                calls.glSemaphoreParameterivNV(
                    name,
                    SEMAPHORE_TYPE,
                    &(SEMAPHORE_TYPE_TIMELINE as i32),
                );
            } else {
                calls.glGenSemaphoresEXT(1, &mut name);
            }
        }
        let mut objects = Objects::new(context);
        objects.own_semaphore(name);
        state.check("glGenSemaphoresEXT")?;
        os::import_semaphore(&state, name, handle)?;
        Ok(Self { name, objects })
    }

    /// With `storage`, this is also a barrier for it. Outside OpenGL, its layout is `GENERAL`.
    fn queue(&self, current: &Current<'_>, operation: Operation, storage: Option<&Storage>) {
        let (mut textures, layouts) = ([0; 2], [LAYOUT_GENERAL; 2]);
        let planes = storage.map_or(&[][..], |it| &it.planes);
        textures.iter_mut().zip(planes).for_each(|(name, plane)| *name = plane.texture.0.get());
        let buffer = storage.and_then(|it| it.buffer).map(|it| it.0.get());
        let call = match operation {
            Operation::Wait => crate::calls::Calls::glWaitSemaphoreEXT,
            Operation::Signal => crate::calls::Calls::glSignalSemaphoreEXT,
        };
        // SAFETY: the context is current, and each array has as many items as is said.
        unsafe {
            call(
                &current.calls,
                self.name,
                buffer.is_some().into(),
                buffer.as_slice().as_ptr(),
                planes.len() as u32,
                textures.as_ptr(),
                layouts.as_ptr(),
            );
            // A wait for a signal that has not been flushed is undefined, in this context too.
            if matches!(operation, Operation::Signal) {
                current.gl.flush();
            }
        }
    }
}

/// OpenGL takes over and gives up imported memory only as part of a semaphore's wait or signal,
/// where it also changes layouts and undoes its compression. This semaphore exists for that alone:
/// each signal is followed at once by its wait, in the same context.
pub(crate) struct Barrier(Semaphore);

impl Barrier {
    pub fn new(context: &Arc<Context>, vulkan: &VulkanDevice) -> Result<Self> {
        let (mut semaphore, source) = Semaphore::binary(context, vulkan)?;
        semaphore.objects.keep(source);
        Ok(Self(semaphore))
    }

    pub fn acquire(&self, current: &Current<'_>, storage: &Storage) {
        self.0.queue(current, Operation::Signal, None);
        self.0.queue(current, Operation::Wait, Some(storage));
    }

    pub fn release(&self, current: &Current<'_>, storage: &Storage) {
        self.0.queue(current, Operation::Signal, Some(storage));
        self.0.queue(current, Operation::Wait, None);
    }
}

/// Checks that the context can wait for and signal a timeline of this type.
pub(crate) fn check_timeline(context: &Context, handle_type: HandleType) -> Result<()> {
    os::semaphore_type(context, handle_type)?;
    match handle_type {
        HandleType::D3d12Fence => Ok(()),
        _ => context.require(TIMELINE_EXTENSION),
    }
}

/// One timeline in both APIs. Releasing a queue from a dead peer takes a signal from the CPU.
/// OpenGL has no such call, so Vulkan makes it.
pub(crate) struct GlTimeline {
    gl: Semaphore,
    vulkan: Arc<dyn Timeline>,
    /// The highest value that this side has raised or queued.
    highest: AtomicU64,
}

impl GlTimeline {
    pub fn import(
        context: &Arc<Context>,
        vulkan: Arc<dyn Timeline>,
        handle: &NativeHandle,
    ) -> Result<Self> {
        check_timeline(context, handle.handle_type())?;
        let gl = Semaphore::import(context, handle, true)?;
        Ok(Self { gl, vulkan, highest: AtomicU64::new(0) })
    }

    pub fn queue_wait(&self, current: &Current<'_>, value: u64) {
        self.queue(current, Operation::Wait, value);
    }

    /// A timeline must not go down, so a value that it has had, also from a peer, is left out.
    pub fn queue_signal(&self, current: &Current<'_>, value: u64) {
        if self.highest.fetch_max(value, Relaxed) < value && self.vulkan.can_await(value) {
            self.queue(current, Operation::Signal, value);
        }
    }

    fn queue(&self, current: &Current<'_>, operation: Operation, value: u64) {
        let semaphore = &self.gl;
        // SAFETY: the context is current, and the semaphore is a timeline.
        unsafe {
            current.calls.glSemaphoreParameterui64vEXT(semaphore.name, SEMAPHORE_VALUE, &value);
        }
        semaphore.queue(current, operation, None);
    }
}

impl DeviceObject for GlTimeline {
    type Owner = Context;

    fn owner(&self) -> &Arc<Context> {
        &self.gl.objects.context
    }
}

impl Timeline for GlTimeline {
    fn raise(&self, value: u64) -> Result<()> {
        self.highest.fetch_max(value, Relaxed);
        self.vulkan.raise(value)
    }

    fn can_await(&self, value: u64) -> bool {
        self.vulkan.can_await(value)
    }
}
