//! How processes find, wake and talk to each other: names, notifiers, shared pages and messages.
//!
//! Each system has its own protocols, which are built on [`crate::sys`]. The items that are exported
//! here exist on every system, with the signatures in [`contract`].

use std::sync::Arc;

use self::wire::{Reader, Writer};
use crate::{Access, Description, Name, Result};

mod contract;
pub(crate) mod page;
pub(crate) mod refusal;
mod section;
pub(crate) mod shared_word;
pub(crate) mod spin;
pub(crate) mod sync_object;
pub(crate) mod wire;
mod wire_types;

#[cfg(target_os = "linux")]
pub(crate) mod linux;
#[cfg(target_os = "linux")]
use linux as os;

#[cfg(windows)]
pub(crate) mod windows;
#[cfg(windows)]
use self::windows as os;

pub(crate) use os::{Channel, Namespace, Notifier, Presence, names, transfer};

pub(crate) use crate::sys::Subscription;

/// What a message with a fence or keyed mutex in it counts as, until it is read or dropped.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum InTransit {
    /// A signaller, so that no wait is abandoned while the handle is on its way.
    Signaller,
    /// Not a signaller. This is for a message that may never be read.
    Passive,
}

/// Writes an object, with the given rights, for a peer that opens its name.
pub(crate) type Exporter = Arc<dyn Fn(&mut Writer, Access, InTransit) -> Result<()> + Send + Sync>;

/// Takes a peer that has connected to a stream's name.
pub(crate) type Acceptor = Arc<dyn Fn(Channel, Access) + Send + Sync>;

/// What lies behind a name.
pub(crate) enum Opened {
    /// An object as its [`Exporter`] wrote it, and the right to keep its name alive.
    Object { contents: Reader, ticket: Option<names::NameTicket> },
    /// A connection to an [`Acceptor`].
    Stream(Channel),
}

/// A live name, as a listing finds it.
pub(crate) struct Listed {
    pub name: Name,
    pub owner: String,
    pub description: Description,
}

/// What a packed handle holds.
pub(crate) struct Unpacked {
    /// The message, of which the ticket has been read.
    pub contents: Reader,
    pub ticket: Option<names::NameTicket>,
    /// The most that the packed handle itself allows.
    pub access: Access,
}
