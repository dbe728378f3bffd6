//! Calls and drops where the context is not current.

use std::thread;
use std::time::Duration;

use crossfence::{
    CreateOptions, Device, ErrorKind, Format, Receiver, ReceiverOptions, Route, Sender, Texture,
    TextureDesc,
};
use crossfence_gl::glow::HasContext;
use crossfence_gl::{DeviceOptions, GlDevice};
use crossfence_testkit::{LONG, SHORT, eventually, unique_name};

use super::program::{PROFILES, Program};
use super::{create, options, routes};
use crate::contents::{assert_filled, fill};
use crate::side::Side;

const DESC: TextureDesc = TextureDesc::new(33, 7, Format::Rgba8);

fn elsewhere<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    thread::scope(|scope| scope.spawn(work).join().unwrap())
}

#[test]
fn a_call_without_the_context_is_an_error_and_spoils_nothing() {
    Side::OpenGl.run(|_| {
        // SAFETY: there is no context to adopt.
        let error = unsafe { GlDevice::adopt(&DeviceOptions::new()) }.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::InvalidState, "{error}");

        let program = Program::new(PROFILES[0]);
        let device = program.adopt(&options());
        assert!(device.abilities().unwrap().waits_in_background);
        let texture = create(&device, DESC, routes()[0]);
        fill(&texture, 1);
        let other = TextureDesc::new(5, 5, Format::Rg8);
        let try_everything = || {
            let errors = [
                texture.to_vec().err(),
                texture.write(&[0; 33 * 7 * 4]).err(),
                Texture::create(&device, other, &CreateOptions::same_adapter()).err(),
                Texture::import(&device, &texture.handle().unwrap()).err(),
                device.finish(LONG).err(),
                device.with_context(|_| ()).err(),
            ];
            for error in errors.map(Option::unwrap) {
                assert_eq!(error.kind(), ErrorKind::InvalidState, "{error}");
                assert!(error.to_string().contains("not current on this thread"), "{error}");
            }
        };
        elsewhere(try_everything);
        program.set_current(false);
        try_everything();
        let _another = Program::new(PROFILES[0]);
        try_everything();

        program.set_current(true);
        assert_filled(&texture, 1);
        create(&device, other, routes()[0]);
    });
}

#[test]
fn a_texture_dropped_elsewhere_is_deleted_by_a_later_call() {
    Side::OpenGl.run(|_| {
        let program = Program::new(PROFILES[0]);
        let device = program.adopt(&options());
        for route in routes() {
            let texture = create(&device, DESC, route);
            let name = device.texture(&texture).unwrap();
            // SAFETY: the context is current.
            let exists = || unsafe { program.gl.is_texture(name) };
            elsewhere(|| drop(texture));
            assert!(exists());
            eventually("it is deleted", || device.finish(LONG).is_ok() && !exists());
        }
        let last = create(&device, DESC, routes()[0]);
        let name = device.texture(&last).unwrap();
        elsewhere(|| drop((last, device)));
        // SAFETY: the context is current.
        assert!(unsafe { program.gl.is_texture(name) }, "it is left to its context");
    });
}

#[test]
fn a_frame_published_or_dropped_elsewhere_waits_for_a_later_call() {
    Side::OpenGl.run(|_| {
        let program = Program::new(PROFILES[0]);
        let (device, name) = (program.adopt(&options()), unique_name("elsewhere"));
        let mut sender = Sender::new(&device, &name, DESC).unwrap();
        let mut on_cpu = Receiver::open(&Device::cpu(), &name).unwrap();
        let one_frame = ReceiverOptions::new().max_frames(1);
        let mut on_gl = Receiver::with_options(&device, &name, &one_frame).unwrap();

        let frame = sender.acquire(LONG).unwrap();
        fill(frame.texture(), 1);
        elsewhere(|| frame.publish().unwrap());
        assert_eq!(on_cpu.next(SHORT).unwrap_err().kind(), ErrorKind::Timeout);
        device.with_context(|_| ()).unwrap();
        assert_filled(on_cpu.next(LONG).unwrap().texture(), 1);

        let held = on_gl.next(LONG).unwrap();
        let frame = sender.acquire(LONG).unwrap();
        fill(frame.texture(), 2);
        frame.publish().and_then(|_| sender.flush(LONG)).unwrap();
        elsewhere(|| drop(held));
        let waited = elsewhere(|| on_gl.next(Duration::ZERO).map(drop));
        assert_eq!(waited.unwrap_err().kind(), ErrorKind::Timeout);
        assert_filled(on_gl.next(LONG).unwrap().texture(), 2);
    });
}

#[test]
fn a_headless_device_serves_many_threads_at_once() {
    Side::OpenGl.run(|parent| {
        let device = elsewhere(|| super::device(parent));
        thread::scope(|scope| {
            for (route, first) in [routes()[0], Route::Copied].repeat(2).into_iter().zip(1..) {
                let device = &device;
                scope.spawn(move || {
                    for seed in first * 100..first * 100 + 15 {
                        let texture = create(device, DESC, route);
                        device.with_context(|_| fill(&texture, seed)).unwrap();
                        assert_filled(&texture, seed);
                    }
                });
            }
        });
    });
}
