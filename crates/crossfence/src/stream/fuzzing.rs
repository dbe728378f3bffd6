//! A stream's parsers, for the fuzzer.

use super::protocol::mailbox::Mailbox;
use super::protocol::message::{Attach, Greeting, SlotInfo, check_not_refused};
use crate::fuzzing::{assert_field_stable, assert_stable};
use crate::ipc::wire::{MessageType, Reader};
use crate::{Access, Device, OsObject};

pub(crate) fn check_message(bytes: Vec<u8>, objects: Vec<OsObject>) {
    match bytes.get(6) {
        Some(4) => {
            // A receiver takes the fence to wait only, and could not pass it on as it came.
            let read = |from| {
                Greeting::from_message(from).map(|it| Greeting {
                    access: Access::ReadWrite,
                    fence: None,
                    ..it
                })
            };
            let greeting =
                assert_stable(MessageType::Greeting, (bytes, objects), read, Greeting::to_message);
            _ = greeting.map(|it| super::probe(&Device::cpu(), it).map(|it| it.frame_rate()));
        }
        Some(5) => _ = assert_field_stable::<Attach>(MessageType::Attach, &bytes),
        Some(6) => {
            _ = Reader::new(MessageType::Welcome, bytes, objects).and_then(|mut welcome| {
                check_not_refused(&mut welcome)?;
                Mailbox::import(3, &mut welcome).and(welcome.finish())
            });
        }
        _ => {
            let write = |it: &SlotInfo| it.to_message(Access::ReadWrite);
            assert_stable(MessageType::Resource, (bytes, objects), SlotInfo::from_message, write);
        }
    }
}
