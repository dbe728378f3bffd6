//! A bell's page against its released bytes. Names are tested across processes, in `tests/core`.

use crossfence_testkit::{Fixture, make_object};

use super::Notifier;
use crate::fixtures::{assert_holds, map, objects_of};
use crate::ipc::wire::{MessageType, Writer};

#[test]
fn a_bells_page() {
    let bell = Notifier::create_with_seats(&Default::default()).unwrap();
    objects_of(|to| bell.export_to_reader(to));
    bell.leave_seat();
    bell.prepare_sleep().unwrap();
    bell.prepare_callback();
    assert_holds("bell-page", &objects_of(|to| bell.export(to, false))[0]);

    let (file, mut message) = (make_object("bell"), Writer::new(MessageType::Welcome));
    let page = map(&file, 64);
    page.write(0, &Fixture::named("bell-page").bytes).unwrap();
    message.object(file);
    message.object(make_object("doorbell"));
    let bell =
        Notifier::import(&mut message.into_reader(MessageType::Welcome).unwrap(), Ok).unwrap();
    bell.notify();
    let mut word = [0; 4];
    page.read(0, &mut word).unwrap();
    assert_eq!(
        (u32::from_le_bytes(word), bell.departures().map(|it| it as u32)),
        (2 * 32 + 4, Some(1))
    );
}
