//! WGL contexts and fences.

use std::ffi::{CString, c_char, c_void};
use std::io;
use std::sync::{Arc, OnceLock};

use crossfence::{Error, Result};

use super::window::HiddenWindow;
use crate::calls::calls;
use crate::context::Current;
use crate::error::err;
use crate::objects::SyncObject;
use crate::os::{load_library, none_current, symbol};

const CONTEXT_MAJOR_VERSION: i32 = 0x2091;
const CONTEXT_MINOR_VERSION: i32 = 0x2092;

calls!(Wgl {
    fn wglGetCurrentContext() -> usize;
    fn wglGetCurrentDC() -> usize;
    fn wglMakeCurrent(dc: usize, context: usize) -> i32;
    fn wglCreateContext(dc: usize) -> usize;
    fn wglDeleteContext(context: usize) -> i32;
    fn wglGetProcAddress(name: *const c_char) -> *const c_void;
});

// These come from the driver, and can be looked up only while one of its contexts is current.
calls!(DriverCalls {
    fn wglCreateContextAttribsARB(dc: usize, share: usize, attributes: *const i32) -> usize;
    fn wglGetCurrentReadDCARB() -> usize;
    fn wglMakeContextCurrentARB(draw: usize, read: usize, context: usize) -> i32;
    fn glClientWaitSync(sync: *mut c_void, flags: u32, nanoseconds: u64) -> u32;
    fn glDeleteSync(sync: *mut c_void);
});

struct Library {
    wgl: Wgl,
    library: &'static libloading::Library,
}

fn library() -> Result<&'static Library> {
    static LIBRARY: OnceLock<Option<Library>> = OnceLock::new();
    let load = || {
        let library = load_library("opengl32.dll")?;
        // SAFETY: the functions are looked up by their own names.
        Some(Library { wgl: unsafe { Wgl::load(|name| symbol(library, name)) }, library })
    };
    LIBRARY.get_or_init(load).as_ref().ok_or_else(|| err!(Unsupported, "there is no opengl32.dll"))
}

fn failed(call: &'static str) -> Error {
    let code = io::Error::last_os_error().raw_os_error().unwrap_or(0);
    err!(Unsupported, "the OpenGL driver refused").with_call(call, code)
}

impl Library {
    /// The calls of OpenGL 1.1 are the library's, and all later ones the driver's.
    fn load(&self, name: &str) -> *const c_void {
        let text = CString::new(name).unwrap_or_default();
        // SAFETY: the name ends in NUL.
        match unsafe { self.wgl.wglGetProcAddress(text.as_ptr()) } {
            // For a missing function, drivers give null, 1, 2, 3 or -1.
            none if (-1..=3).contains(&(none as isize)) => symbol(self.library, name),
            address => address,
        }
    }

    /// Those of the current context's driver.
    fn driver_calls(&self) -> DriverCalls {
        // SAFETY: the functions are looked up by their own names.
        unsafe { DriverCalls::load(|name| self.load(name)) }
    }

    /// Makes an OpenGL 3.3 context on the current one's driver, sharing with `share` unless 0.
    fn create_context(&'static self, window: Arc<HiddenWindow>, share: usize) -> Result<Binding> {
        let version = [CONTEXT_MAJOR_VERSION, 3, CONTEXT_MINOR_VERSION, 3, 0];
        let calls = self.driver_calls();
        // SAFETY: the window has a pixel format, and the list ends in 0.
        match unsafe { calls.wglCreateContextAttribsARB(window.dc, share, version.as_ptr()) } {
            0 => Err(failed("wglCreateContextAttribsARB").context("no OpenGL 3.3 context")),
            context => Ok(Binding { library: self, context, window: Some(window) }),
        }
    }
}

/// A context as the window system knows it.
pub(crate) struct Binding {
    library: &'static Library,
    context: usize,
    /// Only a context of our own has one.
    window: Option<Arc<HiddenWindow>>,
}

impl Binding {
    pub fn current() -> Result<Self> {
        let library = library()?;
        // SAFETY: the call has no precondition.
        match unsafe { library.wgl.wglGetCurrentContext() } {
            0 => Err(none_current()),
            context => Ok(Self { library, context, window: None }),
        }
    }

    /// A new context on the one adapter that the system gives OpenGL programs.
    pub fn headless() -> Vec<Result<Self>> {
        let create = || {
            let (library, window) = (library()?, Arc::new(HiddenWindow::new(None)?));
            // SAFETY: the window has a pixel format.
            let legacy = match unsafe { library.wgl.wglCreateContext(window.dc) } {
                0 => return Err(failed("wglCreateContext")),
                context => Self { library, context, window: Some(window.clone()) },
            };
            let _previous = legacy.make_current()?;
            library.create_context(window, 0)
        };
        vec![create()]
    }

