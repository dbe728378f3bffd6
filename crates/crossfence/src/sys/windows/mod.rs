//! `docs/windows.md` gives the names and layouts of the kernel objects that are made here.

use std::os::windows::io::{AsHandle, AsRawHandle, BorrowedHandle, FromRawHandle, OwnedHandle};
use std::sync::OnceLock;
use std::time::Duration;

use windows::Win32::Foundation::{
    self as win, DUPLICATE_SAME_ACCESS, DuplicateHandle, GetLastError, HANDLE, WAIT_OBJECT_0,
    WIN32_ERROR,
};
use windows::Win32::System::Performance::{QueryPerformanceCounter, QueryPerformanceFrequency};
use windows::Win32::System::Threading::{GetCurrentProcess, INFINITE, WaitForSingleObject};
use windows::core::{BOOL, link};

use crate::{Error, ErrorKind, Result};

mod account;
mod bell;
mod channel;
mod claim;
mod descriptor;
mod ear;
mod event;
mod export;
#[cfg(test)]
pub(crate) mod fixtures;
pub(crate) mod foreign_memory;
mod holders;
mod layouts;
mod life;
mod listener;
mod module;
pub(crate) mod names;
mod namespace;
mod nt;
mod packed;
mod parcel;
mod pipe;
mod pool;
mod record;
mod seats;
mod section;
mod sleepers;
pub(crate) mod thread;
pub(crate) mod transfer;

pub(crate) use bell::Notifier;
pub(crate) use channel::{Channel, Subscription};
pub(crate) use descriptor::OsSecurity;
pub(crate) use event::Event;
pub use export::ExportAttributes;
pub(super) use module::pin_module;
pub(crate) use namespace::Namespace;
pub(super) use section::unmap;
pub(crate) use section::{Origin, Section};

/// An owned OS object: a file descriptor on Linux, an NT handle on Windows.
pub type OsObject = OwnedHandle;

/// A borrowed [`OsObject`].
pub type BorrowedOsObject<'a> = BorrowedHandle<'a>;

/// Windows has no fork.
pub(super) fn follow_forks() {}

#[inline]
pub(super) fn generation() -> u32 {
    0
}

pub(crate) fn borrow(object: &OsObject) -> BorrowedOsObject<'_> {
    object.as_handle()
}

pub(crate) fn duplicate(object: BorrowedOsObject<'_>) -> Result<OsObject> {
    duplicate_from(this_process(), raw(object), None)
}

/// Copies a handle of `process` into this one, with the given rights or else the same.
fn duplicate_from(
    process: BorrowedHandle<'_>,
    handle: HANDLE,
    access: Option<u32>,
) -> Result<OwnedHandle> {
    let (source, target, mut copy) = (raw(process), raw(this_process()), HANDLE::default());
    let options = access.map_or(DUPLICATE_SAME_ACCESS, |_| Default::default());
    // SAFETY: the kernel checks `handle` and leaves it open, and the copy is new.
    unsafe {
        DuplicateHandle(source, handle, target, &mut copy, access.unwrap_or(0), false, options)
            .during("DuplicateHandle")?;
        Ok(own(copy))
    }
}

fn this_process() -> BorrowedHandle<'static> {
    // SAFETY: the pseudo-handle is valid as long as the process runs.
    unsafe { BorrowedHandle::borrow_raw(GetCurrentProcess().0) }
}

fn raw(handle: impl AsHandle) -> HANDLE {
    HANDLE(handle.as_handle().as_raw_handle())
}

/// # Safety
///
/// `handle` is open, and nothing else closes it.
unsafe fn own(handle: HANDLE) -> OwnedHandle {
    // SAFETY: the caller's promise.
    unsafe { OwnedHandle::from_raw_handle(handle.0) }
}

/// The 32 bits of a handle that count, in a process of either width.
fn to_bits(handle: HANDLE) -> u32 {
    handle.0 as usize as u32
}

fn from_bits(bits: u32) -> HANDLE {
    HANDLE(bits as i32 as isize as _)
}

/// Whether the object was signalled in time.
fn wait(object: impl AsHandle, timeout: Duration) -> bool {
    let millis = match timeout {
        Duration::MAX => INFINITE,
        _ => timeout.as_nanos().div_ceil(1_000_000).min((INFINITE - 1).into()) as u32,
    };
    // SAFETY: the handle is open.
    unsafe { WaitForSingleObject(raw(&object), millis) == WAIT_OBJECT_0 }
}

