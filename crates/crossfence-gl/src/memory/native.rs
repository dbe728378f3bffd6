//! The `native` route: a driver's memory, imported as memory objects or, a dma-buf, through EGL.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use crossfence::internal::backend::{DeviceExt, ExportRequest, Step, Submission};
use crossfence::{
    CreateOptions, ErrorKind, Format, HandleType, NativeAllocation, NativeMemory, ResourceDesc,
    Result, Texture, TextureDesc, Usage,
};
use glow::HasContext;

use super::storage::{Shape, Storage, check_desc};
use crate::allocator::Allocator;
use crate::calls::{DEDICATED_MEMORY_OBJECT, OPTIMAL_TILING, TEXTURE_TILING};
use crate::context::Context;
use crate::error::err;
use crate::features::is_software;
use crate::objects::Objects;
use crate::semaphore::Barrier;
use crate::state::DefaultState;
use crate::{lock, os};

type Trials = HashMap<(Format, Usage, HandleType), Result<()>>;

pub(crate) struct Importer {
    context: Arc<Context>,
    pub allocator: Allocator,
    barrier: OnceLock<Option<Arc<Barrier>>>,
    trials: Mutex<Trials>,
}

fn is_opaque(handle_type: HandleType) -> bool {
    use HandleType::*;
    matches!(handle_type, OpaqueFd | OpaqueWin32 | OpaqueWin32Kmt)
}

impl Importer {
    pub fn new(context: &Arc<Context>, allocator: Allocator) -> Self {
        Self {
            context: context.clone(),
            allocator,
            barrier: OnceLock::new(),
            trials: Mutex::default(),
        }
    }

    pub fn check(&self, desc: &ResourceDesc, handle_type: HandleType) -> Result<()> {
        check_desc(&self.context, desc)?;
        let is_dma_buf = handle_type == HandleType::DmaBuf;
        match is_dma_buf {
            true => os::dma_buf_modifiers(&self.context, desc).map(drop),
            false => os::memory_type(&self.context, handle_type).map(drop),
        }?;
        let ResourceDesc::Texture(texture) = *desc else { return Ok(()) };
        if is_dma_buf && !is_software(&self.context.adapter) {
            return Ok(());
        }
        if !is_dma_buf && !is_opaque(handle_type) {
            return if texture.format.plane_count() > 1 { Err(one_image(desc)) } else { Ok(()) };
        }
        // Fail here on the wrong thread, so that the error is not cached as the trial's result.
        let _current = self.context.enter()?;
        let (mut trials, key) = (lock(&self.trials), (texture.format, texture.usage, handle_type));
        trials.entry(key).or_insert_with(|| self.trial(texture, handle_type)).clone()
    }

    /// An import can succeed and show the wrong pixels. OpenGL is not told an opaque image's usage
    /// and flags, which may decide its tiling, and llvmpipe on a display device cannot map a
    /// dma-buf. So a small image is sent from Vulkan, and must arrive as it was written.
    fn trial(&self, mut desc: TextureDesc, handle_type: HandleType) -> Result<()> {
        let Ok(vulkan) = self.allocator.device() else { return Ok(()) };
        (desc.width, desc.height) = (202, 136);
        let options = CreateOptions::same_adapter().handle_type(handle_type);
        // If Vulkan cannot export it there is nothing to try, and no Vulkan peer will send one.
        let Ok(texture) = Texture::create(vulkan, desc, &options.separate_planes()) else {
            return Ok(());
        };
        // These bytes make no NaN or denormal in any format, which a driver might change.
        let byte = |at: u32| 0x20 | (at.wrapping_mul(0x9E37_79B1) >> 27) as u8;
        let sent: Vec<u8> = (0..desc.packed_len() as u32).map(byte).collect();
        texture.write(&sent)?;
        let handle = texture.handle()?;
        let memory = handle.native_memory().ok_or_else(|| err!(Other, "Vulkan gave no handle"))?;
        let (storage, current) = (self.import(&desc.into(), memory)?, self.context.enter()?);
        let mut received = vec![0; sent.len()];
        storage.barrier.iter().for_each(|it| it.acquire(&current, &storage));
        let fault = match storage.read(&mut received) {
            Ok(()) if received == sent => return Ok(()),
            Ok(()) => "its pixels differ".into(),
            // OpenGL ES can sample formats that it cannot read.
            Err(it) if self.context.features.is_embedded && it.kind() == ErrorKind::Unsupported => {
                return Ok(());
            }
            Err(error) => error.to_string(),
        };
        Err(err!(Unsupported, "a trial import of {} by {handle_type} failed: {fault}", desc.format))
    }

    /// Whether a Vulkan peer gives each plane its own allocation by default.
    pub fn peers_separate_planes(&self, desc: &ResourceDesc) -> bool {
        let options = CreateOptions::same_adapter();
        let request = ExportRequest::new(&options);
        desc.planes().count() == 1
            || (self.allocator.device().and_then(|it| it.backend().create_native(desc, &request)))
                .is_ok_and(|(_, memory)| memory.allocations().len() > 1)
    }

