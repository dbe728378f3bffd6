//! The parsers, for the targets in `fuzz/`. Whatever one accepts must be sound, and must survive
//! being written and read again.

use std::fmt::Debug;

use crate::ipc::wire::{MessageType, Reader, Wire, Writer};
use crate::stream::fuzzing::check_message;
use crate::{Description, Handle, Name, OsObject, Result};

#[path = "ipc/windows/messages.rs"]
#[allow(clippy::duplicate_mod)]
mod windows;

/// Checks that what `read` accepts can be written, and is then read and written the same again.
pub(crate) fn assert_stable<T>(
    kind: MessageType,
    (bytes, objects): (Vec<u8>, Vec<OsObject>),
    read: impl Fn(Reader) -> Result<T>,
    write: impl Fn(&T) -> Result<Writer>,
) -> Option<T> {
    let value = Reader::new(kind, bytes, objects).and_then(&read).inspect_err(assert_inert).ok()?;
    let (bytes, objects) = write(&value).and_then(Writer::finish).unwrap();
    let again = read(Reader::new(kind, bytes.clone(), objects).unwrap()).unwrap();
    assert_eq!(write(&again).and_then(Writer::finish).unwrap().0, bytes);
    Some(value)
}

pub(crate) fn assert_field_stable<T: Wire>(kind: MessageType, bytes: &[u8]) -> Option<T> {
    let write = |value: &T| Ok(message_of(kind, value));
    assert_stable(kind, (bytes.to_vec(), Vec::new()), |mut from| from.get(), write)
}

fn message_of(kind: MessageType, value: &impl Wire) -> Writer {
    let mut message = Writer::new(kind);
    message.put(value);
    message
}

fn assert_inert(text: &impl ToString) {
    assert!(!text.to_string().contains(char::is_control));
}

fn assert_round_trip<T: Wire + PartialEq + Debug>(value: &T) {
    let kind = MessageType::Listing;
    assert_eq!(message_of(kind, value).into_reader(kind).unwrap().get::<T>().unwrap(), *value);
}

fn assert_sound(description: &Description) {
    description.resource.iter().for_each(|desc| desc.validate().unwrap());
    description.adapter.iter().for_each(assert_inert);
    assert_round_trip(description);
}

/// A name that was accepted.
pub fn name(name: &Name) {
    assert!(name.to_string().matches('\\').count() <= 1 && !name.to_string().contains('\0'));
    assert_inert(&format!("{name:?}"));
    assert_round_trip(name);
}

/// A Listing of Linux.
pub fn listing(bytes: Vec<u8>) {
    let Ok(mut from) = Reader::new(MessageType::Listing, bytes, Vec::new()) else { return };
    let Ok(()) = from.get().map(|it| name(&it)).inspect_err(assert_inert) else { return };
    _ = from.get().map(|it| assert_sound(&it)).inspect_err(assert_inert);
}

/// A Handle message. A name's ticket is read and then left out, so that no name is touched.
pub fn handle(bytes: Vec<u8>, objects: Vec<OsObject>) -> Option<Handle> {
    let read = |mut from| {
        crate::ipc::names::NameTicket::import(&mut from)?;
        Handle::adopt(from, None, None, crate::Access::ReadWrite)
    };
    assert_stable(MessageType::Handle, (bytes, objects), read, Handle::to_message)
        .inspect(|handle| assert_sound(&handle.description()))
}

/// A Greeting, Attach, Welcome or Resource.
pub fn stream_message(bytes: Vec<u8>, objects: Vec<OsObject>) {
    check_message(bytes, objects);
}

/// Any of the messages that only Windows has.
pub fn windows_message(bytes: Vec<u8>) {
    if let Some(listing) = assert_field_stable::<windows::Listing>(MessageType::Listing, &bytes) {
        name(&listing.name);
        assert_sound(&listing.description);
    }
    assert_field_stable::<windows::PullMessage>(MessageType::Answer, &bytes);
    assert_field_stable::<windows::TransferSection>(MessageType::Answer, &bytes);
    assert_field_stable::<windows::Hello>(MessageType::Answer, &bytes);
    assert_field_stable::<windows::PipeMessage>(MessageType::Answer, &bytes);
}
