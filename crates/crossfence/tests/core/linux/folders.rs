//! Where names lie in the file system.

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};

use crossfence::ErrorKind::*;
use crossfence::{Directory, Fence, Mode, PrivateNamespace};
use crossfence_testkit::{Parent, Peer, unique_name};

use super::{Root, files, spawn_in};
use crate::support::*;

fn hold_fence(parent: &mut Parent) {
    let fence = Fence::create(&named(&parent.receive::<String>())).unwrap();
    fence.signal(7).unwrap();
    parent.send("held").expect("close");
}

fn read_fence(parent: &mut Parent) {
    let value = Fence::open(parent.receive::<String>()).map(|fence| fence.value());
    parent.send(format_args!("{:?}", value.map_err(|error| error.kind())));
}

fn local_folder() -> String {
    format!("crossfence-local-{}", rustix::process::geteuid().as_raw())
}

#[test]
fn a_root_of_any_length_holds_its_names_apart() {
    let outer = Root::new();
    let long = outer.path().join("d".repeat(200)).join("é ".repeat(60));
    for name in ["name", r"Global\name"] {
        let mut holder = spawn_in(&long, hold_fence);
        holder.send(name).expect("held");
        spawn_in(&long, read_fence).send(name).expect("Ok(7)");
        outer.spawn(read_fence).send(name).expect("Err(NotFound)");
    }
}

#[test]
fn a_missing_or_unusable_runtime_directory_is_normal() {
    let spawn = |directory: Option<&str>, role| {
        let configure = |command: &mut std::process::Command| {
            command.env_remove("CROSSFENCE_DIR").env_remove("XDG_RUNTIME_DIR");
            command.envs(directory.map(|it| ("XDG_RUNTIME_DIR", it)));
        };
        Peer::spawn_with(configure, role)
    };
    let (name, mut holder) = (unique_name("name"), spawn(None, hold_fence));
    holder.send(&name).expect("held");
    for directory in [None, Some(""), Some("/no/such/directory")] {
        spawn(directory, read_fence).send(&name).expect("Ok(7)");
    }
    holder.send("close");
    holder.join();
}

#[test]
fn local_names_lie_in_a_private_folder_of_the_runtime_directory() {
    let root = Root::new();
    let mut holder = Peer::spawn_with(
        |command| _ = command.env_remove("CROSSFENCE_DIR").env("XDG_RUNTIME_DIR", root.path()),
        hold_fence,
    );
    holder.send("camera").expect("held");
    let folder = root.path().join(local_folder());
    assert_eq!(folder.metadata().unwrap().permissions().mode() & 0o777, 0o700);
    let hash = siphasher::sip128::SipHasher24::new_with_key(&[0; 16]).hash(b"camera").as_u128();
    assert_eq!(files(&folder), [format!("{hash:032x}.info"), format!("{hash:032x}.sock")]);
}

#[test]
fn closed_names_leave_no_files() {
    let root = Root::new();
    let mut peer = root.spawn(|parent| {
        let namespace = PrivateNamespace::create("alias", "boundary", &[]).unwrap();
        let options = crossfence::CreateOptions::any_adapter();
        let _private = Fence::create(&options.name(namespace.name("fence").unwrap())).unwrap();
        let _global = Fence::create(&named(r"Global\fence")).unwrap();
        let _outlives_its_creator =
            Fence::create(&named("fence")).and_then(|_first| Fence::open("fence")).unwrap();
        let _stream = (sender("stream", Mode::Latest), receiver("stream"));
        parent.send("held").expect("close");
    });
    peer.expect("held");
    assert_eq!(files(root.path()).len(), 9);
    peer.send("close");
    peer.join();
    assert_eq!(files(root.path()), [""; 0]);
}

#[test]
fn a_listing_clears_away_the_files_of_killed_holders() {
    let root = Root::new();
    for name in ["name", r"Global\name"] {
        let mut holder = root.spawn(hold_fence);
        holder.send(name).expect("held");
        holder.kill();
    }
    assert_eq!(files(root.path()).len(), 4);
    let lister = root.spawn(|_| {
        assert_eq!(Directory::local().list().unwrap(), []);
        assert_eq!(Directory::global().list().unwrap(), []);
    });
    lister.join();
    assert_eq!(files(root.path()), [""; 0]);
}

#[test]
fn a_folder_that_others_could_change_is_refused() {
    let refused = |root: &Root| {
        let peer = root.spawn(|_| {
            let error = fails(Fence::create(&named("name")), AccessDenied);
            error.saying("crossfence-local-").saying("CROSSFENCE_DIR");
            fails(Fence::open("name"), AccessDenied);
        });
        peer.join();
    };
    let root = Root::new();
    let folder = root.path().join(local_folder());
    symlink(root.path(), &folder).unwrap();
    refused(&root);
    fs::remove_file(&folder).unwrap();
    fs::create_dir(&folder).unwrap();
    fs::set_permissions(&folder, fs::Permissions::from_mode(0o777)).unwrap();
    refused(&root);
}
