//! Streams whose frames are dma-bufs.

use std::sync::Arc;

use crossfence::internal::backend::{Allocation, Backend, DeviceExt, ExportRequest, Submission};
use crossfence::{
    Adapter, Api, Device, ErrorKind, Format, Mode, NativeAllocation, NativeMemory, PlaneLayout,
    Receiver, ResourceDesc, Result, Route, Sender, SenderOptions, TextureDesc,
};
use crossfence_testkit::{LONG, Parent, Peer, unique_name};

use crate::contents::{assert_filled, fill};
use crate::devices::{self, SIDES};
use crate::export::{LINEAR, TILED};

/// More than a ring starts with.
const FRAMES: u64 = 5;

/// Checks every frame, and tells its routes.
fn receive(parent: &mut Parent) {
    let device = devices::open(&parent.receive::<String>());
    let mut receiver = Receiver::open(&device, parent.receive::<String>()).unwrap();
    parent.send("attached");
    for number in 1.. {
        let frame = match receiver.next(LONG * 2) {
            Err(error) if error.kind() == ErrorKind::Ended => return,
            frame => frame.unwrap(),
        };
        assert_eq!(frame.number(), number);
        assert_filled(frame.texture(), number);
        // lavapipe shares memory and no timeline, so synchronisation falls back alone.
        assert_eq!(receiver.sync_route().taken, Route::Mapped);
        parent.send(receiver.memory_route());
    }
}

/// Sends frames of each format in turn to both sides, whose routes must start as given.
fn send(device: &Device, stages: &[(Format, &str)]) {
    let (name, desc) = (unique_name("stream"), |format| TextureDesc::new(50, 30, format));
    let options = SenderOptions::new().mode(Mode::Lossless).dma_buf(&[TILED, LINEAR]);
    let mut sender = Sender::with_options(device, &name, desc(stages[0].0), &options).unwrap();
    let mut receivers = SIDES.map(|side| {
        let mut peer = Peer::spawn(receive);
        peer.send(side).send(&name).expect("attached");
        peer
    });
    let mut number = 0;
    for &(format, route) in stages {
        sender.set_desc(desc(format)).unwrap();
        for _ in 0..FRAMES {
            let frame = sender.acquire(LONG).unwrap();
            number += 1;
            fill(frame.texture(), number);
            frame.publish().unwrap();
        }
        for receiver in &mut receivers {
            for _ in 0..FRAMES {
                let taken: String = receiver.receive();
                assert!(taken.starts_with(route), "{format} came by {taken}");
            }
        }
    }
    drop(sender);
    receivers.into_iter().for_each(Peer::join);
}

#[test]
fn frames_reach_vulkan_and_the_cpu_in_place() {
    devices::require();
    send(&devices::vulkan(), &[(Format::Rgba8, "native"), (Format::Nv12, "native")]);
}

/// lavapipe has no tiling. This calls its BGRA8 dma-bufs tiled, which no receiver can import.
struct TilesBgra(Device);

impl Backend for TilesBgra {
    fn api(&self) -> Api {
        self.0.api()
    }

    fn adapter(&self) -> &Adapter {
        self.0.adapter()
    }

    fn create_local(&self, desc: &ResourceDesc) -> Result<Box<dyn Allocation>> {
        self.0.backend().create_local(desc)
    }

    fn submit(&self, submission: Submission<'_>) -> Result<()> {
        self.0.backend().submit(submission)
    }

    fn create_native(
        &self,
        desc: &ResourceDesc,
        request: &ExportRequest<'_>,
    ) -> Result<(Box<dyn Allocation>, NativeMemory)> {
        let is_bgra = matches!(desc, ResourceDesc::Texture(it) if it.format == Format::Bgra8);
        let modifier = if is_bgra { TILED } else { LINEAR };
        assert!(request.modifiers.contains(&modifier));
        let linear = ExportRequest { modifiers: &[LINEAR], ..*request };
        let (allocation, memory) = self.0.backend().create_native(desc, &linear)?;
        let plane = |&NativeAllocation { ref handle, offset, stride, .. }| {
            (handle.try_clone().unwrap().into_object().unwrap(), PlaneLayout { offset, stride })
        };
        Ok((allocation, NativeMemory::dma_buf(modifier, memory.allocations().iter().map(plane))?))
    }
}

#[test]
fn a_receiver_that_lacks_the_modifier_gets_every_frame_by_a_copy() {
    devices::require();
    let device = Device::from_backend(Arc::new(TilesBgra(devices::vulkan().into())));
    send(&device, &[(Format::Bgra8, "copied; not native: the ")]);
    let (native, copied) = ((Format::Rgba8, "native"), (Format::Bgra8, "copied"));
    send(&device, &[native, copied, native]);
}
