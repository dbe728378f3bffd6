//! EGL contexts, fences and images.

use std::ffi::{CStr, CString, c_char, c_void};
use std::ptr;
use std::sync::OnceLock;

use crossfence::{DrmModifier, Error, Result};
use glow::HasContext;
use khronos_egl as egl;

use crate::calls::calls;
use crate::context::Current;
use crate::error::{err, lacks};
use crate::os::{load_library, symbol};

const PLATFORM_DEVICE: u32 = 0x313F;
const LINUX_DMA_BUF: u32 = 0x3270;
const PLATFORM_SURFACELESS: u32 = 0x31DD;

// khronos-egl assumes that these set an error code when they fail. Some drivers do not, so they are
// called directly.
calls!(Entry {
    fn eglGetProcAddress(name: *const c_char) -> *const c_void;
    fn eglGetPlatformDisplay(platform: u32, native: *mut c_void, attributes: *const usize)
        -> *mut c_void;
});

calls!(Extensions {
    fn eglQueryDevicesEXT(room: i32, devices: *mut *mut c_void, count: *mut i32) -> u32;
    fn eglQueryDmaBufFormatsEXT(display: *mut c_void, room: i32, formats: *mut u32,
        count: *mut i32) -> u32;
    fn eglQueryDmaBufModifiersEXT(display: *mut c_void, format: u32, room: i32,
        modifiers: *mut u64, is_external_only: *mut u32, count: *mut i32) -> u32;
});

struct Library {
    api: egl::Instance<egl::Dynamic<&'static libloading::Library, egl::EGL1_5>>,
    entry: Entry,
    extensions: Extensions,
}

fn library() -> Option<&'static Library> {
    static LIBRARY: OnceLock<Option<Library>> = OnceLock::new();
    // SAFETY: this is the system's EGL, and the functions are looked up by their own names.
    let load = || unsafe {
        let library = load_library("libEGL.so.1")?;
        let entry = Entry::load(|name| symbol(library, name));
        let extensions = Extensions::load(|name| {
            entry.eglGetProcAddress(CString::new(name).unwrap_or_default().as_ptr())
        });
        let api =
            egl::Instance::<egl::Dynamic<_, egl::EGL1_5>>::load_required_from(library).ok()?;
        Some(Library { api, entry, extensions })
    };
    LIBRARY.get_or_init(load).as_ref()
}

fn failed(call: &'static str) -> impl Fn(egl::Error) -> Error {
    move |error| {
        match error {
            egl::Error::ContextLost => err!(DeviceLost, "the OpenGL context was lost"),
            egl::Error::BadAlloc => err!(OutOfMemory, "EGL is out of memory"),
            _ => err!(Unsupported, "the EGL driver refused"),
        }
        .with_call(call, error.native())
    }
}

impl Library {
    /// Whether a display has an extension or, with none, EGL itself.
    fn has(&self, display: Option<egl::Display>, extension: &str) -> bool {
        let all = self.api.query_string(display, egl::EXTENSIONS).unwrap_or_default();
        all.to_bytes().split(|&byte| byte == b' ').any(|it| it == extension.as_bytes())
    }

    /// The platform and native display of each adapter.
    fn adapters(&self) -> Vec<(u32, *mut c_void)> {
        let (mut devices, mut count) = ([ptr::null_mut(); 32], 0);
        if self.has(None, "EGL_EXT_platform_device") {
            // SAFETY: EGL has the extension, and there is as much room as is said.
            unsafe { self.extensions.eglQueryDevicesEXT(32, devices.as_mut_ptr(), &mut count) };
        }
        if count == 0 && self.has(None, "EGL_MESA_platform_surfaceless") {
            return vec![(PLATFORM_SURFACELESS, ptr::null_mut())];
        }
        devices.into_iter().take(count as usize).map(|it| (PLATFORM_DEVICE, it)).collect()
    }

