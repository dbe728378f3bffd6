//! The driver's own fences and semaphores.

use crossfence::{
    CreateOptions, DeviceFence, ErrorKind, Fence, Handle, HandleType, NativeHandle, NativeSync,
    Route, SyncKind,
};
use crossfence_testkit::{LONG, Parent, SHORT, open_handles};
use crossfence_vulkan::{
    BinaryFence, BinarySemaphore, Permanence, TimelineSemaphore, VulkanDevice,
};

use super::{close_gate, device};
use crate::scenarios::start;
use crate::side::Side;

fn options() -> CreateOptions {
    CreateOptions::same_adapter()
}

/// Another thread passes the signal on to the driver. Validation 1.3.239 deadlocks if a wait in the
/// driver returns before that thread's call has, so this waits for the call.
fn open_gate(device: &VulkanDevice, gate: &Fence) {
    gate.signal(1).unwrap();
    device.before_present();
}

/// The sides whose driver shares binary semaphores.
fn with_semaphores() -> Vec<Side> {
    cfg!(target_os = "linux")
        .then_some(Side::SwiftShader)
        .into_iter()
        .chain([Side::Layered])
        .collect()
}

#[cfg(target_os = "linux")]
#[test]
fn binary_semaphores_order_two_processes_on_one_texture() {
    use crossfence::{Access, Format, Texture, TextureDesc};

    use crate::contents::{assert_filled, fill};

    const DESC: TextureDesc = TextureDesc::new(333, 77, Format::Rgba8);
    let write: fn(&mut Parent) = |parent| {
        let (device, name) = (device(parent), parent.receive::<String>());
        let texture = Texture::create(&device, DESC, &options().name(&name)).unwrap();
        let mut drawn = BinarySemaphore::create(&device, &options().name(name + "/drawn")).unwrap();
        for seed in 1..=3 {
            let (turn, gate) = (texture.acquire(Access::ReadWrite).unwrap(), close_gate(&device));
            fill(&texture, seed);
            turn.release().unwrap();
            drawn.queue_signal().unwrap();
            parent.send("queued").expect("open the gate");
            gate.signal(1).unwrap();
            parent.expect("next");
        }
    };
    let read: fn(&mut Parent) = |parent| {
        let (device, name) = (device(parent), parent.receive::<String>());
        parent.expect("wait");
        let texture = Texture::open(&device, &name).unwrap();
        assert_eq!(texture.route().taken, Route::Native);
        let handle = Handle::open(name + "/drawn").unwrap();
        assert_eq!(handle.description().sync_kind, Some(SyncKind::BinarySemaphore));
        let mut drawn = BinarySemaphore::new(&device).unwrap();
        for (seed, permanence) in
            [(1, Permanence::Temporary), (2, Permanence::Permanent), (3, Permanence::Permanent)]
        {
            drawn.import(&handle, permanence).unwrap();
            drawn.queue_wait().unwrap();
            assert_eq!(device.finish(SHORT * 5).unwrap_err().kind(), ErrorKind::Timeout);
            let busy = drawn.import(&handle, permanence).unwrap_err();
            assert_eq!(
                busy.kind(),
                ErrorKind::InvalidState,
                "an import while the queue waits on it"
            );
            parent.send("waiting");
            assert_filled(&texture, seed);
            parent.send("checked").expect("wait");
        }
    };
    let side = Side::SwiftShader;
    let (mut writer, mut reader, _) = start((side, write), (side, read));
    for _ in 0..3 {
        writer.expect("queued");
        reader.send("wait").expect("waiting");
        writer.send("open the gate");
        reader.expect("checked");
        writer.send("next");
    }
    reader.send("wait");
    reader.join();
    writer.join();
}

#[test]
fn one_semaphore_imports_many_times_and_its_handle_stays_the_callers() {
    for side in with_semaphores() {
        side.run(|parent| {
            let side = parent.receive();
            let (device, other_instance) = (super::open(side), super::open(side));
            let cycle = || {
                let mut exporter = BinarySemaphore::create(&device, &options()).unwrap();
                let handle = exporter.export().unwrap();
                let finish = || [&device, &other_instance].map(|it| it.finish(LONG).unwrap());
                for importing in [&device, &device, &other_instance] {
                    let mut importer = BinarySemaphore::new(importing).unwrap();
                    importer.import(&handle, Permanence::Permanent).unwrap();
                    exporter.queue_signal().unwrap();
                    importer.queue_wait().unwrap();
                    finish();
                }
                exporter.import(&handle, Permanence::Permanent).unwrap();
            };
            // The first waits may start a background thread.
            (0..20).for_each(|_| cycle());
            let before = open_handles();
            (0..20).for_each(|_| cycle());
            assert!(open_handles() < before + 20, "each cycle leaves a handle open");
        });
    }
}

