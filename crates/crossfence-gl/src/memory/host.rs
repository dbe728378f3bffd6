//! The `mapped` route: buffers that lie in host shared memory itself.

use std::sync::Arc;

use crossfence::internal::backend::LayoutExt;
use crossfence::{Access, HostMemory, Layout, ResourceDesc, Result};
use glow::HasContext;

use super::storage::Storage;
use crate::calls::EXTERNAL_VIRTUAL_MEMORY_BUFFER;
use crate::context::Context;
use crate::error::err;
use crate::objects::Objects;
use crate::state::DefaultState;

const EXTENSION: &str = "GL_AMD_pinned_memory";

pub(crate) fn host_layout(context: &Context, desc: &ResourceDesc) -> Result<Layout> {
    if matches!(desc, ResourceDesc::Texture(_)) {
        return Err(err!(Unsupported, "an OpenGL texture cannot lie in host memory"));
    }
    context.require(EXTENSION).map(|()| Layout::standard(desc))
}

pub(crate) fn import_host(
    context: &Arc<Context>,
    desc: &ResourceDesc,
    memory: &Arc<HostMemory>,
) -> Result<Storage> {
    host_layout(context, desc)?;
    if memory.layout().planes().iter().any(|plane| plane.offset != 0) {
        return Err(err!(Unsupported, "the buffer does not start where its memory does"));
    }
    Storage::new(context, desc, |state, objects, _, _| pin(state, objects, memory))
}

/// Makes all of `memory` the store of the buffer that is bound to `COPY_WRITE_BUFFER`.
pub(super) fn pin(
    state: &DefaultState<'_>,
    objects: &mut Objects,
    memory: &Arc<HostMemory>,
) -> Result<()> {
    state.require(EXTENSION)?;
    if memory.access() == Access::Read {
        return Err(err!(
            Unsupported,
            "the memory is read-only, and drivers pin only writable memory"
        ));
    }
    objects.keep(memory.clone());
    let (gl, target) = (&state.gl, EXTERNAL_VIRTUAL_MEMORY_BUFFER);
    // SAFETY: the context is current, and the mapping, of whole pages, outlives the buffer.
    unsafe {
        gl.bind_buffer(target, gl.get_parameter_buffer(glow::COPY_WRITE_BUFFER_BINDING));
        let size = memory.mapped_len() as isize;
        state.calls.glBufferData(target, size, memory.as_ptr(), glow::STREAM_COPY);
        // This binding cannot be asked for, so it cannot be restored.
        gl.bind_buffer(target, None);
    }
    state.check("glBufferData")
}
