//! Many processes create one name at the same moment.

use std::any::Any;

use crossfence::{
    CreateOptions, Device, ErrorKind, Fence, Format, Handle, Receiver, Result, Sender, TextureDesc,
};
use crossfence_testkit::{LONG, Parent, Peer, unique_name};

use crate::folder::Folder;

const RACERS: usize = 64;
const GATE_VARIABLE: &str = "CROSSFENCE_TEST_GATE";

/// Creates an object that tells its creator's `mark` to whoever opens it.
fn create(is_stream: bool, name: &str, mark: u32) -> Result<Box<dyn Any>> {
    if is_stream {
        let desc = TextureDesc::new(mark, 1, Format::R8);
        return Ok(Box::new(Sender::new(&Device::cpu(), name, desc)?));
    }
    let fence = Fence::create(&CreateOptions::any_adapter().name(name))?;
    fence.signal(mark.into())?;
    Ok(Box::new(fence))
}

fn read_mark(is_stream: bool, name: &str) -> u64 {
    match is_stream {
        true => Receiver::open(&Device::cpu(), name).unwrap().desc().width.into(),
        false => Fence::open(name).unwrap().value(),
    }
}

fn racer(parent: &mut Parent) {
    let gate = Handle::inherit(&std::env::var(GATE_VARIABLE).unwrap()).unwrap();
    let gate = Fence::import(&gate).unwrap();
    let mut won = Vec::new();
    loop {
        let (name, is_stream): (String, bool) = (parent.receive(), parent.receive());
        let (mark, round) = (parent.receive(), gate.value() + 1);
        if mark == 0 {
            parent.send(read_mark(is_stream, &name));
            continue;
        }
        parent.send("set");
        gate.wait(round, LONG * 2).unwrap();
        let created = create(is_stream, &name, mark);
        if let Err(error) = &created {
            assert_eq!(error.kind(), ErrorKind::NameTaken, "{error}");
        }
        parent.send(created.is_ok());
        won.extend(created);
    }
}

#[test]
fn of_64_creators_one_wins_also_over_a_stale_entry() {
    let (folder, gate) = (Folder::create(), Fence::create(&CreateOptions::any_adapter()).unwrap());
    let spawn = || {
        let configure = |command: &mut std::process::Command| {
            folder.serve(command);
            let bequest = gate.handle().unwrap().bequeath(command).unwrap();
            command.env(GATE_VARIABLE, bequest.token());
            bequest
        };
        Peer::spawn_with(configure, racer)
    };
    let (mut judge, mut racers) = (spawn(), Vec::new());
    for prefix in [r"Local\", r"Global\"] {
        let name = format!("{prefix}{}", unique_name("race"));
        // Each kind over the entry of each kind.
        for is_stream in [false, false, true, true, false] {
            racers.resize_with(RACERS, spawn);
            for (racer, mark) in racers.iter_mut().zip(1..) {
                racer.send(&name).send(is_stream).send(mark);
            }
            racers.iter_mut().for_each(|racer| _ = racer.expect("set"));
            gate.signal(gate.value() + 1).unwrap();
            let winners: Vec<_> = (0..RACERS).filter(|&at| racers[at].receive()).collect();
            let [winner] = winners[..] else { panic!("the winners are {winners:?}") };
            assert_eq!(judge.send(&name).send(is_stream).send(0).receive::<usize>(), winner + 1);

            racers.remove(winner).kill();
            assert!(cfg!(windows) || !folder.files().is_empty(), "the winner leaves an entry");
        }
    }
}