    pub fn is_own(&self) -> bool {
        self.window.is_some()
    }

    pub fn is_current(&self) -> bool {
        // SAFETY: the call has no precondition.
        unsafe { self.library.wgl.wglGetCurrentContext() == self.context }
    }

    pub fn make_current(&self) -> Result<Previous> {
        let (wgl, dc) = (&self.library.wgl, self.window.as_ref().map_or(0, |it| it.dc));
        // SAFETY: the context was made for this window; a failure leaves none current.
        unsafe {
            let (context, draw) = (wgl.wglGetCurrentContext(), wgl.wglGetCurrentDC());
            let read = (context != 0)
                .then(|| self.library.driver_calls())
                .map(|calls| (calls.wglGetCurrentReadDCARB(), calls))
                .filter(|&(read, _)| read != 0 && read != draw);
            let previous = Previous { wgl, context, draw, read };
            match wgl.wglMakeCurrent(dc, self.context) {
                0 => Err(failed("wglMakeCurrent")),
                _ => Ok(previous),
            }
        }
    }

    pub fn load(&self, name: &str) -> *const c_void {
        self.library.load(name)
    }
}

impl Drop for Binding {
    fn drop(&mut self) {
        if self.is_own() {
            // SAFETY: the context is ours, and is current on no other thread.
            unsafe { self.library.wgl.wglDeleteContext(self.context) };
        }
    }
}

/// What was current before. Dropping it makes that current again.
pub(crate) struct Previous {
    wgl: &'static Wgl,
    context: usize,
    draw: usize,
    /// The device context that was read from, if it was another.
    read: Option<(usize, DriverCalls)>,
}

impl Drop for Previous {
    fn drop(&mut self) {
        // SAFETY: these were current on this thread, and the calls are their driver's.
        unsafe {
            if self.wgl.wglMakeCurrent(self.draw, self.context) == 0 && self.context != 0 {
                tracing::warn!("the thread's OpenGL context could not be put back");
            } else if let Some((read, calls)) = &self.read {
                calls.wglMakeContextCurrentARB(self.draw, *read, self.context);
            }
        }
    }
}

/// Makes fences that the device's thread can wait for, in a context of its own that shares them.
pub(crate) struct FenceMaker(Arc<WaitContext>);

struct WaitContext {
    binding: Binding,
    calls: DriverCalls,
}

impl FenceMaker {
    pub fn new(current: &Current<'_>) -> Result<Self> {
        let Binding { library, context, .. } = current.binding;
        // SAFETY: the call has no precondition.
        let window = HiddenWindow::new(Some(unsafe { library.wgl.wglGetCurrentDC() }))?;
        let binding = library.create_context(Arc::new(window), context)?;
        drop(binding.make_current()?);
        Ok(Self(Arc::new(WaitContext { binding, calls: library.driver_calls() })))
    }

    pub fn insert(&self, current: &Current<'_>) -> Option<Fence> {
        Some(Fence { sync: SyncObject::insert(current)?, wait_context: self.0.clone() })
    }
}

/// A point in a context's work.
pub(crate) struct Fence {
    sync: SyncObject,
    wait_context: Arc<WaitContext>,
}

impl Fence {
    /// For one thread only, on which the waiting context then stays current.
    pub fn wait(self) -> Result<()> {
        const SECOND: u64 = 1_000_000_000;
        let (WaitContext { binding, calls }, sync) = (&*self.wait_context, self.sync.0.0.cast());
        if !binding.is_current() {
            std::mem::forget(binding.make_current()?);
        }
        // SAFETY: a context that shares the fence is current, and the fence is not used again.
        unsafe {
            let mut waits = std::iter::repeat_with(|| calls.glClientWaitSync(sync, 0, SECOND));
            let outcome = waits.find(|&outcome| outcome != glow::TIMEOUT_EXPIRED);
            calls.glDeleteSync(sync);
            match outcome {
                Some(glow::ALREADY_SIGNALED | glow::CONDITION_SATISFIED) => Ok(()),
                _ => Err(err!(DeviceLost, "the OpenGL context was lost")),
            }
        }
    }
}

/// Lets go of the context in which this thread has waited for fences.
pub(crate) fn leave_thread() {
    // SAFETY: this makes no context current.
    _ = library().map(|it| unsafe { it.wgl.wglMakeCurrent(0, 0) });
}
