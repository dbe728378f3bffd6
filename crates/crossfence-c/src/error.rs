//! Results, and each thread's last error.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::ffi::{CString, c_char};
use std::panic::{AssertUnwindSafe, catch_unwind};

pub(crate) use crossfence::internal::util::err;
use crossfence::{Error, ErrorKind, Result};

use crate::border::c_string;

/// `XF_OK`, or one of `XF_ERROR_*`. A timeout and abandonment are errors.
pub type xf_result = u32;

/// The call succeeded.
pub const XF_OK: xf_result = 0;
/// A pointer, name, size, constant or other argument is not valid.
pub const XF_ERROR_INVALID_ARGUMENT: xf_result = 1;
/// A handle is of the wrong kind, or is no handle to a shared object at all.
pub const XF_ERROR_INVALID_HANDLE: xf_result = 2;
/// The call is not allowed in the object's present state.
pub const XF_ERROR_INVALID_STATE: xf_result = 3;
/// The object was not created shareable.
pub const XF_ERROR_NOT_SHAREABLE: xf_result = 4;
/// Nothing has that name or index.
pub const XF_ERROR_NOT_FOUND: xf_result = 5;
/// Another object has that name.
pub const XF_ERROR_NAME_TAKEN: xf_result = 6;
/// The caller lacks the right.
pub const XF_ERROR_ACCESS_DENIED: xf_result = 7;
/// The time ran out.
pub const XF_ERROR_TIMEOUT: xf_result = 8;
/// The peer that the wait depended on is gone.
pub const XF_ERROR_ABANDONED: xf_result = 9;
/// The sender closed the stream, and every frame has been received.
pub const XF_ERROR_ENDED: xf_result = 10;
/// The device, driver, system or this version of the library cannot do it.
pub const XF_ERROR_UNSUPPORTED: xf_result = 11;
/// The object belongs to another adapter or driver.
pub const XF_ERROR_WRONG_ADAPTER: xf_result = 12;
/// Host or device memory ran out.
pub const XF_ERROR_OUT_OF_MEMORY: xf_result = 13;
/// The process has too many handles, or a stated limit was reached.
pub const XF_ERROR_TOO_MANY_OBJECTS: xf_result = 14;
/// The device was lost.
pub const XF_ERROR_DEVICE_LOST: xf_result = 15;
/// A peer sent something malformed, or in a format that this version does not know.
pub const XF_ERROR_PROTOCOL: xf_result = 16;
/// Any other failure of the system or the driver, or a bug in crossfence.
pub const XF_ERROR_OTHER: xf_result = 17;

#[derive(Clone, Copy, Default)]
struct Codes {
    result: xf_result,
    hresult: i32,
    vk_result: i32,
}

struct Failure {
    error: Error,
    /// Made when it is asked for, so that a poll that times out allocates nothing.
    message: Option<CString>,
}

thread_local! {
    static LAST: RefCell<Option<Failure>> = const { RefCell::new(None) };
    /// With no destructor, these outlast `LAST`, which has gone when an exit handler runs.
    static CODES: Cell<Codes> = const { Cell::new(Codes { result: XF_OK, hresult: 0, vk_result: 0 }) };
}

/// Runs a call from C, which no panic may leave.
pub(crate) fn guard(call: impl FnOnce() -> Result<()>) -> xf_result {
    crossfence::internal::util::stay_loaded();
    match catch_unwind(AssertUnwindSafe(call)).unwrap_or_else(|panic| Err(bug(&*panic))) {
        Ok(()) => XF_OK,
        Err(error) => {
            let result = result_of(error.kind());
            let (hresult, vk_result) = (error.hresult(), error.vk_result());
            _ = CODES.try_with(|codes| codes.set(Codes { result, hresult, vk_result }));
            _ = LAST.try_with(|last| last.replace(Some(Failure { error, message: None })));
            result
        }
    }
}

