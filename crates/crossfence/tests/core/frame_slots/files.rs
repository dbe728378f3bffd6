//! Linux files as frames: those that can be sealed, those that cannot, and other users.

use std::fs::File;
use std::os::fd::AsFd;
use std::os::unix::fs::FileExt;

use crossfence::ErrorKind::*;
use crossfence::{Access, Grant, Mode, Route, SenderOptions};
use crossfence_testkit::{eventually, unique_name};
use rustix::fs::{MemfdFlags, SealFlags, fcntl_add_seals, ftruncate, memfd_create};
use rustix::io::Errno;

use super::*;
use crate::linux::grants::{READER, WRITER, become_user, root_for_users};
use crate::linux::limits::{assert_back_at, baseline};

fn memfd(flags: MemfdFlags) -> File {
    memfd_create("producer", MemfdFlags::CLOEXEC | flags).unwrap().into()
}

#[test]
fn the_owner_cannot_shrink_a_registered_memfd() {
    let mut sender = sender(&unique_name("files"), Mode::Latest);
    let frame = ForeignFrame::register(&mut sender);
    assert_eq!(ftruncate(frame.memory.object(), 0), Err(Errno::PERM));
}

#[test]
fn a_file_that_cannot_be_sealed_is_copied_and_its_shrinking_crashes_nobody() {
    for file in [memfd(MemfdFlags::empty()), tempfile::tempfile().unwrap()] {
        let name = unique_name("files");
        let mut sender = sender(&name, Mode::Lossless);
        sender.set_kept_limit(1);
        let mut consumer = Consumer::attach(&name);
        let layout = layout(SMALL, &[(100, 200)]);
        let draw = |seed| {
            for (offset, row) in rows(SMALL, &layout, seed) {
                file.write_all_at(&row, offset).unwrap();
            }
        };
        draw(1);
        let slot = sender.register_shared_memory(file.as_fd(), &layout).unwrap();
        assert_eq!(slot.route().taken, Route::Copied);
        assert!(slot.route().to_string().contains("can be sealed"));
        send(&mut sender, &slot);
        assert_eq!(consumer.hold(), "1 copied");

        file.set_len(150).unwrap();
        consumer.release();
        fails(sender.publish(&slot, &PublishOptions::new(), LONG), InvalidHandle).saying("shrunk");
        draw(3);
        assert_eq!(send(&mut sender, &slot), 3);
        assert_eq!(consumer.take(), "3 copied, missed 1");
    }
}

#[test]
fn a_memfd_that_is_sealed_against_writing_is_mapped() {
    let name = unique_name("files");
    let mut sender = sender(&name, Mode::Latest);
    sender.set_kept_limit(1);
    let file = memfd(MemfdFlags::ALLOW_SEALING);
    file.write_all_at(&picture(SMALL, 1), 0).unwrap();
    fcntl_add_seals(&file, SealFlags::SHRINK | SealFlags::WRITE | SealFlags::SEAL).unwrap();
    let slot = sender.register_shared_memory(file.as_fd(), &Layout::packed(SMALL)).unwrap();
    send(&mut sender, &slot);
    assert_eq!(Consumer::attach(&name).take(), "1 mapped");
}

#[test]
fn a_descriptor_that_is_no_file_is_refused() {
    let mut sender = sender(&unique_name("files"), Mode::Latest);
    let (pipe, _writer) = std::io::pipe().unwrap();
    let registered = sender.register_shared_memory(pipe.as_fd(), &Layout::packed(SMALL));
    fails(registered, InvalidHandle).saying("not a memfd or a regular file");
}

/// The owner's memfd is writable by whoever has a descriptor of it, through /proc.
#[test]
fn a_user_who_may_only_read_gets_copies() {
    const NAME: &str = r"Global\camera";
    let root = root_for_users();
    let mut producer = root.spawn(|parent| {
        let options = SenderOptions::new()
            .allow(Grant::user(READER.to_string(), Access::Read))
            .allow(Grant::user(WRITER.to_string(), Access::ReadWrite));
        let mut sender = Sender::with_options(&Device::cpu(), NAME, SMALL, &options).unwrap();
        let pool = pool_of_three(&mut sender);
        for number in 1.. {
            produce(&mut sender, &pool, [number]);
            parent.send("published").expect("more");
        }
    });
    producer.expect("published");
    let [mut reader, mut writer] = [READER, WRITER].map(|user| {
        let mut peer = root.spawn(|parent| {
            become_user(parent.receive()).unwrap();
            consume(parent);
        });
        peer.send(user);
        Consumer::attach_as(peer, NAME)
    });
    for number in 1..=5 {
        assert_eq!(reader.take(), format!("{number} copied"));
        assert_eq!(writer.take(), format!("{number} mapped"));
        producer.send("more").expect("published");
    }
}

#[test]
fn frames_that_are_registered_once_each_do_not_pile_up_at_either_end() {
    Peer::spawn(|_| {
        let before = baseline();
        let name = unique_name("files");
        let mut sender = sender(&name, Mode::Latest);
        sender.set_kept_limit(4);
        let mut receiver = receiver(&name);
        for number in 1..=300 {
            let frame = ForeignFrame::register(&mut sender);
            frame.publish(&mut sender, number);
            let received = receiver.next(LONG).unwrap();
            assert_eq!(
                (check(&received), received.texture().route().taken),
                (number, Route::Mapped)
            );
            assert!(crossfence_testkit::open_handles() < before + 40);
        }
        drop((sender, receiver));
        assert_back_at(before);
        eventually("the producer's memory is unmapped", || {
            !std::fs::read_to_string("/proc/self/maps").unwrap().contains("memfd:producer")
        });
    })
    .join();
}
