//! Sync files: Vulkan's, and those of a dma-buf's implicit fences.

use std::fs::File;
use std::thread;

use crossfence::{
    Access, Adapter, BufferDesc, CreateOptions, Device, DeviceFence, ErrorKind, Format, Handle,
    HandleType, NativeHandle, NativeSync, Result, Route, Sharing, SyncKind, Texture, TextureDesc,
};
use crossfence_testkit::{LONG, Peer, SHORT, unique_name};
use crossfence_vulkan::{BinaryFence, BinarySemaphore, Permanence};
use rustix::event::{EventfdFlags, PollFlags, eventfd};

use crate::contents::{assert_filled, fill};
use crate::devices;
use crate::export::LINEAR;
use crate::import::wrap;
use crate::kernel::{Udmabuf, Use, while_busy};

const TIMEOUT: Option<ErrorKind> = Some(ErrorKind::Timeout);
const INVALID_STATE: Option<ErrorKind> = Some(ErrorKind::InvalidState);

fn failure<T>(result: Result<T>) -> Option<ErrorKind> {
    result.err().map(|error| error.kind())
}

fn sync_files() -> CreateOptions {
    CreateOptions::same_adapter().handle_type(HandleType::SyncFd)
}

/// The sync file under a name, as a stranger's.
fn publish(file: NativeHandle) -> (Handle, String) {
    let (name, sync) = (unique_name("sync"), NativeSync::new(SyncKind::BinaryFence, file));
    let options = CreateOptions::any_adapter().name(&name);
    (Handle::from_native_sync(sync, Adapter::new("decoder"), &options).unwrap(), name)
}

fn republish(handle: &Handle) -> (Handle, String) {
    publish(handle.native_sync().unwrap().handle.try_clone().unwrap())
}

fn dma_buf() -> (Udmabuf, Handle) {
    let buffer = Udmabuf::new(&[0; 4096]);
    let handle = wrap(BufferDesc::new(4096), LINEAR, [(buffer.fd(), 0, 0)]).unwrap();
    (buffer, handle)
}

#[test]
fn a_process_with_no_vulkan_waits_for_the_sync_file_of_a_frame() {
    devices::require();
    let mut reader = Peer::spawn(|parent| {
        let texture = Texture::open(&Device::cpu(), parent.receive::<String>()).unwrap();
        assert_eq!(texture.route().taken, Route::Native);
        for seed in 1..=4 {
            Handle::open(parent.receive::<String>()).unwrap().wait_sync_file(LONG).unwrap();
            assert_filled(&texture, seed);
            parent.send("checked");
        }
    });
    let (device, name) = (devices::vulkan(), unique_name("frame"));
    let options = CreateOptions::any_adapter().dma_buf(&[LINEAR]).name(&name);
    let texture = Texture::create(&device, TextureDesc::new(50, 30, Format::Rgba8), &options);
    let (texture, _) = (texture.unwrap(), reader.send(name));
    let mut fence = BinaryFence::create(&device, &sync_files()).unwrap();
    let gate = DeviceFence::create(&device, &CreateOptions::new(Sharing::Unshared)).unwrap();
    for seed in 1..=4 {
        // The frame stands behind a host fence, which opens at some time around the export.
        let turn = texture.acquire(Access::ReadWrite).unwrap();
        gate.queue_wait(seed).unwrap();
        fill(&texture, seed);
        turn.release().unwrap();
        // A new one, as the layer overlooks an export once it has seen the signal finish.
        let mut semaphore = BinarySemaphore::create(&device, &sync_files()).unwrap();
        let by_fence = seed % 2 == 0;
        if by_fence { fence.queue_signal() } else { semaphore.queue_signal() }.unwrap();
        let file = thread::scope(|scope| {
            let export = scope.spawn(|| if by_fence { fence.export() } else { semaphore.export() });
            assert_eq!(failure(device.finish(SHORT)), TIMEOUT);
            assert!(!export.is_finished(), "a sync file was made before its work could start");
            gate.signal(seed).unwrap();
            export.join().unwrap().unwrap()
        });
        let (_held, name) = republish(&file);
        reader.send(name).expect("checked");
        device.finish(LONG).unwrap();
    }
    reader.join();
}

#[test]
fn an_export_needs_a_signal_and_takes_it() {
    devices::require();
    let device = devices::vulkan();
    let mut fence = BinaryFence::create(&device, &sync_files()).unwrap();
    let mut semaphore = BinarySemaphore::create(&device, &sync_files()).unwrap();
    for _ in 0..2 {
        assert_eq!(failure(fence.export()), INVALID_STATE);
        fence.queue_signal().unwrap();
        fence.wait(LONG).unwrap();
        let of_fence = fence.export().unwrap();
        assert!(!fence.is_signalled().unwrap(), "the export did not reset the fence");

        assert_eq!(failure(semaphore.export()), INVALID_STATE);
        semaphore.queue_signal().unwrap();
        let of_semaphore = semaphore.export().unwrap();
        assert_eq!(failure(semaphore.queue_wait()), INVALID_STATE);
        device.finish(LONG).unwrap();

        // Either kind takes the other's, and has its own payload again afterwards.
        fence.import(&of_semaphore, Permanence::Temporary).unwrap();
        fence.wait(LONG).unwrap();
        fence.reset().unwrap();
        semaphore.import(&of_fence, Permanence::Temporary).unwrap();
        assert_eq!(failure(semaphore.queue_signal()), INVALID_STATE);
        semaphore.queue_wait().unwrap();
        device.finish(LONG).unwrap();
    }
}

