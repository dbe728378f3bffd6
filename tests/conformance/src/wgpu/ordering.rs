//! wgpu's queue, shared with the program's threads and callbacks.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc;
use std::thread;

use crossfence::{
    Access, CreateOptions, ErrorKind, Mode, Receiver, Route, Sender, SenderOptions, Texture,
};
use crossfence_testkit::{LONG, Parent, assert_same_bytes, unique_name};
use crossfence_wgpu::{WgpuDevice, wgpu};

use super::work::{self, Sampler};
use super::{SMALL, begin, on_each_route, open, receive_by, send_by};
use crate::contents::{assert_filled, fill, pixels};
use crate::side::Side;

const FRAMES: u64 = 40;

/// Runs `action` while another thread submits without pause.
fn beside_a_submitter(device: &WgpuDevice, action: impl FnOnce()) {
    let is_done = AtomicBool::new(false);
    let buffer = work::create_buffer(device, 4, wgpu::BufferUsages::COPY_DST);
    thread::scope(|scope| {
        scope.spawn(|| {
            while !is_done.load(Ordering::Relaxed) {
                work::submit(device, |encoder| encoder.clear_buffer(&buffer, 0, None));
                device.raw().poll(wgpu::PollType::wait_indefinitely()).unwrap();
            }
        });
        let result = std::panic::catch_unwind(std::panic::AssertUnwindSafe(action));
        is_done.store(true, Ordering::Relaxed);
        result.unwrap();
    });
}

fn send_numbered(device: &WgpuDevice, sender: &mut Sender) {
    for seed in 1..=FRAMES {
        let frame = sender.acquire(LONG).unwrap();
        work::write(device, &device.planes(frame.texture()).unwrap()[0], &pixels(SMALL, seed));
        frame.publish().unwrap();
    }
    sender.flush(LONG).unwrap();
}

fn receive_numbered(receiver: &mut Receiver) {
    (1..=FRAMES).for_each(|seed| assert_filled(receiver.next(LONG).unwrap().texture(), seed));
}

/// The validation layer reports two threads in one queue.
#[test]
fn other_threads_may_submit_at_any_time() {
    let send: fn(&mut Parent) = |parent| {
        let (device, name) = begin(parent);
        let mut sender = send_by(&device, &name, SMALL, parent.receive());
        beside_a_submitter(&device, || send_numbered(&device, &mut sender));
    };
    let receive: fn(&mut Parent) = |parent| {
        let (device, name) = begin(parent);
        let mut receiver = receive_by(&device, &name, parent.receive());
        beside_a_submitter(&device, || receive_numbered(&mut receiver));
    };
    on_each_route((Side::Wgpu, send), (Side::Wgpu, receive));
}

#[test]
fn a_callback_may_drop_a_frame() {
    let send: fn(&mut Parent) = |parent| {
        let (device, name) = begin(parent);
        send_numbered(&device, &mut send_by(&device, &name, SMALL, parent.receive()));
    };
    let receive: fn(&mut Parent) = |parent| {
        let (device, name) = begin(parent);
        let (mut receiver, sampler) =
            (receive_by(&device, &name, parent.receive()), Sampler::new(&device));
        for seed in 1..=FRAMES {
            let frame = receiver.next(LONG).unwrap();
            let sampled = sampler.sample(&device, &device.planes(frame.texture()).unwrap()[0]);
            let (report, reports) = mpsc::channel();
            let inside = device.clone();
            device.queue().on_submitted_work_done(move || {
                drop(frame);
                report
                    .send(inside.finish(std::time::Duration::ZERO).map_err(|it| it.kind()))
                    .unwrap();
            });
            // The callback runs in the second of these at the latest.
            (0..2).for_each(|_| device.finish(LONG).unwrap());
            if let Err(kind) = reports.recv().unwrap() {
                assert!(matches!(kind, ErrorKind::InvalidState | ErrorKind::Timeout), "{kind:?}");
            }
            assert_same_bytes(&sampled(), &pixels(SMALL, seed), "the frame");
        }
    };
    on_each_route((Side::Wgpu, send), (Side::Wgpu, receive));
}

#[test]
fn an_acquire_sees_what_the_release_before_it_copied_out() {
    Side::Wgpu.run(|parent| {
        let device = open(parent.receive());
        let options = CreateOptions::any_adapter().route(Route::Copied);
        let texture = Texture::create(&device, SMALL, &options).unwrap();
        for seed in 1..=FRAMES {
            let turn = texture.acquire(Access::ReadWrite).unwrap();
            fill(&texture, seed);
            turn.release().unwrap();
            assert_filled(&texture, seed);
        }
    });
}

