//! Access by other users. Only root can become them.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use crossfence::ErrorKind::*;
use crossfence::{
    Access, Device, Directory, Fence, Grant, Handle, PrivateNamespace, Receiver, Sender,
    SenderOptions,
};
use crossfence_testkit::{LONG, Parent, Peer, SHORT, skip};
use rustix::process::{DumpableBehavior, Gid, Uid};
use rustix::thread::{
    CapabilitySet, CapabilitySets, set_thread_groups, set_thread_res_gid, set_thread_res_uid,
};

use super::Root;
use crate::handles::{assert_painted, painted};
use crate::support::*;

pub const OWNER: u32 = 61_001;
pub const READER: u32 = 61_002;
pub const WRITER: u32 = 61_003;
pub const MEMBER: u32 = 61_004;
pub const STRANGER: u32 = 61_005;
/// A supplementary group of `MEMBER`.
const GROUP: u32 = 61_100;

/// Changes the user of this thread, and of the threads that it starts from now on.
pub fn become_user(id: u32) -> rustix::io::Result<()> {
    let (uid, gid) = (Uid::from_raw(id), Gid::from_raw(id));
    set_thread_groups(&Vec::from_iter((id == MEMBER).then_some(Gid::from_raw(GROUP))))?;
    set_thread_res_gid(gid, gid, gid)?;
    set_thread_res_uid(uid, uid, uid)?;
    // As a program that this user had started, whose files in /proc are the user's.
    rustix::process::set_dumpable_behavior(DumpableBehavior::Dumpable)
}

pub fn root_for_users() -> Root {
    let can = Peer::spawn(|parent| _ = parent.send(become_user(OWNER).is_ok())).receive::<bool>();
    if !can {
        skip("only root can test access by other users");
    }
    Root::new()
}

pub fn with_grants(name: &str) -> crossfence::CreateOptions {
    named(name)
        .allow(Grant::user(READER.to_string(), Access::Read))
        .allow(Grant::user(WRITER.to_string(), Access::ReadWrite))
        .allow(Grant::group(GROUP.to_string(), Access::Read))
}

fn owner(root: &Root) -> Peer {
    let mut peer = root.spawn(|parent| {
        become_user(OWNER).unwrap();
        rustix::process::umask(rustix::fs::Mode::from_raw_mode(0o077));
        let everyone = Grant::everyone(Access::Read);
        let _textures = [
            with_grants(r"Global\granted"),
            named(r"Global\private"),
            named(r"Global\public").allow(everyone.clone()),
            named("local").allow(everyone),
        ]
        .map(|options| painted(&options));
        let fence = Fence::create(&with_grants(r"Global\fence")).unwrap();
        fence.signal(parent.send("created").receive()).unwrap();
        parent.stay();
    });
    peer.expect("created");
    peer
}

/// Says what access it gets to each texture that it is told of, and keeps them open.
fn opener(parent: &mut Parent) {
    become_user(parent.receive()).unwrap();
    let mut open = Vec::new();
    loop {
        match Handle::open(parent.receive::<String>()) {
            Ok(handle) => {
                open.push(assert_painted(&handle));
                parent.send(handle.access())
            }
            Err(error) => parent.send(format_args!("{:?}", error.kind())),
        };
    }
}

#[test]
fn each_user_gets_what_was_granted() {
    let root = root_for_users();
    let _owner = owner(&root);
    let denied = "AccessDenied";
    for (user, answers) in [
        (OWNER, ["read-write"; 4]),
        (READER, ["read", denied, "read", "NotFound"]),
        (WRITER, ["read-write", denied, "read", "NotFound"]),
        (MEMBER, ["read", denied, "read", "NotFound"]),
        (STRANGER, [denied, denied, "read", "NotFound"]),
    ] {
        let mut peer = root.spawn(opener);
        peer.send(user);
        let names = [r"Global\granted", r"Global\private", r"Global\public", "local"];
        assert_eq!(names.map(|name| peer.send(name).receive::<String>()), answers, "user {user}");
    }
}

#[test]
fn a_reader_sleeps_on_a_fence_until_it_is_signalled_or_abandoned() {
    let root = root_for_users();
    let mut owner = owner(&root);
    let mut reader = root.spawn(|parent| {
        become_user(READER).unwrap();
        let fence = Fence::open(r"Global\fence").unwrap();
        fails(fence.signal(1), AccessDenied);
        parent.send("waiting");
        assert_eq!(fence.wait(1, FOREVER).unwrap(), 1);
        parent.send("waiting");
        fails(fence.wait(2, FOREVER), Abandoned);
    });
    let_fall_asleep(&mut reader);
    owner.send(1);
    let_fall_asleep(&mut reader);
    owner.kill();
    reader.join();
}

