//! The calls of Windows.

use std::os::windows::io::{AsHandle, AsRawHandle, BorrowedHandle, FromRawHandle, OwnedHandle};
use std::sync::OnceLock;
use std::time::Duration;

use windows::Win32::Foundation::{
    DUPLICATE_SAME_ACCESS, DuplicateHandle, HANDLE, HANDLE_FLAG_INHERIT, HANDLE_FLAGS,
    SetHandleInformation, WAIT_OBJECT_0,
};
use windows::Win32::System::Performance::{QueryPerformanceCounter, QueryPerformanceFrequency};
use windows::Win32::System::Threading::{GetCurrentProcess, INFINITE, WaitForSingleObject};
use windows::core::{BOOL, link};

use crate::Result;

pub(crate) mod account;
pub(crate) mod descriptor;
pub(crate) mod dma_buf;
pub(crate) mod driver_object;
mod error;
mod event;
pub(crate) mod foreign_memory;
mod module;
pub(crate) mod nt;
pub(crate) mod peer_process;
pub(crate) mod pipe;
pub(crate) mod pool;
pub(crate) mod private_namespace;
pub(crate) mod section;
pub(crate) mod semaphore;
pub(crate) mod thread;

pub(crate) use descriptor::OsSecurity;
pub(crate) use error::reworded;
use error::{During, has_code, last_error, os_error};
pub(crate) use event::Event;
pub(super) use module::pin_module;
pub(crate) use pool::Subscription;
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
pub(crate) fn duplicate_from(
    process: BorrowedHandle<'_>,
    handle: HANDLE,
    access: Option<u32>,
) -> Result<OwnedHandle> {
    let source = raw(process);
    let target = raw(this_process());
    let mut copy = HANDLE::default();
    let options = access.map_or(DUPLICATE_SAME_ACCESS, |_| Default::default());
    // SAFETY: the kernel checks `handle` and leaves it open, and the copy is new.
    unsafe {
        DuplicateHandle(source, handle, target, &mut copy, access.unwrap_or(0), false, options)
            .during("DuplicateHandle")?;
        Ok(own(copy))
    }
}

pub(crate) fn set_inheritable(object: &OwnedHandle, inheritable: bool) -> Result<()> {
    let flags = if inheritable { HANDLE_FLAG_INHERIT } else { HANDLE_FLAGS(0) };
    // SAFETY: the handle is open.
    unsafe { SetHandleInformation(raw(object), HANDLE_FLAG_INHERIT.0, flags) }
        .during("SetHandleInformation")
}

pub(crate) fn this_process() -> BorrowedHandle<'static> {
    // SAFETY: the pseudo-handle is valid as long as the process runs.
    unsafe { BorrowedHandle::borrow_raw(GetCurrentProcess().0) }
}

pub(crate) fn raw(handle: impl AsHandle) -> HANDLE {
    HANDLE(handle.as_handle().as_raw_handle())
}

/// # Safety
///
/// `handle` is open, and nothing else closes it.
pub(crate) unsafe fn own(handle: HANDLE) -> OwnedHandle {
    // SAFETY: the caller's promise.
    unsafe { OwnedHandle::from_raw_handle(handle.0) }
}

/// The 32 bits of a handle that count, in a process of either width.
pub(crate) fn to_bits(handle: HANDLE) -> u32 {
    handle.0 as usize as u32
}

pub(crate) fn from_bits(bits: u32) -> HANDLE {
    HANDLE(bits as i32 as isize as _)
}

/// Whether the object was signalled in time.
pub(crate) fn wait(object: impl AsHandle, timeout: Duration) -> bool {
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

pub(crate) fn random() -> u128 {
    link!("bcryptprimitives.dll" "system" fn ProcessPrng(bytes: *mut u8, len: usize) -> BOOL);
    let mut bytes = [0; 16];
    // SAFETY: the length is the buffer's. The call cannot fail.
    _ = unsafe { ProcessPrng(bytes.as_mut_ptr(), bytes.len()) };
    u128::from_le_bytes(bytes)
}

/// UTF-16 with a NUL at the end.
pub(crate) fn wide(text: &str) -> Vec<u16> {
    text.encode_utf16().chain([0]).collect()
}
