use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use rustix::event::{EventfdFlags, eventfd};

use super::During;
use crate::Result;

/// An eventfd that becomes readable once.
pub(crate) struct Event(OwnedFd);

impl Event {
    pub fn new() -> Result<Self> {
        eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK).map(Self).during("eventfd")
    }

    pub fn set(&self) {
        _ = rustix::io::write(&self.0, &1u64.to_ne_bytes());
    }

    pub fn object(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
