//! EGL and GLX contexts, and file descriptors.

use std::ffi::{CString, c_void};

use crossfence::{Adapter, HandleType, NativeHandle, Result};
use crossfence_vulkan::internal::{lend_memory, lend_sync};

use super::{no_such_type, none_current};
use crate::calls::calls;
use crate::context::{Context, Current};
use crate::error::err;
use crate::features::is_software;

mod dma_buf;
mod egl;
mod glx;

pub(crate) use dma_buf::{dma_buf_modifiers, import_dma_buf};
pub(crate) use egl::{Fence, Previous, leave_thread};

/// The first is the one that memory is exported by, unless another is demanded.
pub(crate) const MEMORY_TYPES: &[HandleType] = &[HandleType::OpaqueFd, HandleType::DmaBuf];
pub(crate) const TIMELINE_TYPES: &[HandleType] = &[HandleType::OpaqueFd];

pub(crate) const HOW_TO_GET_OPENGL: &str = "install your GPU's driver with EGL, or Mesa's software \
    one: `apt install libegl1 libgl1-mesa-dri`, `dnf install mesa-libEGL mesa-dri-drivers` or \
    `pacman -S mesa`";

const HANDLE_TYPE_OPAQUE_FD: u32 = 0x9586;

calls!(Calls {
    fn glImportMemoryFdEXT(memory: u32, size: u64, handle_type: u32, fd: i32);
    fn glImportSemaphoreFdEXT(semaphore: u32, handle_type: u32, fd: i32);
    fn glEGLImageTargetTexture2DOES(target: u32, image: *mut c_void);
    fn glEGLImageTargetTexStorageEXT(target: u32, image: *mut c_void, attributes: *const i32);
});

/// A context as the window system knows it.
pub(crate) enum Binding {
    Egl(egl::Context),
    Glx(glx::Context),
}

impl Binding {
    pub fn current() -> Result<Self> {
        let egl = egl::Context::current().map(Self::Egl);
        egl.or_else(|| glx::Context::current().map(Self::Glx)).ok_or_else(none_current)
    }

    /// A new context on each adapter.
    pub fn headless() -> Vec<Result<Self>> {
        egl::Context::headless().into_iter().map(|it| it.map(Self::Egl)).collect()
    }

    pub fn is_own(&self) -> bool {
        matches!(self, Self::Egl(context) if context.is_own)
    }

    pub fn is_current(&self) -> bool {
        match self {
            Self::Egl(context) => context.is_current(),
            Self::Glx(context) => context.is_current(),
        }
    }

    pub fn make_current(&self) -> Result<Previous> {
        if glx::Context::current().is_some() {
            return Err(err!(
                InvalidState,
                "a GLX context is current on this thread, which keeps EGL's out; adopt that one"
            ));
        }
        self.egl()?.make_current()
    }

    pub fn load(&self, name: &str) -> *const c_void {
        let name = CString::new(name).unwrap_or_default();
        match self {
            Self::Egl(context) => context.load(&name),
            Self::Glx(context) => context.load(&name),
        }
    }

    fn egl(&self) -> Result<&egl::Context> {
        match self {
            Self::Egl(context) => Ok(context),
            Self::Glx(_) => Err(err!(Unsupported, "this takes an EGL context, not one of GLX")),
        }
    }
}

/// Makes fences that a thread with no context can wait for.
pub(crate) struct FenceMaker;

impl FenceMaker {
    pub fn new(current: &Current<'_>) -> Result<Self> {
        let fence = current.binding.egl()?.insert_fence(current);
        fence.map(|_| Self).ok_or_else(|| err!(Unsupported, "the EGL driver has no fences"))
    }

    pub fn insert(&self, current: &Current<'_>) -> Option<Fence> {
        current.binding.egl().ok()?.insert_fence(current)
    }
}

/// On Linux there is nothing to add to the UUIDs that OpenGL gives.
pub(crate) fn complete_identity(adapter: &Adapter) -> Adapter {
    adapter.clone()
}

pub(crate) fn memory_type(context: &Context, handle_type: HandleType) -> Result<u32> {
    match handle_type {
        HandleType::OpaqueFd => context.require("GL_EXT_memory_object_fd"),
        _ => Err(no_such_type(handle_type, "memory")),
    }?;
    Ok(HANDLE_TYPE_OPAQUE_FD)
}

pub(crate) fn semaphore_type(context: &Context, handle_type: HandleType) -> Result<u32> {
    match handle_type {
        HandleType::OpaqueFd => context.require("GL_EXT_semaphore_fd"),
        _ => Err(no_such_type(handle_type, "semaphores")),
    }?;
    Ok(HANDLE_TYPE_OPAQUE_FD)
}

pub(crate) fn import_memory(
    current: &Current<'_>,
    memory: u32,
    size: u64,
    handle: &NativeHandle,
) -> Result<()> {
    let token = memory_type(current, handle.handle_type())?;
    let fd = handle.object().ok_or_else(|| no_such_type(handle.handle_type(), "memory"))?;
    lend_memory(fd, size, &current.adapter, is_software(&current.adapter), |fd| {
        // SAFETY: the context is current and has the extension, and the descriptor is given up.
        unsafe { current.os_calls.glImportMemoryFdEXT(memory, size, token, fd) };
        current.check("glImportMemoryFdEXT")
    })
}

pub(crate) fn import_semaphore(
    current: &Current<'_>,
    semaphore: u32,
    handle: &NativeHandle,
) -> Result<()> {
    let token = semaphore_type(current, handle.handle_type())?;
    lend_sync(handle, |fd| {
        // SAFETY: the context is current and has the extension, and the descriptor is given up.
        unsafe { current.os_calls.glImportSemaphoreFdEXT(semaphore, token, fd) };
        current.check("glImportSemaphoreFdEXT")
    })
}
