//! Hearing of forks, and replacing descriptors in the child before it runs any code of its own.

use std::ffi::CStr;
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU32};
use std::thread;
use std::time::Duration;

use rustix::fs::{self, Mode, OFlags, RawDir};

use crate::Result;

/// How many forks lie between the process that first used the library and this one.
static GENERATION: AtomicU32 = AtomicU32::new(0);
static FORKS_BEGUN: AtomicU32 = AtomicU32::new(0);
static FORKS_ENDED: AtomicU32 = AtomicU32::new(0);
/// Null, or a [`Replacement`]. A lock could be inherited while it is held.
static REPLACEMENT: AtomicPtr<()> = AtomicPtr::new(std::ptr::null_mut());

/// Gives what takes the place of a descriptor in a forked child, if anything does.
///
/// The parent's other threads may have held any lock, so it must neither lock nor allocate.
pub(crate) type Replacement = fn(&Inherited<'_>) -> Option<OwnedFd>;

/// A number that differs from that of every ancestor whose memory this process has inherited. A pid
/// does not promise that.
#[inline]
pub(crate) fn generation() -> u32 {
    GENERATION.load(Relaxed)
}

/// Has this module hear of every fork from now on.
pub(in crate::sys) fn follow_forks() {
    // No `Once`, which a child could inherit half run. Handlers that run twice do no harm.
    static IS_FOLLOWING: AtomicBool = AtomicBool::new(false);
    // SAFETY: the handlers take no lock and allocate nothing.
    let register = || unsafe { libc::pthread_atfork(Some(begin), Some(end), Some(start_child)) };
    if !IS_FOLLOWING.load(SeqCst) && register() == 0 {
        IS_FOLLOWING.store(true, SeqCst);
    }
}

/// Has every child that is forked from now on ask `replacement` about each of its descriptors.
pub(crate) fn replace_in_children(replacement: Replacement) {
    REPLACEMENT.store(replacement as *mut (), SeqCst);
    follow_forks();
}

/// Calls `make` until one call has run from start to end with no fork under way.
pub(crate) fn between_forks<T>(make: impl Fn() -> Result<T>) -> Result<T> {
    follow_forks();
    loop {
        let ended = FORKS_ENDED.load(SeqCst);
        let made = make()?;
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
    let replacement = REPLACEMENT.load(SeqCst);
    if !replacement.is_null() {
        // SAFETY: only `replace_in_children` stores there, and it stores this type.
        replace_descriptors(unsafe { std::mem::transmute::<*mut (), Replacement>(replacement) });
    }
}

/// For a child that has just been forked.
fn replace_descriptors(replacement: Replacement) {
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
        let inherited = Inherited { fd, table: table.as_fd(), number: entry.file_name() };
        if let Some(other) = replacement(&inherited) {
            replace(fd, other);
        }
    }
}

/// A descriptor of a child that has just been forked. No method locks or allocates.
pub(crate) struct Inherited<'a> {
    pub fd: BorrowedFd<'a>,
    /// `/proc/self/fd`, and the descriptor's entry in it.
    table: BorrowedFd<'a>,
    number: &'a CStr,
}

impl Inherited<'_> {
    /// Whether `part` occurs in the kernel's name for the open file.
    pub fn path_contains(&self, part: &[u8]) -> bool {
        let mut path = [MaybeUninit::uninit(); libc::PATH_MAX as usize];
        fs::readlinkat_raw(self.table, self.number, &mut path)
            .is_ok_and(|(path, _)| path.windows(part.len()).any(|it| it == part))
    }

    /// A new open file description of the same file.
    pub fn reopen(&self, access: OFlags) -> Option<OwnedFd> {
        fs::openat(self.table, self.number, access | OFlags::CLOEXEC, Mode::empty()).ok()
    }

    /// Whether `matches` accepts the path that this socket, or its listener, was bound to.
    pub fn has_address(&self, matches: fn(&[u8]) -> bool) -> bool {
        const PATH: usize = std::mem::offset_of!(libc::sockaddr_un, sun_path);
        // Raw, since decoding the address of any socket of the user's can panic.
        let mut address = [0u8; size_of::<libc::sockaddr_un>()];
        let mut len = address.len() as libc::socklen_t;
        // SAFETY: `len` is the size of the buffer.
        unsafe { libc::getsockname(self.fd.as_raw_fd(), address.as_mut_ptr().cast(), &mut len) };
        CStr::from_bytes_until_nul(&address[PATH..]).is_ok_and(|it| matches(it.to_bytes()))
    }
}

/// Gives the number of `fd` to another open file, in one step.
pub(crate) fn replace(fd: BorrowedFd<'_>, by: OwnedFd) {
    // SAFETY: both are open, and the number stays open throughout.
    unsafe { libc::dup3(by.as_raw_fd(), fd.as_raw_fd(), libc::O_CLOEXEC) };
}