    pub fn create(
        &self,
        desc: &ResourceDesc,
        request: &ExportRequest<'_>,
    ) -> Result<(Storage, NativeMemory)> {
        self.check(desc, request.handle_type.unwrap_or(os::MEMORY_TYPES[0]))?;
        let offered = request.modifiers;
        let mut modifiers = offered.to_vec();
        if request.handle_type == Some(HandleType::DmaBuf) {
            let known = os::dma_buf_modifiers(&self.context, desc)?;
            modifiers.retain(|it| known.contains(it));
            if modifiers.is_empty() {
                return Err(err!(
                    Unsupported,
                    "the modifiers {offered:?} are offered, and the EGL driver takes {known:?}"
                ));
            }
        }
        let request = ExportRequest { modifiers: &modifiers, separate_planes: true, ..*request };
        let vulkan = self.allocator.device()?;
        let (image, memory) = vulkan.backend().create_native(desc, &request)?;
        let image = Arc::from(image);
        // The first acquire clears it, and the release leaves it in the layout that importers expect.
        let steps = &[Step::Acquire(&image), Step::Release(&image)];
        vulkan.backend().submit(Submission { steps, ..Default::default() })?;
        vulkan.finish(Duration::MAX)?;
        let mut storage = self.import(desc, &memory)?;
        // A KMT handle does not keep its memory alive.
        storage.objects.keep((image, vulkan.clone()));
        Ok((storage, memory))
    }

    pub fn import(&self, desc: &ResourceDesc, memory: &NativeMemory) -> Result<Storage> {
        if let Some(modifier) = memory.modifier() {
            return os::import_dma_buf(&self.context, desc, memory, modifier);
        }
        os::memory_type(&self.context, memory.handle_type())?;
        let allocations = memory.allocations();
        if allocations.len() != desc.planes().count() {
            return Err(one_image(desc));
        }
        let sizes: Vec<_> = desc.planes().map(|it| it.row_bytes * u64::from(it.rows)).collect();
        let mut storage = Storage::new(&self.context, desc, |state, objects, index, shape| {
            back_with(state, objects, &allocations[index], sizes[index], shape)
        })?;
        storage.barrier = self.barrier();
        Ok(storage)
    }

    pub fn barrier(&self) -> Option<Arc<Barrier>> {
        // Enter the context first, so that a call on the wrong thread is not cached as a failure.
        let _current = self.context.enter().ok()?;
        let make = || {
            self.context.require("GL_EXT_semaphore").ok()?;
            let barrier = self.allocator.device().and_then(|it| Barrier::new(&self.context, it));
            let warn = |error: &_| tracing::warn!(%error, "only fences hand imported memory over");
            barrier.inspect_err(warn).ok().map(Arc::new)
        };
        self.barrier.get_or_init(make).clone()
    }
}

fn one_image(desc: &ResourceDesc) -> crossfence::Error {
    err!(
        Unsupported,
        "OpenGL cannot import {desc} as one multi-planar image; create it with separate planes"
    )
}

/// Imports `allocation` as the memory of the bound texture or buffer, which has `least` bytes.
fn back_with(
    state: &DefaultState<'_>,
    objects: &mut Objects,
    allocation: &NativeAllocation,
    least: u64,
    shape: Option<Shape>,
) -> Result<()> {
    use HandleType::*;
    let &NativeAllocation { ref handle, size, offset, dedicated, .. } = allocation;
    // A Direct3D resource is its own allocation, whose size some drivers want given as 0.
    let is_resource =
        matches!(handle.handle_type(), D3d11Texture | D3d11TextureKmt | D3d12Resource);
    let (size, dedicated) = if is_resource { (0, true) } else { (size, dedicated) };
    if (!is_resource && size.saturating_sub(offset) < least) || (dedicated && offset != 0) {
        return Err(err!(
            InvalidHandle,
            "the allocation has {size} bytes, and this needs at least {least} at offset {offset}; \
             the description does not match the handle"
        ));
    }
    if offset != 0 && state.adapter.name.starts_with("llvmpipe") {
        return Err(err!(Unsupported, "llvmpipe ignores the offset of an import"));
    }
    let (calls, memory) = (&state.calls, objects.memory(state));
    // SAFETY: the context is current and has the extension, and the memory object is new.
    unsafe {
        calls.glMemoryObjectParameterivEXT(memory, DEDICATED_MEMORY_OBJECT, &dedicated.into())
    };
    os::import_memory(state, memory, size, handle)?;
    let Some(Shape { internal_format, width, height, .. }) = shape else {
        // SAFETY: a new buffer is bound, and the memory holds it.
        unsafe {
            calls.glBufferStorageMemEXT(glow::COPY_WRITE_BUFFER, least as isize, memory, offset);
        }
        return state.check("glBufferStorageMemEXT");
    };
    let target = glow::TEXTURE_2D;
    // SAFETY: a new texture is bound, and the driver checks that the memory holds it.
    unsafe {
        state.gl.tex_parameter_i32(target, TEXTURE_TILING, OPTIMAL_TILING as i32);
        calls.glTexStorageMem2DEXT(target, 1, internal_format, width, height, memory, offset);
    }
    state.check("glTexStorageMem2DEXT")
}
