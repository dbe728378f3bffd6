//! What a forked child lets go of, before it runs any code of its own.
//!
//! The kernel tells of a process's end by closing its descriptors. Copies in a child would keep
//! its names alive with nobody to answer, and hide its death. So those descriptors carry a mark,
//! and the child puts harmless ones under their numbers. It looks through its own table for them:
//! a list would lack what other threads were just receiving or sending.

use std::ffi::CStr;
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::thread;
use std::time::Duration;

use rustix::fs::{self, FileType, Mode, OFlags, RawDir};
use rustix::net::{self, AddressFamily, SocketFlags, SocketType};

use crate::Result;

/// The sticky bit, which means nothing on a file, a pipe or a socket.
pub(crate) const MARK: Mode = Mode::SVTX;

/// How many forks lie between the process that first used the library and this one.
static GENERATION: AtomicU32 = AtomicU32::new(0);
static FORKS_BEGUN: AtomicU32 = AtomicU32::new(0);
static FORKS_ENDED: AtomicU32 = AtomicU32::new(0);

/// A number that differs from that of every ancestor whose memory this process has inherited. A pid
/// does not promise that.
#[inline]
pub(crate) fn generation() -> u32 {
    GENERATION.load(Relaxed)
}

/// Has this module hear of every fork from now on.
pub(crate) fn follow_forks() {
    // No `Once`, which a child could inherit half run. Handlers that run twice do no harm.
    static IS_FOLLOWING: AtomicBool = AtomicBool::new(false);
    // SAFETY: the handlers take no lock and allocate nothing.
    let register = || unsafe { libc::pthread_atfork(Some(begin), Some(end), Some(start_child)) };
    if !IS_FOLLOWING.load(SeqCst) && register() == 0 {
        IS_FOLLOWING.store(true, SeqCst);
    }
}

/// Makes a socket or a pipe, and marks it. If a fork came in between, the child has it unmarked, so
/// this makes another.
pub(crate) fn marked(mode: Mode, make: impl Fn() -> Result<OwnedFd>) -> Result<OwnedFd> {
    follow_forks();
    loop {
        let ended = FORKS_ENDED.load(SeqCst);
        let made = make()?;
        // A sandbox that cannot do this loses only what forks need.
        _ = fs::fchmod(&made, mode | MARK);
        if FORKS_BEGUN.load(SeqCst) == ended {
            return Ok(made);
        }
        thread::sleep(Duration::from_micros(100));
    }
}

extern "C" fn begin() {
    FORKS_BEGUN.fetch_add(1, SeqCst);
}

extern "C" fn end() {
    FORKS_ENDED.fetch_add(1, SeqCst);
}

extern "C" fn start_child() {
    FORKS_ENDED.store(FORKS_BEGUN.load(SeqCst), SeqCst);
    GENERATION.fetch_add(1, Relaxed);
    let flags = OFlags::DIRECTORY | OFlags::CLOEXEC;
    let Ok(table) = fs::open(c"/proc/self/fd", flags, Mode::empty()) else { return };
    let mut buffer = [MaybeUninit::uninit(); 2048];
    let mut entries = RawDir::new(&table, &mut buffer);
    while let Some(Ok(entry)) = entries.next() {
        let Some(number) = entry.file_name().to_str().ok().and_then(|it| it.parse().ok()) else {
            continue;
        };
        // SAFETY: it is in the table, and the child has no other thread that could close it.
        let fd = unsafe { BorrowedFd::borrow_raw(number) };
        if let Some(harmless) = stand_in(table.as_fd(), entry.file_name(), fd) {
            replace(fd, harmless);
        }
    }
}

/// What takes the place of `fd`, which is `number` in `table`, if it is the parent's alone.
fn stand_in(table: BorrowedFd<'_>, number: &CStr, fd: BorrowedFd<'_>) -> Option<OwnedFd> {
    let mode = fs::fstat(fd).ok()?.st_mode;
    let is_marked = Mode::from_raw_mode(mode).contains(MARK);
    let path_has = |part: &[u8]| {
        let mut path = [MaybeUninit::uninit(); libc::PATH_MAX as usize];
        fs::readlinkat_raw(table, number, &mut path)
            .is_ok_and(|(path, _)| path.windows(part.len()).any(|it| it == part))
    };
    let reopen = |access| fs::openat(table, number, access | OFlags::CLOEXEC, Mode::empty()).ok();
    match FileType::from_raw_mode(mode) {
        FileType::Socket if is_marked || was_accepted(fd) => {
            let flags = SocketFlags::CLOEXEC | SocketFlags::NONBLOCK;
            net::socket_with(AddressFamily::UNIX, SocketType::SEQPACKET, flags, None).ok()
        }
        // The same file, without the parent's locks.
        FileType::RegularFile if is_marked && path_has(b"crossfence-") => reopen(OFlags::RDWR),
        // The same pipe, without being one of its writers.
        FileType::Fifo if is_marked && path_has(b"pipe:[") => reopen(OFlags::RDONLY),
        _ => None,
    }
}

/// A connection that was just accepted has no mark yet, but it has its listener's address.
fn was_accepted(socket: BorrowedFd<'_>) -> bool {
    const PATH: usize = std::mem::offset_of!(libc::sockaddr_un, sun_path);
    // Raw, since decoding the address of any socket of the user's can panic.
    let mut address = [0u8; size_of::<libc::sockaddr_un>()];
    let mut len = address.len() as libc::socklen_t;
    // SAFETY: `len` is the size of the buffer.
    unsafe { libc::getsockname(socket.as_raw_fd(), address.as_mut_ptr().cast(), &mut len) };
    CStr::from_bytes_until_nul(&address[PATH..]).is_ok_and(|it| is_name_address(it.to_bytes()))
}

/// Whether a name's listening socket was bound to `path`. It allocates nothing.
///
/// Such a socket is bound as `/proc/self/fd/N/HASH.new`, and then renamed.
fn is_name_address(path: &[u8]) -> bool {
    let stem = path.strip_prefix(b"/proc/self/fd/").and_then(|it| it.strip_suffix(b".new"));
    let hash = stem.and_then(|it| it.rsplit(|&byte| byte == b'/').next());
    hash.is_some_and(|it| it.len() == 32 && it.iter().all(u8::is_ascii_hexdigit))
}

/// Gives the number of `fd` to another open file, in one step.
pub(crate) fn replace(fd: BorrowedFd<'_>, by: OwnedFd) {
    // SAFETY: both are open, and the number stays open throughout.
    unsafe { libc::dup3(by.as_raw_fd(), fd.as_raw_fd(), libc::O_CLOEXEC) };
}
