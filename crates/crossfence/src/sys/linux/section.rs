use std::ffi::CStr;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::ptr::{self, NonNull};
use std::sync::Arc;

use rustix::fs::{self, MemfdFlags, Mode, OFlags, SealFlags};
use rustix::mm::{self, MapFlags, ProtFlags};
use rustix::process::Resource;

use super::budget::Reservation;
use super::{During, duplicate, reopen};
use crate::sys::Mapping;
use crate::types::error::err;
use crate::{Access, Result};

const SMALLEST_PAGE: u64 = 4096;

/// Shared memory: a memfd whose size is sealed, so that no peer can turn a read into `SIGBUS`.
pub(crate) struct Section {
    fd: OwnedFd,
    len: usize,
    /// Only its creator has one.
    reservation: Option<Arc<Reservation>>,
}

/// What a mapping keeps of its section: only its reservation against the memory budget. Drivers import
/// host memory by its address, so the descriptor can close.
pub(crate) struct Origin {
    _reservation: Option<Arc<Reservation>>,
}

impl Section {
    /// Zeroed memory. `name` is only a label, which shows in `/proc`.
    pub fn with_mode(name: &CStr, len: usize, mode: Mode) -> Result<Self> {
        // Past this limit ftruncate raises SIGXFSZ.
        if rustix::process::getrlimit(Resource::Fsize).current.is_some_and(|max| len as u64 > max) {
            return Err(err!(OutOfMemory, "{len} bytes are over the file size limit, `ulimit -f`"));
        }
        let reservation = Some(Reservation::new(len as u64)?.into());
        let fd = fs::memfd_create(name, MemfdFlags::CLOEXEC | MemfdFlags::ALLOW_SEALING)
            .during("memfd_create")?;
        fs::fchmod(&fd, mode).during("fchmod")?;
        fs::ftruncate(&fd, len as u64).during("ftruncate")?;
        fs::fcntl_add_seals(&fd, SealFlags::SHRINK | SealFlags::GROW | SealFlags::SEAL)
            .during("fcntl(F_ADD_SEALS)")?;
        Ok(Self { fd, len, reservation })
    }

    /// Takes a section of at least `least` bytes, of which up to `most` will be used.
    pub fn adopt_between(fd: OwnedFd, least: usize, most: usize) -> Result<Self> {
        let is_sealed = fs::fcntl_get_seals(&fd).is_ok_and(|it| it.contains(SealFlags::SHRINK));
        // Huge pages can be sealed too, but fault when their pool is empty.
        let is_plain =
            fs::fstatfs(&fd).is_ok_and(|it| it.f_type as u32 == libc::TMPFS_MAGIC as u32);
        if !is_sealed || !is_plain {
            return Err(err!(InvalidHandle, "the handle is not sealed shared memory"));
        }
        let size = fs::fstat(&fd).during("fstat")?.st_size as u64;
        if size < least as u64 {
            return Err(err!(
                InvalidHandle,
                "the shared memory has {size} bytes, and needs {least}"
            ));
        }
        // The rest of a file's last page can be mapped and read.
        let len = size.next_multiple_of(SMALLEST_PAGE).min(most as u64) as usize;
        Ok(Self { fd, len, reservation: None })
    }

    /// The bytes that [`map`](Self::map) maps.
    pub fn len(&self) -> usize {
        self.len
    }

    /// A descriptor for a peer. The kernel limits it to `access`.
    pub fn duplicate(&self, access: Access) -> Result<OwnedFd> {
        match access {
            Access::Read => reopen(&self.fd, OFlags::RDONLY),
            Access::ReadWrite => duplicate(self.fd.as_fd()),
        }
    }

    /// The same memory through a writable description of its own.
    pub fn reopened(&self) -> Result<Self> {
        // Root can reopen anything, and must not do that for a peer who could only read it.
        if !fs::fcntl_getfl(&self.fd).is_ok_and(|flags| flags.contains(OFlags::RDWR)) {
            return Err(err!(InvalidHandle, "the shared memory is read-only, and must not be"));
        }
        Ok(Self { fd: reopen(&self.fd, OFlags::RDWR)?, len: self.len, reservation: None })
    }

    pub fn origin(&self, _: Access) -> Result<Origin> {
        Ok(Origin { _reservation: self.reservation.clone() })
    }

    pub fn map(&self, access: Access) -> Result<Mapping> {
        // SAFETY: the file is sealed at a size that reaches into the last page of `len` bytes.
        unsafe { map_shared(self.as_fd(), self.len, access) }
    }
}

/// # Safety
///
/// The file reaches into the last page of `len` bytes, and nobody can shrink it.
pub(super) unsafe fn map_shared(fd: BorrowedFd<'_>, len: usize, access: Access) -> Result<Mapping> {
    let protection = match access {
        Access::Read => ProtFlags::READ,
        Access::ReadWrite => ProtFlags::READ | ProtFlags::WRITE,
    };
    // SAFETY: the kernel picks the address, so no existing mapping is touched.
    let start = unsafe { mm::mmap(ptr::null_mut(), len, protection, MapFlags::SHARED, fd, 0) }
        .during("mmap")?;
    let start = NonNull::new(start.cast()).ok_or_else(|| err!(Other, "mmap gave address 0"))?;
    // SAFETY: the view was just mapped, and the caller answers for the file's size.
    Ok(unsafe { Mapping::new(start, len, access) })
}

impl AsFd for Section {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.fd.as_fd()
    }
}

impl From<Section> for OwnedFd {
    fn from(section: Section) -> Self {
        section.fd
    }
}

/// # Safety
///
/// The range is one whole view from [`map_shared`], and is not used again.
pub(in crate::sys) unsafe fn unmap(start: NonNull<u8>, len: usize) {
    // SAFETY: the caller's promise.
    _ = unsafe { mm::munmap(start.as_ptr().cast(), len) };
}
