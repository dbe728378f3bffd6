//! Tests of format version 1: a notifier's page. Names are tested across processes, in `tests/core`.

use crossfence_testkit::{Fixture, make_object};

use super::Presence;
use crate::Access::ReadWrite;
use crate::ipc::InTransit;
use crate::ipc::wire::{MessageType, Writer};
use crate::version_1_tests::{assert_holds, map, objects_of};

#[test]
fn a_notifiers_page() {
    let presence = Presence::create(&Default::default()).unwrap();
    objects_of(|to| presence.export_to_reader(to));
    presence.release_slot();
    presence.notifier().prepare_sleep().unwrap();
    presence.prepare_callback();
    let mut objects = objects_of(|to| presence.export(to, InTransit::Passive));
    assert_holds("bell-page", &objects[0]);

    let file = make_object("bell");
    let page = map(&file, 64);
    page.write(0, &Fixture::named("bell-page").bytes).unwrap();
    let mut message = Writer::new(MessageType::Handle);
    message.object(file);
    message.object(make_object("doorbell"));
    message.object(objects.remove(2));
    let mut message = message.into_reader(MessageType::Handle).unwrap();
    let presence = Presence::import(&mut message, ReadWrite, ReadWrite, Ok).unwrap();
    presence.notifier().notify();
    let mut word = [0; 4];
    page.read(0, &mut word).unwrap();
    assert_eq!(
        (u32::from_le_bytes(word), presence.departures().map(|it| it as u32)),
        (2 * 32 + 4, Some(1))
    );
}
