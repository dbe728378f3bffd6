//! The other side of the programs that have a device of their own.

use std::process::Command;

use crossfence::{
    Buffer, Device, Directory, ErrorKind, Handle, HandleType, Receiver, Route, Texture,
};
use crossfence_testkit::{LONG, Parent, Peer, assert_same_bytes, eventually, unique_name};

use crate::program::{BUFFER, Program, Stage, pattern};
use crate::system;

/// Runs a sender example, and receives it in a third process by `route`. Gives what it printed.
pub fn receive_example(mut command: Command, route: Route) -> String {
    let name = unique_name("c");
    let program = Program::start(command.arg(&name));
    eventually("the example has its name", || Directory::inspect(&name).is_ok());
    let mut peer = system::spawn_peer(check_frames);
    peer.send(&name).send(route);
    peer.join();
    let output = program.end();
    assert!(output.contains("memory is native"), "{output}");
    output
}

fn check_frames(parent: &mut Parent) {
    let (name, route): (String, Route) = (parent.receive(), parent.receive());
    let adapter = Directory::inspect(&name).unwrap().description.adapter.unwrap();
    let device = if route == Route::Native { system::device_on(&adapter) } else { Device::cpu() };
    let mut receiver = Receiver::open(&device, name).unwrap();
    for step in 1..=16 {
        let frame = receiver.next(LONG).unwrap();
        assert_eq!((frame.number(), receiver.memory_route().taken), (step.into(), route));
        let expected = [step * 15, 102, 204, 255].repeat(640 * 360);
        assert_same_bytes(&frame.texture().to_vec().unwrap(), &expected, "a frame");
    }
    assert_eq!(receiver.next(LONG).unwrap_err().kind(), ErrorKind::Ended);
}

/// Receives a scene's one frame of a driver's memory in two more processes: in place on its adapter,
/// and as a copy on the CPU. Gives what the scene printed.
pub fn receive_driver_frames(mut stage: Stage, handle_type: HandleType) -> String {
    let program = stage.start();
    stage.wait_for(1);
    let peers = [Route::Native, Route::Copied].map(|route| {
        let mut peer = system::spawn_peer(check_driver_frame);
        peer.send(stage.name("stream")).send(route).send(handle_type);
        peer
    });
    peers.into_iter().for_each(Peer::join);
    program.end()
}

fn check_driver_frame(parent: &mut Parent) {
    let name: String = parent.receive();
    let route: Route = parent.receive();
    let handle_type: String = parent.receive();
    let adapter = Directory::inspect(&name).unwrap().description.adapter.unwrap();
    let device = if route == Route::Native { system::device_on(&adapter) } else { Device::cpu() };
    let mut receiver = Receiver::open(&device, name).unwrap();
    let frame = receiver.next(LONG).unwrap();
    assert_eq!(receiver.memory_route().taken, route, "{}", receiver.memory_route());
    assert_same_bytes(&frame.texture().to_vec().unwrap(), &pattern(1), "the frame");
    if route == Route::Native {
        let found = frame.texture().handle().unwrap().description().handle_type;
        assert_eq!(found.unwrap().to_string(), handle_type);
    }
}

/// Fills a buffer once the scene waits for it, and expects the same bytes in the scene's texture.
/// Gives what the scene printed.
pub fn answer_scene(mut stage: Stage) -> String {
    let buffer = Buffer::create(&Device::cpu(), BUFFER, &stage.named("buffer")).unwrap();
    let program = stage.start();
    stage.wait_for(1);
    buffer.write(&pattern(1)).unwrap();
    stage.reach(2);
    stage.wait_for(3);
    let mut peer = system::spawn_peer(|parent| {
        let handle = Handle::open(parent.receive::<String>()).unwrap();
        let device = system::device_on(handle.adapter().unwrap());
        let texture = Texture::import(&device, &handle).unwrap();
        assert_eq!(texture.route().taken, Route::Native);
        assert_same_bytes(&texture.to_vec().unwrap(), &pattern(1), "the answer");
    });
    peer.send(stage.name("answer"));
    peer.join();
    stage.reach(4);
    program.end()
}
