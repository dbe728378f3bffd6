//! Other users who try for more than they were granted, through the system's own calls.

#![allow(unsafe_code)]

use std::fs::{self, File, OpenOptions, Permissions};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::os::unix::fs::{FileExt, PermissionsExt, symlink};
use std::path::{Path, PathBuf};

use crossfence::ErrorKind::*;
use crossfence::{
    Access, CreateOptions, Device, Directory, Fence, Grant, Handle, PrivateNamespace, Receiver,
    Sender, SenderOptions,
};
use crossfence_testkit::{LONG, Parent, SHORT};
use rustix::fs::{FallocateFlags, OFlags, fallocate, fchmod, ftruncate};
use rustix::io::Errno;
use rustix::mm::{self, Advice, MapFlags, MprotectFlags, ProtFlags};
use rustix::net::{self, AddressFamily, RecvFlags, SocketAddrUnix, SocketType};

use super::grants::{
    MEMBER, OWNER, READER, STRANGER, WRITER, become_user, root_for_users, with_grants,
};
use super::sections;
use crate::handles::{assert_painted, painted};
use crate::support::*;

const BELL: &str = "memfd:crossfence-bell (deleted)";

fn shared_root() -> PathBuf {
    std::env::var_os("CROSSFENCE_DIR").unwrap().into()
}

fn entries(folder: impl AsRef<Path>) -> Vec<PathBuf> {
    fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect()
}

/// Opens a name, and duplicates the descriptors that this has brought.
fn open_with_descriptors(name: &str) -> (Handle, Vec<OwnedFd>) {
    let open = || entries("/proc/self/fd").into_iter().filter(|it| it.exists());
    let before: Vec<_> = open().collect();
    let handle = Handle::open(name).unwrap();
    let new: Vec<_> = open().filter(|it| !before.contains(it)).collect();
    let numbers = new.iter().map(|it| it.file_name().unwrap().to_str().unwrap().parse().unwrap());
    // SAFETY: the handle, or the library's thread, keeps it open.
    let duplicate = |number| unsafe { BorrowedFd::borrow_raw(number) }.try_clone_to_owned();
    (handle, numbers.map(|number| duplicate(number).unwrap()).collect())
}

/// The address range of each view of crossfence's memory, and whether it is writable.
fn views() -> Vec<(String, bool)> {
    let maps = fs::read_to_string("/proc/self/maps").unwrap();
    let lines = maps.lines().filter(|line| line.contains("memfd:crossfence"));
    let fields = lines.map(|line| line.split_once(' ').unwrap());
    fields.map(|(range, rest)| (range.to_owned(), rest.starts_with("rw"))).collect()
}

#[track_caller]
fn assert_unwritable(path: impl AsRef<Path>) {
    let error = OpenOptions::new().write(true).open(&path).unwrap_err();
    assert_eq!(error.kind(), std::io::ErrorKind::PermissionDenied, "{:?}", path.as_ref());
}

fn assert_file_stays_read_only(path: &Path) {
    let file = File::open(path).unwrap();
    assert_unwritable(path);
    assert_eq!(fchmod(&file, 0o666.into()), Err(Errno::PERM));
    assert_eq!(rustix::io::pwrite(&file, b"x", 0), Err(Errno::BADF));
    assert_eq!(ftruncate(&file, 0), Err(Errno::INVAL));
    let punch = FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE;
    assert_eq!(fallocate(&file, punch, 0, 64), Err(Errno::BADF));
    // SAFETY: the kernel picks the address.
    let mapped =
        unsafe { mm::mmap(std::ptr::null_mut(), 64, ProtFlags::WRITE, MapFlags::SHARED, &file, 0) };
    assert_eq!(mapped, Err(Errno::ACCESS));
}

fn assert_view_stays_read_only(range: &str) {
    assert_unwritable(format!("/proc/self/map_files/{range}"));
    let start = usize::from_str_radix(range.split_once('-').unwrap().0, 16).unwrap();
    let writable = MprotectFlags::READ | MprotectFlags::WRITE;
    // SAFETY: the library reaches this view only through copies and atomics.
    unsafe {
        assert_eq!(mm::mprotect(start as _, 64, writable), Err(Errno::ACCESS));
        assert_eq!(mm::madvise(start as _, 64, Advice::LinuxRemove), Err(Errno::ACCESS));
    }
    let memory = OpenOptions::new().write(true).open("/proc/self/mem").unwrap();
    memory.write_at(b"x", start as u64).unwrap_err();
}

