//! Messages with file descriptors, over Unix sockets.

use std::io::{IoSlice, IoSliceMut};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::Arc;

use rustix::event::epoll::EventFlags;
use rustix::event::{PollFd, PollFlags, poll};
use rustix::io::Errno;
use rustix::net::{
    self, RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, ReturnFlags, SendAncillaryBuffer,
    SendAncillaryMessage, SendFlags, SocketType,
};

use super::fork_safety;
use crate::ipc::Subscription;
use crate::ipc::wire::{self, MessageType, Reader, Writer};
use crate::sys::Callback;
use crate::sys::linux::reactor::Reactor;
use crate::sys::linux::{During, os_error, remedy_for_descriptors, timespec};
use crate::types::deadline::Deadline;
use crate::types::error::err;
use crate::{Error, ErrorKind, Result};

const MAX_FDS: usize = 16;

/// One end of a connection between a stream's sender and a receiver.
pub(crate) struct Channel(Arc<OwnedFd>);

impl Channel {
    pub(super) fn new(socket: OwnedFd) -> Self {
        Self(Arc::new(socket))
    }

    /// Never blocks: gives `Timeout` if the peer has stopped reading, `Abandoned` if it is gone.
    pub fn send(&self, message: Writer) -> Result<()> {
        send(self.0.as_fd(), message, Deadline::Immediate)
    }

    /// Gives `Abandoned` once the peer is gone and all that it sent has been read. A message whose
    /// descriptors there is no room for stays, for the next call.
    pub fn receive(&self, kind: MessageType, deadline: Deadline) -> Result<Reader> {
        use ErrorKind::{Abandoned, Timeout, TooManyObjects};
        let peeked = receive(self.0.as_fd(), kind, deadline, RecvFlags::PEEK);
        if !matches!(
            peeked.as_ref().map_err(Error::kind),
            Err(Abandoned | Timeout | TooManyObjects)
        ) {
            let discard = || net::recv(&self.0, &mut [0], RecvFlags::DONTWAIT).err();
            while discard() == Some(Errno::CONNRESET) {}
        }
        peeked
    }

    /// Calls back when a message has come or the peer is gone.
    pub fn on_message(&self, callback: Callback) -> Result<Subscription> {
        Reactor::get()?.subscribe(self.0.clone(), EventFlags::IN | EventFlags::RDHUP, callback)
    }

    /// Calls back when the peer is gone.
    pub fn on_hang_up(&self, callback: Callback) -> Result<Subscription> {
        Reactor::get()?.subscribe(self.0.clone(), EventFlags::RDHUP, callback)
    }
}

pub(super) fn send(socket: BorrowedFd<'_>, message: Writer, deadline: Deadline) -> Result<()> {
    let (bytes, objects) = message.finish()?;
    let fds: Vec<_> = objects.iter().map(AsFd::as_fd).collect();
    let mut sent = 0;
    while sent < bytes.len() {
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(MAX_FDS))];
        let mut control = SendAncillaryBuffer::new(&mut space);
        if sent == 0 && !fds.is_empty() && !control.push(SendAncillaryMessage::ScmRights(&fds)) {
            return Err(err!(TooManyObjects, "a message holds more than {MAX_FDS} descriptors"));
        }
        let flags = SendFlags::DONTWAIT | SendFlags::NOSIGNAL;
        match net::sendmsg(socket, &[IoSlice::new(&bytes[sent..])], &mut control, flags) {
            Ok(len) => sent += len,
            Err(Errno::AGAIN | Errno::INTR) => wait(socket, PollFlags::OUT, deadline)?,
            Err(Errno::PIPE | Errno::CONNRESET | Errno::CONNREFUSED) => return Err(hung_up()),
            Err(errno) => return Err(os_error("sendmsg", errno)),
        }
    }
    Ok(())
}

pub(super) fn receive(
    socket: BorrowedFd<'_>,
    kind: MessageType,
    deadline: Deadline,
    flags: RecvFlags,
) -> Result<Reader> {
    // The message may bring marked descriptors.
    fork_safety::enable();
    let is_stream = net::sockopt::socket_type(socket).during("getsockopt")? == SocketType::STREAM;
    let mut bytes = vec![0; wire::MAX_LEN];
    let mut objects = Vec::new();
    let mut read = |into: &mut [u8]| read_some(socket, into, &mut objects, deadline, flags);
    let mut len = 0;
    if is_stream {
        // Read no further than this message: what follows is the user's.
        let mut wanted = wire::HEADER_LEN;
        while len < wanted {
            len += read(&mut bytes[len..wanted])?;
            if len == wire::HEADER_LEN {
                wanted = wire::message_len(&bytes)?;
            }
        }
    } else {
        len = read(&mut bytes)?;
    }
    bytes.truncate(len);
    Reader::new(kind, bytes, objects)
}

fn read_some(
    socket: BorrowedFd<'_>,
    into: &mut [u8],
    objects: &mut Vec<OwnedFd>,
    deadline: Deadline,
    flags: RecvFlags,
) -> Result<usize> {
    let flags = flags | RecvFlags::DONTWAIT | RecvFlags::CMSG_CLOEXEC;
    loop {
        // The user's socket may also have credentials switched on.
        let mut space =
            [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(MAX_FDS), ScmCredentials(1))];
        let mut control = RecvAncillaryBuffer::new(&mut space);
        let received = match net::recvmsg(socket, &mut [IoSliceMut::new(into)], &mut control, flags)
        {
            Ok(received) => received,
            Err(Errno::AGAIN | Errno::INTR) => {
                wait(socket, PollFlags::IN, deadline)?;
                continue;
            }
            // A reset is reported once, ahead of messages that can still be read.
            Err(Errno::CONNRESET) => continue,
            Err(errno) => return Err(os_error("recvmsg", errno)),
        };
        for message in control.drain() {
            if let RecvAncillaryMessage::ScmRights(fds) = message {
                objects.extend(fds);
            }
        }
        if objects.len() > MAX_FDS {
            return Err(err!(Protocol, "the peer sent more than {MAX_FDS} descriptors"));
        }
        if received.flags.contains(ReturnFlags::CTRUNC) {
            let remedy = remedy_for_descriptors();
            return Err(err!(TooManyObjects, "the peer's descriptors find no room; {remedy}"));
        }
        return if received.bytes == 0 { Err(hung_up()) } else { Ok(received.bytes) };
    }
}

fn wait(socket: BorrowedFd<'_>, events: PollFlags, deadline: Deadline) -> Result<()> {
    if deadline.has_passed() {
        return Err(err!(Timeout, "the peer did not answer in time"));
    }
    let timeout = timespec(deadline.remaining());
    match poll(&mut [PollFd::from_borrowed_fd(socket, events)], timeout.as_ref()) {
        Ok(_) | Err(Errno::INTR) => Ok(()),
        Err(errno) => Err(os_error("poll", errno)),
    }
}

fn hung_up() -> Error {
    err!(Abandoned, "the peer closed the connection")
}
