//! The kernel's calls on dma-bufs and sync files.

use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd};
use std::sync::Arc;

use rustix::event::epoll::EventFlags;
use rustix::event::{PollFd, PollFlags, poll};
use rustix::fs::{self, OFlags, SeekFrom};
use rustix::io::Errno;
use rustix::ioctl::{Opcode, Updater, opcode};

use super::reactor::{Reactor, Subscription};
use super::section::map_shared;
use super::{During, duplicate, timespec};
use crate::sys::{Callback, Mapping};
use crate::types::deadline::Deadline;
use crate::types::error::err;
use crate::{Access, Result};

/// Whether the system has dma-bufs.
pub(crate) const EXISTS: bool = true;

const DMA_BUF_MAGIC: u32 = 0x444D_4142;
const ANON_INODE_FS_MAGIC: u32 = 0x0904_1934;

const SYNC: Opcode = opcode::write::<u64>(b'b', 0);
const SYNC_END: u64 = 4;
const EXPORT_SYNC_FILE: Opcode = opcode::read_write::<SyncFileTransfer>(b'b', 2);
const IMPORT_SYNC_FILE: Opcode = opcode::write::<SyncFileTransfer>(b'b', 3);
const MERGE: Opcode = opcode::read_write::<Merge>(b'>', 3);
const FILE_INFO: Opcode = opcode::read_write::<FileInfo>(b'>', 4);

#[repr(C)]
struct SyncFileTransfer {
    flags: u32,
    fd: i32,
}

#[repr(C)]
#[derive(Default)]
struct Merge {
    name: [u8; 32],
    other: i32,
    merged: i32,
    zeros: [u32; 2],
}

#[repr(C)]
#[derive(Default)]
struct FileInfo {
    name: [u8; 32],
    /// 1 once signalled, 0 before, or a negated `errno`.
    status: i32,
    /// With these zero, the kernel lists no fences.
    zeros: [u32; 5],
}

/// # Safety
///
/// The file takes a `T` with `CODE`, or does not know `CODE`.
unsafe fn ioctl<const CODE: Opcode, T>(fd: impl AsFd, argument: &mut T) -> Result<(), Errno> {
    loop {
        // SAFETY: the caller's promise.
        match unsafe { rustix::ioctl::ioctl(&fd, Updater::<CODE, T>::new(argument)) } {
            Err(Errno::INTR | Errno::AGAIN) => {}
            done => return done,
        }
    }
}

fn lies_in(fd: BorrowedFd<'_>, file_system: u32) -> bool {
    fs::fstatfs(fd).is_ok_and(|it| it.f_type as u32 == file_system)
}

fn flags(access: Access) -> u32 {
    match access {
        Access::Read => 1,
        Access::ReadWrite => 3,
    }
}

/// The size of a dma-buf, which never changes, and a number that no other one has.
pub(crate) fn size_and_id(fd: BorrowedFd<'_>) -> Result<(u64, u64)> {
    if !lies_in(fd, DMA_BUF_MAGIC) {
        return Err(err!(InvalidHandle, "the descriptor is not a dma-buf"));
    }
    let size = fs::seek(fd, SeekFrom::End(0)).during("lseek")?;
    Ok((size, fs::fstat(fd).during("fstat")?.st_ino))
}

/// Maps the whole of a dma-buf, for writing too unless it was exported read-only.
pub(crate) fn map(fd: BorrowedFd<'_>) -> Result<Mapping> {
    let (size, _) = size_and_id(fd)?;
    let len = usize::try_from(size)
        .map_err(|_| err!(OutOfMemory, "{size} bytes do not fit this process"))?;
    let is_writable = fs::fcntl_getfl(fd).during("fcntl(F_GETFL)")?.contains(OFlags::RDWR);
    let access = if is_writable { Access::ReadWrite } else { Access::Read };
    // SAFETY: a dma-buf keeps its size.
    unsafe { map_shared(fd, len, access) }
}

/// Runs `action` on a mapped dma-buf, with the CPU's caches in step with the devices. It first
/// waits for the buffer's implicit fences.
pub(crate) fn with_cpu_access(
    dma_buf: BorrowedFd<'_>,
    access: Access,
    action: impl FnOnce() -> Result<()>,
) -> Result<()> {
    let sync = |when: u64| {
        // SAFETY: a dma-buf takes one word of flags.
        unsafe { ioctl::<SYNC, _>(dma_buf, &mut (when | u64::from(flags(access)))) }
            .during("ioctl(DMA_BUF_IOCTL_SYNC)")
    };
    sync(0)?;
    action().and(sync(SYNC_END))
}

