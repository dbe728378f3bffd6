//! What the tests ask of Windows about a process.

#![allow(unsafe_code)]

use std::ffi::{c_char, c_void};
use std::os::windows::io::{AsRawHandle, BorrowedHandle, FromRawHandle, OwnedHandle, RawHandle};
use std::ptr::null_mut;
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use windows::core::link;

link!("ntdll.dll" "system" fn NtQuerySystemInformation(class: u32, into: *mut c_void, len: u32, needed: *mut u32) -> i32);
link!("ntdll.dll" "system" fn NtSuspendProcess(process: RawHandle) -> i32);
link!("ntdll.dll" "system" fn NtResumeProcess(process: RawHandle) -> i32);
link!("ntdll.dll" "system" fn NtGetNextThread(process: RawHandle, after: RawHandle, access: u32, attributes: u32, flags: u32, next: *mut RawHandle) -> i32);
link!("kernel32.dll" "system" fn GetThreadContext(thread: RawHandle, context: *mut c_void) -> i32);
link!("kernel32.dll" "system" fn GetModuleHandleA(name: *const c_char) -> *mut c_void);
link!("kernel32.dll" "system" fn GetProcAddress(module: *mut c_void, name: *const c_char) -> *mut c_void);

/// Whether the system is Wine, for a test of what it is known to do or to lack.
///
/// With `CROSSFENCE_TEST_HIDE_WINE` set this is false, so that what the tests expect of Windows can
/// be tried where there is none.
pub fn is_wine() -> bool {
    // SAFETY: the names end with a NUL, and every process has this module.
    let function = unsafe {
        GetProcAddress(GetModuleHandleA(c"ntdll.dll".as_ptr()), c"wine_get_version".as_ptr())
    };
    !function.is_null() && std::env::var_os("CROSSFENCE_TEST_HIDE_WINE").is_none()
}

/// Skips the test on Windows itself. `reason` says why it does not apply there.
#[track_caller]
pub fn require_wine(reason: &str) {
    if !is_wine() {
        crate::skip(&format!("needs Wine: {reason}"));
    }
}

/// The handles that this process has open. Count in a [`Peer`](crate::Peer), where no other test
/// runs.
pub fn open_handles() -> usize {
    // Wine's GetProcessHandleCount always gives 0, so this goes through the system's whole table.
    const EXTENDED_HANDLE_INFORMATION: u32 = 64;
    const LENGTH_MISMATCH: i32 = 0xC000_0004_u32 as i32;
    #[repr(C)]
    struct Entry {
        object: usize,
        pid: usize,
        handle: usize,
        access: u32,
        back_trace: u16,
        type_index: u16,
        rest: [u32; 2],
    }
    let mut words = vec![0usize; 1 << 14];
    loop {
        let (len, into) = (size_of_val(&words[..]) as u32, words.as_mut_ptr().cast());
        // SAFETY: `len` is the size of the buffer.
        match unsafe {
            NtQuerySystemInformation(EXTENDED_HANDLE_INFORMATION, into, len, null_mut())
        } {
            0 => break,
            LENGTH_MISMATCH => words.resize(words.len() * 4, 0),
            status => panic!("NtQuerySystemInformation gave {status:#x}"),
        }
    }
    // SAFETY: the first word counts the entries that follow the second.
    let entries =
        unsafe { std::slice::from_raw_parts(words[2..].as_ptr().cast::<Entry>(), words[0]) };
    // Wine gives a blocked read, such as a peer's of its stdin, a handle with no type.
    entries.iter().filter(|it| it.pid == std::process::id() as usize && it.type_index != 0).count()
}

/// The threads that this process has.
pub fn threads() -> usize {
    threads_of(-1isize as RawHandle).len()
}

fn threads_of(process: RawHandle) -> Vec<OwnedHandle> {
    const GET_CONTEXT_AND_QUERY: u32 = 0x48;
    let mut threads = Vec::<OwnedHandle>::new();
    loop {
        let (after, mut next) =
            (threads.last().map_or(null_mut(), |it| it.as_raw_handle()), null_mut());
        // SAFETY: the handles are open, and the call makes one if it succeeds.
        unsafe {
            match NtGetNextThread(process, after, GET_CONTEXT_AND_QUERY, 0, 0, &mut next) {
                0 => threads.push(OwnedHandle::from_raw_handle(next)),
                _ => return threads,
            }
        }
    }
}

pub(crate) fn suspend(process: BorrowedHandle<'_>) {
    const TIME_LIMIT: Duration = Duration::from_millis(500);
    crate::eventually("every thread of the peer has stopped", || {
        // SAFETY: the handle is open.
        let status = unsafe { NtSuspendProcess(process.as_raw_handle()) };
        assert_eq!(status, 0, "the peer can be stopped");
        let (threads, (tell, told)) = (threads_of(process.as_raw_handle()), mpsc::channel());
        let waiter = thread::spawn(move || {
            threads.into_iter().for_each(wait_until_stopped);
            _ = tell.send(());
        });
        // Wine never answers for a thread that was still being created, so that one is let start.
        if told.recv_timeout(TIME_LIMIT).is_err() {
            resume(process);
            return false;
        }
        waiter.join().is_ok()
    });
}

/// Suspending only asks. A thread's registers are not given until it has stopped.
fn wait_until_stopped(thread: OwnedHandle) {
    /// Room for a `CONTEXT`, which has its flags at byte 48 on x86-64 and at byte 0 elsewhere.
    #[repr(C, align(16))]
    struct Context([u32; 512]);
    const CONTROL: (usize, u32) = match std::env::consts::ARCH.as_bytes() {
        b"x86_64" => (12, 0x10_0001),
        b"x86" => (0, 0x1_0001),
        _ => (0, 0x40_0001),
    };
    let mut context = Context([0; 512]);
    context.0[CONTROL.0] = CONTROL.1;
    // SAFETY: the handle is open, and the buffer is large and aligned enough.
    unsafe { GetThreadContext(thread.as_raw_handle(), (&raw mut context).cast()) };
}

pub(crate) fn resume(process: BorrowedHandle<'_>) {
    // SAFETY: the handle is open.
    assert_eq!(unsafe { NtResumeProcess(process.as_raw_handle()) }, 0, "the peer can go on");
}
