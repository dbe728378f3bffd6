//! The `copied` route: copies between a texture or buffer and host shared memory.
//!
//! Best first, the GPU copies to the memory itself, pinned; or to a pixel buffer that stays mapped,
//! from which the worker copies on; or the calling thread waits for the driver to copy.

use std::ptr::{self, NonNull};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use crossfence::internal::backend::{CheckedMemory, HostCopy, Jobs};
use crossfence::{Access, HostMemory, Result};

use super::host::pin;
use super::storage::{Storage, check_buffer};
use super::transfer::{Place, Way};
use crate::context::Current;
use crate::error::err;
use crate::objects::Objects;
use crate::state::Neutral;
use crate::worker::Job;

#[derive(Clone)]
pub(crate) struct GlLink(Arc<Ends>);

struct Ends {
    storage: Arc<Storage>,
    memory: Arc<HostMemory>,
    pinned: Option<(glow::Buffer, Objects)>,
    /// Made by the first download that needs it.
    readback: OnceLock<Option<Arc<Readback>>>,
}

impl HostCopy for GlLink {}

impl GlLink {
    pub fn new(storage: &Arc<Storage>, memory: CheckedMemory<'_>) -> Result<Self> {
        let memory = memory.get();
        let (desc, layout) = (&storage.desc, memory.layout());
        let is_copyable = layout.planes().iter().zip(desc.planes()).all(|(rows, size)| {
            rows.stride <= i32::MAX as u64 && rows.stride.is_multiple_of(size.texel_bytes.into())
        });
        if storage.buffer.is_none() && !is_copyable {
            return Err(err!(Unsupported, "OpenGL cannot copy rows that lie so"));
        }
        let context = &storage.objects.context;
        let pinned = context.enter().and_then(|current| {
            let (state, mut objects) = (Neutral::new(&current), Objects::new(context));
            let buffer = objects.buffer(&state)?;
            pin(&state, &mut objects, memory)?;
            check_buffer(&state, layout.size()).map(|()| (buffer, objects))
        });
        let pinned = pinned.inspect_err(|error| tracing::debug!(%error, "memory is not pinned"));
        let (storage, memory) = (storage.clone(), memory.clone());
        Ok(Self(Arc::new(Ends { storage, memory, pinned: pinned.ok(), readback: OnceLock::new() })))
    }

    pub fn storage(&self) -> &Storage {
        &self.0.storage
    }

    pub fn upload(&self, current: &Current<'_>) -> Result<()> {
        self.copy(current, self.place(), Way::ToDevice)
    }

    /// Queues the copy. `then_wait` makes the worker wait for the work so far.
    pub fn download(
        &self,
        current: &Current<'_>,
        jobs: &Jobs<Job>,
        then_wait: impl FnOnce(),
    ) -> Result<()> {
        let Ends { memory, pinned, readback, .. } = &*self.0;
        if memory.access() == Access::Read {
            return Err(err!(AccessDenied, "the shared memory is read-only here"));
        }
        let readback = readback.get_or_init(|| match pinned {
            Some(_) => None,
            None => Readback::new(current, &self.0)
                .inspect_err(|error| tracing::debug!(%error, "downloads wait for the GPU"))
                .ok(),
        });
        let Some(readback) = readback else {
            return self.copy(current, self.place(), Way::ToHost).map(|()| then_wait());
        };
        jobs.await_done(readback.last_copy.load(Relaxed));
        self.copy(current, Place::Buffer(readback.buffer), Way::ToHost)?;
        then_wait();
        readback.last_copy.store(jobs.push(Job::Copy(readback.clone())), Relaxed);
        Ok(())
    }

    fn place(&self) -> Place {
        match self.0.pinned {
            Some((buffer, _)) => Place::Buffer(buffer),
            None => Place::Client(self.0.memory.as_ptr()),
        }
    }

    fn copy(&self, current: &Current<'_>, place: Place, way: Way) -> Result<()> {
        // SAFETY: `new` checked the layout, which every place has, and `download` the access.
        unsafe { self.0.storage.copy(current, place, self.0.memory.layout(), way) }
    }
}

/// A pixel buffer that stays mapped, so that a thread with no context can read it.
pub(crate) struct Readback {
    buffer: glow::Buffer,
    bytes: NonNull<[u8]>,
    memory: Arc<HostMemory>,
    /// The number of the worker's last copy from it.
    last_copy: AtomicU64,
    _objects: Objects,
}

// SAFETY: the mapping is valid on every thread until the buffer is deleted, and is only read.
unsafe impl Send for Readback {}
// SAFETY: as above.
unsafe impl Sync for Readback {}

impl Readback {
    fn new(current: &Current<'_>, Ends { storage, memory, .. }: &Ends) -> Result<Arc<Self>> {
        current.require("GL_ARB_buffer_storage")?;
        let (state, mut objects) = (Neutral::new(current), Objects::new(&storage.objects.context));
        let (buffer, size) = (objects.buffer(&state)?, memory.layout().size() as isize);
        let (target, calls) = (glow::COPY_WRITE_BUFFER, &state.calls);
        let access = glow::MAP_READ_BIT | glow::MAP_PERSISTENT_BIT | glow::MAP_COHERENT_BIT;
        // SAFETY: the context is current and has the calls, and a new buffer is bound.
        let start = unsafe {
            calls.glBufferStorage(target, size, ptr::null(), access | glow::CLIENT_STORAGE_BIT);
            calls.glMapBufferRange(target, 0, size, access)
        };
        state.check("glBufferStorage")?;
        let start = NonNull::new(start).ok_or_else(|| err!(OutOfMemory, "no room to map it"))?;
        let bytes = NonNull::slice_from_raw_parts(start, size as usize);
        let (memory, last_copy) = (memory.clone(), AtomicU64::new(0));
        Ok(Arc::new(Self { buffer, bytes, memory, last_copy, _objects: objects }))
    }

    /// For the worker, once the GPU has filled the buffer.
    pub fn copy_to_host(&self) -> Result<()> {
        // SAFETY: the buffer is mapped, and the next download waits for this copy.
        self.memory.write_from(unsafe { self.bytes.as_ref() }, self.memory.layout())
    }
}
