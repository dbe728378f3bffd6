//! The kernel objects of Spout's protocol. They have ANSI names and default security.

#![allow(unsafe_code)]

use std::ffi::{CString, c_void};
use std::marker::PhantomData;
use std::os::windows::io::{AsRawHandle, FromRawHandle, OwnedHandle};
use std::ptr;
use std::time::Duration;

use crossfence::{Error, ErrorKind, Result};
use windows::Win32::Foundation::{
    self as win, GetLastError, HANDLE, INVALID_HANDLE_VALUE, NTSTATUS, WIN32_ERROR,
};
use windows::Win32::Globalization::{CP_ACP, MultiByteToWideChar, WideCharToMultiByte};
use windows::Win32::System::Memory::*;
use windows::Win32::System::Registry::{HKEY_CURRENT_USER, RRF_RT_REG_DWORD, RegGetValueW};
use windows::Win32::System::Threading::*;
use windows::core::{HSTRING, PCSTR, link, w};

use crate::err;

/// Spout holds a map's lock only to copy a few bytes.
const MAP_TIME_LIMIT: Duration = Duration::from_secs(2);

/// Text in the system's code page, if that has every character of it.
pub(crate) fn to_ansi(text: &str) -> Option<Vec<u8>> {
    let wide: Vec<u16> = text.encode_utf16().collect();
    let mut bytes = vec![0; wide.len() * 4];
    // SAFETY: both slices carry their lengths.
    let len = unsafe { WideCharToMultiByte(CP_ACP, 0, &wide, Some(&mut bytes), None, None) };
    bytes.truncate(len as usize);
    (from_ansi(&bytes) == text).then_some(bytes)
}

pub(crate) fn from_ansi(bytes: &[u8]) -> String {
    let mut wide = vec![0; bytes.len()];
    // SAFETY: both slices carry their lengths.
    let len = unsafe { MultiByteToWideChar(CP_ACP, Default::default(), bytes, Some(&mut wide)) };
    String::from_utf16_lossy(&wide[..len as usize])
}

/// The user's `MaxSenders` setting.
pub(crate) fn configured_capacity() -> Option<usize> {
    let (mut value, mut len) = (0u32, 4);
    let (key, name) = (w!(r"Software\Leading Edge\Spout"), w!("MaxSenders"));
    let into = Some((&raw mut value).cast());
    // SAFETY: `len` is the size of `value`.
    let status = unsafe {
        RegGetValueW(HKEY_CURRENT_USER, key, name, RRF_RT_REG_DWORD, None, into, Some(&mut len))
    };
    status.is_ok().then_some(value as usize).filter(|&it| it > 0)
}

fn c_name(name: &[u8], suffix: &str) -> CString {
    CString::new([name, suffix.as_bytes()].concat()).unwrap_or_default()
}

fn failure(call: &'static str, error: &windows::core::Error) -> Error {
    let code = WIN32_ERROR::from_error(error).unwrap_or_default();
    let (kind, message) = match code {
        win::ERROR_FILE_NOT_FOUND | win::ERROR_PATH_NOT_FOUND => {
            (ErrorKind::NotFound, error.message())
        }
        win::ERROR_ACCESS_DENIED => (ErrorKind::AccessDenied, error.message()),
        win::ERROR_INVALID_HANDLE => {
            (ErrorKind::NameTaken, "another kind of object has the name".into())
        }
        _ => (ErrorKind::Other, error.message()),
    };
    Error::new(kind, message).with_call(call, code.0 as i32)
}

/// # Safety
///
/// The handle in `made` is new, and the caller's to close.
unsafe fn own(call: &'static str, made: windows::core::Result<HANDLE>) -> Result<OwnedHandle> {
    // SAFETY: the caller's promise.
    made.map(|it| unsafe { OwnedHandle::from_raw_handle(it.0) }).map_err(|it| failure(call, &it))
}