fn open_texture_and_fence() -> (crossfence::Texture, Fence) {
    (
        assert_painted(&Handle::open(r"Global\texture").unwrap()),
        Fence::open(r"Global\fence").unwrap(),
    )
}

#[test]
fn the_kernel_holds_a_reader_to_reading() {
    let root = root_for_users();
    let mut owner = root.spawn(|parent| {
        become_user(OWNER).unwrap();
        let texture = painted(&with_grants(r"Global\texture"));
        let fence = Fence::create(&with_grants(r"Global\fence")).unwrap();
        let options = SenderOptions::new().allow(Grant::everyone(Access::Read));
        let mut sender =
            Sender::with_options(&Device::cpu(), r"Global\stream", SMALL, &options).unwrap();
        publish(&mut sender, [1]);
        let file = sections()[0].file_name().unwrap().to_owned();
        parent.send(file.display()).send(&views()[0].0).expect("check");
        assert_painted(&texture.handle().unwrap());
        assert_eq!((fence.value(), check(&receiver(r"Global\stream").next(LONG).unwrap())), (0, 1));
    });
    let mut reader = root.spawn(|parent| {
        become_user(READER).unwrap();
        (0..3).for_each(|_| assert_unwritable(parent.receive::<String>()));

        let (texture, fence) = open_texture_and_fence();
        fails(texture.write(&picture(SMALL, 2)), AccessDenied);
        fails(fence.signal(1), AccessDenied);
        let mut receiver = Receiver::open(&Device::cpu(), r"Global\stream").unwrap();
        let frame = receiver.next(LONG).unwrap();
        fails(frame.texture().write(&picture(SMALL, 2)), AccessDenied);

        // Beside the texture, the fence and the frame, it has only pages that are its own.
        let is_shared = |path: &&PathBuf| !fs::read_link(path).unwrap().ends_with(BELL);
        let files = sections();
        let files = files.iter().filter(is_shared).inspect(|it| assert_file_stays_read_only(it));
        assert_eq!(files.count(), 3);
        let views = views().into_iter().filter(|(_, is_writable)| !is_writable);
        assert_eq!(views.inspect(|(range, _)| assert_view_stays_read_only(range)).count(), 3);
    });
    let (pid, file, range) = (owner.id(), owner.receive::<u32>(), owner.receive::<String>());
    for path in [format!("fd/{file}"), format!("map_files/{range}"), "mem".into()] {
        let path = format!("/proc/{pid}/{path}");
        assert!(fs::symlink_metadata(&path).is_ok(), "{path}");
        reader.send(path);
    }
    reader.join();
    owner.send("check");
    owner.join();
}

/// Clears the first word of every page that it can write. All else that it has, it locks, reopens,
/// shuts down, and makes block.
fn meddle(kept: &mut Vec<OwnedFd>) {
    for (range, _) in views().into_iter().filter(|(_, is_writable)| *is_writable) {
        let start = usize::from_str_radix(range.split_once('-').unwrap().0, 16).unwrap();
        // SAFETY: the view is writable, and the library takes any bytes in it.
        unsafe { (start as *mut u64).write_volatile(0) };
    }
    for at in 0..kept.len() {
        // SAFETY: it is plain data, and zero stands for the whole file.
        let mut lock: libc::flock = unsafe { std::mem::zeroed() };
        lock.l_type = libc::F_RDLCK as _;
        // SAFETY: the command takes a `flock`.
        unsafe { libc::fcntl(kept[at].as_raw_fd(), libc::F_OFD_SETLK, &raw mut lock) };
        _ = net::shutdown(&kept[at], net::Shutdown::Both);
        rustix::io::ioctl_fionbio(&kept[at], false).unwrap();
        let path = format!("/proc/self/fd/{}", kept[at].as_raw_fd());
        kept.extend(rustix::fs::open(path, OFlags::WRONLY, 0.into()));
    }
}

