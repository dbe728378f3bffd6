//! The `copied` route: copies between a texture or buffer and host shared memory.
//!
//! Best first, the GPU copies to the memory itself, pinned; or to a pixel buffer that stays mapped,
//! from which the device's thread copies on; or the calling thread waits for the driver to copy.

use std::ptr::{self, NonNull};
use std::sync::{Arc, OnceLock};

use crossfence::internal::backend::{
    CheckedMemory, DeviceObject, Download, HostCopy, HostWork, LastJob,
};
use crossfence::{Access, HostMemory, Result};

use super::host::pin;
use super::storage::{Storage, check_buffer};
use super::transfer::{CopyDirection, Place};
use crate::context::{Context, Current};
use crate::error::err;
use crate::objects::Objects;
use crate::state::DefaultState;

pub(crate) struct GlHostCopy {
    storage: Arc<Storage>,
    memory: Arc<HostMemory>,
    pinned: Option<(glow::Buffer, Objects)>,
    /// Made by the first download that needs it.
    readback: OnceLock<Option<Arc<Readback>>>,
    last_job: LastJob,
}

impl HostCopy for GlHostCopy {
    fn last_job(&self) -> Option<&LastJob> {
        Some(&self.last_job)
    }
}

impl DeviceObject for GlHostCopy {
    type Owner = Context;

    fn owner(&self) -> &Arc<Context> {
        &self.storage.objects.context
    }
}

impl GlHostCopy {
    pub fn new(storage: &Arc<Storage>, memory: CheckedMemory<'_>) -> Result<Self> {
        let memory = memory.get();
        let desc = &storage.desc;
        let layout = memory.layout();
        let is_copyable = layout.planes().iter().zip(desc.planes()).all(|(rows, size)| {
            rows.stride <= i32::MAX as u64 && rows.stride.is_multiple_of(size.texel_bytes.into())
        });
        if storage.buffer.is_none() && !is_copyable {
            return Err(err!(Unsupported, "OpenGL cannot copy rows with this stride"));
        }
        let context = &storage.objects.context;
        let pinned = context.enter().and_then(|current| {
            let state = DefaultState::new(&current);
            let mut objects = Objects::new(context);
            let buffer = objects.buffer(&state)?;
            pin(&state, &mut objects, memory)?;
            check_buffer(&state, layout.size()).map(|()| (buffer, objects))
        });
        let pinned = pinned.inspect_err(|error| tracing::debug!(%error, "memory is not pinned"));
        Ok(Self {
            storage: storage.clone(),
            memory: memory.clone(),
            pinned: pinned.ok(),
            readback: OnceLock::new(),
            last_job: LastJob::default(),
        })
    }

    pub fn upload(&self, current: &Current<'_>) -> Result<()> {
        self.copy(current, self.place(), CopyDirection::ToDevice)
    }

    pub fn download(&self, current: &Current<'_>) -> Result<Download> {
        if self.memory.access() == Access::Read {
            return Err(err!(AccessDenied, "the shared memory is read-only here"));
        }
        let readback = self.readback.get_or_init(|| match self.pinned {
            Some(_) => None,
            None => Readback::new(current, self)
                .inspect_err(|error| tracing::debug!(%error, "downloads wait for the GPU"))
                .ok(),
        });
        match readback {
            Some(readback) => {
                self.copy(current, Place::Buffer(readback.buffer), CopyDirection::ToHost)?;
                Ok(Download::Staged(readback.clone()))
            }
            None => {
                self.copy(current, self.place(), CopyDirection::ToHost)?;
                Ok(Download::BySyncPoint)
            }
        }
    }

    fn place(&self) -> Place {
        match self.pinned {
            Some((buffer, _)) => Place::Buffer(buffer),
            None => Place::Client(self.memory.as_ptr()),
        }
    }

    fn copy(&self, current: &Current<'_>, place: Place, direction: CopyDirection) -> Result<()> {
        // SAFETY: every place has the layout that the core checked, and `download` checks the access.
        unsafe { self.storage.copy(current, place, self.memory.layout(), direction) }
    }
}

/// A pixel buffer that stays mapped, so that a thread with no context can read it.
struct Readback {
    buffer: glow::Buffer,
    bytes: NonNull<[u8]>,
    memory: Arc<HostMemory>,
    _objects: Objects,
}

// SAFETY: the mapping is valid on every thread until the buffer is deleted, and is only read.
unsafe impl Send for Readback {}
// SAFETY: as above.
unsafe impl Sync for Readback {}

impl Readback {
    fn new(
        current: &Current<'_>,
        GlHostCopy { storage, memory, .. }: &GlHostCopy,
    ) -> Result<Arc<Self>> {
        current.require("GL_ARB_buffer_storage")?;
        let state = DefaultState::new(current);
        let mut objects = Objects::new(&storage.objects.context);
        let buffer = objects.buffer(&state)?;
        let size = memory.layout().size() as isize;
        let target = glow::COPY_WRITE_BUFFER;
        let calls = &state.calls;
        let access = glow::MAP_READ_BIT | glow::MAP_PERSISTENT_BIT | glow::MAP_COHERENT_BIT;
        // SAFETY: the context is current and has the calls, and a new buffer is bound.
        let start = unsafe {
            calls.glBufferStorage(target, size, ptr::null(), access | glow::CLIENT_STORAGE_BIT);
            calls.glMapBufferRange(target, 0, size, access)
        };
        state.check("glBufferStorage")?;
        let start = NonNull::new(start).ok_or_else(|| err!(OutOfMemory, "no room to map it"))?;
        let bytes = NonNull::slice_from_raw_parts(start, size as usize);
        Ok(Arc::new(Self { buffer, bytes, memory: memory.clone(), _objects: objects }))
    }
}

impl HostWork for Readback {
    fn run(&self) -> Result<()> {
        // SAFETY: the buffer is mapped and filled, and the completer has the next download wait.
        self.memory.write_from(unsafe { self.bytes.as_ref() }, self.memory.layout())
    }
}
