//! Shared fences and timelines, which no software driver has without the layer.

use crossfence::internal::backend::DeviceFenceExt;
use crossfence::{
    CreateOptions, DeviceFence, ErrorKind, Fence, Format, Handle, HandleType, ReceiverOptions,
    Route, Sender, TextureDesc,
};
use crossfence_testkit::{LONG, Parent, Peer, SHORT, open_handles};
use crossfence_vulkan::{BinaryFence, Permanence, TimelineSemaphore};

use super::{close_gate, device};
use crate::contents::{assert_filled, fill};
use crate::scenarios::{attach, begin, start};
use crate::side::Side;

const DESC: TextureDesc = TextureDesc::new(96, 50, Format::Rgba8);

#[cfg(target_os = "linux")]
const FENCE_TYPES: &[HandleType] = &[HandleType::OpaqueFd];
#[cfg(windows)]
const FENCE_TYPES: &[HandleType] = &[HandleType::OpaqueWin32, HandleType::OpaqueWin32Kmt];

#[cfg(target_os = "linux")]
const TIMELINE_TYPES: &[HandleType] = &[HandleType::OpaqueFd];
#[cfg(windows)]
const TIMELINE_TYPES: &[HandleType] = &[HandleType::OpaqueWin32, HandleType::D3d12Fence];

fn layered(first: fn(&mut Parent), second: fn(&mut Parent)) -> (Peer, Peer) {
    let (first, second, _) = start((Side::Layered, first), (Side::Layered, second));
    (first, second)
}

fn named(name: String, handle_type: HandleType) -> CreateOptions {
    CreateOptions::same_adapter().name(name).handle_type(handle_type)
}

#[test]
fn a_fence_and_its_imports_are_one_object_until_a_temporary_import_ends() {
    let export: fn(&mut Parent) = |parent| {
        let (device, name) = (device(parent), parent.receive());
        let options = named(name, FENCE_TYPES[parent.receive::<usize>()]);
        let mut fence = BinaryFence::create(&device, &options).unwrap();
        assert_eq!(
            BinaryFence::create(&device, &options).unwrap_err().kind(),
            ErrorKind::NameTaken
        );
        parent.send("ready").expect("signal");
        fence.queue_signal().unwrap();
        fence.wait(LONG).unwrap();
        parent.send("signalled").expect("look");
        assert!(!fence.is_signalled().unwrap(), "the importer's reset reaches the exporter");
    };
    let import: fn(&mut Parent) = |parent| {
        let (device, name) = (device(parent), parent.receive::<String>());
        let handle_type = FENCE_TYPES[parent.receive::<usize>()];
        let handle = Handle::open(name).unwrap();
        assert_eq!(handle.description().handle_type, Some(handle_type));
        let [mut permanent, mut temporary] = [(); 2].map(|()| BinaryFence::new(&device).unwrap());
        permanent.import(&handle, Permanence::Permanent).unwrap();
        temporary.import(&handle, Permanence::Temporary).unwrap();
        drop(handle);
        assert_eq!(permanent.wait(SHORT).unwrap_err().kind(), ErrorKind::Timeout);
        parent.send("imported").expect("reset");
        temporary.wait(LONG).unwrap();

        temporary.reset().unwrap();
        assert!(!temporary.is_signalled().unwrap() && permanent.is_signalled().unwrap());
        assert_eq!(temporary.export().unwrap_err().kind(), ErrorKind::NotShareable);
        permanent.reset().unwrap();
    };
    for index in 0..FENCE_TYPES.len() {
        let (mut exporter, mut importer) = layered(export, import);
        exporter.send(index).expect("ready");
        importer.send(index).expect("imported");
        exporter.send("signal").expect("signalled");
        importer.send("reset");
        importer.join();
        exporter.send("look");
        exporter.join();
    }
}

