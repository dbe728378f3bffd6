//! How processes find, wake and talk to each other: names, notifiers, shared pages and messages.

pub(crate) mod page;
pub(crate) mod refusal;
pub(crate) mod shared_word;
pub(crate) mod spin;
pub(crate) mod sync_object;
pub(crate) mod wire;

pub(crate) use crate::sys::{Channel, Listed, Notifier, Opened, Subscription, names};
