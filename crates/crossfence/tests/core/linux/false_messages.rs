//! Every message with false bytes and false descriptors, from a seeded generator.

use std::cell::RefCell;
use std::io::Write;
use std::os::unix::net::UnixStream;

use crossfence::ErrorKind::*;
use crossfence::{
    Buffer, Device, Directory, Fence, Handle, KeyedMutex, Mode, Result, Route, Texture,
};
use crossfence_testkit::{
    FIXTURE_FILES, Fixture, LONG, OBJECTS, Parent, Peer, eventually, open_handles, receive_message,
};
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{Config, RngAlgorithm, TestRng, TestRunner};
use rustix::net::SocketType;

use super::fake_senders::{
    FakeSender, STREAM, alone, attach_to_fake_sender, connect, fixtures, hear, say,
};
use super::limits::{assert_back_at, baseline};
use super::sockets::{given, pair, spawn_given};
use crate::malformed_pages::die_of_any_panic;
use crate::stream::remote_receiver;
use crate::support::*;

#[derive(Clone, Debug)]
enum Edit {
    Overwrite(Index, Vec<u8>),
    Insert(Index, Vec<u8>),
    Cut(Index),
    AddObjects(Index, &'static str, usize),
    ReplaceObject(Index, &'static str),
    RemoveObject(Index),
}

fn edits() -> impl Strategy<Value = Vec<Edit>> {
    let (at, object) = (any::<Index>, || select(OBJECTS));
    let near_a_power =
        (0..64u32, -1..=1i64).prop_map(|(bit, off)| (1u64 << bit).wrapping_add_signed(off));
    let bytes = prop_oneof![
        (0..16u8).prop_map(|byte| vec![byte]),
        prop::collection::vec(any::<u8>(), 1..5),
        (near_a_power, select(&[2, 4, 8][..]))
            .prop_map(|(it, len)| it.to_le_bytes()[..len].to_vec()),
    ];
    let edit = prop_oneof![
        12 => (at(), bytes.clone()).prop_map(|(at, bytes)| Edit::Overwrite(at, bytes)),
        1 => (at(), bytes).prop_map(|(at, bytes)| Edit::Insert(at, bytes)),
        1 => at().prop_map(Edit::Cut),
        1 => (at(), object(), select(&[1, 2, 20][..])).prop_map(|(at, it, count)| Edit::AddObjects(at, it, count)),
        3 => (at(), object()).prop_map(|(at, it)| Edit::ReplaceObject(at, it)),
        1 => at().prop_map(Edit::RemoveObject),
    ];
    prop::collection::vec(edit, 1..3)
}

/// The header stays true, or few lies would get past it.
fn falsify(message: &mut Fixture, edits: &[Edit]) {
    let (mut body, objects) = (message.bytes.split_off(12), &mut message.objects);
    for edit in edits {
        let (len, count) = (body.len(), objects.len());
        match edit {
            Edit::Overwrite(at, bytes) => body
                .iter_mut()
                .skip(at.index(len + 1))
                .zip(bytes)
                .for_each(|(old, new)| *old = *new),
            Edit::Insert(at, bytes) => {
                _ = body.splice(at.index(len + 1)..at.index(len + 1), bytes.clone())
            }
            Edit::Cut(at) => body.truncate(at.index(len + 1)),
            Edit::AddObjects(at, it, more) => {
                (0..*more).for_each(|_| objects.insert(at.index(count + 1), it))
            }
            Edit::ReplaceObject(at, it) if count > 0 => objects[at.index(count)] = it,
            Edit::RemoveObject(at) if count > 0 => _ = objects.remove(at.index(count)),
            _ => {}
        }
    }
    message.bytes[8..].copy_from_slice(&(12 + body.len() as u32).to_le_bytes());
    message.bytes.extend(body);
}

/// Has `is_accepted` try each false script. Some lies are harmless, and most are not.
fn for_false_scripts(
    cases: u32,
    scripts: Vec<Vec<Fixture>>,
    is_accepted: impl FnMut(Vec<Fixture>) -> bool,
) {
    // A victim that has failed is gone, so there is nothing to shrink with.
    let config =
        Config { cases, max_shrink_iters: 0, failure_persistence: None, ..Config::default() };
    let mut runner =
        TestRunner::new_with_rng(config, TestRng::deterministic_rng(RngAlgorithm::ChaCha));
    let state = RefCell::new((is_accepted, 0));
    let ran =
        runner.run(&(select(scripts), any::<Index>(), edits()), |(mut script, which, edits)| {
            falsify(which.get_mut(&mut script), &edits);
            let (is_accepted, accepted) = &mut *state.borrow_mut();
            *accepted += u32::from(is_accepted(script));
            Ok(())
        });
    ran.unwrap();
    let accepted = state.borrow().1;
    assert!((cases / 50..cases * 3 / 4).contains(&accepted), "{accepted} of {cases} were accepted");
}

/// Does `action` when asked and says whether it worked, and at the end has nothing left open.
fn be_victim(parent: &mut Parent, action: impl Fn() -> Result<()>) {
    die_of_any_panic();
    let before = baseline();
    while parent.receive() {
        parent.send(
            action().inspect_err(|error| assert_ne!(error.kind(), Timeout, "{error}")).is_ok(),
        );
    }
    assert_back_at(before);
}

fn dismiss(mut victim: Peer) {
    victim.send(false);
    victim.join();
}

fn read_and_write(texture: &Texture) -> Result<()> {
    let pixels = texture.to_vec()?;
    assert_eq!(pixels.len() as u64, texture.desc().packed_len());
    texture
        .write(&pixels)
        .or_else(|error| if error.kind() == AccessDenied { Ok(()) } else { Err(error) })
}

fn use_as_whatever_it_is(handle: &Handle) -> Result<()> {
    let cpu = Device::cpu();
    for route in [Route::Mapped, Route::Copied] {
        Texture::import_by(&cpu, handle, route).iter().try_for_each(read_and_write)?;
        Buffer::import_by(&cpu, handle, route).iter().try_for_each(|it| it.to_vec().map(drop))?;
    }
    if let Ok(fence) = Fence::import(handle) {
        _ = (fence.watch(u64::MAX), fence.wait(u64::MAX, POLL), fence.signal(u64::MAX));
    }
    _ = KeyedMutex::import(handle).map(|mutex| mutex.acquire(7, POLL).map(drop));
    handle.pack().map(drop)
}

#[test]
fn a_false_handle_is_refused_or_sound() {
    alone(|_| {
        let (ours, theirs) = pair(SocketType::SEQPACKET);
        let mut victim = spawn_given(theirs, |parent| {
            let socket = given();
            be_victim(parent, || use_as_whatever_it_is(&Handle::receive(&socket, LONG)?));
        });
        let all = FIXTURE_FILES[..2].iter().flat_map(|file| Fixture::all_of(file));
        let handles = all.filter(|it| it.bytes.starts_with(b"XFNC\x01\0\x01\0")).map(|it| vec![it]);
        for_false_scripts(1500, handles.collect(), |script| {
            say(&ours, &script[0]) && victim.send(true).receive()
        });
        dismiss(victim);
    });
}

#[test]
fn a_false_holder_or_sender_is_refused_or_sound() {
    alone(|_| {
        let fake_sender = FakeSender::start();
        let mut victim = Peer::spawn(|parent| {
            be_victim(parent, || {
                Handle::open("camera")
                    .and_then(|it| use_as_whatever_it_is(&it))
                    .or_else(|_| read_and_write(attach_to_fake_sender()?.next(LONG)?.texture()))
            })
        });
        let native = ["stream-answer", "native-greeting", "welcome", "resource"];
        let scripts = [&STREAM[..], &STREAM, &native, &["object-answer"]].map(fixtures);
        for_false_scripts(600, scripts.into(), |script| {
            fake_sender.will_say(script, false);
            victim.send(true).receive()
        });
        dismiss(victim);
    });
}

#[test]
fn a_false_listing_is_left_out_and_hides_no_other() {
    alone(|_| {
        let (fake_sender, _fence) =
            (FakeSender::start(), Fence::create(&named("a fence")).unwrap());
        let mut victim = Peer::spawn(|parent| {
            be_victim(parent, || {
                let entries = Directory::local().list().unwrap();
                let names: Vec<_> = entries.iter().map(|entry| entry.name.text()).collect();
                assert!(names == ["a fence"] || names == ["a fence", "camera"], "{names:?}");
                Directory::local().list().and_then(|it| match it.get(1) {
                    Some(entry) => {
                        entry.description.resource.iter().try_for_each(|it| it.validate())
                    }
                    None => Err(crossfence::Error::new(NotFound, "it is left out")),
                })
            })
        });
        for_false_scripts(300, vec![fixtures(&["listing"])], |script| {
            fake_sender.list_as(&script[0].bytes);
            victim.send(true).receive()
        });
        dismiss(victim);
    });
}

#[test]
fn false_and_silent_receivers_harm_neither_the_sender_nor_the_others() {
    alone(|_| {
        let mut victim = Peer::spawn(|parent| {
            die_of_any_panic();
            let mut sender = sender("camera", Mode::Latest);
            let mut honest = remote_receiver("camera");
            let mut serve = |number| {
                publish(&mut sender, [number]);
                honest.send("next").expect(&format!("{number} missed 0"));
            };
            serve(1);
            let (before, mut number) = (open_handles() - super::sections().len(), 2);
            while parent.send("served").receive() {
                serve(number);
                number += 1;
            }
            // The ring keeps the frames that it grew by.
            eventually("nothing has leaked", || open_handles() - super::sections().len() == before);
            assert_eq!(sender.receivers(), 1);
        });
        victim.expect("served");
        let greeted = || {
            let socket = connect();
            hear(&socket, "stream-answer");
            assert!(!receive_message(&socket).0.is_empty());
            socket
        };
        let scripts = [fixtures(&["attach"]), fixtures(&["native-attach"])];
        for_false_scripts(300, scripts.into(), |script| {
            let socket = greeted();
            let is_welcome = say(&socket, &script[0]) && !receive_message(&socket).1.is_empty();
            say(&socket, &script[0]);
            victim.send(true).expect("served");
            is_welcome
        });

        let silent: Vec<_> = (0..257).map(|_| greeted()).collect();
        assert!(receive_message(&silent[0]).0.is_empty(), "the oldest is hung up on");
        check(&receiver("camera").next(LONG).unwrap());
        victim.send(true).expect("served");
        drop(silent);
        dismiss(victim);
    });
}

#[test]
fn half_a_message_ends_in_a_timeout_or_with_the_peer() {
    let message = Fixture::named("texture").bytes;
    for len in 0..message.len() {
        let half_sent = || {
            let (mut ours, theirs) = UnixStream::pair().unwrap();
            ours.write_all(&message[..len]).unwrap();
            (ours, theirs)
        };
        let (_ours, theirs) = half_sent();
        fails(Handle::receive(theirs, POLL), Timeout);
        let (ours, theirs) = half_sent();
        ours.shutdown(std::net::Shutdown::Write).unwrap();
        fails(Handle::receive(theirs, FOREVER), Abandoned);
    }
}