#[test]
fn a_reader_can_neither_swallow_a_wake_up_nor_hide_a_death() {
    let root = root_for_users();
    let mut owner = root.spawn(|parent| {
        become_user(OWNER).unwrap();
        let fence = Fence::create(&with_grants(r"Global\fence")).unwrap();
        fence.signal(parent.send("created").receive()).unwrap();
        parent.stay();
    });
    owner.expect("created");
    let [mut writer, mut reader] = [WRITER, MEMBER].map(|user| {
        let mut peer = root.spawn(|parent| {
            become_user(parent.receive()).unwrap();
            let fence = Fence::open(r"Global\fence").unwrap();
            parent.send("waiting");
            assert_eq!(fence.wait(1, FOREVER).unwrap(), 1);
            fails(fence.wait(2, SHORT), Timeout);
            parent.send("waiting");
            fails(fence.wait(2, FOREVER), Abandoned);
        });
        let_fall_asleep(peer.send(user));
        peer
    });
    let mut meddler = root.spawn(|parent| {
        become_user(READER).unwrap();
        let (_handle, mut descriptors) = open_with_descriptors(r"Global\fence");
        meddle(&mut descriptors);
        parent.send("meddled").stay();
    });
    meddler.expect("meddled");
    owner.send(1);
    let_fall_asleep(&mut writer);
    let_fall_asleep(&mut reader);
    owner.kill();
    writer.join();
    reader.join();
}

#[test]
fn a_holder_that_makes_the_names_socket_block_stalls_nothing() {
    let root = root_for_users();
    let mut owner = root.spawn(|parent| {
        become_user(OWNER).unwrap();
        let _fences = [r"Global\lent", r"Global\other"].map(|it| Fence::create(&with_grants(it)));
        parent.send("created").stay();
    });
    owner.expect("created");
    let writer = root.spawn(|_| {
        become_user(WRITER).unwrap();
        let (handle, descriptors) = open_with_descriptors(r"Global\lent");
        let is_listener = |fd: &OwnedFd| net::sockopt::socket_acceptconn(fd) == Ok(true);
        let listener = descriptors.into_iter().find(is_listener).unwrap();
        drop(handle);
        std::thread::spawn(move || {
            loop {
                rustix::io::ioctl_fionbio(&listener, false).unwrap();
            }
        });
        for name in [r"Global\lent", r"Global\other"].repeat(20) {
            Directory::inspect(name).unwrap();
        }
    });
    writer.join();
}

fn hold_local_fence(parent: &mut Parent) {
    become_user(parent.receive()).unwrap();
    let fence = Fence::create(&named("fence").allow(Grant::everyone(Access::ReadWrite))).unwrap();
    fence.signal(parent.receive()).unwrap();
    parent.send("held").stay();
}

#[test]
fn nobody_can_take_over_another_users_local_name() {
    let root = root_for_users();
    let [mut owner, mut stranger] = [(); 2].map(|()| root.spawn(hold_local_fence));
    owner.send(OWNER).send(1).expect("held");
    stranger.send(STRANGER).send(2).expect("held");
    let intruder = root.spawn(|_| {
        become_user(STRANGER).unwrap();
        let [ours, theirs] =
            [STRANGER, OWNER].map(|uid| shared_root().join(format!("crossfence-local-{uid}")));
        let mut tries = vec![fs::rename(&theirs, theirs.with_extension("old"))];
        for file in entries(ours) {
            let target = theirs.join(file.file_name().unwrap());
            tries.extend([fs::remove_file(&target), fs::rename(&file, &target)]);
            tries.push(std::os::unix::net::UnixStream::connect(&target).map(drop));
        }
        assert_eq!(tries.len(), 7);
        for tried in tries {
            assert_eq!(tried.unwrap_err().kind(), std::io::ErrorKind::PermissionDenied);
        }
        assert_eq!(Fence::open("fence").unwrap().value(), 2);
    });
    intruder.join();
    let opener = root.spawn(|_| {
        become_user(OWNER).unwrap();
        assert_eq!(Fence::open("fence").unwrap().value(), 1);
    });
    opener.join();
}

#[test]
fn a_local_name_that_another_user_has_planted_is_refused() {
    for way in ["rename", "link"] {
        let root = root_for_users();
        let mut stranger = root.spawn(hold_local_fence);
        stranger.send(STRANGER).send(2).expect("held");
        let mut planter = root.spawn(|parent| {
            become_user(STRANGER).unwrap();
            let [ours, theirs] =
                [STRANGER, OWNER].map(|uid| shared_root().join(format!("crossfence-local-{uid}")));
            fs::set_permissions(&ours, Permissions::from_mode(0o755)).unwrap();
            match &*parent.receive::<String>() {
                "rename" => fs::rename(ours, theirs).unwrap(),
                _ => symlink(ours, theirs).unwrap(),
            }
        });
        planter.send(way);
        planter.join();
        let victim = root.spawn(|_| {
            become_user(OWNER).unwrap();
            fails(Fence::open("fence"), AccessDenied).saying("CROSSFENCE_DIR");
            fails(Fence::create(&named("other")), AccessDenied);
            fails(Directory::local().list(), AccessDenied);
        });
        victim.join();
    }
}

