//! Streams whose frames are someone else's dma-bufs.

use std::collections::HashSet;
use std::hash::{DefaultHasher, Hasher};
use std::os::fd::AsFd;
use std::sync::{Arc, Mutex, PoisonError};

use crossfence::{
    Access, Api, Device, ErrorKind, Format, Frame, FrameSlot, Handle, Layout, PublishOptions,
    Receiver, Result, Route, Sender, TextureDesc,
};
use crossfence_testkit::{LONG, Parent, Peer, SHORT, assert_same_bytes, unique_name};
use rustix::fs::OFlags;

use crate::camera::Camera;
use crate::contents::pixels;
use crate::devices::{self, SIDES};
use crate::export::{LINEAR, TILED};
use crate::import::wrap;
use crate::kernel::{Udmabuf, Use, while_busy};

/// There is one camera, and it has one owner at a time.
static CAMERA: Mutex<()> = Mutex::new(());

fn hash(bytes: &[u8]) -> u64 {
    let mut hasher = DefaultHasher::new();
    hasher.write(bytes);
    hasher.finish()
}

fn inode(file: impl AsFd) -> u64 {
    rustix::fs::fstat(file).unwrap().st_ino
}

/// What a receiver found in a frame.
#[derive(Debug, PartialEq)]
struct Seen {
    number: u64,
    hash: u64,
    route: Route,
    /// That of the frame's dma-buf, or 0 for a copy.
    inode: u64,
}

struct Consumer(Peer);

impl Consumer {
    fn attach(side: &str, name: &str) -> Self {
        let mut peer = Peer::spawn(consume);
        peer.send(side).send(name).expect("attached");
        Self(peer)
    }

    /// `order` is "take", "hold", or "again" for the frame that it held first.
    fn ask(&mut self, order: &str) -> Seen {
        let peer = self.0.send(order);
        Seen {
            number: peer.receive(),
            hash: peer.receive(),
            route: peer.receive(),
            inode: peer.receive(),
        }
    }
}

fn consume(parent: &mut Parent) {
    let device = devices::open(&parent.receive::<String>());
    let name: String = parent.receive();
    let options = crossfence::ReceiverOptions::new().max_frames(8);
    let mut receiver = Receiver::with_options(&device, name, &options).unwrap();
    parent.send("attached");
    let mut held = Vec::new();
    loop {
        match parent.receive::<String>().as_str() {
            "again" => report(parent, &device, &held.remove(0)),
            "poll" => _ = parent.send(receiver.next(SHORT).is_ok()),
            order => {
                let frame = receiver.next(LONG).unwrap();
                report(parent, &device, &frame);
                held.extend((order == "hold").then_some(frame));
            }
        }
    }
}

fn report(parent: &mut Parent, device: &Device, frame: &Frame) {
    let texture = frame.texture();
    let handle = texture.handle().unwrap();
    let dma_buf = handle.native_memory().map(|it| it.allocations()[0].handle.object().unwrap());
    let packed = texture.to_vec().unwrap();
    assert_eq!(texture.host_memory().is_some(), device.api() == Api::Cpu);
    if let Some(memory) = texture.host_memory() {
        let mut lent = vec![0; packed.len()];
        memory.read_into(&mut lent, &Layout::packed(texture.desc())).unwrap();
        assert_same_bytes(&lent, &packed, "what the CPU device lends");
    }
    parent.send(frame.number()).send(hash(&packed));
    parent.send(texture.route().taken).send(dma_buf.map_or(0, inode));
}

/// A capture program: it publishes each buffer, and queues it again when it is told that it is free.
struct Capture {
    name: String,
    sender: Sender,
    camera: Arc<Camera>,
    slots: Vec<FrameSlot>,
}

impl Capture {
    fn start(side: &str, access: OFlags) -> Self {
        let camera = Arc::new(Camera::start(4, access));
        let name = unique_name("camera");
        let mut sender = Sender::new(&devices::open(side), &name, Camera::DESC).unwrap();
        let chroma = camera.stride * u64::from(Camera::DESC.height);
        let register = |buffer: &std::os::fd::OwnedFd| {
            let planes = [0, chroma].map(|at| (buffer.try_clone().unwrap(), at, camera.stride));
            sender.register(&wrap(Camera::DESC, LINEAR, planes).unwrap()).unwrap()
        };
        let slots = camera.buffers.iter().map(register).collect();
        Self { name, sender, camera, slots }
    }

