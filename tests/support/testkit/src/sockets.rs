//! Messages with descriptors, sent and received by hand.

use std::io::{IoSlice, IoSliceMut};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, OwnedFd};

use rustix::io::Errno;
use rustix::net::{
    self, RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer,
    SendAncillaryMessage, SendFlags,
};

/// Gives false if the other end has gone.
pub fn send_message(socket: impl AsFd, bytes: &[u8], fds: &[impl AsFd]) -> bool {
    let fds: Vec<_> = fds.iter().map(AsFd::as_fd).collect();
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(64))];
    let mut control = SendAncillaryBuffer::new(&mut space);
    assert!(fds.is_empty() || control.push(SendAncillaryMessage::ScmRights(&fds)));
    match net::sendmsg(socket, &[IoSlice::new(bytes)], &mut control, SendFlags::NOSIGNAL) {
        Err(Errno::PIPE | Errno::CONNRESET) => false,
        sent => sent.expect("the message goes") == bytes.len(),
    }
}

/// Waits for a message. It is empty if the other end has gone.
pub fn receive_message(socket: impl AsFd) -> (Vec<u8>, Vec<OwnedFd>) {
    let (mut bytes, mut fds) = (vec![0; 1 << 14], Vec::new());
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(64))];
    let mut control = RecvAncillaryBuffer::new(&mut space);
    let into = &mut [IoSliceMut::new(&mut bytes)];
    let len = match net::recvmsg(&socket, into, &mut control, RecvFlags::CMSG_CLOEXEC) {
        Err(Errno::CONNRESET | Errno::INTR) => return receive_message(socket),
        received => received.expect("the socket can be read").bytes,
    };
    for message in control.drain() {
        if let RecvAncillaryMessage::ScmRights(received) = message {
            fds.extend(received);
        }
    }
    bytes.truncate(len);
    (bytes, fds)
}
