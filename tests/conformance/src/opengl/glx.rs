//! A program whose context is GLX's, on an X server of the test's own.

use std::ffi::{c_char, c_void};
use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};
use std::ptr;

use crossfence::{ErrorKind, Route};
use crossfence_gl::GlDevice;
use crossfence_testkit::{LONG, Parent, Peer, missing};
use libloading::Library;

use super::drivers::{converse, converse_with};
use crate::side::Side;

type Pointer = *mut c_void;

/// Makes a context on a pbuffer current, for good.
fn make_current() {
    const DRAWABLE_TYPE: i32 = 0x8010;
    const PBUFFER_BIT: i32 = 4;
    const RGBA_TYPE: i32 = 0x8014;
    const PBUFFER_SIZE: [i32; 5] = [0x8040, 1, 0x8041, 1, 0];
    macro_rules! call {
        ($library:ident.$name:ident($($arg:expr => $type:ty),*) -> $out:ty) => {
            $library.get::<extern "C" fn($($type),*) -> $out>(stringify!($name).as_bytes()).unwrap()($($arg),*)
        };
    }
    // SAFETY: the libraries stay loaded, and each handle comes from the call before it.
    unsafe {
        let [x11, gl] =
            ["libX11.so.6", "libGL.so.1"].map(|it| Box::leak(Box::new(Library::new(it).unwrap())));
        let display = call!(x11.XOpenDisplay(ptr::null() => *const c_char) -> Pointer);
        assert!(!display.is_null());
        let wanted = [DRAWABLE_TYPE, PBUFFER_BIT, 0];
        let configs = call!(gl.glXChooseFBConfig(
            display => Pointer, 0 => i32, wanted.as_ptr() => *const i32, &mut 0 => *mut i32
        ) -> *const Pointer);
        let config = *configs.as_ref().unwrap();
        let surface = call!(gl.glXCreatePbuffer(
            display => Pointer, config => Pointer, PBUFFER_SIZE.as_ptr() => *const i32
        ) -> usize);
        let context = call!(gl.glXCreateNewContext(
            display => Pointer, config => Pointer, RGBA_TYPE => i32, 0 => usize, 1 => i32
        ) -> Pointer);
        let is_current = call!(gl.glXMakeContextCurrent(
            display => Pointer, surface => usize, surface => usize, context => Pointer
        ) -> i32);
        assert_ne!(is_current, 0);
    }
}

struct Server(Child);

impl Drop for Server {
    fn drop(&mut self) {
        _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

#[test]
fn it_sends_and_receives_in_place() {
    let role: fn(&mut Parent) = |parent| {
        let (headless, options) = (super::open(), super::options());
        make_current();
        let error = headless.finish(LONG).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::InvalidState, "{error}");

        // SAFETY: the context is current, and is never destroyed.
        let device = unsafe { GlDevice::adopt(&options) }.unwrap();
        assert!(!device.abilities().unwrap().waits_in_background, "llvmpipe has no semaphores");
        let name: String = parent.receive();
        converse(&device, parent, &name, true);
    };
    // It takes a free display, and listens on an abstract socket only, which leaves no file.
    let mut server = Command::new("Xvfb");
    server.args(["-displayfd", "1", "-nolisten", "unix", "-noreset"]).stdout(Stdio::piped());
    let Some(mut server) = super::find().and_then(|_| server.spawn().ok()).map(Server) else {
        missing("llvmpipe or Xvfb");
    };
    let number = BufReader::new(server.0.stdout.as_mut().unwrap()).lines().next().unwrap().unwrap();
    let on_it = |command: &mut Command| _ = command.env("DISPLAY", format!(":{number}"));
    converse_with(Side::Lavapipe, Peer::spawn_with(on_it, role), Route::Native);
}
