//! Waits for a sender on a thread of its own, since a stopped one takes seconds to give up on.

use std::sync::{Arc, Weak, mpsc};
use std::thread;

use crossfence::{Device, Error, ErrorKind, Name, Receiver, ReceiverOptions, Result};

use crate::POLL_INTERVAL;

/// A receiver that is being attached. Dropping it ends the attempts.
pub struct PendingReceiver {
    found: mpsc::Receiver<Result<Receiver>>,
    /// The thread goes on while this lives.
    _alive: Arc<()>,
}

impl PendingReceiver {
    pub fn start(name: Name, options: ReceiverOptions) -> Result<Self> {
        let (report, found) = mpsc::channel();
        let _alive = Arc::new(());
        let alive: Weak<()> = Arc::downgrade(&_alive);
        let attach = move || {
            while alive.strong_count() > 0 {
                match Receiver::with_options(&Device::cpu(), &name, &options) {
                    Err(error)
                        if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::Timeout) =>
                    {
                        thread::sleep(POLL_INTERVAL)
                    }
                    outcome => return drop(report.send(outcome)),
                }
            }
        };
        thread::Builder::new().name("crossfencesrc".into()).spawn(attach).map_err(|error| {
            Error::new(ErrorKind::TooManyObjects, format!("no thread could be started: {error}"))
        })?;
        Ok(Self { found, _alive })
    }

    /// Waits for up to [`POLL_INTERVAL`].
    pub fn wait(&self) -> Result<Receiver> {
        self.found.recv_timeout(POLL_INTERVAL).unwrap_or_else(|error| match error {
            mpsc::RecvTimeoutError::Timeout => Err(Error::new(ErrorKind::Timeout, "no sender yet")),
            _ => {
                Err(Error::new(ErrorKind::Other, "the thread that waits for the sender has failed"))
            }
        })
    }
}