#[test]
fn a_fence_exports_and_imports_again_and_again_and_leaves_no_handle_open() {
    Side::Layered.run(|parent| {
        let side = parent.receive();
        let (device, other_instance) = (super::open(side), super::open(side));
        let cycle = || {
            let mut exporter =
                BinaryFence::create(&device, &CreateOptions::same_adapter()).unwrap();
            let (handle, again) = (exporter.export().unwrap(), exporter.export().unwrap());
            exporter.import(&again, Permanence::Permanent).unwrap();
            let importers = [&device, &device, &other_instance].map(|device| {
                let mut importer = BinaryFence::new(device).unwrap();
                importer.import(&handle, Permanence::Permanent).unwrap();
                importer
            });
            exporter.queue_signal().unwrap();
            importers.iter().for_each(|importer| importer.wait(LONG).unwrap());
            drop((exporter, importers));
            [&device, &other_instance].into_iter().for_each(|it| it.finish(LONG).unwrap());
        };
        cycle();
        let before = open_handles();
        (0..100).for_each(|_| cycle());
        // The first wait that sleeps starts a background thread, which has a few of its own.
        assert!(open_handles() < before + 20, "each cycle leaves a handle open");
    });
}

#[test]
fn a_timelines_values_pass_both_ways() {
    let export: fn(&mut Parent) = |parent| {
        let (device, name) = (device(parent), parent.receive());
        let options = named(name, TIMELINE_TYPES[parent.receive::<usize>()]);
        let mut timeline = TimelineSemaphore::create(&device, &options).unwrap();
        timeline.signal(3).unwrap();
        timeline.queue_wait(5).unwrap();
        timeline.queue_signal(9).unwrap();
        parent.send("ready");
        device.finish(LONG).unwrap();
    };
    let import: fn(&mut Parent) = |parent| {
        let (device, name) = (device(parent), parent.receive::<String>());
        parent.expect("open");
        let mut timeline = TimelineSemaphore::new(&device).unwrap();
        timeline.import(&Handle::open(name).unwrap()).unwrap();
        assert_eq!(timeline.wait(4, SHORT).unwrap_err().kind(), ErrorKind::Timeout);
        assert_eq!(timeline.value().unwrap(), 3);
        timeline.queue_signal(5).unwrap();
        timeline.wait(9, LONG).unwrap();
    };
    for index in 0..TIMELINE_TYPES.len() {
        let (mut exporter, mut importer) = layered(export, import);
        exporter.send(index).expect("ready");
        importer.send("open");
        importer.join();
        exporter.join();
    }
}

#[test]
fn a_process_with_no_gpu_signals_and_waits_on_a_native_fence() {
    let gpu: fn(&mut Parent) = |parent| {
        let (device, name) = begin(parent);
        let fence =
            DeviceFence::create(&device, &CreateOptions::same_adapter().name(name)).unwrap();
        assert_eq!(fence.route().taken, Route::Native);
        fence.queue_wait(1).and_then(|()| fence.queue_signal(2)).unwrap();
        assert_eq!(device.finish(SHORT).unwrap_err().kind(), ErrorKind::Timeout);
        parent.send("waiting");
        device.finish(LONG).unwrap();
    };
    let cpu: fn(&mut Parent) = |parent| {
        let (_, name) = begin(parent);
        parent.expect("open");
        let fence = Fence::open(name).unwrap();
        fence.signal(1).unwrap();
        assert_eq!(fence.wait(2, LONG).unwrap(), 2);
    };
    let (mut gpu, mut cpu, _) = start((Side::Layered, gpu), (Side::Cpu, cpu));
    gpu.expect("waiting");
    cpu.send("open");
    cpu.join();
    gpu.join();
}

#[test]
fn releasing_abandoned_waits_does_not_overtake_the_queues_own_signal() {
    let hold: fn(&mut Parent) = |parent| {
        let (device, name) = begin(parent);
        let _fence =
            DeviceFence::create(&device, &CreateOptions::same_adapter().name(name)).unwrap();
        parent.send("ready").stay();
    };
    let wait: fn(&mut Parent) = |parent| {
        let (device, name) = begin(parent);
        parent.expect("open");
        let (fence, gate) = (DeviceFence::open(&device, name).unwrap(), close_gate(&device));
        assert_eq!(fence.route().taken, Route::Native);
        fence.queue_wait(1).and_then(|()| fence.queue_signal(2)).unwrap();
        fence.queue_wait(3).unwrap();
        parent.send("waiting");
        assert_eq!(fence.wait(3, LONG).unwrap_err().kind(), ErrorKind::Abandoned);
        gate.signal(1).unwrap();
        assert_eq!(device.finish(LONG).unwrap_err().kind(), ErrorKind::Abandoned);
        assert_eq!(fence.value(), 2);
    };
    let (mut holder, mut waiter) = layered(hold, wait);
    holder.expect("ready");
    waiter.send("open").expect("waiting");
    holder.kill();
    waiter.join();
}

