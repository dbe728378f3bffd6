//! Who waits for the GPU, and on which thread.

use std::ffi::c_void;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Mutex, OnceLock};
use std::thread::{self, ThreadId};

use crossfence::{
    Api, CreateOptions, Device, DeviceFence, ErrorKind, Fence, Mode, Receiver, Sender,
    SenderOptions,
};
use crossfence_testkit::{LONG, Parent, SHORT, is_wine, skip, unique_name};
use windows::Win32::Graphics::Direct3D11::{D3D11_MAP, D3D11_MAPPED_SUBRESOURCE};
use windows::core::{HRESULT, Interface};

use super::routes::Expected;
use super::stand_in::stand_in;
use super::{DESC, Stack, d3d11, device};
use crate::contents::{assert_filled, fill};

/// Publishes while the queue is held back, to a receiver that needs a copy in host memory.
fn publish_behind_a_gate(device: &Device) {
    let (name, options) = (unique_name("gated"), SenderOptions::new().mode(Mode::Lossless));
    let mut sender = Sender::with_options(device, &name, DESC, &options).unwrap();
    let mut receiver = Receiver::open(&Device::cpu(), name).unwrap();
    let host = Fence::create(&CreateOptions::any_adapter()).unwrap();
    let gate = DeviceFence::import(device, &host.handle().unwrap()).unwrap();
    // DXVK waits for its queue as it makes a shared texture, which a frame's first copy does.
    for number in 1..=2 {
        let frame = sender.acquire(LONG).unwrap();
        if number == 2 {
            gate.queue_wait(1).unwrap();
        }
        fill(frame.texture(), number);
        frame.publish().unwrap();
        if number == 2 {
            assert_eq!(receiver.next(SHORT).unwrap_err().kind(), ErrorKind::Timeout);
            host.signal(1).unwrap();
        }
        let frame = receiver.next(LONG).unwrap();
        let expected = Expected::memory(Stack::Sharing, device.api(), Api::Cpu, DESC.into());
        expected.assert(frame.texture().route().taken);
        assert_filled(frame.texture(), number);
        drop(frame);
        // This gives the frame back, so that the second lies in the same memory.
        assert_eq!(
            receiver.next(std::time::Duration::ZERO).unwrap_err().kind(),
            ErrorKind::Timeout
        );
        device.finish(LONG).unwrap();
    }
}

#[test]
fn with_fences_publishing_does_not_wait_for_the_gpu() {
    for api in [Api::D3d11, Api::D3d12] {
        Stack::Sharing.run(api, |parent| publish_behind_a_gate(&device(parent)));
    }
}

fn publish_without_fences(parent: &mut Parent) {
    let (device, name) = (device(parent), unique_name("unfenced"));
    let mut sender = Sender::new(&device, name, DESC).unwrap();
    for number in 1..=8 {
        let frame = sender.acquire(LONG).unwrap();
        fill(frame.texture(), number);
        frame.publish().unwrap();
        sender.flush(std::time::Duration::ZERO).unwrap();
    }
}

#[test]
fn without_fences_a_frame_is_finished_when_publishing_returns() {
    Stack::Sharing.run(Api::D3d9, publish_without_fences);
    Stack::Sharing.run(Api::D3d10, publish_without_fences);
}

#[test]
fn a_d3d11_without_fences_finishes_a_frame_before_publishing_returns() {
    super::require_wines_faults();
    Stack::Wine.run(Api::D3d11, publish_without_fences);
}

#[test]
fn no_hidden_thread_uses_the_programs_context() {
    type Map = unsafe extern "system" fn(
        *mut c_void,
        *mut c_void,
        u32,
        D3D11_MAP,
        u32,
        *mut D3D11_MAPPED_SUBRESOURCE,
    ) -> HRESULT;
    type Flush = unsafe extern "system" fn(*mut c_void);
    static REAL: OnceLock<(Map, Flush)> = OnceLock::new();
    static CONTEXT: AtomicUsize = AtomicUsize::new(0);
    /// Whether each call was on the program's context, and its thread.
    static CALLS: Mutex<Vec<(bool, ThreadId)>> = Mutex::new(Vec::new());
    fn note(this: *mut c_void) {
        CALLS.lock().unwrap().push((this as usize == CONTEXT.load(SeqCst), thread::current().id()));
    }
    unsafe extern "system" fn map(
        this: *mut c_void,
        resource: *mut c_void,
        part: u32,
        how: D3D11_MAP,
        flags: u32,
        into: *mut D3D11_MAPPED_SUBRESOURCE,
    ) -> HRESULT {
        note(this);
        // SAFETY: the arguments are those of the real call.
        unsafe { REAL.get().unwrap().0(this, resource, part, how, flags, into) }
    }
    unsafe extern "system" fn flush(this: *mut c_void) {
        note(this);
        // SAFETY: as above.
        unsafe { REAL.get().unwrap().1(this) }
    }
    Stack::Sharing.run(Api::D3d11, |parent| {
        let device = d3d11(parent);
        let context = device.context();
        CONTEXT.store(context.as_raw() as usize, SeqCst);
        REAL.set((stand_in!(context, Map, map as Map), stand_in!(context, Flush, flush as Flush)))
            .unwrap();
        publish_behind_a_gate(&device);
        let (calls, us) = (CALLS.lock().unwrap(), thread::current().id());
        assert!(calls.iter().all(|&(is_programs, thread)| !is_programs || thread == us));
        // DXVK's contexts share one table of methods, so the hidden thread's own calls show too.
        // Windows may give each context a table of its own, and may rewrite it.
        if is_wine() {
            assert!(calls.iter().any(|&(_, thread)| thread != us));
        } else if context.vtable().Flush as usize != flush as Flush as usize {
            skip("Direct3D has rewritten the context's methods, so its calls cannot be watched");
        }
        assert!(calls.contains(&(true, us)));
    });
}
