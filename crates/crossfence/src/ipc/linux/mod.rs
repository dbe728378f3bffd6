//! The protocols of Linux: names are listening sockets, and a notifier is a futex.

mod acl;
mod channel;
mod folder;
mod fork_safety;
mod hangup_pipe;
mod name_lock;
pub(crate) mod names;
mod namespace;
mod notifier;
mod notifier_word;
mod presence;
mod section;
mod server;
pub(crate) mod transfer;
#[cfg(test)]
mod version_1_tests;

pub(crate) use channel::Channel;
pub(crate) use namespace::Namespace;
pub(crate) use notifier::{Notifier, PreparedSleep};
pub(crate) use presence::Presence;