#[test]
fn a_strangers_pending_sync_file_holds_back_a_fence_a_queue_and_the_cpu() {
    devices::require();
    let mut waiter = Peer::spawn(|parent| {
        let device = devices::vulkan();
        parent.send("ready");
        loop {
            let file = Handle::open(parent.receive::<String>()).unwrap();
            let mut fences = [(); 2].map(|()| BinaryFence::new(&device).unwrap());
            let mut semaphore = BinarySemaphore::new(&device).unwrap();
            let for_good = fences[0].import(&file, Permanence::Permanent);
            assert_eq!(failure(for_good), Some(ErrorKind::InvalidArgument));
            fences.iter_mut().for_each(|it| it.import(&file, Permanence::Temporary).unwrap());
            assert_eq!(failure(fences[0].queue_signal()), INVALID_STATE);
            semaphore.import(&file, Permanence::Temporary).unwrap();
            semaphore.queue_wait().unwrap();
            let waits = [fences[0].wait(SHORT), device.finish(SHORT), file.wait_sync_file(SHORT)];
            parent.send(waits.map(failure) == [TIMEOUT; 3]);

            fences[0].wait(LONG).unwrap();
            device.finish(LONG).unwrap();
            // Each import is a copy: a reset reaches neither the other one nor the file.
            fences[0].reset().unwrap();
            assert_eq!(fences.each_ref().map(|it| it.is_signalled().unwrap()), [false, true]);
            file.wait_sync_file(SHORT).unwrap();
        }
    });
    let (buffer, handle) = dma_buf();
    waiter.expect("ready");
    assert!(while_busy(&buffer, Use::Writing, || {
        let (_held, name) = republish(&handle.export_sync_file(Access::Read).unwrap());
        waiter.send(name).receive::<bool>()
    }));
    // The driver itself takes -1, and only the queue may still be on its way.
    let (_held, name) = publish(NativeHandle::signalled());
    assert!(!waiter.send(&name).receive::<bool>());
    assert!(!waiter.send(&name).receive::<bool>());
}

#[test]
fn implicit_fences_tell_readers_from_writers_both_ways() {
    devices::require();
    let ((busy, busy_handle), (other, other_handle)) = (dma_buf(), dma_buf());
    let planes = [(other.fd(), 0, 16), (busy.fd(), 0, 16)];
    let both = wrap(TextureDesc::new(16, 16, Format::Nv12), LINEAR, planes).unwrap();
    let waits = |handle: &Handle| {
        [Access::Read, Access::ReadWrite]
            .map(|access| failure(handle.export_sync_file(access).unwrap().wait_sync_file(SHORT)))
    };
    for handle in [&busy_handle, &both] {
        assert_eq!(while_busy(&busy, Use::Writing, || waits(handle)), [TIMEOUT, TIMEOUT]);
        assert_eq!(while_busy(&busy, Use::Reading, || waits(handle)), [None, TIMEOUT]);
        assert_eq!(waits(handle), [None, None]);
    }

    let readiness = || [PollFlags::IN, PollFlags::OUT].map(|flags| other.is_ready(flags));
    for (access, expected) in [(Access::Read, [true, false]), (Access::ReadWrite, [false, false])] {
        let seen = while_busy(&busy, Use::Writing, || {
            let pending = busy_handle.export_sync_file(Access::Read).unwrap();
            other_handle.import_sync_file(&pending, access).unwrap();
            readiness()
        });
        assert_eq!(seen, expected);
        assert_eq!(readiness(), [true, true]);
    }
    other_handle.import_sync_file(&publish(NativeHandle::signalled()).0, Access::Read).unwrap();
    assert_eq!(readiness(), [true, true]);
}

#[test]
fn the_cpu_device_waits_for_a_dma_bufs_writer() {
    devices::require();
    let (buffer, handle) = dma_buf();
    let mapped = crossfence::Buffer::import(&Device::cpu(), &handle).unwrap();
    thread::scope(|scope| {
        let has_read_early = while_busy(&buffer, Use::Writing, || {
            let (done, reads) = std::sync::mpsc::channel();
            let mapped = &mapped;
            scope.spawn(move || _ = done.send(mapped.to_vec().unwrap()));
            reads.recv_timeout(SHORT * 30).is_ok()
        });
        assert!(!has_read_early);
    });
}

#[test]
fn nothing_else_passes_for_a_sync_file() {
    devices::require();
    let (buffer, handle) = dma_buf();
    let never_ready = eventfd(0, EventfdFlags::CLOEXEC).unwrap();
    for fd in [never_ready, buffer.fd(), File::open("/dev/null").unwrap().into()] {
        let refused = NativeHandle::new(HandleType::SyncFd, fd);
        assert_eq!(failure(refused), Some(ErrorKind::InvalidHandle));
    }
    let (signalled, _) = publish(NativeHandle::signalled());
    signalled.wait_sync_file(std::time::Duration::ZERO).unwrap();
    for misuse in [
        handle.wait_sync_file(SHORT),
        handle.import_sync_file(&handle, Access::Read),
        signalled.import_sync_file(&signalled, Access::Read),
        signalled.export_sync_file(Access::Read).map(drop),
    ] {
        assert_eq!(failure(misuse), Some(ErrorKind::InvalidHandle));
    }
}
