//! The object manager, called directly. Win32 cannot create a name without opening a taken one,
//! reach another session's objects, list a directory or make a link.

use std::ffi::c_void;
use std::os::windows::io::{AsHandle, BorrowedHandle, OwnedHandle};
use std::ptr::{self, null_mut};
use std::sync::Arc;

use windows::Win32::Foundation::{
    HANDLE, NTSTATUS, STATUS_BUFFER_TOO_SMALL, STATUS_MORE_ENTRIES, STATUS_NO_MORE_ENTRIES,
    STATUS_OBJECT_NAME_COLLISION, STATUS_OBJECT_TYPE_MISMATCH, UNICODE_STRING,
};
use windows::Win32::System::Memory::{PAGE_READWRITE, SEC_COMMIT};
use windows::core::{PWSTR, link};

use super::descriptor::Descriptor;
use super::{During, own, raw};
use crate::types::error::err;
use crate::{ErrorKind, Result};

/// The right to query a section, semaphore, link or directory.
pub(crate) const QUERY: u32 = 1;
pub(crate) const DELETE: u32 = 0x1_0000;
pub(crate) const READ_CONTROL: u32 = 0x2_0000;
pub(crate) const WRITE_DAC: u32 = 0x4_0000;
pub(crate) const SYNCHRONIZE: u32 = 0x10_0000;
const GENERIC_ALL: u32 = 0x1000_0000;

/// `OBJECT_ATTRIBUTES`.
#[repr(C)]
pub(crate) struct Attributes {
    len: u32,
    root: HANDLE,
    name: *const UNICODE_STRING,
    flags: u32,
    descriptor: *const c_void,
    quality_of_service: *const c_void,
}

type Out = *mut HANDLE;
type In = *const Attributes;

link!("ntdll.dll" "system" fn NtCreateSection(out: Out, access: u32, at: In, size: *const u64, protection: u32, flags: u32, file: HANDLE) -> NTSTATUS);
link!("ntdll.dll" "system" fn NtOpenSection(out: Out, access: u32, at: In) -> NTSTATUS);
link!("ntdll.dll" "system" fn NtQuerySection(section: HANDLE, class: u32, into: *mut c_void, len: usize, written: *mut usize) -> NTSTATUS);
link!("ntdll.dll" "system" fn NtCreateSemaphore(out: Out, access: u32, at: In, count: u32, most: u32) -> NTSTATUS);
link!("ntdll.dll" "system" fn NtOpenSemaphore(out: Out, access: u32, at: In) -> NTSTATUS);
link!("ntdll.dll" "system" fn NtQuerySemaphore(semaphore: HANDLE, class: u32, into: *mut [u32; 2], len: u32, written: *mut u32) -> NTSTATUS);
link!("ntdll.dll" "system" fn NtCreateSymbolicLinkObject(out: Out, access: u32, at: In, target: *const UNICODE_STRING) -> NTSTATUS);
link!("ntdll.dll" "system" fn NtOpenSymbolicLinkObject(out: Out, access: u32, at: In) -> NTSTATUS);
link!("ntdll.dll" "system" fn NtOpenDirectoryObject(out: Out, access: u32, at: In) -> NTSTATUS);
link!("ntdll.dll" "system" fn NtQueryDirectoryObject(directory: HANDLE, into: *mut c_void, len: u32, only_one: bool, restart: bool, position: *mut u32, written: *mut u32) -> NTSTATUS);
link!("ntdll.dll" "system" fn NtQueryObject(object: HANDLE, class: u32, into: *mut c_void, len: u32, written: *mut u32) -> NTSTATUS);

/// The place of a named kernel object. Case counts.
#[derive(Clone)]
pub(crate) struct Path {
    root: Option<Arc<OwnedHandle>>,
    text: String,
}

impl Path {
    pub fn global() -> Self {
        Self { root: None, text: r"\BaseNamedObjects".into() }
    }

    pub fn session(id: u32) -> Self {
        match id {
            0 => Self::global(),
            _ => Self { root: None, text: format!(r"\Sessions\{id}\BaseNamedObjects") },
        }
    }

    /// A directory that has no name, as a private namespace is.
    pub fn directory(root: Arc<OwnedHandle>) -> Self {
        Self { root: Some(root), text: String::new() }
    }

