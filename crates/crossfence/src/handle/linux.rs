//! What a handle can do on Linux only.

use std::os::fd::AsFd;
use std::time::Duration;

use crate::ipc::transfer;
use crate::types::deadline::Deadline;
use crate::{Handle, Result};

impl Handle {
    /// Sends a duplicate over a connected Unix socket of any type, for [`receive`](Self::receive).
    pub fn send(&self, socket: impl AsFd, timeout: Duration) -> Result<()> {
        transfer::send(socket.as_fd(), self.to_message()?, Deadline::after(timeout))
    }

    /// Receives a handle that [`send`](Self::send) sent, and nothing that follows it.
    pub fn receive(socket: impl AsFd, timeout: Duration) -> Result<Self> {
        Self::from_message(transfer::receive(socket.as_fd(), Deadline::after(timeout))?)
    }
}