/// Holds up the queue until the result is called.
#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
fn stall(device: &WgpuDevice) -> impl FnOnce() {
    use ash::vk;
    use wgpu::hal::api::Vulkan;

    // SAFETY: the event is this device's, and is destroyed once the queue has finished.
    unsafe {
        let raw = device.raw().as_hal::<Vulkan>().unwrap().raw_device().clone();
        let event = raw.create_event(&Default::default(), None).unwrap();
        work::submit(device, |encoder| {
            encoder.as_hal_mut::<Vulkan, _, _>(|encoder| {
                let (host, all) =
                    (vk::PipelineStageFlags::HOST, vk::PipelineStageFlags::ALL_COMMANDS);
                raw.cmd_wait_events(
                    encoder.unwrap().raw_handle(),
                    &[event],
                    host,
                    all,
                    &[],
                    &[],
                    &[],
                );
            })
        });
        move || {
            raw.set_event(event).unwrap();
            device.finish(LONG).unwrap();
            raw.destroy_event(event, None);
        }
    }
}

/// A call that waited for the stalled GPU would never return. It takes SwiftShader, since on
/// lavapipe each of wgpu's submissions waits for the one before.
#[cfg(target_os = "linux")]
#[test]
fn no_call_of_a_stream_waits_for_the_gpu() {
    Side::SwiftShader.run(|parent| {
        let device = open(parent.receive());
        for route in Side::SwiftShader.routes_to(Side::SwiftShader) {
            let (name, options) = (unique_name("stalled"), SenderOptions::new().route(route));
            let mut sender = Sender::with_options(&device, &name, SMALL, &options).unwrap();
            let mut receiver = receive_by(&device, &name, route);
            let mut publish = |seed| {
                let frame = sender.acquire(LONG).unwrap();
                work::write(
                    &device,
                    &device.planes(frame.texture()).unwrap()[0],
                    &pixels(SMALL, seed),
                );
                frame.publish().unwrap();
            };
            publish(1);
            device.finish(LONG).unwrap();

            let (sampler, resume) = (Sampler::new(&device), stall(&device));
            // On the `copied` route, the upload of frame 1 must not wait for the download of frame 2.
            publish(2);
            let frame = receiver.next(LONG).unwrap();
            let sampled = sampler.sample(&device, &device.planes(frame.texture()).unwrap()[0]);
            drop(frame);
            assert_eq!(
                receiver.next(std::time::Duration::ZERO).unwrap_err().kind(),
                ErrorKind::Timeout
            );
            resume();
            assert_same_bytes(&sampled(), &pixels(SMALL, 1), "the frame");
            assert_filled(receiver.next(LONG).unwrap().texture(), 2);
        }
    });
}

/// The layer gives lavapipe shared timelines. With a receiver that needs a copy, the sender's
/// signal comes from the CPU.
#[test]
fn a_sender_signals_the_drivers_timeline_where_it_has_one() {
    let send: fn(&mut Parent) = |parent| {
        let (device, name) = begin(parent);
        let options = SenderOptions::new().mode(Mode::Lossless);
        let mut sender = Sender::with_options(&device, name, SMALL, &options).unwrap();
        sender.wait_for_receivers(parent.receive(), LONG).unwrap();
        send_numbered(&device, &mut sender);
    };
    let receive: fn(&mut Parent) = |parent| {
        let (device, name) = crate::scenarios::begin(parent);
        let mut receiver = crate::scenarios::attach(&device, &name);
        parent.send(receiver.memory_route().taken).send(receiver.sync_route().taken);
        receive_numbered(&mut receiver);
    };
    for sides in [[Side::Layered, Side::WgpuLayered], [Side::Layered, Side::Cpu]] {
        let name = unique_name("timeline");
        let mut sender = Side::WgpuLayered.spawn(send);
        sender.send(&name).send(sides.len());
        let mut receivers = sides.map(|side| (side, side.spawn(receive)));
        receivers.iter_mut().for_each(|(_, receiver)| _ = receiver.send(&name));
        for (side, mut receiver) in receivers {
            let routes = match side {
                Side::Cpu => [Route::Copied, Route::Mapped],
                Side::Layered => [Route::Native; 2],
                _ => [Route::Native, Route::Mapped],
            };
            assert_eq!([receiver.receive::<Route>(), receiver.receive()], routes);
            receiver.join();
        }
        sender.join();
    }
}
