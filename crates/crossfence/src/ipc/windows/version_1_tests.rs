//! Tests of format version 1: what only Windows has, against its released bytes.

use std::os::windows::io::AsHandle;

use crossfence_testkit::Fixture;

use super::holders::Holders;
use super::messages::*;
use super::process_token::ProcessToken;
use super::record::Record;
use super::{Presence, claim};
use crate::ipc::InTransit;
use crate::ipc::wire::{MessageType, Wire, Writer};
use crate::sys::windows::descriptor::Descriptor;
use crate::sys::windows::section::create_by_win32;
use crate::sys::windows::{raw, to_bits};
use crate::sys::{OsObject, duplicate};
use crate::version_1_tests::{SMALL, assert_holds, assert_writes, map, objects_of, read};
use crate::{Access, CreateOptions, Device, ErrorKind, Handle, Texture};

#[track_caller]
fn round_trip<T: Wire>(name: &str, kind: MessageType) -> T {
    let value = read(name, kind).get().unwrap();
    let mut message = Writer::new(kind);
    message.put(&value);
    assert_writes(name, message);
    value
}

/// A section that has `bytes` at `offset`, and ends with their page.
pub fn section_with(offset: usize, bytes: &[u8]) -> OsObject {
    let len = (offset + bytes.len()).next_multiple_of(4096);
    let section = create_by_win32(None, len as u64, &Descriptor::private().unwrap()).unwrap();
    map(&section, len).write(offset as u64, bytes).unwrap();
    section
}

#[test]
fn a_name_and_its_record() {
    Fixture::named("file-name").assert_is(claim::key("camera").as_bytes(), 0);
    let listing = round_trip::<Listing>("listing", MessageType::Listing);
    let record = Record::create(&listing, &Descriptor::private().unwrap()).unwrap();
    assert_holds("record-page", &duplicate(record.section.as_handle()).unwrap());

    let mut page = Fixture::named("record-page").bytes;
    let listing = Listing::read(&section_with(0, &page)).unwrap();
    assert_eq!((listing.id, listing.name.text()), (7, "camera"));
    assert_eq!(listing.description.resource, Some(SMALL.into()));
    assert!(matches!(listing.endpoint, Endpoint::Stream { pipe: 8, pid: 9 }));
    page[4] = 2;
    let error = Listing::read(&section_with(0, &page)).err().unwrap();
    assert!(error.to_string().contains("version 2"), "{error}");

    let object = round_trip::<Listing>("object-listing", MessageType::Listing);
    let Endpoint::Object { writers, readers: Some(readers), holders: Some(holders) } =
        object.endpoint
    else {
        panic!("it is an object, with readers and holders")
    };
    let classes = writers.references.iter().map(|it| it.class);
    assert!(classes.eq([Class::DriverMemory, Class::DriverSync, Class::Other]));
    assert_eq!((readers.references.len(), holders.handle, holders.access), (0, 0x44, 0x2_0007));
    assert!(holders.is_ours());
}

#[test]
fn a_trailer() {
    let released = round_trip::<PullMessage>("label", MessageType::Answer);
    let packed = section_with(1 << 16, &Fixture::named("label").bytes);
    let handle = Handle::unpack(packed.as_handle()).unwrap();
    assert_eq!(handle.description().resource, Some(SMALL.into()));

    let texture = Texture::create(&Device::cpu(), SMALL, &CreateOptions::any_adapter()).unwrap();
    let page = map(&texture.handle().unwrap().pack().unwrap(), (1 << 16) + 4096);
    let trailer = super::record::read_message(&page, 1 << 16).unwrap();
    let trailer = crate::ipc::wire::Reader::new(MessageType::Answer, trailer, Vec::new());
    let written = trailer.unwrap().get::<PullMessage>().unwrap();
    assert_eq!(written.bytes, released.bytes);
    assert!(written.references[0].is_ours() && written.references[0].access == 0x2_0007);
}

#[test]
fn a_transfer_section_and_the_messages_of_a_pipe() {
    let inner = Fixture::named("catch-up").bytes;
    let it = round_trip::<TransferSection>("envelope", MessageType::Answer);
    assert_eq!((it.secret, it.parent_pid, it.handles, &it.bytes), (7, 9, vec![0x44, 0x48], &inner));
    let hello = round_trip::<Hello>("hello", MessageType::Answer);
    assert_eq!((hello.proof, hello.push_lock, hello.can_pull), (0x44, 0x48, true));

    let [pushed, lent, fetched] =
        ["pushed", "lent", "fetched"].map(|name| round_trip(name, MessageType::Answer));
    assert!(
        matches!(pushed, PipeMessage::Pushed { bytes, handles } if bytes == inner && handles == [0x44])
    );
    assert!(
        matches!(lent, PipeMessage::Lent(it) if it.bytes == inner && it.references[0].is_ours())
    );
    assert!(matches!(fetched, PipeMessage::Fetched));
}

#[test]
fn a_notifiers_page() {
    let presence = Presence::create(&Default::default()).unwrap();
    presence.take_slot(5).unwrap();
    let _sleep = presence.notifier().prepare_sleep().unwrap();
    assert_holds("bell-page", &objects_of(|to| presence.export(to, InTransit::Passive))[0]);

    let mut page = Fixture::named("bell-page").bytes;
    page[8192..8200].copy_from_slice(&ProcessToken::own().unwrap().0.to_le_bytes());
    let section = section_with(0, &page);
    let mut message = Writer::new(MessageType::Handle);
    message.put(&false).object(duplicate(section.as_handle()).unwrap());
    let mut message = message.into_reader(MessageType::Handle).unwrap();
    let presence =
        Presence::import(&mut message, Access::ReadWrite, Access::ReadWrite, Ok).unwrap();
    let is_taken = |slot| presence.is_held_by_peer(Some(slot)).unwrap();
    assert_eq!([is_taken(5), is_taken(6)], [true, false]);
    presence.notifier().notify();
    let words = map(&section, 128);
    let [state, wakes, slot] =
        [1, 2, 8].map(|at| words.words()[at].load(std::sync::atomic::Ordering::SeqCst));
    assert_eq!([state, wakes, slot], [2, 1, 0], "the sleeper is woken");
}

#[test]
fn a_page_of_holders() {
    let offered = section_with(0, b"offered");
    let mut holders = Holders::create(&Default::default()).unwrap();
    holders.offer(vec![duplicate(offered.as_handle()).unwrap()]).unwrap();
    assert_holds("holders-page", &holders.section.duplicate(Access::ReadWrite).unwrap());

    let mut page = Fixture::named("holders-page").bytes;
    page[128..144].copy_from_slice(&ProcessToken::own().unwrap().0.to_le_bytes().repeat(2));
    page[152..156].copy_from_slice(&to_bits(raw(&offered)).to_le_bytes());
    let fetched = Holders::adopt(section_with(0, &page)).unwrap().fetch(0).unwrap();
    let mut text = [0; 7];
    map(&fetched, 8).read(0, &mut text).unwrap();
    assert_eq!(&text, b"offered");
    page[4] = 2;
    assert_eq!(Holders::adopt(section_with(0, &page)).err().unwrap().kind(), ErrorKind::Protocol);
}
