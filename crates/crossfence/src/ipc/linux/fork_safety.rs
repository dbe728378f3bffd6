//! Which descriptors a forked child lets go of.
//!
//! The kernel tells of a process's end by closing its descriptors. Copies in a child would keep
//! its names alive with nobody to answer, and hide its death. So those descriptors carry a mark,
//! and the child puts harmless ones under their numbers. It looks through its own table for them:
//! a list would lack what other threads were just receiving or sending.

use std::os::fd::OwnedFd;

use rustix::fs::{self, FileType, Mode, OFlags};
use rustix::net::{self, AddressFamily, SocketFlags, SocketType};

use super::folder::is_name_address;
use super::notifier::PAGE_NAME;
use crate::Result;
use crate::sys::linux::fork::{self, Inherited};

/// The sticky bit, which means nothing on a file, a pipe or a socket.
pub(super) const MARK: Mode = Mode::SVTX;

/// Call it before making or receiving a descriptor that may have the mark.
pub(super) fn enable() {
    fork::replace_in_children(replacement);
}

/// Makes a socket or a pipe, and marks it. If a fork came in between, the child has it unmarked, so
/// this makes another.
pub(super) fn marked(mode: Mode, make: impl Fn() -> Result<OwnedFd>) -> Result<OwnedFd> {
    enable();
    fork::between_forks(|| {
        let made = make()?;
        // A sandbox that cannot do this loses only what forks need.
        _ = fs::fchmod(&made, mode | MARK);
        Ok(made)
    })
}

/// What takes the place of a descriptor that is the parent's alone. It runs in the child, so it must
/// neither lock nor allocate.
fn replacement(inherited: &Inherited<'_>) -> Option<OwnedFd> {
    let mode = fs::fstat(inherited.fd).ok()?.st_mode;
    let is_marked = Mode::from_raw_mode(mode).contains(MARK);
    match FileType::from_raw_mode(mode) {
        // A connection that was just accepted has no mark yet, but it has its listener's address.
        FileType::Socket if is_marked || inherited.has_address(is_name_address) => {
            let flags = SocketFlags::CLOEXEC | SocketFlags::NONBLOCK;
            net::socket_with(AddressFamily::UNIX, SocketType::SEQPACKET, flags, None).ok()
        }
        // The same file, without the parent's locks.
        FileType::RegularFile if is_marked && inherited.path_contains(PAGE_NAME.to_bytes()) => {
            inherited.reopen(OFlags::RDWR)
        }
        // The same pipe, without being one of its writers.
        FileType::Fifo if is_marked && inherited.path_contains(b"pipe:[") => {
            inherited.reopen(OFlags::RDONLY)
        }
        _ => None,
    }
}