    /// The display is never terminated, as everything in the process shares it.
    fn create_context(&'static self, (platform, native): (u32, *mut c_void)) -> Result<Context> {
        // SAFETY: EGL has the platform, and listed the native display itself.
        let display =
            match unsafe { self.entry.eglGetPlatformDisplay(platform, native, ptr::null()) } {
                none if none.is_null() => {
                    return Err(err!(Unsupported, "an adapter has no EGL driver"));
                }
                // SAFETY: it is a display.
                display => unsafe { egl::Display::from_ptr(display) },
            };
        let api = &self.api;
        api.initialize(display).map_err(failed("eglInitialize"))?;
        let wanted = [egl::RENDERABLE_TYPE, egl::OPENGL_BIT, egl::SURFACE_TYPE, 0, egl::NONE];
        let config =
            api.choose_first_config(display, &wanted).map_err(failed("eglChooseConfig"))?;
        let config = config.ok_or_else(|| err!(Unsupported, "the EGL driver has no OpenGL"))?;
        let version = [egl::CONTEXT_MAJOR_VERSION, 3, egl::CONTEXT_MINOR_VERSION, 3, egl::NONE];
        let bound = api.query_api();
        api.bind_api(egl::OPENGL_API).map_err(failed("eglBindAPI"))?;
        let context = api.create_context(display, config, None, &version);
        _ = api.bind_api(bound);
        let context = context.map_err(failed("eglCreateContext"))?;
        Ok(Context { library: self, display, context, is_own: true })
    }
}

pub(crate) struct Context {
    library: &'static Library,
    display: egl::Display,
    context: egl::Context,
    pub is_own: bool,
}

// SAFETY: EGL's handles are valid on every thread, and its calls are thread-safe.
unsafe impl Send for Context {}
// SAFETY: as above.
unsafe impl Sync for Context {}

impl Context {
    pub fn current() -> Option<Self> {
        let library = library()?;
        let (display, context) =
            library.api.get_current_display().zip(library.api.get_current_context())?;
        Some(Self { library, display, context, is_own: false })
    }

    pub fn headless() -> Vec<Result<Self>> {
        match library() {
            Some(it) => it.adapters().into_iter().map(|on| it.create_context(on)).collect(),
            None => vec![Err(err!(Unsupported, "no EGL 1.5 library is installed"))],
        }
    }

    pub fn is_current(&self) -> bool {
        self.library.api.get_current_context() == Some(self.context)
    }

    pub fn make_current(&self) -> Result<Previous> {
        let api = &self.library.api;
        let previous = Previous {
            library: self.library,
            bound: api.query_api(),
            display: api.get_current_display().unwrap_or(self.display),
            surfaces: [egl::DRAW, egl::READ].map(|it| api.get_current_surface(it)),
            context: api.get_current_context(),
        };
        api.bind_api(egl::OPENGL_API).map_err(failed("eglBindAPI"))?;
        api.make_current(self.display, None, None, Some(self.context))
            .map_err(failed("eglMakeCurrent"))?;
        Ok(previous)
    }

    pub fn load(&self, name: &CStr) -> *const c_void {
        // SAFETY: the name ends in NUL.
        unsafe { self.library.entry.eglGetProcAddress(name.as_ptr()) }
    }

    pub fn require(&self, extension: &str) -> Result<()> {
        if self.library.has(Some(self.display), extension) { Ok(()) } else { Err(lacks(extension)) }
    }

    /// The modifiers with which a dma-buf of a DRM format can be a `TEXTURE_2D`.
    pub fn modifiers(&self, fourcc: u32) -> Vec<DrmModifier> {
        const ROOM: usize = 256;
        if self.require("EGL_EXT_image_dma_buf_import_modifiers").is_err() {
            return vec![DrmModifier::IMPLICIT];
        }
        let (calls, display, room) = (&self.library.extensions, self.display.as_ptr(), ROOM as i32);
        let (mut formats, mut modifiers, mut is_external_only) = ([0; ROOM], [0; ROOM], [0; ROOM]);
        let mut count = 0;
        // SAFETY: the display has the extension, and each array has as much room as is said.
        unsafe {
            calls.eglQueryDmaBufFormatsEXT(display, room, formats.as_mut_ptr(), &mut 0);
            if !formats.contains(&fourcc) {
                return Vec::new();
            }
            let (into, flags) = (modifiers.as_mut_ptr(), is_external_only.as_mut_ptr());
            calls.eglQueryDmaBufModifiersEXT(display, fourcc, room, into, flags, &mut count);
        }
        let listed = modifiers.into_iter().zip(is_external_only).take(count as usize);
        let usable = listed.filter(|&(_, is_external_only)| is_external_only == 0);
        usable.map(|(it, _)| DrmModifier(it)).chain([DrmModifier::IMPLICIT]).collect()
    }

