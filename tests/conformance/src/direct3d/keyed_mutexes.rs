//! `IDXGIKeyedMutex`. Wine has no real one, so there a stand-in gives Windows' answers.

use std::ffi::c_void;
use std::sync::Mutex;
use std::time::Duration;

use crossfence::{Api, CreateOptions, ErrorKind, Texture};
use crossfence_testkit::SHORT;
use windows::Win32::Graphics::Dxgi::{DXGI_ERROR_INVALID_CALL, IDXGIKeyedMutex};
use windows::core::{HRESULT, Interface};

use super::plain::{KEYED, Program, texture_desc};
use super::stand_in::stand_in;
use super::{DESC, Stack, assert_fails, d3d11};
use crate::contents::{assert_filled, fill};

#[test]
fn keyed_mutexes_that_lock_nothing_are_refused() {
    super::require_wines_faults();
    Stack::Sharing.run(Api::D3d11, |parent| {
        let (device, options) = (d3d11(parent), CreateOptions::same_adapter());
        assert_fails(
            device.create_keyed_texture(DESC, &options),
            ErrorKind::Unsupported,
            "lock nothing",
        );
        let own = Program::on(device.raw()).texture(&texture_desc(KEYED)).unwrap();
        let opened =
            Texture::import(&device, &device.share_texture(&own, &options).unwrap()).unwrap();
        assert_fails(
            device.acquire_keyed_mutex(&opened, 0, SHORT),
            ErrorKind::Unsupported,
            "lock nothing",
        );
    });
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum State {
    Free(u64),
    Held,
    Abandoned,
}

/// With the timeout of the last acquire.
static STATE: Mutex<(State, u32)> = Mutex::new((State::Free(0), 0));

unsafe extern "system" fn acquire(_: *mut c_void, key: u64, millis: u32) -> HRESULT {
    let (state, asked) = &mut *STATE.lock().unwrap();
    *asked = millis;
    match *state {
        State::Free(free) if free == key => {
            *state = State::Held;
            HRESULT(0)
        }
        State::Free(_) => HRESULT(0x102),
        State::Held => DXGI_ERROR_INVALID_CALL,
        State::Abandoned => HRESULT(0x80),
    }
}

unsafe extern "system" fn release(_: *mut c_void, key: u64) -> HRESULT {
    STATE.lock().unwrap().0 = State::Free(key);
    HRESULT(0)
}

#[test]
fn a_timeout_or_abandonment_gives_no_guard() {
    Stack::Sharing.run(Api::D3d11, |parent| {
        let device = d3d11(parent);
        let any = Program::on(device.raw()).texture(&texture_desc(KEYED)).unwrap();
        let any = any.cast::<IDXGIKeyedMutex>().unwrap();
        let is_real = !crossfence_layer_rig::is_wine();
        if !is_real {
            stand_in!(&any, AcquireSync, acquire as _);
            stand_in!(&any, ReleaseSync, release as _);
        }

        let texture = device.create_keyed_texture(DESC, &CreateOptions::same_adapter()).unwrap();
        let lock = |key, timeout| device.acquire_keyed_mutex(&texture, key, timeout);
        assert_fails(texture.to_vec(), ErrorKind::InvalidState, "keyed mutex");
        assert_eq!(
            assert_fails(lock(1, Duration::from_micros(1)), ErrorKind::Timeout, "key 1").hresult(),
            0x102
        );

        let guard = lock(0, Duration::MAX).unwrap();
        assert_fails(lock(0, SHORT), ErrorKind::InvalidState, "already holds");
        fill(&texture, 1);
        guard.release(7).unwrap();
        let guard = lock(7, SHORT).unwrap();
        assert_filled(&texture, 1);
        drop(guard);
        assert_fails(lock(0, SHORT), ErrorKind::Timeout, "key 0");
        drop(lock(7, SHORT).expect("a dropped guard releases to its own key"));

        // Only the stand-in can be abandoned at will, and tells what timeout it was given.
        stand_in!(&any, AcquireSync, acquire as _);
        STATE.lock().unwrap().0 = State::Abandoned;
        for (timeout, millis) in [(Duration::from_micros(1), 1), (Duration::MAX, u32::MAX)] {
            assert_eq!(lock(7, timeout).unwrap_err().kind(), ErrorKind::Abandoned);
            assert_eq!(STATE.lock().unwrap().1, millis);
        }
        assert_eq!(
            assert_fails(lock(7, SHORT), ErrorKind::Abandoned, "new texture").hresult(),
            0x80
        );
        assert_fails(texture.to_vec(), ErrorKind::InvalidState, "keyed mutex");
    });
}