#[test]
fn a_queue_waits_for_the_host_fence_where_the_timeline_is_ahead_or_far_behind() {
    Side::Layered.run(|parent| {
        let device = device(parent);
        let fence = DeviceFence::create(&device, &CreateOptions::same_adapter()).unwrap();
        fence.timeline().unwrap().raise(100).unwrap();
        let progress = DeviceFence::create(&device, &CreateOptions::same_adapter()).unwrap();
        for value in [5, 1 << 40] {
            fence.queue_wait(value).and_then(|()| progress.queue_signal(value)).unwrap();
            assert_eq!(progress.wait(value, SHORT * 5).unwrap_err().kind(), ErrorKind::Timeout);
            fence.signal(value).unwrap();
            progress.wait(value, LONG).unwrap();
        }
    });
}

/// Publishes one frame that its GPU cannot finish until told to.
fn publish_behind_a_gate(parent: &mut Parent) {
    let (device, name) = begin(parent);
    let mut sender = Sender::new(&device, name, DESC).unwrap();
    sender.wait_for_receivers(2, LONG).unwrap();
    let (frame, gate) = (sender.acquire(LONG).unwrap(), close_gate(&device));
    fill(frame.texture(), 1);
    frame.publish().unwrap();
    parent.expect("open the gate");
    gate.signal(1).unwrap();
}

fn receive_early(parent: &mut Parent) {
    let (device, name) = begin(parent);
    let mut early = attach(&device, &name);
    let options = ReceiverOptions::new().sync_route(Route::Mapped);
    let mut late = crossfence::Receiver::with_options(&device, &name, &options).unwrap();
    assert_eq!((early.sync_route().taken, late.sync_route().taken), (Route::Native, Route::Mapped));

    let frame = early.next(LONG).unwrap();
    assert_eq!(device.finish(SHORT * 5).unwrap_err().kind(), ErrorKind::Timeout);
    assert_eq!(late.next(SHORT).unwrap_err().kind(), ErrorKind::Timeout);
    assert_eq!(frame.wait_finished(SHORT).unwrap_err().kind(), ErrorKind::Timeout);
    if parent.send("the queue waits").receive() {
        frame.wait_finished(LONG).unwrap();
        assert_filled(frame.texture(), 1);
        assert_filled(late.next(LONG).unwrap().texture(), 1);
        device.finish(LONG).unwrap();
    } else {
        assert_eq!(frame.wait_finished(LONG).unwrap_err().kind(), ErrorKind::Abandoned);
        assert_eq!(frame.texture().to_vec().unwrap_err().kind(), ErrorKind::Abandoned);
        assert_eq!(device.finish(LONG).unwrap_err().kind(), ErrorKind::Abandoned);
        assert_eq!(late.next(LONG).unwrap_err().kind(), ErrorKind::Abandoned);
    }
}

#[test]
fn with_native_sync_a_frame_arrives_early_and_the_queue_waits_for_it() {
    let (mut sender, mut receiver) = layered(publish_behind_a_gate, receive_early);
    receiver.expect("the queue waits").send(true);
    sender.send("open the gate");
    receiver.join();
    sender.join();
}

#[test]
fn a_sender_that_dies_while_drawing_releases_the_queue_and_its_frame_is_not_read() {
    let (sender, mut receiver) = layered(publish_behind_a_gate, receive_early);
    receiver.expect("the queue waits").send(false);
    sender.kill();
    receiver.join();
}

