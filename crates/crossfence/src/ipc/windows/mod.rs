//! The protocols of Windows: a name is a link to a record, and a notifier is a table of semaphores.

mod accept_loop;
mod channel;
mod claim;
mod free_id;
mod holders;
mod listener;
mod messages;
pub(crate) mod names;
pub(crate) mod namespace;
mod notifier;
pub(crate) mod packed;
mod presence;
mod process_token;
mod pull_message;
mod record;
mod section;
mod signaller_table;
mod sleepers;
pub(crate) mod transfer;
#[cfg(test)]
pub(crate) mod version_1_tests;

pub(crate) use channel::Channel;
pub(crate) use namespace::Namespace;
pub(crate) use notifier::{Notifier, PreparedSleep};
pub(crate) use presence::Presence;
