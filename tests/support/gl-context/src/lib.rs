//! A program's own context, made without crossfence and never destroyed.

#![allow(unsafe_code)]

use std::ffi::c_void;

use crossfence_gl::{DeviceOptions, GlDevice, glow};

/// The kind of context.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Profile {
    /// OpenGL 3.3, core profile.
    Core,
    /// The driver's default OpenGL.
    Compatibility,
    /// OpenGL ES 3.
    Embedded,
}

/// A program's side of OpenGL: its context and its functions.
pub struct Program {
    /// The context's functions.
    pub gl: glow::Context,
    system: System,
}

impl Program {
    /// The context is current afterwards.
    pub fn new(profile: Profile) -> Self {
        let system = System::new(profile);
        system.set_current(true);
        // SAFETY: the context is current.
        let gl = unsafe { glow::Context::from_loader_function(|name| system.load(name)) };
        Self { gl, system }
    }

    /// A device on the context, which must be current.
    pub fn adopt(&self, options: &DeviceOptions) -> GlDevice {
        // SAFETY: the context is never destroyed.
        unsafe { GlDevice::adopt(options) }.unwrap()
    }

    /// Makes the context current on this thread, or leaves the thread with none.
    pub fn set_current(&self, is_current: bool) {
        self.system.set_current(is_current);
    }

    /// The address of a function, or null.
    pub fn load(&self, name: &str) -> *const c_void {
        self.system.load(name)
    }
}

#[cfg(target_os = "linux")]
use linux::System;

/// The profiles that this system can make.
#[cfg(target_os = "linux")]
pub const PROFILES: &[Profile] = &[Profile::Core, Profile::Compatibility, Profile::Embedded];

#[cfg(target_os = "linux")]
mod linux {
    use khronos_egl as egl;

    use super::Profile;

    pub struct System {
        egl: &'static egl::DynamicInstance<egl::EGL1_5>,
        display: egl::Display,
        context: egl::Context,
    }

    impl System {
        pub fn new(profile: Profile) -> Self {
            const SURFACELESS: u32 = 0x31DD;
            let (major, minor) = (egl::CONTEXT_MAJOR_VERSION, egl::CONTEXT_MINOR_VERSION);
            let (api, attributes) = match profile {
                Profile::Core => (egl::OPENGL_API, vec![major, 3, minor, 3, egl::NONE]),
                Profile::Compatibility => (egl::OPENGL_API, vec![egl::NONE]),
                Profile::Embedded => (egl::OPENGL_ES_API, vec![major, 3, egl::NONE]),
            };
            // SAFETY: this is the system's EGL, and Mesa takes a null config.
            unsafe {
                let egl = egl::DynamicInstance::<egl::EGL1_5>::load_required().unwrap();
                let (egl, none) = (&*Box::leak(Box::new(egl)), std::ptr::null_mut());
                let display =
                    egl.get_platform_display(SURFACELESS, none, &[egl::ATTRIB_NONE]).unwrap();
                egl.initialize(display).and_then(|_| egl.bind_api(api)).unwrap();
                let context =
                    egl.create_context(display, egl::Config::from_ptr(none), None, &attributes);
                Self { egl, display, context: context.unwrap() }
            }
        }

        pub fn set_current(&self, is_current: bool) {
            let context = is_current.then_some(self.context);
            self.egl.make_current(self.display, None, None, context).unwrap();
        }

        pub fn load(&self, name: &str) -> *const std::ffi::c_void {
            self.egl.get_proc_address(name).map_or(std::ptr::null(), |it| it as _)
        }
    }
}

#[cfg(windows)]
use wgl::System;

/// The profiles that this system can make.
#[cfg(windows)]
pub const PROFILES: &[Profile] = &[Profile::Compatibility];

#[cfg(windows)]
mod wgl {
    use windows::Win32::Graphics::Gdi::{GetDC, HDC};
    use windows::Win32::Graphics::OpenGL::*;
    use windows::Win32::System::LibraryLoader::{GetModuleHandleW, GetProcAddress};
    use windows::Win32::UI::WindowsAndMessaging::{CreateWindowExW, WS_POPUP};
    use windows::core::{PCSTR, w};

    use super::Profile;

    pub struct System(HDC, HGLRC);

    impl System {
        pub fn new(profile: Profile) -> Self {
            assert!(![Profile::Core, Profile::Embedded].contains(&profile));
            let format = PIXELFORMATDESCRIPTOR {
                nSize: size_of::<PIXELFORMATDESCRIPTOR>() as u16,
                nVersion: 1,
                dwFlags: PFD_DRAW_TO_WINDOW | PFD_SUPPORT_OPENGL | PFD_DOUBLEBUFFER,
                cColorBits: 32,
                cDepthBits: 24,
                ..Default::default()
            };
            let (plain, class) = (Default::default(), w!("STATIC"));
            // SAFETY: each handle comes from the call before it.
            unsafe {
                let window = CreateWindowExW(
                    plain, class, class, WS_POPUP, 0, 0, 8, 8, None, None, None, None,
                );
                let dc = GetDC(Some(window.unwrap()));
                SetPixelFormat(dc, ChoosePixelFormat(dc, &format), &format).unwrap();
                Self(dc, wglCreateContext(dc).unwrap())
            }
        }

        pub fn set_current(&self, is_current: bool) {
            let context = if is_current { self.1 } else { HGLRC::default() };
            // SAFETY: the context was made for this window.
            unsafe { wglMakeCurrent(self.0, context) }.unwrap();
        }

        pub fn load(&self, name: &str) -> *const std::ffi::c_void {
            let name = format!("{name}\0");
            let name = PCSTR(name.as_ptr());
            // SAFETY: the name ends in NUL, and the library is linked in.
            unsafe {
                wglGetProcAddress(name)
                    .or_else(|| GetProcAddress(GetModuleHandleW(w!("opengl32.dll")).unwrap(), name))
                    .map_or(std::ptr::null(), |it| it as _)
            }
        }
    }
}