/// A plain Vulkan or Direct3D program has only the name to go by.
#[cfg(windows)]
#[test]
fn the_drivers_own_objects_carry_the_users_names() {
    use crossfence::{NativeAllocation, NativeHandle, NativeMemory, NativeSync, SyncKind, Texture};

    let export: fn(&mut Parent) = |parent| {
        let (device, name) = (device(parent), parent.receive::<String>());
        let texture =
            Texture::create(&device, DESC, &named(name.clone(), HandleType::OpaqueWin32)).unwrap();
        let mut fence =
            BinaryFence::create(&device, &named(name + "/fence", HandleType::OpaqueWin32)).unwrap();
        fill(&texture, 4);
        fence.queue_signal().unwrap();
        let handle = texture.handle().unwrap();
        let allocation = &handle.native_memory().unwrap().allocations()[0];
        parent.send(allocation.size).send(allocation.memory_type.unwrap()).stay();
    };
    let import: fn(&mut Parent) = |parent| {
        let (device, name) = (device(parent), parent.receive::<String>());
        let (adapter, options) = (|| device.adapter().clone(), CreateOptions::same_adapter());
        let by_name = |name: &str| NativeHandle::named(HandleType::OpaqueWin32, name).unwrap();
        let mut allocation = NativeAllocation::new(by_name(&name), parent.receive());
        (allocation.memory_type, allocation.dedicated) = (Some(parent.receive()), true);

        let mut fence = BinaryFence::new(&device).unwrap();
        let mut import_fence = |name: &str| {
            let sync = NativeSync::new(SyncKind::BinaryFence, by_name(name));
            fence.import(
                &Handle::from_native_sync(sync, adapter(), &options)?,
                Permanence::Permanent,
            )
        };
        let unknown = import_fence(&format!("{name}/none")).unwrap_err();
        assert_eq!(
            (unknown.kind(), unknown.call()),
            (ErrorKind::InvalidHandle, Some("vkImportFenceWin32HandleKHR"))
        );
        import_fence(&format!("{name}/fence")).unwrap();
        fence.wait(LONG).unwrap();

        let memory = NativeMemory::new(vec![allocation]).unwrap();
        let handle = Handle::from_native_memory(DESC, memory, adapter(), &options).unwrap();
        let texture = Texture::import(&device, &handle).unwrap();
        assert_eq!(texture.route().taken, Route::Native);
        assert_filled(&texture, 4);
    };
    let (mut exporter, mut importer) = layered(export, import);
    importer.send(exporter.receive::<u64>()).send(exporter.receive::<u32>());
    importer.join();
}

#[cfg(windows)]
#[test]
fn memory_passes_by_each_type_of_handle_that_the_driver_exports() {
    use crossfence::Texture;

    const TYPES: [HandleType; 4] = [
        HandleType::OpaqueWin32,
        HandleType::OpaqueWin32Kmt,
        HandleType::D3d11Texture,
        HandleType::D3d11TextureKmt,
    ];
    let export: fn(&mut Parent) = |parent| {
        let (device, name) = (device(parent), parent.receive::<String>());
        let _held = TYPES.map(|it| {
            let texture =
                Texture::create(&device, DESC, &named(format!("{name}/{it}"), it)).unwrap();
            fill(&texture, it as u64);
            texture
        });
        let timeline = TimelineSemaphore::create(&device, &named(name, HandleType::OpaqueWin32Kmt));
        assert_eq!(timeline.unwrap_err().kind(), ErrorKind::Unsupported);
        parent.send("ready").stay();
    };
    let import: fn(&mut Parent) = |parent| {
        let (device, name) = (device(parent), parent.receive::<String>());
        parent.expect("open");
        for handle_type in TYPES {
            let handle = Handle::open(format!("{name}/{handle_type}")).unwrap();
            assert_eq!(handle.description().handle_type, Some(handle_type));
            let texture = Texture::import_by(&device, &handle, Route::Native).unwrap();
            assert_filled(&texture, handle_type as u64);
            let is_direct3d = TYPES[2..].contains(&handle_type);
            let refusal = device.acquire_keyed_mutex(&texture, 0, SHORT).err().map(|it| it.kind());
            assert_eq!(refusal == Some(ErrorKind::InvalidArgument), !is_direct3d, "{refusal:?}");
        }
    };
    let (mut exporter, mut importer) = layered(export, import);
    exporter.expect("ready");
    importer.send("open");
    importer.join();
}
