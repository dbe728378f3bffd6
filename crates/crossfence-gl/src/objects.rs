//! OpenGL objects that can be dropped on any thread.
//!
//! They are deleted where the context is current, and only after the work that may use them: a
//! driver keeps a deleted texture for that work, but not the imported memory behind it.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use crossfence::Result;
use glow::HasContext;

use crate::context::{Context, Current};
use crate::error::err;
use crate::lock;
use crate::state::DefaultState;

#[derive(Default)]
struct Names {
    textures: Vec<glow::Texture>,
    buffers: Vec<glow::Buffer>,
    memories: Vec<u32>,
    semaphores: Vec<u32>,
    backing: Vec<Box<dyn Send + Sync>>,
}

impl Names {
    fn delete(self, current: &Current<'_>) {
        let (gl, calls) = (&current.gl, &current.calls);
        // SAFETY: the context is current, the names are ours, and its work on them is done.
        unsafe {
            self.textures.iter().for_each(|&it| gl.delete_texture(it));
            self.buffers.iter().for_each(|&it| gl.delete_buffer(it));
            self.memories.iter().for_each(|it| calls.glDeleteMemoryObjectsEXT(1, it));
            self.semaphores.iter().for_each(|it| calls.glDeleteSemaphoresEXT(1, it));
        }
    }
}

/// Objects with one owner.
pub(crate) struct Objects {
    names: Names,
    pub context: Arc<Context>,
}

pub(crate) fn no_name(cause: String) -> crossfence::Error {
    err!(DeviceLost, "the OpenGL context makes no objects: {cause}")
}

impl Objects {
    pub fn new(context: &Arc<Context>) -> Self {
        Self { names: Names::default(), context: context.clone() }
    }

    /// Makes a texture, and binds it to `TEXTURE_2D`.
    pub fn texture(&mut self, state: &DefaultState<'_>) -> Result<glow::Texture> {
        // SAFETY: the context is current, and the binding is saved.
        unsafe {
            let texture = state.gl.create_texture().map_err(no_name)?;
            state.gl.bind_texture(glow::TEXTURE_2D, Some(texture));
            self.names.textures.push(texture);
            Ok(texture)
        }
    }

    /// Makes a buffer, and binds it to `COPY_WRITE_BUFFER`.
    pub fn buffer(&mut self, state: &DefaultState<'_>) -> Result<glow::Buffer> {
        // SAFETY: the context is current, and the binding is saved.
        unsafe {
            let buffer = state.gl.create_buffer().map_err(no_name)?;
            state.gl.bind_buffer(glow::COPY_WRITE_BUFFER, Some(buffer));
            self.names.buffers.push(buffer);
            Ok(buffer)
        }
    }

    /// The context has `GL_EXT_memory_object`.
    pub fn memory(&mut self, current: &Current<'_>) -> u32 {
        let mut name = 0;
        // SAFETY: the context is current, and there is room for one name.
        unsafe { current.calls.glCreateMemoryObjectsEXT(1, &mut name) };
        self.names.memories.push(name);
        name
    }

    pub fn own_semaphore(&mut self, name: u32) {
        self.names.semaphores.push(name);
    }

    /// Keeps something alive until the objects are deleted.
    pub fn keep(&mut self, backing: impl Send + Sync + 'static) {
        self.names.backing.push(Box::new(backing));
    }
}

impl Drop for Objects {
    fn drop(&mut self) {
        lock(&self.context.retired).dropped.push(std::mem::take(&mut self.names));
        if let Some(current) = self.context.try_enter() {
            current.collect();
        }
    }
}

/// A fence object of the context, or of one that shares with it.
pub(crate) struct SyncObject(pub glow::Fence);

// SAFETY: it is a name, which is used only where such a context is current.
unsafe impl Send for SyncObject {}

impl SyncObject {
    /// Follows the work so far, and sends it on its way.
    pub fn insert(current: &Current<'_>) -> Option<Self> {
        // SAFETY: the context is current.
        unsafe {
            let fence = current.gl.fence_sync(glow::SYNC_GPU_COMMANDS_COMPLETE, 0).ok();
            current.gl.flush();
            fence.filter(|it| !it.0.is_null()).map(Self)
        }
    }
}

/// The objects that await deletion.
#[derive(Default)]
pub(crate) struct Retired {
    dropped: Vec<Names>,
    fenced: VecDeque<(SyncObject, Vec<Names>)>,
}

impl Retired {
    pub fn is_empty(&self) -> bool {
        self.dropped.is_empty() && self.fenced.is_empty()
    }

    pub fn delete_all(self, current: &Current<'_>) {
        current.finish();
        self.fenced.into_iter().for_each(|batch| current.delete_batch(batch));
        self.dropped.into_iter().for_each(|names| names.delete(current));
    }
}

impl Current<'_> {
    /// Deletes the retired objects that no work uses any more. It does not wait.
    pub fn collect(&self) {
        // The program's saved bindings may refer to one of them, so wait until those are restored.
        if self.saved_states.load(Relaxed) > 0 {
            return;
        }
        let mut retired = lock(&self.retired);
        if !retired.dropped.is_empty()
            && let Some(fence) = SyncObject::insert(self)
        {
            let dropped = std::mem::take(&mut retired.dropped);
            retired.fenced.push_back((fence, dropped));
        }
        let is_done = |(fence, _): &&(SyncObject, _)| {
            // SAFETY: the context is current, and the fence is its own.
            unsafe { self.gl.client_wait_sync(fence.0, 0, 0) != glow::TIMEOUT_EXPIRED }
        };
        let done = retired.fenced.iter().take_while(is_done).count();
        retired.fenced.drain(..done).for_each(|batch| self.delete_batch(batch));
    }

    fn delete_batch(&self, (fence, batch): (SyncObject, Vec<Names>)) {
        // SAFETY: the context is current, and the fence is its own.
        unsafe { self.gl.delete_sync(fence.0) };
        batch.into_iter().for_each(|names| names.delete(self));
    }
}
