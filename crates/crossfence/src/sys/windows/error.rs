//! Errors that name the call that failed, and keep its Win32 code.

use windows::Win32::Foundation::{self as win, GetLastError, WIN32_ERROR};

use crate::{Error, ErrorKind, Result};

pub(crate) fn os_error(call: &'static str, code: WIN32_ERROR) -> Error {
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

pub(crate) fn last_error(call: &'static str) -> Error {
    // SAFETY: it reads a thread-local value.
    os_error(call, unsafe { GetLastError() })
}

pub(crate) fn has_code(error: &Error, code: WIN32_ERROR) -> bool {
    error.native_code() == Some(code.0 as i32)
}

/// Gives an error another kind and message, and keeps its call and code.
pub(crate) fn reworded(cause: &Error, error: Error) -> Error {
    match cause.call().zip(cause.native_code()) {
        Some((call, code)) => error.with_call(call, code),
        None => error,
    }
}

/// Turns a failure into an [`Error`] that names the call and has the Win32 code.
pub(crate) trait During<T> {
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
        if self.is_ok() {
            return Ok(());
        }
        // SAFETY: it looks a number up.
        Err(os_error(call, WIN32_ERROR(unsafe { win::RtlNtStatusToDosError(self) })))
    }
}