fn bug(panic: &(dyn Any + Send)) -> Error {
    let text = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref().copied());
    err!(Other, "a bug in crossfence ended the call: {}", text.unwrap_or("a panic"))
}

fn result_of(kind: ErrorKind) -> xf_result {
    match kind {
        ErrorKind::InvalidArgument => XF_ERROR_INVALID_ARGUMENT,
        ErrorKind::InvalidHandle => XF_ERROR_INVALID_HANDLE,
        ErrorKind::InvalidState => XF_ERROR_INVALID_STATE,
        ErrorKind::NotShareable => XF_ERROR_NOT_SHAREABLE,
        ErrorKind::NotFound => XF_ERROR_NOT_FOUND,
        ErrorKind::NameTaken => XF_ERROR_NAME_TAKEN,
        ErrorKind::AccessDenied => XF_ERROR_ACCESS_DENIED,
        ErrorKind::Timeout => XF_ERROR_TIMEOUT,
        ErrorKind::Abandoned => XF_ERROR_ABANDONED,
        ErrorKind::Ended => XF_ERROR_ENDED,
        ErrorKind::Unsupported => XF_ERROR_UNSUPPORTED,
        ErrorKind::WrongAdapter => XF_ERROR_WRONG_ADAPTER,
        ErrorKind::OutOfMemory => XF_ERROR_OUT_OF_MEMORY,
        ErrorKind::TooManyObjects => XF_ERROR_TOO_MANY_OBJECTS,
        ErrorKind::DeviceLost => XF_ERROR_DEVICE_LOST,
        ErrorKind::Protocol => XF_ERROR_PROTOCOL,
        _ => XF_ERROR_OTHER,
    }
}

fn codes() -> Codes {
    CODES.try_with(Cell::get).unwrap_or_default()
}

/// The result of the last call that failed on this thread, or `XF_OK` if none has. A call that
/// succeeds changes neither this nor the other `xf_error_` functions.
#[unsafe(no_mangle)]
pub extern "C" fn xf_error_kind() -> xf_result {
    codes().result
}

/// That failure's cause and remedy, with the system or driver call that failed. It is never NULL,
/// and lasts until another call fails on this thread, or the thread ends or calls `exit`. Later
/// versions may word it otherwise.
#[unsafe(no_mangle)]
pub extern "C" fn xf_error_message() -> *const c_char {
    if codes().result == XF_OK {
        return c"".as_ptr();
    }
    let text = |it: &mut Failure| {
        it.message.get_or_insert_with(|| c_string(&it.error.to_string())).as_ptr()
    };
    let kept = LAST.try_with(|last| last.borrow_mut().as_mut().map(text));
    kept.ok().flatten().unwrap_or(c"a call failed as its thread ended; see xf_error_kind".as_ptr())
}

/// The `HRESULT` that Direct3D gives for that failure. As there, those of a timeout (0x102) and of
/// abandonment (0x80) are not negative.
#[unsafe(no_mangle)]
pub extern "C" fn xf_error_hresult() -> i32 {
    codes().hresult
}

/// The `VkResult` that Vulkan gives for that failure.
#[unsafe(no_mangle)]
pub extern "C" fn xf_error_vk_result() -> i32 {
    codes().vk_result
}

#[cfg(test)]
mod tests {
    use std::ffi::CStr;

    use super::*;

    #[test]
    fn a_panic_becomes_an_error_with_its_text() {
        let panics: [fn() -> Result<()>; 2] =
            [|| panic!("7 it is"), || panic!("{} it is", std::hint::black_box(7))];
        for call in panics {
            assert_eq!(guard(call), XF_ERROR_OTHER);
            // SAFETY: the message ends with a NUL, and no call fails while it is used.
            let message = unsafe { CStr::from_ptr(xf_error_message()) };
            assert_eq!(message, c"a bug in crossfence ended the call: 7 it is");
        }
    }
}
