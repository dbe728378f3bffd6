use std::path::PathBuf;
use std::{env, io};

use windows::Win32::System::Diagnostics::Debug::ReadProcessMemory;
use windows::Win32::System::Threading::GetCurrentProcess;

mod shareable;
mod win32;

pub use shareable::{ExportOptions, KMT_TYPES, MemoryImport, Shareable};
pub use win32::{EXTENSIONS, HANDLE_TYPES, extension_function};

pub const LIST_SEPARATOR: &str = ";";
pub const HANDLE_SUFFIX: &str = "win32";

pub fn cache_directory() -> Option<PathBuf> {
    env::var_os("LOCALAPPDATA").map(PathBuf::from)
}

/// Reads less than a page from an address that may not be mapped.
pub fn read_memory(start: *const u8, into: &mut [u8]) -> io::Result<()> {
    let (to, len) = (into.as_mut_ptr().cast(), into.len());
    // SAFETY: the kernel checks the source, and `into` has room.
    Ok(unsafe { ReadProcessMemory(GetCurrentProcess(), start.cast(), to, len, None) }?)
}