    /// Publishes the camera's next frame, and gives what a receiver sees if it gets that in place.
    fn publish(&mut self) -> Seen {
        let index = self.camera.dequeue();
        let hash = hash(&self.camera.picture(index));
        let slot = &self.slots[index];
        let number = self.sender.publish(slot, &PublishOptions::new(), LONG).unwrap();
        let camera = Arc::downgrade(&self.camera);
        slot.on_free(move || camera.upgrade().iter().for_each(|it| it.queue(index))).unwrap();
        Seen { number, hash, route: Route::Native, inode: inode(&self.camera.buffers[index]) }
    }
}

fn as_copy(seen: Seen) -> Seen {
    Seen { route: Route::Copied, inode: 0, ..seen }
}

#[test]
fn a_cameras_own_buffers_reach_vulkan_and_the_cpu_and_come_back() {
    devices::require();
    let _camera = CAMERA.lock().unwrap_or_else(PoisonError::into_inner);
    for side in SIDES {
        let mut capture = Capture::start(side, OFlags::RDWR);
        let mut consumers = SIDES.map(|side| Consumer::attach(side, &capture.name));
        let mut pictures = HashSet::new();
        // Four buffers carry twelve pictures only if they come back.
        for _ in 0..12 {
            let sent = capture.publish();
            for consumer in &mut consumers {
                assert_eq!(consumer.ask("take"), sent, "from {side}");
            }
            pictures.insert(sent.hash);
        }
        assert_eq!(pictures.len(), 12);
    }
}

#[test]
fn a_frozen_receiver_does_not_stall_the_camera() {
    devices::require();
    let _camera = CAMERA.lock().unwrap_or_else(PoisonError::into_inner);
    for (side, other) in [("cpu", "vulkan"), ("vulkan", "cpu")] {
        let mut capture = Capture::start(side, OFlags::RDWR);
        let mut frozen = Consumer::attach(other, &capture.name);
        let held = [(); 3].map(|()| {
            let sent = capture.publish();
            assert_eq!(frozen.ask("hold"), sent);
            sent
        });
        frozen.0.freeze();

        // The camera has one buffer left, so its frames go out as copies.
        let mut live = Consumer::attach(side, &capture.name);
        for _ in 0..6 {
            let sent = capture.publish();
            capture.sender.flush(LONG).unwrap();
            assert_eq!(live.ask("take"), as_copy(sent), "from {side}");
        }

        frozen.0.thaw();
        held.into_iter().for_each(|sent| assert_eq!(frozen.ask("again"), sent));
        // A GPU gives a frame back a little after its user does.
        crossfence_testkit::eventually("frames go in place again", || {
            let sent = capture.publish();
            capture.sender.flush(LONG).unwrap();
            live.ask("take") == sent
        });
    }
}

/// V4L2 exports read-only unless asked. lavapipe cannot import that, and gets the CPU's copy.
#[test]
fn each_receiver_takes_the_best_route_that_it_has_for_read_only_buffers() {
    devices::require();
    let _camera = CAMERA.lock().unwrap_or_else(PoisonError::into_inner);
    let mut capture = Capture::start("cpu", OFlags::RDONLY);
    let [mut cpu, mut vulkan] = SIDES.map(|side| Consumer::attach(side, &capture.name));
    for _ in 0..6 {
        let sent = capture.publish();
        assert_eq!(cpu.ask("take"), sent);
        let seen = vulkan.ask("take");
        assert_eq!((seen.number, seen.hash, seen.inode), (sent.number, sent.hash, 0));
        assert_ne!(seen.route, Route::Native);
    }
}

const DESC: TextureDesc = TextureDesc::new(64, 32, Format::Rgba8);

fn decoded(seed: u64) -> (Udmabuf, Handle) {
    let buffer = Udmabuf::new(&pixels(DESC, seed));
    let handle = wrap(DESC, LINEAR, [(buffer.fd(), 0, 256)]).unwrap();
    (buffer, handle)
}