    /// A path that a peer gave. It cannot lead to a device.
    pub fn parse(text: &str) -> Result<Self> {
        let is_plain = text.starts_with(r"\BaseNamedObjects\")
            || text.starts_with(r"\Sessions\")
                && text.split('\\').nth(3) == Some("BaseNamedObjects");
        if !is_plain {
            return Err(err!(InvalidHandle, "the peer's object has no name that can be opened"));
        }
        Ok(Self { root: None, text: text.into() })
    }

    pub fn join(&self, name: &str) -> Self {
        let text = match self.text.as_str() {
            "" => name.into(),
            parent => format!(r"{parent}\{name}"),
        };
        Self { root: self.root.clone(), text }
    }

    /// Runs a call that makes a handle to the object here.
    ///
    /// # Safety
    ///
    /// If `run` succeeds, it has written a new handle.
    pub unsafe fn call(
        &self,
        call: &'static str,
        descriptor: Option<&Descriptor>,
        run: impl FnOnce(Out, In) -> NTSTATUS,
    ) -> Result<OwnedHandle> {
        let mut handle = HANDLE::default();
        let status = with_string(&self.text, |name| {
            let attributes = Attributes {
                len: size_of::<Attributes>() as u32,
                root: self.root.as_deref().map(raw).unwrap_or_default(),
                name,
                flags: 0,
                descriptor: descriptor.map_or(ptr::null(), |it| it.as_ptr().0),
                quality_of_service: ptr::null(),
            };
            run(&mut handle, &attributes)
        });
        match status {
            // When creating, an object of another type with this name means that the name is taken.
            STATUS_OBJECT_TYPE_MISMATCH if descriptor.is_some() => STATUS_OBJECT_NAME_COLLISION,
            _ => status,
        }
        .during(call)?;
        // SAFETY: the caller's promise.
        Ok(unsafe { own(handle) })
    }

    pub fn create_section(&self, len: u64, descriptor: &Descriptor) -> Result<OwnedHandle> {
        let protection = PAGE_READWRITE.0;
        let flags = SEC_COMMIT.0;
        let no_file = HANDLE::default();
        // SAFETY: every pointer is to a live value, and the call makes a handle.
        unsafe {
            self.call("NtCreateSection", Some(descriptor), |out, at| {
                NtCreateSection(out, GENERIC_ALL, at, &len, protection, flags, no_file)
            })
        }
    }

    pub fn open_section(&self, access: u32) -> Result<OwnedHandle> {
        // SAFETY: as in `create_section`.
        unsafe { self.call("NtOpenSection", None, |out, at| NtOpenSection(out, access, at)) }
    }

    pub fn create_semaphore(
        &self,
        count: u32,
        most: u32,
        descriptor: &Descriptor,
    ) -> Result<OwnedHandle> {
        // SAFETY: as in `create_section`.
        unsafe {
            self.call("NtCreateSemaphore", Some(descriptor), |out, at| {
                NtCreateSemaphore(out, GENERIC_ALL, at, count, most)
            })
        }
    }

    pub fn open_semaphore(&self, access: u32) -> Result<OwnedHandle> {
        // SAFETY: as in `create_section`.
        unsafe { self.call("NtOpenSemaphore", None, |out, at| NtOpenSemaphore(out, access, at)) }
    }

    pub fn create_link(&self, target: &Self, descriptor: &Descriptor) -> Result<OwnedHandle> {
        // SAFETY: as in `create_section`.
        with_string(&target.text, |target| unsafe {
            self.call("NtCreateSymbolicLinkObject", Some(descriptor), |out, at| {
                NtCreateSymbolicLinkObject(out, QUERY, at, target)
            })
        })
    }

    pub fn open_link(&self, access: u32) -> Result<OwnedHandle> {
        // SAFETY: as in `create_section`.
        unsafe {
            self.call("NtOpenSymbolicLinkObject", None, |out, at| {
                NtOpenSymbolicLinkObject(out, access, at)
            })
        }
    }

    /// Whether an object of any type is here. Unless it is a section, this opens no handle, and so
    /// cannot keep the object alive.
    pub fn exists(&self) -> bool {
        !self.open_section(QUERY).is_err_and(|error| error.kind() == ErrorKind::NotFound)
    }

    /// The names in this directory that start with `prefix`.
    pub fn list(&self, prefix: &str) -> Result<Vec<String>> {
        let directory = match &self.root {
            Some(root) => root.clone(),
            // SAFETY: as in `create_section`.
            None => Arc::new(unsafe {
                self.call("NtOpenDirectoryObject", None, |out, at| {
                    NtOpenDirectoryObject(out, QUERY, at)
                })?
            }),
        };
        // Positions shift as names come and go, so only a single call sees each name once.
        let mut room = 2048;
        loop {
            // Pairs of name and type, then an empty pair, then their text.
            let mut entries = vec![[UNICODE_STRING::default(); 2]; room];
            let len = size_of_val(&entries[..]) as u32;
            let into = entries.as_mut_ptr().cast();
            let directory = raw(&*directory);
            let mut position = 0;
            // SAFETY: `len` is the size of the buffer.
            let status = unsafe {
                NtQueryDirectoryObject(directory, into, len, false, true, &mut position, null_mut())
            };
            match status {
                STATUS_NO_MORE_ENTRIES => return Ok(Vec::new()),
                STATUS_MORE_ENTRIES | STATUS_BUFFER_TOO_SMALL => room *= 4,
                _ => {
                    status.during("NtQueryDirectoryObject")?;
                    let found = entries.iter().take_while(|[name, _]| !name.Buffer.is_null());
                    // SAFETY: the kernel pointed each name into the buffer.
                    let names = found.map(|[name, _]| unsafe { read_string(name) });
                    return Ok(names.filter(|name| name.starts_with(prefix)).collect());
                }
            }
        }
    }
}

fn with_string<T>(text: &str, run: impl FnOnce(*const UNICODE_STRING) -> T) -> T {
    let mut units: Vec<u16> = text.encode_utf16().take(i16::MAX as usize).collect();
    let len = size_of_val(&units[..]) as u16;
    run(&UNICODE_STRING { Length: len, MaximumLength: len, Buffer: PWSTR(units.as_mut_ptr()) })
}

/// # Safety
///
/// The string is empty, or points to as much live memory as it says.
unsafe fn read_string(string: &UNICODE_STRING) -> String {
    let len = usize::from(string.Length / 2);
    if len == 0 {
        return String::new();
    }
    // SAFETY: the caller's promise.
    String::from_utf16_lossy(unsafe { std::slice::from_raw_parts(string.Buffer.0, len) })
}

fn query_string(object: BorrowedHandle<'_>, class: u32) -> Result<String> {
    let mut buffer = [UNICODE_STRING::default(); 256];
    let len = size_of_val(&buffer) as u32;
    let into = buffer.as_mut_ptr().cast();
    // SAFETY: `len` is the size of the buffer, and both classes start with a string inside it.
    unsafe {
        NtQueryObject(raw(object), class, into, len, null_mut()).during("NtQueryObject")?;
        Ok(read_string(&buffer[0]))
    }
}

/// The object's full path, or nothing. Asking a file can block, so know the type first.
pub(crate) fn path_of(object: impl AsHandle) -> Result<String> {
    query_string(object.as_handle(), 1)
}

pub(crate) fn type_of(object: impl AsHandle) -> Result<String> {
    query_string(object.as_handle(), 2)
}

/// The rights that a handle has.
pub(crate) fn access_of(object: impl AsHandle) -> Result<u32> {
    let mut basics = [0u32; 14];
    let len = size_of_val(&basics) as u32;
    let into = basics.as_mut_ptr().cast();
    // SAFETY: `len` is the size of the buffer.
    unsafe { NtQueryObject(raw(&object), 0, into, len, null_mut()) }.during("NtQueryObject")?;
    Ok(basics[1])
}

/// `SECTION_BASIC_INFORMATION`.
#[repr(C)]
#[derive(Default)]
pub(crate) struct SectionFacts {
    base: usize,
    pub flags: u32,
    pub len: u64,
}

pub(crate) fn section_facts(section: impl AsHandle) -> Result<SectionFacts> {
    let mut facts = SectionFacts::default();
    let len = size_of_val(&facts);
    let into = (&raw mut facts).cast();
    // SAFETY: `len` is the size of the buffer.
    unsafe { NtQuerySection(raw(&section), 0, into, len, null_mut()) }.during("NtQuerySection")?;
    Ok(facts)
}

/// A semaphore's count, and the most that it can be.
pub(crate) fn semaphore_counts(semaphore: impl AsHandle) -> Result<[u32; 2]> {
    let mut counts = [0; 2];
    // SAFETY: the length is the size of the buffer.
    unsafe { NtQuerySemaphore(raw(&semaphore), 0, &mut counts, 8, null_mut()) }
        .during("NtQuerySemaphore")?;
    Ok(counts)
}
