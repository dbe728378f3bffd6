//! Hearing from one receiver that it has given an awaited frame back.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};

use crate::ipc::Notifier;
use crate::sys::Callback;

/// Notifications that need no cause, since a system may wake a listener for nothing.
const SPARE_NOTIFICATIONS: u64 = 64;

#[derive(Default)]
pub(super) struct GiveBackListener(Option<Arc<Listening>>);

#[derive(Default)]
struct Listening {
    /// Whether the next notification is passed on.
    is_armed: AtomicBool,
    notifications: AtomicU64,
}

impl GiveBackListener {
    /// Asks for one call of `wake` at the next notification. False if none will come.
    ///
    /// A receiver that has notified more often than it had cause to is not listened to, so that it
    /// cannot keep the sender's lock busy.
    pub fn listen(&mut self, notifier: &Notifier, wake: &Callback, causes: u64) -> bool {
        if self.0.is_none() {
            self.0 = subscribe(notifier, wake.clone());
        }
        let Some(listening) = &self.0 else { return false };
        if listening.notifications.load(SeqCst) > causes + SPARE_NOTIFICATIONS {
            return false;
        }
        listening.is_armed.store(true, SeqCst);
        notifier.prepare_callback();
        true
    }
}

fn subscribe(notifier: &Notifier, wake: Callback) -> Option<Arc<Listening>> {
    let listening = Arc::new(Listening::default());
    let heard = listening.clone();
    let on_notify = Arc::new(move || {
        heard.notifications.fetch_add(1, SeqCst);
        if heard.is_armed.swap(false, SeqCst) {
            wake();
        }
    });
    notifier.on_notify(on_notify).ok().map(|()| listening)
}