fn on_a_new_kernel(result: Result<(), Errno>, call: &'static str) -> Result<()> {
    match result {
        Err(Errno::NOTTY) => Err(err!(Unsupported, "a dma-buf's sync files need Linux 6.0")),
        result => result.during(call),
    }
}

pub(crate) fn export_sync_file(dma_buf: BorrowedFd<'_>, access: Access) -> Result<OwnedFd> {
    let mut transfer = SyncFileTransfer { flags: flags(access), fd: -1 };
    // SAFETY: a dma-buf takes this struct.
    let exported = unsafe { ioctl::<EXPORT_SYNC_FILE, _>(dma_buf, &mut transfer) };
    on_a_new_kernel(exported, "ioctl(DMA_BUF_IOCTL_EXPORT_SYNC_FILE)")?;
    // SAFETY: the kernel has just opened it for us.
    Ok(unsafe { OwnedFd::from_raw_fd(transfer.fd) })
}

pub(crate) fn import_sync_file(
    dma_buf: BorrowedFd<'_>,
    file: BorrowedFd<'_>,
    access: Access,
) -> Result<()> {
    let mut transfer = SyncFileTransfer { flags: flags(access), fd: file.as_raw_fd() };
    // SAFETY: a dma-buf takes this struct.
    let imported = unsafe { ioctl::<IMPORT_SYNC_FILE, _>(dma_buf, &mut transfer) };
    on_a_new_kernel(imported, "ioctl(DMA_BUF_IOCTL_IMPORT_SYNC_FILE)")
}

/// A sync file that signals once both have.
pub(crate) fn merge_sync_files(first: &OwnedFd, second: &OwnedFd) -> Result<OwnedFd> {
    let mut merge = Merge { other: second.as_raw_fd(), ..Default::default() };
    // SAFETY: a sync file takes this struct, and on success opens `merged` for us.
    unsafe {
        ioctl::<MERGE, _>(first, &mut merge).during("ioctl(SYNC_IOC_MERGE)")?;
        Ok(OwnedFd::from_raw_fd(merge.merged))
    }
}

fn status(file: BorrowedFd<'_>) -> Result<i32> {
    let mut info = FileInfo::default();
    // SAFETY: of the files with no inode of their own, only sync files know this code.
    let mut ask = || unsafe { ioctl::<FILE_INFO, _>(file, &mut info) };
    if !lies_in(file, ANON_INODE_FS_MAGIC) || ask().is_err() {
        return Err(err!(InvalidHandle, "the descriptor is not a sync file"));
    }
    Ok(info.status)
}

/// Any other file could keep a waiter, or a driver's queue, waiting for ever.
pub(crate) fn check_sync_file(file: BorrowedFd<'_>) -> Result<()> {
    status(file).map(drop)
}

/// Waits until a sync file has signalled, or the writes to a dma-buf are done. False at the deadline.
pub(crate) fn wait_readable(file: BorrowedFd<'_>, deadline: Deadline) -> Result<bool> {
    loop {
        let timeout = timespec(deadline.remaining());
        match poll(&mut [PollFd::new(&file, PollFlags::IN)], timeout.as_ref()) {
            Err(Errno::INTR) => {}
            polled => return Ok(polled.during("poll")? > 0),
        }
    }
}

/// Calls `callback` when [`wait_readable`] would end, and perhaps again later.
pub(crate) fn on_readable(file: BorrowedFd<'_>, callback: Callback) -> Result<Subscription> {
    Reactor::get()?.subscribe(Arc::new(duplicate(file)?), EventFlags::IN, callback)
}

pub(crate) fn wait_sync_file(file: BorrowedFd<'_>, deadline: Deadline) -> Result<()> {
    wait_readable(file, deadline)?;
    match status(file)? {
        1.. => Ok(()),
        0 => Err(err!(Timeout, "the sync file did not signal in time")),
        code => Err(err!(DeviceLost, "the work behind the sync file failed")
            .with_call("ioctl(SYNC_IOC_FILE_INFO)", code.saturating_neg())),
    }
}