fn raw(handle: &OwnedHandle) -> HANDLE {
    HANDLE(handle.as_raw_handle())
}

pub(crate) struct Mutex(OwnedHandle);

/// A Windows mutex belongs to a thread, so this stays on it.
pub(crate) struct Lock<'a>(&'a Mutex, PhantomData<*const ()>);

impl Mutex {
    /// Creates it, or opens the one that is there.
    pub fn named(name: &[u8], suffix: &str) -> Result<Self> {
        let name = c_name(name, suffix);
        // SAFETY: the name outlives the call, which gives a new handle.
        unsafe { own("CreateMutexA", CreateMutexA(None, false, PCSTR(name.as_ptr().cast()))) }
            .map(Self)
    }

    /// A holder's death passes the lock on. Spout takes that for a failure, and never releases it.
    pub fn lock(&self, timeout: Duration) -> Result<Lock<'_>> {
        let millis = timeout.as_nanos().div_ceil(1_000_000).try_into().unwrap_or(INFINITE);
        // SAFETY: the handle is open.
        match unsafe { WaitForSingleObject(raw(&self.0), millis) } {
            win::WAIT_OBJECT_0 | win::WAIT_ABANDONED => Ok(Lock(self, PhantomData)),
            win::WAIT_TIMEOUT => {
                Err(err!(Timeout, "another Spout program did not let go of its lock in time"))
            }
            _ => Err(failure("WaitForSingleObject", &windows::core::Error::from_thread())),
        }
    }
}

impl Drop for Lock<'_> {
    fn drop(&mut self) {
        // SAFETY: this thread holds the mutex.
        _ = unsafe { ReleaseMutex(raw(&self.0.0)) };
    }
}

/// A section, and the mutex that guards it.
pub(crate) struct Map {
    view: MEMORY_MAPPED_VIEW_ADDRESS,
    len: usize,
    mutex: Mutex,
    _section: OwnedHandle,
}

// SAFETY: the view is only copied to and from, and belongs to no thread.
unsafe impl Send for Map {}

impl Map {
    /// Creates it, or opens the one that is there, whatever its size. Tells whether it is new.
    pub fn create(name: &[u8], len: usize) -> Result<(Self, bool)> {
        let c_name = c_name(name, "");
        let pointer = PCSTR(c_name.as_ptr().cast());
        // SAFETY: the name outlives the call, which gives a new handle.
        let (section, is_new) = unsafe {
            let made = CreateFileMappingA(
                INVALID_HANDLE_VALUE,
                None,
                PAGE_READWRITE,
                0,
                len as u32,
                pointer,
            );
            let is_new = GetLastError() != win::ERROR_ALREADY_EXISTS;
            (own("CreateFileMappingA", made)?, is_new)
        };
        Ok((Self::view(name, section)?, is_new))
    }

    pub fn open(name: &[u8]) -> Result<Self> {
        let c_name = c_name(name, "");
        let (access, pointer) = (FILE_MAP_READ | FILE_MAP_WRITE, PCSTR(c_name.as_ptr().cast()));
        // SAFETY: the name outlives the call, which gives a new handle.
        Self::view(name, unsafe {
            own("OpenFileMappingA", OpenFileMappingA(access.0, false, pointer))
        }?)
    }

    fn view(name: &[u8], section: OwnedHandle) -> Result<Self> {
        let mutex = Mutex::named(name, "_mutex")?;
        // SAFETY: the section is open, and the system picks the address.
        let view = unsafe { MapViewOfFile(raw(&section), FILE_MAP_READ | FILE_MAP_WRITE, 0, 0, 0) };
        if view.Value.is_null() {
            return Err(failure("MapViewOfFile", &windows::core::Error::from_thread()));
        }
        let mut region = MEMORY_BASIC_INFORMATION::default();
        // SAFETY: the length is that of `region`.
        unsafe { VirtualQuery(Some(view.Value), &mut region, size_of_val(&region)) };
        // Memory that is only reserved faults when it is touched.
        let len = if region.State == MEM_COMMIT { region.RegionSize } else { 0 };
        Ok(Self { view, len, mutex, _section: section })
    }

