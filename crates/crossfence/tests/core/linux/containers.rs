//! Processes that share nothing but `CROSSFENCE_DIR`. Each is process 1 of its own namespaces.

use std::fs;
use std::process::{self, Command, Stdio};

use crossfence::ErrorKind::*;
use crossfence::{Directory, Fence, Handle, KeyedMutex, Mode, Route};
use crossfence_testkit::{LONG, Parent, Peer, SHORT, eventually, missing, unique_name};

use super::Root;
use crate::support::*;

/// Hides the machine's /dev/shm, and mounts the working directory in it under a name of its own.
const ENTER: &str = r#"mount -t tmpfs none /dev/shm && mkdir "$CROSSFENCE_DIR" &&
    mount --no-canonicalize --bind . "$CROSSFENCE_DIR" && cd / && exec "$0""#;

fn in_container(root: &Root, program: &Command) -> Command {
    let mut command = Command::new("unshare");
    if !rustix::process::geteuid().is_root() {
        command.arg("--map-root-user");
    }
    command.args(["--pid", "--net", "--mount", "--ipc", "--mount-proc", "--kill-child"]);
    command.args(["sh", "-c", ENTER]).arg(program.get_program()).current_dir(root.path());
    command.envs(program.get_envs().filter_map(|(name, value)| Some((name, value?))));
    command.env("CROSSFENCE_DIR", unique_name("/dev/shm/volume"));
    command.stdin(Stdio::piped()).stdout(Stdio::piped());
    command
}

/// Starts each role in a container. Killing such a peer kills its container a moment later.
fn containers(roles: [fn(&mut Parent); 2]) -> (Root, [Peer; 2]) {
    let root = Root::new();
    if !in_container(&root, &Command::new("true")).status().is_ok_and(|it| it.success()) {
        missing("the right to make namespaces");
    }
    let mut peers = roles.map(|role| Peer::spawn_with(|it| *it = in_container(&root, it), role));
    for _ in NAMESPACES {
        let [first, second] = peers.each_mut().map(Peer::receive::<String>);
        assert_ne!(first, second);
    }
    (root, peers)
}

const NAMESPACES: [&str; 4] = ["pid", "net", "mnt", "ipc"];

fn prove_contained(parent: &mut Parent) {
    assert_eq!(process::id(), 1);
    for kind in NAMESPACES {
        parent.send(fs::read_link(format!("/proc/self/ns/{kind}")).unwrap().display());
    }
}

fn listed(directory: Directory) -> Vec<String> {
    directory.list().unwrap().iter().map(|entry| entry.name.to_string()).collect()
}

#[test]
fn containers_share_names_fences_and_streams_and_see_a_sender_die() {
    let sending = |parent: &mut Parent| {
        prove_contained(parent);
        let fence = Fence::create(&named(r"Global\fence")).unwrap();
        let mutex = KeyedMutex::create(&named("mutex")).unwrap();
        let _held = mutex.acquire(0, POLL).unwrap();
        let mut sender = sender("stream", Mode::Lossless);
        parent.send("created");
        fence.wait(1, FOREVER).unwrap();
        publish(&mut sender, 1..=20);
        fence.signal(2).unwrap();
        parent.stay();
    };
    let receiving = |parent: &mut Parent| {
        prove_contained(parent);
        parent.expect("open");
        assert_eq!(listed(Directory::local()), ["mutex", "stream"]);
        assert_eq!(listed(Directory::global()), [r"Global\fence"]);
        fails(Fence::create(&named("stream")), NameTaken);
        let (fence, mut receiver) = (Fence::open(r"Global\fence").unwrap(), receiver("stream"));
        let mutex = KeyedMutex::open("mutex").unwrap();
        assert_eq!(receiver.memory_route().taken, Route::Mapped);
        fence.signal(1).unwrap();
        (1..=20).for_each(|number| assert_eq!(check(&receiver.next(FOREVER).unwrap()), number));
        fence.wait(2, FOREVER).unwrap();
        fails(mutex.acquire(0, SHORT), Timeout);

        parent.send("waiting");
        fails(fence.wait(3, FOREVER), Abandoned);
        fails(receiver.next(FOREVER), Abandoned);
        fails(mutex.acquire(0, FOREVER), Abandoned);
        eventually("the stream's name is free", || listed(Directory::local()) == ["mutex"]);
        assert_eq!(Fence::open(r"Global\fence").unwrap().value(), 2);
        Fence::create(&named("stream")).unwrap();
    };
    let (_root, [mut sender, mut receiver]) = containers([sending, receiving]);
    sender.expect("created");
    receiver.send("open").expect("waiting");
    sender.kill();
    receiver.join();
}

#[test]
fn a_sender_sees_a_receiver_in_another_container_die() {
    let sending = |parent: &mut Parent| {
        prove_contained(parent);
        let mut sender = sender("stream", Mode::Lossless);
        sender.wait_for_receivers(1, FOREVER).unwrap();
        let fence = Fence::import(&Handle::open_read_only("fence").unwrap()).unwrap();
        publish(&mut sender, 1..=2);
        fails(sender.flush(SHORT), Timeout);
        parent.send("waiting");
        sender.flush(FOREVER).unwrap();
        assert_eq!(sender.receivers(), 0);
        fails(fence.wait(1, FOREVER), Abandoned);
    };
    let receiving = |parent: &mut Parent| {
        prove_contained(parent);
        let _fence = Fence::create(&named("fence")).unwrap();
        eventually("the stream is listed", || listed(Directory::local()).len() == 2);
        let mut receiver = receiver("stream");
        let frame = receiver.next(LONG).unwrap();
        parent.send(check(&frame)).stay();
    };
    let (_root, [mut sender, mut receiver]) = containers([sending, receiving]);
    receiver.expect("1");
    sender.expect("waiting");
    receiver.kill();
    sender.join();
}