#[test]
fn a_frame_waits_for_its_sync_file_and_for_its_own_implicit_fence() {
    devices::require();
    let name = unique_name("decoder");
    let mut sender = Sender::new(&devices::open("cpu"), &name, DESC).unwrap();
    let frames = [1, 2].map(decoded);
    let slots = frames.each_ref().map(|(_, handle)| sender.register(handle).unwrap());
    let mut consumer = Consumer::attach("vulkan", &name);
    let (busy, busy_handle) = &frames[0];
    for (index, has_sync_file) in [(0, false), (1, true)] {
        let was_early = while_busy(busy, Use::Writing, || {
            let sync_file = busy_handle.export_sync_file(Access::Read).unwrap();
            let mut options = PublishOptions::new();
            if has_sync_file {
                options = options.after_sync_file(&sync_file);
            }
            sender.publish(&slots[index], &options, LONG).unwrap();
            consumer.0.send("poll").receive::<bool>()
        });
        assert!(!was_early, "a frame came before its fence");
        let seen = consumer.ask("take");
        assert_eq!(seen.hash, hash(&pixels(DESC, index as u64 + 1)));
        assert_eq!(seen.inode, inode(frames[index].0.fd()));
    }
}

/// Such a receiver worked with this sender when that still copied its frames.
#[test]
fn a_receiver_that_demands_mapped_gets_copies() {
    devices::require();
    let name = unique_name("decoder");
    let mut sender = Sender::new(&devices::open("cpu"), &name, DESC).unwrap();
    let frames = [1, 2].map(decoded);
    let slots = frames.each_ref().map(|(_, handle)| sender.register(handle).unwrap());
    sender.publish(&slots[0], &PublishOptions::new(), LONG).unwrap();
    let mut peer = Peer::spawn(|parent| {
        let name: String = parent.receive();
        let options = crossfence::ReceiverOptions::new().route(Route::Mapped);
        let mut receiver = Receiver::with_options(&Device::cpu(), name, &options).unwrap();
        let frame = receiver.next(LONG).unwrap();
        assert_eq!(frame.texture().route().taken, Route::Copied);
        assert_same_bytes(&frame.texture().to_vec().unwrap(), &pixels(DESC, 1), "the copy");
    });
    peer.send(&name);
    peer.join();
}

#[test]
fn a_false_dma_buf_is_refused_with_its_cause_and_the_stream_goes_on() {
    devices::require();
    for side in SIDES {
        let name = unique_name("decoder");
        let mut sender = Sender::new(&devices::open(side), &name, DESC).unwrap();
        let frames = [1, 2].map(decoded);
        let slots = frames.each_ref().map(|(_, handle)| sender.register(handle).unwrap());
        let mut consumer = Consumer::attach("cpu", &name);
        let taller = TextureDesc::new(64, 33, Format::Rgba8);
        let shorter = TextureDesc::new(64, 31, Format::Rgba8);
        let cases = [
            (taller, LINEAR, 0, 256, "past the end"),
            (shorter, LINEAR, 0, 256, "the stream carries"),
            (DESC, LINEAR, 256, 256, "past the end"),
            (DESC, LINEAR, u64::MAX, 256, "beyond what drivers can address"),
            (DESC, LINEAR, 0, 252, "stride"),
            (DESC, LINEAR, 0, 320, "past the end"),
            (DESC, TILED, 0, 256, "modifier"),
        ];
        for (index, (desc, modifier, offset, stride, cause)) in cases.into_iter().enumerate() {
            let planes = [(frames[0].0.fd(), offset, stride)];
            let registered: Result<_> =
                wrap(desc, modifier, planes).and_then(|handle| sender.register(&handle));
            let error = registered.unwrap_err();
            assert!(error.to_string().contains(cause), "{side}, case {index}: {error}");
            assert_ne!(error.kind(), ErrorKind::Other);

            slots[index % 2].wait_free(LONG).unwrap();
            sender.publish(&slots[index % 2], &PublishOptions::new(), LONG).unwrap();
            assert_eq!(consumer.ask("take").hash, hash(&pixels(DESC, index as u64 % 2 + 1)));
        }
    }
}
