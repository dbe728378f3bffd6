use std::env;
use std::io::{self, Read};
use std::os::fd::AsRawFd;
use std::path::PathBuf;

mod fd;

pub use fd::*;

pub const LIST_SEPARATOR: &str = ":";
pub const HANDLE_SUFFIX: &str = "fd";

pub fn cache_directory() -> Option<PathBuf> {
    let chosen = env::var_os("XDG_CACHE_HOME").map(PathBuf::from).filter(|it| it.is_absolute());
    chosen.or_else(|| Some(env::home_dir()?.join(".cache")))
}

/// Reads less than a page from an address that may not be mapped.
pub fn read_memory(start: *const u8, into: &mut [u8]) -> io::Result<()> {
    // A pipe, since sandboxes and small kernels have no `process_vm_readv`.
    let (mut reader, writer) = io::pipe()?;
    // SAFETY: the kernel checks the address, and only reads from it.
    if unsafe { libc::write(writer.as_raw_fd(), start.cast(), into.len()) } < 0 {
        return Err(io::Error::last_os_error());
    }
    drop(writer);
    reader.read_exact(into)
}
