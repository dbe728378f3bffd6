//! The layer's objects are crossfence's, so a process with no Vulkan can use them.

use ash::vk;
use crossfence::{Buffer, CreateOptions, Device, Fence};
use crossfence_layer_rig::over_layer;
use crossfence_testkit::{LONG, Parent, Peer, assert_same_bytes, noise};

use crate::kit::os::{self, Handle};
use crate::kit::{Gpu, Kind, Memory, Permanence, Resource, Sync, replacing_the_driver};

fn unpack(token: String) -> crossfence::Handle {
    let packed = Handle::receive(&token);
    crossfence::Handle::unpack(packed.borrow()).unwrap()
}

fn vulkan_side(parent: &mut Parent) {
    os::open_mailbox();
    let gpu = Gpu::first();
    let host: u32 = parent.receive();
    let buffer = Resource::new(&gpu, false, os::OPAQUE.bit);
    let memory = Memory::exportable(&buffer, os::OPAQUE, false);
    let [timeline, fence] = [Kind::Timeline, Kind::Fence].map(|kind| Sync::opaque(&gpu, kind));
    for handle in [memory.export(), timeline.export(), fence.export()] {
        parent.send(handle.send(host));
    }
    let contents = buffer.bind(memory);

    timeline.signal_after(&[contents.writing(&noise(Resource::LEN, 1))], 10).unwrap();
    timeline.wait_before(&[contents.reading()], 20).unwrap();
    fence.signal_after(&[], 0).unwrap();
    assert_eq!(fence.host_wait(0, crate::kit::SHORT), Err(vk::Result::TIMEOUT));
    parent.send("held");
    gpu.finish();
    assert_same_bytes(&contents.staged(), &noise(Resource::LEN, 2), "what the host wrote");

    parent.expect("seen");
    fence.reset();
    parent.send("reset");
    fence.host_wait(0, crate::kit::LONG).unwrap();

    let packed = Handle::receive(&parent.receive::<String>());
    assert_eq!(Sync::imported(&gpu, Kind::Timeline, &packed, Permanence::Permanent).value(), 77);
}

#[test]
fn a_process_without_vulkan_waits_and_signals() {
    os::open_mailbox();
    let configure = |command: &mut _| {
        replacing_the_driver(command);
        over_layer(command);
    };
    let mut peer = Peer::spawn_with(configure, vulkan_side);
    peer.send(std::process::id());
    let buffer = Buffer::import(&Device::cpu(), &unpack(peer.receive())).unwrap();
    let [timeline, fence] = [(); 2].map(|()| Fence::import(&unpack(peer.receive())).unwrap());

    assert_eq!(timeline.wait(10, LONG).unwrap(), 10);
    let (memory, mut found) = (buffer.host_memory().unwrap(), vec![0; Resource::LEN]);
    memory.read_at(0, &mut found).unwrap();
    assert_same_bytes(&found, &noise(Resource::LEN, 1), "what the queue wrote");
    peer.expect("held");
    memory.write_at(0, &noise(Resource::LEN, 2)).unwrap();
    timeline.signal(20).unwrap();

    // A binary payload is signalled while its value is odd.
    assert_eq!(fence.wait(1, LONG).unwrap(), 1);
    peer.send("seen").expect("reset");
    assert_eq!(fence.value(), 2);
    fence.signal(3).unwrap();

    let own = Fence::create(&CreateOptions::any_adapter()).unwrap();
    own.signal(77).unwrap();
    let token = Handle::new(own.handle().unwrap().pack().unwrap()).send(peer.id());
    peer.send(token);
    peer.join();
}