#[test]
fn a_temporary_payload_ends_with_the_wait() {
    for side in with_semaphores() {
        side.run(|parent| {
            let device = device(parent);
            let mut exporter = BinarySemaphore::create(&device, &options()).unwrap();
            let mut importer = BinarySemaphore::new(&device).unwrap();
            exporter.queue_signal().unwrap();
            importer.import(&exporter.export().unwrap(), Permanence::Temporary).unwrap();
            importer.export().expect("the imported payload can be passed on");
            importer.queue_wait().unwrap();
            device.finish(LONG).unwrap();
            assert_eq!(importer.export().unwrap_err().kind(), ErrorKind::NotShareable);
            assert_eq!(importer.queue_wait().unwrap_err().kind(), ErrorKind::InvalidState);
        });
    }
}

#[test]
fn a_handle_of_another_kind_or_adapter_is_refused_before_the_driver_sees_it() {
    for side in with_semaphores() {
        side.run(|parent| {
            let device = device(parent);
            let binary = BinarySemaphore::create(&device, &options()).unwrap().export().unwrap();
            let host = Fence::create(&options()).unwrap().handle().unwrap();
            let mut elsewhere = device.adapter().clone();
            (elsewhere.luid, elsewhere.device_uuid) = (None, Some([7; 16]));
            let sync = NativeSync::new(
                SyncKind::BinarySemaphore,
                binary.native_sync().unwrap().handle.try_clone().unwrap(),
            );
            let foreign = Handle::from_native_sync(sync, elsewhere, &options()).unwrap();

            let mut semaphore = BinarySemaphore::new(&device).unwrap();
            for (result, kind) in [
                (
                    BinaryFence::new(&device).unwrap().import(&binary, Permanence::Permanent),
                    ErrorKind::InvalidHandle,
                ),
                (
                    TimelineSemaphore::new(&device).unwrap().import(&binary),
                    ErrorKind::InvalidHandle,
                ),
                (semaphore.import(&host, Permanence::Permanent), ErrorKind::InvalidHandle),
                (semaphore.import(&foreign, Permanence::Permanent), ErrorKind::WrongAdapter),
            ] {
                let error = result.unwrap_err();
                assert_eq!((error.kind(), error.call()), (kind, None), "{error}");
                assert_eq!(
                    error.vk_result(),
                    ash::vk::Result::ERROR_INVALID_EXTERNAL_HANDLE.as_raw()
                );
            }
        });
    }
}

#[test]
fn a_driver_that_shares_no_fences_says_so_and_sync_falls_back_alone() {
    Side::Lavapipe.run(|parent| {
        let side: Side = parent.receive();
        let device = super::open(side);
        let abilities = device.abilities();
        assert_eq!(
            (!abilities.memory_export.is_empty(), abilities.host_memory),
            (side.exports(), true)
        );
        assert_eq!((abilities.timeline, abilities.binary_fence), (vec![], vec![]));
        for error in [
            BinaryFence::create(&device, &options()).unwrap_err(),
            BinarySemaphore::create(&device, &options()).unwrap_err(),
            TimelineSemaphore::create(&device, &options()).unwrap_err(),
            DeviceFence::create(&device, &options().route(Route::Native)).unwrap_err(),
        ] {
            assert_eq!(error.kind(), ErrorKind::Unsupported);
            assert!(error.to_string().contains("VK_KHR_external_"), "{error}");
        }
        assert_eq!(DeviceFence::create(&device, &options()).unwrap().route().taken, Route::Mapped);
        assert_eq!(
            BinaryFence::new(&device).unwrap().export().unwrap_err().kind(),
            ErrorKind::NotShareable
        );
    });
}

