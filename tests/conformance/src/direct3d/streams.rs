//! A stream's type of handle, and frames whose handle keeps nothing alive.

use crossfence::{
    Api, Device, Directory, ErrorKind, HandleType, Mode, Receiver, ReceiverOptions, Route, Sender,
    SenderOptions,
};
use crossfence_d3d::D3d10Device;
use crossfence_testkit::{LONG, Parent, eventually, is_wine, skip, skip_part, unique_name};

use super::textures::KMT;
use super::{DESC, Stack, assert_fails, d3d11, device, vulkan_beside};
use crate::contents::{assert_filled, fill};
use crate::scenarios::attach;

/// Publishes a frame, and gives its type of handle and the route by which each receiver has it.
fn pass_frame(sender: &mut Sender, receivers: &mut [&mut Receiver]) -> (HandleType, Vec<Route>) {
    let frame = sender.acquire(LONG).unwrap();
    let handle_type = frame.texture().handle().unwrap().description().handle_type.unwrap();
    fill(frame.texture(), handle_type as u64);
    let number = frame.publish().unwrap();
    let route = |receiver: &mut &mut Receiver| {
        let frame = receiver.next(LONG).unwrap();
        assert_eq!(frame.number(), number);
        assert_filled(frame.texture(), handle_type as u64);
        frame.texture().route().taken
    };
    (handle_type, receivers.iter_mut().map(route).collect())
}

fn lossless() -> SenderOptions {
    SenderOptions::new().mode(Mode::Lossless)
}

#[test]
fn frames_have_kmt_values_only_while_a_receiver_needs_them() {
    Stack::Sharing.run(Api::D3d11, |parent| {
        use Route::{Copied, Native};
        let (eleven, ten, name) =
            (d3d11(parent), D3d10Device::new().unwrap(), unique_name("stream"));
        let nt = HandleType::D3d11Texture;
        let sender = &mut Sender::with_options(&eleven, &name, DESC, &lossless()).unwrap();
        let open = |device: &Device| Receiver::open(device, &name).unwrap();
        let vulkan = vulkan_beside(&eleven).filter(|vulkan| {
            is_wine() || Directory::probe(vulkan, &name).unwrap().memory_route.taken == Native
        });
        let mut new = open(&eleven);
        assert_eq!(pass_frame(sender, &mut [&mut new]), (nt, vec![Native]));

        assert_eq!(Directory::probe(&ten, &name).unwrap().memory_route.taken, Native);
        let mut old = open(&ten);
        assert_eq!(pass_frame(sender, &mut [&mut new, &mut old]), (KMT, vec![Native, Native]));

        let Some(vulkan) = vulkan else {
            skip_part("no Vulkan driver imports the textures of Direct3D's adapter");
            drop(old);
            eventually("the receiver is forgotten", || sender.receivers() == 1);
            assert_eq!(pass_frame(sender, &mut [&mut new]), (nt, vec![Native]));
            return;
        };
        // Vulkan keeps nothing alive that it has by a KMT value, and nobody loses a route to it.
        let mut other = open(&vulkan);
        assert_eq!(
            pass_frame(sender, &mut [&mut new, &mut old, &mut other]),
            (KMT, vec![Native, Native, Copied])
        );
        drop(old);
        eventually("the receiver is forgotten", || sender.receivers() == 2);
        assert_eq!(pass_frame(sender, &mut [&mut new, &mut other]), (nt, vec![Native, Native]));
        let mut old = open(&ten);
        assert_eq!(pass_frame(sender, &mut [&mut other, &mut old]), (nt, vec![Native, Copied]));
    });
}

#[test]
fn a_demanded_type_of_handle_is_kept() {
    Stack::Sharing.run(Api::D3d11, |parent| {
        let (eleven, ten, name) =
            (d3d11(parent), D3d10Device::new().unwrap(), unique_name("stream"));
        let options = lossless().handle_type(HandleType::D3d11Texture);
        let sender = &mut Sender::with_options(&eleven, &name, DESC, &options).unwrap();
        let native = ReceiverOptions::new().route(Route::Native);
        assert_fails(
            Receiver::with_options(&ten, &name, &native),
            ErrorKind::Unsupported,
            "NT handle",
        );
        let old = &mut Receiver::open(&ten, &name).unwrap();
        assert_eq!(pass_frame(sender, &mut [old]), (HandleType::D3d11Texture, vec![Route::Copied]));
        assert_fails(
            Sender::with_options(&ten, unique_name("stream"), DESC, &options),
            ErrorKind::Unsupported,
            "d3d11-texture",
        );
    });
}

#[test]
fn d3d11_is_told_how_a_vulkan_sender_can_reach_it() {
    Stack::Sharing.run(Api::D3d11, |parent| {
        let (eleven, name) = (d3d11(parent), unique_name("stream"));
        let Some(vulkan) = vulkan_beside(&eleven) else {
            skip("Direct3D's adapter has no Vulkan driver");
        };
        let _sender = Sender::new(&vulkan, &name, DESC).unwrap();
        let route = Directory::probe(&eleven, name).unwrap().memory_route;
        assert!(route.taken == Route::Copied && route.to_string().contains("allocator"), "{route}");
    });
}

/// Each frame is the first in its memory, and the sender ends without a flush.
#[test]
fn a_lossless_senders_last_kmt_frames_outlive_it() {
    let send: fn(&mut Parent) = |parent| {
        let (device, name) = (device(parent), parent.receive::<String>());
        let mut sender = Sender::with_options(&device, name, DESC, &lossless()).unwrap();
        sender.wait_for_receivers(1, LONG).unwrap();
        let frames = [1, 2, 3].map(|number| (number, sender.acquire(LONG).unwrap()));
        for (number, frame) in frames {
            fill(frame.texture(), number);
            frame.publish().unwrap();
        }
    };
    let receive: fn(&mut Parent) = |parent| {
        let mut receiver = attach(&device(parent), &parent.receive::<String>());
        let frames = [(); 3].map(|()| receiver.next(LONG).unwrap());
        parent.expect("the sender is gone");
        for frame in &frames {
            assert_eq!(frame.texture().handle().unwrap().description().handle_type, Some(KMT));
            assert_filled(frame.texture(), frame.number());
        }
    };
    let name = unique_name("stream");
    let [mut sender, mut receiver] =
        [send, receive].map(|role| Stack::Sharing.spawn(Api::D3d10, role));
    sender.send(&name);
    receiver.send(&name);
    sender.join();
    receiver.send("the sender is gone");
    receiver.join();
}

#[test]
fn a_kmt_value_is_not_trusted_once_its_sender_has_died() {
    let send: fn(&mut Parent) = |parent| {
        let (device, name) = (device(parent), parent.receive::<String>());
        let mut sender = Sender::new(&device, name, DESC).unwrap();
        sender.wait_for_receivers(1, LONG).unwrap();
        sender.acquire(LONG).unwrap().publish().unwrap();
        parent.send("published").stay();
    };
    let receive: fn(&mut Parent) = |parent| {
        let mut receiver = attach(&device(parent), &parent.receive::<String>());
        parent.send(receiver.memory_route().taken).expect("the sender is gone");
        assert_fails(receiver.next(LONG), ErrorKind::Abandoned, "died");
    };
    let name = unique_name("stream");
    let [mut sender, mut receiver] =
        [send, receive].map(|role| Stack::Sharing.spawn(Api::D3d10, role));
    sender.send(&name);
    receiver.send(&name).expect("native");
    sender.expect("published");
    sender.kill();
    receiver.send("the sender is gone");
    receiver.join();
}