    pub fn import_dma_buf(&self, attributes: &[usize]) -> Result<Image> {
        let Self { library, display, .. } = *self;
        // SAFETY: this target takes no context and no buffer.
        let (context, buffer) = unsafe {
            (egl::Context::from_ptr(egl::NO_CONTEXT), egl::ClientBuffer::from_ptr(ptr::null_mut()))
        };
        let image = library.api.create_image(display, context, LINUX_DMA_BUF, buffer, attributes);
        Ok(Image { library, display, image: image.map_err(failed("eglCreateImage"))? })
    }

    /// A fence after the work so far, which is sent on its way.
    pub fn insert_fence(&self, current: &Current<'_>) -> Option<Fence> {
        let Self { library, display, .. } = *self;
        // SAFETY: the context is current, on this display.
        unsafe {
            let sync =
                library.api.create_sync(display, egl::SYNC_FENCE as u32, &[egl::ATTRIB_NONE]);
            current.gl.flush();
            Some(Fence { library, display, sync: sync.ok()? })
        }
    }
}

impl Drop for Context {
    fn drop(&mut self) {
        if self.is_own {
            _ = self.library.api.destroy_context(self.display, self.context);
        }
    }
}

/// What was current before. Dropping it makes that current again.
pub(crate) struct Previous {
    library: &'static Library,
    bound: u32,
    display: egl::Display,
    surfaces: [Option<egl::Surface>; 2],
    context: Option<egl::Context>,
}

impl Drop for Previous {
    fn drop(&mut self) {
        let (api, [draw, read]) = (&self.library.api, self.surfaces);
        if let Err(error) = api.make_current(self.display, draw, read, self.context) {
            tracing::warn!(%error, "the thread's OpenGL context could not be put back");
            // Our context must not stay current here, or no other thread could use it.
            _ = api.make_current(self.display, None, None, None);
        }
        _ = api.bind_api(self.bound);
    }
}

pub(crate) struct Image {
    library: &'static Library,
    display: egl::Display,
    image: egl::Image,
}

// SAFETY: an EGL image can be destroyed on any thread.
unsafe impl Send for Image {}
// SAFETY: a shared one gives only its address.
unsafe impl Sync for Image {}

impl Image {
    pub fn as_ptr(&self) -> *mut c_void {
        self.image.as_ptr()
    }
}

impl Drop for Image {
    fn drop(&mut self) {
        _ = self.library.api.destroy_image(self.display, self.image);
    }
}

/// A point in a context's work.
pub(crate) struct Fence {
    library: &'static Library,
    display: egl::Display,
    sync: egl::Sync,
}

// SAFETY: an EGL fence can be waited for and destroyed on any thread.
unsafe impl Send for Fence {}

impl Fence {
    pub fn wait(self) -> Result<()> {
        // SAFETY: the fence is this display's.
        unsafe { self.library.api.client_wait_sync(self.display, self.sync, 0, egl::FOREVER) }
            .map(drop)
            .map_err(failed("eglClientWaitSync"))
    }
}

impl Drop for Fence {
    fn drop(&mut self) {
        // SAFETY: the fence is this display's, and is not used again.
        _ = unsafe { self.library.api.destroy_sync(self.display, self.sync) };
    }
}

/// Frees what EGL keeps for a thread that has waited for fences.
pub(crate) fn leave_thread() {
    _ = library().map(|it| it.api.release_thread());
}