#[test]
fn a_writer_keeps_a_name_and_its_grants_alive_and_a_reader_does_not() {
    let root = root_for_users();
    let open_as = |user: u32, answer| {
        let mut peer = root.spawn(opener);
        peer.send(user).send(r"Global\granted").expect(answer);
        peer
    };
    let (owner, writer) = (owner(&root), open_as(WRITER, "read-write"));
    owner.kill();
    let _reader = open_as(READER, "read");
    open_as(STRANGER, "AccessDenied");
    writer.kill();
    open_as(OWNER, "NotFound");
}

#[test]
fn a_writer_counts_as_a_signaller_for_a_reader_after_the_owner_has_gone() {
    let root = root_for_users();
    let owner = owner(&root);
    let join = || {
        let mut peer = root.spawn(|parent| {
            become_user(WRITER).unwrap();
            let _fence = Fence::open(r"Global\fence").unwrap();
            parent.send("opened").stay();
        });
        peer.expect("opened");
        peer
    };
    let first = join();
    owner.kill();
    let second = join();
    first.kill();
    let mut reader = root.spawn(|parent| {
        become_user(READER).unwrap();
        let fence = Fence::open(r"Global\fence").unwrap();
        fails(fence.wait(1, SHORT), Timeout);
        parent.send("waiting");
        fails(fence.wait(1, FOREVER), Abandoned);
    });
    let_fall_asleep(&mut reader);
    second.kill();
    reader.join();
}

#[test]
fn global_names_are_one_pool_for_all_users() {
    let root = root_for_users();
    let owner = owner(&root);
    let mut stranger = root.spawn(|parent| {
        become_user(STRANGER).unwrap();
        fails(Fence::create(&named(r"Global\private")), NameTaken);
        fails(Fence::open(r"Global\private"), AccessDenied).with_hresult(E_ACCESSDENIED);
        let entries = Directory::global().list().unwrap();
        assert_eq!(entries.len(), 4);
        assert!(entries.iter().all(|entry| entry.owner == OWNER.to_string()));
        parent.send("refused").expect("again");
        Fence::create(&named(r"Global\private")).unwrap();
    });
    stranger.expect("refused");
    owner.kill();
    stranger.send("again");
    stranger.join();
}

#[test]
fn a_reader_receives_a_stream_in_a_granted_namespace() {
    let root = root_for_users();
    let mut owner = root.spawn(|parent| {
        become_user(OWNER).unwrap();
        let grants = [Grant::user(READER.to_string(), Access::Read)];
        let namespace = PrivateNamespace::create("alias", "boundary", &grants).unwrap();
        let (name, options) = (namespace.name("s").unwrap(), SenderOptions::new());
        let options = options.allow(grants[0].clone());
        let mut sender = Sender::with_options(&Device::cpu(), name, SMALL, &options).unwrap();
        publish(&mut sender, 1..=2);
        parent.send("published").stay();
    });
    owner.expect("published");
    let reader = root.spawn(|_| {
        become_user(READER).unwrap();
        let name = PrivateNamespace::open("alias", "boundary").unwrap().name("s").unwrap();
        let frame = Receiver::open(&Device::cpu(), name).unwrap().next(LONG).unwrap();
        assert_eq!(check(&frame), 2);
        assert_eq!(frame.texture().handle().unwrap().access(), Access::Read);
    });
    reader.join();
    let stranger = root.spawn(|_| {
        become_user(STRANGER).unwrap();
        fails(PrivateNamespace::open("alias", "boundary"), AccessDenied);
    });
    stranger.join();
}

#[test]
fn creating_in_a_protected_namespace_is_denied() {
    let root = Root::new();
    fs::set_permissions(root.path(), fs::Permissions::from_mode(0o555)).unwrap();
    let peer = root.spawn(|_| {
        // Root ignores the mode, even in a user namespace with no other user to become.
        if become_user(STRANGER).is_err() {
            let none = CapabilitySet::empty();
            let sets = CapabilitySets { effective: none, permitted: none, inheritable: none };
            rustix::thread::set_capabilities(None, sets).unwrap();
        }
        for name in ["name", r"Global\name"] {
            let error = fails(Fence::create(&named(name)), AccessDenied);
            assert_eq!(error.with_hresult(E_ACCESSDENIED).call(), Some("mkdir"));
        }
    });
    peer.join();
}