    /// Its size, rounded up to pages.
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn lock(&self) -> Result<LockedMap<'_>> {
        Ok(LockedMap { map: self, _lock: self.mutex.lock(MAP_TIME_LIMIT)? })
    }
}

impl Drop for Map {
    fn drop(&mut self) {
        // SAFETY: nothing borrows the view.
        _ = unsafe { UnmapViewOfFile(self.view) };
    }
}

pub(crate) struct LockedMap<'a> {
    map: &'a Map,
    _lock: Lock<'a>,
}

impl LockedMap<'_> {
    /// Up to `most` bytes from the start.
    pub fn read(&self, most: usize) -> Vec<u8> {
        let mut bytes = vec![0; most.min(self.map.len)];
        // SAFETY: the view has that many bytes. A peer can only change what is copied.
        unsafe {
            ptr::copy_nonoverlapping(self.map.view.Value.cast(), bytes.as_mut_ptr(), bytes.len())
        };
        bytes
    }

    pub fn write(&self, bytes: &[u8]) -> Result<()> {
        if bytes.len() > self.map.len {
            return Err(err!(Protocol, "one of Spout's maps is too small"));
        }
        // SAFETY: the view is writable, and has room.
        unsafe {
            ptr::copy_nonoverlapping(bytes.as_ptr(), self.map.view.Value.cast(), bytes.len())
        };
        Ok(())
    }
}

/// A semaphore that stands at one more than the frames sent.
pub(crate) struct Counter(OwnedHandle);

impl Counter {
    const SUFFIX: &str = "_Count_Semaphore";

    pub fn create(sender: &[u8]) -> Result<Self> {
        let name = c_name(sender, Self::SUFFIX);
        // SAFETY: the name outlives the call, which gives a new handle.
        unsafe {
            own(
                "CreateSemaphoreA",
                CreateSemaphoreA(None, 1, i32::MAX, PCSTR(name.as_ptr().cast())),
            )
        }
        .map(Self)
    }

    /// Counts a frame, and gives the frames sent. At its maximum the count stays.
    pub fn add_one(&self) -> u64 {
        let mut before = 0;
        // SAFETY: the handle is open, and the pointer outlives the call.
        let added = unsafe { ReleaseSemaphore(raw(&self.0), 1, Some(&mut before)) };
        added.map_or(i32::MAX - 1, |()| before) as u64
    }

    /// The frames that `sender` has sent, or `None` if it does not count them.
    ///
    /// Spout reads the count by taking one and giving it back, which another reader can see.
    pub fn frames_of(sender: &[u8]) -> Option<u64> {
        link!("ntdll.dll" "system" fn NtQuerySemaphore(
            semaphore: HANDLE, class: u32, into: *mut c_void, len: u32, written: *mut u32
        ) -> NTSTATUS);
        const QUERY_STATE: SYNCHRONIZATION_ACCESS_RIGHTS = SYNCHRONIZATION_ACCESS_RIGHTS(1);
        let name = HSTRING::from(from_ansi(sender) + Self::SUFFIX);
        let mut count_and_maximum = [0i32; 2];
        // SAFETY: the name outlives the first call, and class 0 fills two integers.
        unsafe {
            let semaphore =
                own("OpenSemaphoreW", OpenSemaphoreW(QUERY_STATE, false, &name)).ok()?;
            NtQuerySemaphore(
                raw(&semaphore),
                0,
                count_and_maximum.as_mut_ptr().cast(),
                8,
                ptr::null_mut(),
            )
            .ok()
            .ok()?;
        }
        // Receivers create the semaphore too, and then it stays at 1.
        u64::try_from(count_and_maximum[0]).ok()?.checked_sub(1).filter(|&frames| frames > 0)
    }
}