#[test]
fn the_sync_file_minus_one_means_signalled_on_any_driver() {
    let send: fn(&mut Parent) = |parent| {
        let (device, name) = (device(parent), parent.receive::<String>());
        let sync = NativeSync::new(SyncKind::BinaryFence, NativeHandle::signalled());
        let _held = Handle::from_native_sync(sync, device.adapter().clone(), &options().name(name))
            .unwrap();
        parent.send("ready").stay();
    };
    let receive: fn(&mut Parent) = |parent| {
        let (device, name) = (device(parent), parent.receive::<String>());
        parent.expect("open");
        let handle = Handle::open(name).unwrap();
        assert_eq!(handle.description().handle_type, Some(HandleType::SyncFd));

        let mut fence = BinaryFence::new(&device).unwrap();
        let own = fence.raw();
        assert_eq!(
            fence.import(&handle, Permanence::Permanent).unwrap_err().kind(),
            ErrorKind::InvalidArgument
        );
        assert_eq!(fence.wait(SHORT).unwrap_err().kind(), ErrorKind::Timeout);
        fence.import(&handle, Permanence::Temporary).unwrap();
        fence.wait(SHORT).unwrap();
        fence.reset().unwrap();
        assert_eq!((fence.is_signalled().unwrap(), fence.raw()), (false, own));

        let mut semaphore = BinarySemaphore::new(&device).unwrap();
        semaphore.import(&handle, Permanence::Temporary).unwrap();
        semaphore.queue_wait().unwrap();
        device.finish(LONG).unwrap();
        assert_eq!(semaphore.queue_wait().unwrap_err().kind(), ErrorKind::InvalidState);
    };
    for to in super::drivers() {
        let (mut sender, mut receiver, _) = start((Side::Lavapipe, send), (to, receive));
        sender.expect("ready");
        receiver.send("open");
        receiver.join();
    }
}

#[test]
fn a_fence_on_the_queue_can_be_neither_imported_into_nor_reset() {
    Side::Lavapipe.run(|parent| {
        let device = device(parent);
        let sync = NativeSync::new(SyncKind::BinaryFence, NativeHandle::signalled());
        let signalled =
            Handle::from_native_sync(sync, device.adapter().clone(), &options()).unwrap();
        let (mut fence, gate) = (BinaryFence::new(&device).unwrap(), close_gate(&device));
        fence.queue_signal().unwrap();
        for error in
            [fence.import(&signalled, Permanence::Temporary), fence.reset(), fence.queue_signal()]
        {
            assert_eq!(error.unwrap_err().kind(), ErrorKind::InvalidState);
        }
        open_gate(&device, &gate);
        fence.wait(LONG).unwrap();
        assert_eq!(fence.queue_signal().unwrap_err().kind(), ErrorKind::InvalidState);
        fence.import(&signalled, Permanence::Temporary).unwrap();
    });
}

/// lavapipe can show a submission's fence before its timelines.
#[test]
fn a_fence_can_be_reset_as_soon_as_its_wait_has_ended() {
    Side::Lavapipe.run(|parent| {
        let mut fence = BinaryFence::new(&device(parent)).unwrap();
        for _ in 0..500 {
            fence.queue_signal().unwrap();
            fence.wait(LONG).unwrap();
            fence.reset().unwrap();
        }
    });
}

#[test]
fn a_timeline_never_goes_down_or_leaps() {
    Side::Lavapipe.run(|parent| {
        let device = device(parent);
        let mut timeline = TimelineSemaphore::new(&device).unwrap();
        timeline.signal(5).unwrap();
        for value in [4, 5, u64::MAX] {
            assert_eq!(timeline.signal(value).unwrap_err().kind(), ErrorKind::InvalidArgument);
        }
        let gate = close_gate(&device);
        timeline.queue_signal(8).unwrap();
        assert_eq!(timeline.queue_signal(7).unwrap_err().kind(), ErrorKind::InvalidArgument);
        assert_eq!(timeline.signal(9).unwrap_err().kind(), ErrorKind::InvalidState);
        timeline.signal(6).expect("below the pending signal");
        open_gate(&device, &gate);
        assert_eq!(timeline.wait(8, LONG).unwrap(), 8);
        assert_eq!(timeline.wait(5, LONG).unwrap(), 8);
    });
}