#[test]
fn another_users_folders_neither_hide_nor_replace_a_global_name() {
    let root = root_for_users();
    let mut stranger = root.spawn(|parent| {
        become_user(STRANGER).unwrap();
        let options = named(r"Global\fence").allow(Grant::everyone(Access::ReadWrite));
        let _older = Fence::create(&options).unwrap();
        let folder = |uid: u32| shared_root().join(format!("crossfence-global-{uid}"));
        fs::create_dir(folder(READER)).unwrap();
        loop {
            let mode = Permissions::from_mode(parent.receive());
            fs::set_permissions(folder(STRANGER), mode).unwrap();
            parent.send("set");
        }
    });
    stranger.send(0o744).expect("set");
    let mut owner = root.spawn(|parent| {
        become_user(OWNER).unwrap();
        let fence = Fence::create(&with_grants(r"Global\fence")).unwrap();
        fence.signal(1).unwrap();
        parent.send("created").expect("open");
        assert_eq!(Fence::open(r"Global\fence").unwrap().value(), 1);
        assert_eq!(Directory::global().list().unwrap()[0].owner, OWNER.to_string());
    });
    owner.expect("created");
    let reader = root.spawn(|_| {
        become_user(READER).unwrap();
        assert_eq!(Fence::open(r"Global\fence").unwrap().value(), 1);
        assert_eq!(Directory::global().list().unwrap().len(), 1);
    });
    reader.join();
    stranger.send(0o755).expect("set");
    owner.send("open");
    owner.join();
}

/// What the holder of the name at `path` answers.
fn answer(path: &Path) -> Vec<u8> {
    let folder = File::open(path.parent().unwrap()).unwrap();
    let file = path.file_name().unwrap().display();
    let address = SocketAddrUnix::new(format!("/proc/self/fd/{}/{file}", folder.as_raw_fd()));
    let socket = net::socket(AddressFamily::UNIX, SocketType::SEQPACKET, None).unwrap();
    net::connect(&socket, &address.unwrap()).unwrap();
    let mut bytes = vec![0; 4096];
    let (len, _) = net::recv(socket.as_fd(), &mut bytes, RecvFlags::empty()).unwrap();
    bytes[..len].to_vec()
}

#[test]
fn a_grant_on_an_object_does_not_reveal_its_private_namespace() {
    let root = root_for_users();
    let mut owner = root.spawn(|parent| {
        become_user(OWNER).unwrap();
        let grants = [Grant::user(READER.to_string(), Access::Read)];
        let namespace = PrivateNamespace::create("alias", "boundary", &grants).unwrap();
        let options = CreateOptions::any_adapter().name(namespace.name("fence").unwrap());
        let _fence = Fence::create(&options.allow(Grant::everyone(Access::ReadWrite))).unwrap();
        parent.send("created").stay();
    });
    owner.expect("created");
    let look = |parent: &mut Parent| {
        become_user(parent.receive()).unwrap();
        let files = entries(shared_root().join(format!("crossfence-global-{OWNER}")));
        let with = |extension| files.iter().filter(move |it| it.extension() == Some(extension));
        let listing = with("info".as_ref()).next().unwrap();
        let mut seen: Vec<_> = with("sock".as_ref()).map(|it| answer(it)).collect();
        seen.push(fs::read(listing).unwrap());
        // The id is the key under which the object's name hashes to that of its files.
        let is_id = |key: &[u8]| {
            let hasher = siphasher::sip128::SipHasher24::new_with_key(key.try_into().unwrap());
            *listing.file_stem().unwrap() == *format!("{:032x}", hasher.hash(b"fence").as_u128())
        };
        parent.send(seen.iter().filter(|bytes| bytes.windows(16).any(is_id)).count());
    };
    root.spawn(look).send(STRANGER).expect("0");
    root.spawn(look).send(READER).expect("1");
    let reader = root.spawn(|_| {
        become_user(READER).unwrap();
        let namespace = PrivateNamespace::open("alias", "boundary").unwrap();
        let [entry] = &namespace.directory().list().unwrap()[..] else { panic!("not one name") };
        assert_eq!(entry.name, namespace.name("fence").unwrap());
        assert_eq!(Handle::open(&entry.name).unwrap().name(), Some(&entry.name));
    });
    reader.join();
}