pub(crate) fn monotonic_time() -> Duration {
    static FREQUENCY: OnceLock<u64> = OnceLock::new();
    let read = |call: unsafe fn(*mut i64) -> windows::core::Result<()>| {
        let mut value = 0;
        // SAFETY: both calls write one integer, and cannot fail.
        _ = unsafe { call(&mut value) };
        value as u64
    };
    let frequency = *FREQUENCY.get_or_init(|| read(QueryPerformanceFrequency).max(1));
    let ticks = read(QueryPerformanceCounter);
    Duration::new(ticks / frequency, (ticks % frequency * 1_000_000_000 / frequency) as u32)
}

fn random() -> u128 {
    link!("bcryptprimitives.dll" "system" fn ProcessPrng(bytes: *mut u8, len: usize) -> BOOL);
    let mut bytes = [0; 16];
    // SAFETY: the length is the buffer's. The call cannot fail.
    _ = unsafe { ProcessPrng(bytes.as_mut_ptr(), bytes.len()) };
    u128::from_le_bytes(bytes)
}

/// Creates an object under a short random id, with another while that one is taken.
fn with_free_id<T>(mut create: impl FnMut(u32) -> Result<T>) -> Result<T> {
    let mut tries = 0;
    loop {
        tries += 1;
        match create(random() as u32 | 1) {
            Err(error) if error.kind() == ErrorKind::NameTaken && tries < 64 => {}
            result => return result,
        }
    }
}

/// UTF-16 with a NUL at the end.
fn wide(text: &str) -> Vec<u16> {
    text.encode_utf16().chain([0]).collect()
}

fn os_error(call: &'static str, code: WIN32_ERROR) -> Error {
    let kind = match code {
        win::ERROR_ACCESS_DENIED | win::ERROR_PRIVILEGE_NOT_HELD => ErrorKind::AccessDenied,
        win::ERROR_NOT_ENOUGH_MEMORY
        | win::ERROR_OUTOFMEMORY
        | win::ERROR_COMMITMENT_LIMIT
        | win::ERROR_DISK_FULL
        | win::ERROR_NOT_ENOUGH_QUOTA => ErrorKind::OutOfMemory,
        win::ERROR_TOO_MANY_OPEN_FILES | win::ERROR_NO_SYSTEM_RESOURCES => {
            ErrorKind::TooManyObjects
        }
        win::ERROR_INVALID_HANDLE => ErrorKind::InvalidHandle,
        win::ERROR_FILE_NOT_FOUND | win::ERROR_PATH_NOT_FOUND => ErrorKind::NotFound,
        win::ERROR_ALREADY_EXISTS => ErrorKind::NameTaken,
        win::ERROR_BROKEN_PIPE | win::ERROR_NO_DATA | win::ERROR_PIPE_NOT_CONNECTED => {
            ErrorKind::Abandoned
        }
        win::ERROR_CALL_NOT_IMPLEMENTED | win::ERROR_NOT_SUPPORTED => ErrorKind::Unsupported,
        _ => ErrorKind::Other,
    };
    let text = std::io::Error::from_raw_os_error(code.0 as i32).to_string();
    let text = text.split(" (os error").next().unwrap_or_default().trim_end_matches('.');
    Error::new(kind, text.to_lowercase()).with_call(call, code.0 as i32)
}

fn last_error(call: &'static str) -> Error {
    // SAFETY: it reads a thread-local value.
    os_error(call, unsafe { GetLastError() })
}

fn has_code(error: &Error, code: WIN32_ERROR) -> bool {
    error.native_code() == Some(code.0 as i32)
}

/// Gives an error another kind and message, and keeps its call and code.
fn reworded(cause: &Error, error: Error) -> Error {
    match cause.call().zip(cause.native_code()) {
        Some((call, code)) => error.with_call(call, code),
        None => error,
    }
}

/// Turns a failure into an [`Error`] that names the call and has the Win32 code.
trait During<T> {
    fn during(self, call: &'static str) -> Result<T>;
}

impl<T> During<T> for windows::core::Result<T> {
    fn during(self, call: &'static str) -> Result<T> {
        self.map_err(|error| {
            os_error(
                call,
                WIN32_ERROR::from_error(&error).unwrap_or(WIN32_ERROR(error.code().0 as _)),
            )
        })
    }
}

impl During<()> for win::NTSTATUS {
    fn during(self, call: &'static str) -> Result<()> {
        match self.is_ok() {
            true => Ok(()),
            // SAFETY: it looks a number up.
            false => Err(os_error(call, WIN32_ERROR(unsafe { win::RtlNtStatusToDosError(self) }))),
        }
    }
}
