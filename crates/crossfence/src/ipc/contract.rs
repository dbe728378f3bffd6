//! What every system's protocols must supply. Each line fails to compile where the item is missing
//! or has another signature, so this file is also the list for a port.

#![allow(clippy::type_complexity, reason = "the signatures are spelt out to be read")]

use std::process::Command;

use super::names::{self, NameGuard, NameTicket};
use super::os::PreparedSleep;
use super::transfer::{self, InheritedObjects};
use super::wire::{MessageType, Reader, Writer};
use super::{
    Acceptor, Channel, Exporter, InTransit, Listed, Namespace, Notifier, Opened, Presence,
    Subscription, Unpacked,
};
use crate::sys::contract::is_shareable;
use crate::sys::{BorrowedOsObject, Callback, OsObject, Section, Security};
use crate::types::deadline::Deadline;
use crate::types::name::Scope;
use crate::{Access, Description, Name, Result};

// New shared memory, which starts as zeros and can be passed to a peer.
const _: fn(usize, &Security) -> Result<Section> = Section::create;

// Sleeping and waking across processes. A waiter prepares, checks its condition, and then sleeps or
// is called back; whoever changes the condition then notifies. No notification in between is lost,
// and one that finds no waiter makes no system call.
const _: () = is_shareable::<Notifier>();
const _: fn(&Security) -> Result<Notifier> = Notifier::create;
const _: fn(&mut Reader) -> Result<Notifier> = Notifier::import;
const _: fn(&Notifier, &mut Writer) -> Result<()> = Notifier::export;
const _: fn(&Notifier) = Notifier::notify;
const _: fn(&Notifier) = Notifier::wake_local;
const _: fn(&Notifier) -> Result<PreparedSleep<'_>> = Notifier::prepare_sleep;
const _: fn(&Notifier, PreparedSleep<'_>, Deadline) = Notifier::sleep;
const _: fn(&Notifier, Callback) -> Result<()> = Notifier::on_notify;
const _: fn(&Notifier) = Notifier::prepare_callback;

// Which signallers of an object are alive. Each holds a numbered slot, which ends with its process
// however that ends.
const _: () = is_shareable::<Presence>();
const _: fn(&Security) -> Result<Presence> = Presence::create;
const _: fn(&mut Reader, Access, Access, fn(Presence) -> Result<()>) -> Result<()> =
    Presence::import;
const _: fn(&Presence, &mut Writer, InTransit) -> Result<()> = Presence::export;
const _: fn(&Presence, &mut Writer) -> Result<()> = Presence::export_to_reader;
const _: fn(&Presence) -> &Notifier = Presence::notifier;
const _: fn(&Presence, u32) -> Result<()> = Presence::take_slot;
const _: fn(&Presence) = Presence::release_slot;
const _: fn(&Presence, Option<u32>) -> Result<bool> = Presence::is_held_by_peer;
const _: fn(&Presence) -> Option<u64> = Presence::departures;
const _: fn(&Presence, fn() -> (Callback, Callback)) -> Result<()> = Presence::listen;
const _: fn(&Presence) = Presence::prepare_callback;

// Messages with objects, in order, between a stream's sender and one receiver. Sending never blocks.
const _: () = is_shareable::<Channel>();
const _: fn(&Channel, Writer) -> Result<()> = Channel::send;
const _: fn(&Channel, MessageType, Deadline) -> Result<Reader> = Channel::receive;
const _: fn(&Channel, Callback) -> Result<Subscription> = Channel::on_message;
const _: fn(&Channel, Callback) -> Result<Subscription> = Channel::on_hang_up;

// Names, with access checks and no daemon. A name ends with its last guard.
const _: fn(&Name, &Security, &Description, Exporter) -> Result<NameGuard> = names::publish;
const _: fn(&Name, &Security, &Description, Acceptor) -> Result<NameGuard> = names::listen;
const _: fn(&Name, Deadline) -> Result<Opened> = names::open;
const _: fn(&Scope) -> Result<Vec<Listed>> = names::list;
const _: () = is_shareable::<NameGuard>();
const _: fn(NameTicket, Exporter) -> Result<NameGuard> = NameGuard::join;
const _: fn(Option<&NameGuard>, &mut Writer) -> Result<()> = NameGuard::export;
const _: fn(&NameGuard, &Description) -> Result<()> = NameGuard::describe;
const _: fn(&mut Reader) -> Result<Option<NameTicket>> = NameTicket::import;
const _: fn(&NameTicket) -> &Name = NameTicket::name;
const _: fn(&NameTicket) -> bool = NameTicket::can_reader_hold;

// A private namespace, by its alias and boundary.
const _: () = is_shareable::<Namespace>();
const _: fn(&str, &str, &Security) -> Result<Namespace> = Namespace::create;
const _: fn(&str, &str) -> Result<Namespace> = Namespace::open;
const _: fn(&Namespace) -> u128 = Namespace::id;

// Moving a message to another process without a name: to a child, or packed into one object.
const _: () = is_shareable::<InheritedObjects>();
const _: fn(Writer, &mut Command) -> Result<(String, InheritedObjects)> = transfer::let_inherit;
const _: fn(&str) -> Result<Reader> = transfer::inherit;
const _: bool = transfer::PACKS_DRIVER_HANDLES;
const _: fn(fn() -> Result<Writer>) -> Result<()> = transfer::prepare_pack;
const _: fn(Writer) -> Result<OsObject> = transfer::pack;
const _: fn(BorrowedOsObject<'_>) -> Result<Unpacked> = transfer::unpack;
