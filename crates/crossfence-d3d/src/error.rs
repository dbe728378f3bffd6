pub(crate) use crossfence::internal::util::err;
use crossfence::{Error, ErrorKind, Result};
use windows::core::HRESULT;

/// Turns an `HRESULT` into an [`Error`] that names the call.
pub(crate) trait During<T>: Sized {
    fn during(self, call: &'static str) -> Result<T>;

    /// For a call whose only argument that can be wrong is a peer's handle or name.
    fn opening(self, call: &'static str) -> Result<T> {
        self.during(call).map_err(|error| match error.kind() {
            ErrorKind::InvalidArgument => {
                let message = "the driver does not accept the handle or name: it is of another \
                               kind or adapter, or its object is gone";
                Error::new(ErrorKind::InvalidHandle, message)
                    .with_call(call, error.native_code().unwrap_or_default())
            }
            _ => error,
        })
    }
}

impl<T> During<T> for windows::core::Result<T> {
    fn during(self, call: &'static str) -> Result<T> {
        self.map_err(|error| failure(call, error.code()))
    }
}

/// The object that `make` stores, for the calls that give theirs through a pointer.
pub(crate) fn out<T>(
    make: impl FnOnce(&mut Option<T>) -> windows::core::Result<()>,
) -> windows::core::Result<T> {
    let mut made = None;
    make(&mut made)?;
    made.ok_or_else(windows::core::Error::empty)
}

pub(crate) fn failure(call: &'static str, code: HRESULT) -> Error {
    use ErrorKind::*;
    let (kind, message) = match code.0 as u32 {
        0 | 1 => (Unsupported, "the driver reports success, and gives no object"),
        // DXGI_ERROR_INVALID_CALL, D3DERR_INVALIDCALL, E_INVALIDARG
        0x887A_0001 | 0x8876_086C | 0x8007_0057 => (InvalidArgument, "the driver refuses the call"),
        // E_HANDLE
        0x8007_0006 => (InvalidHandle, "the driver does not accept the handle"),
        // DXGI_ERROR_NAME_ALREADY_EXISTS
        0x887A_002C => (NameTaken, "the name is taken; choose another"),
        // DXGI_ERROR_NOT_FOUND, ERROR_FILE_NOT_FOUND, D3D10_ERROR_FILE_NOT_FOUND
        0x887A_0002 | 0x8007_0002 | 0x8879_0002 => (NotFound, "there is no such object"),
        // E_ACCESSDENIED, DXGI_ERROR_ACCESS_DENIED
        0x8007_0005 | 0x887A_002B => {
            (AccessDenied, "the object, or the namespace of its name, is closed to this user")
        }
        // E_OUTOFMEMORY, D3DERR_OUTOFVIDEOMEMORY
        0x8007_000E | 0x8876_017C => (OutOfMemory, "out of memory"),
        // D3D10_ERROR_TOO_MANY_UNIQUE_STATE_OBJECTS
        0x8879_0001 => (TooManyObjects, "the device has too many objects"),
        // E_NOTIMPL, E_NOINTERFACE, DXGI_ERROR_UNSUPPORTED, D3DERR_NOTAVAILABLE
        0x8000_4001 | 0x8000_4002 | 0x887A_0004 | 0x8876_086A => {
            (Unsupported, "this Direct3D does not implement it")
        }
        // DXGI's removed, hung, reset and internal error; Direct3D 9's lost, removed and hung
        0x887A_0005..=0x887A_0007 | 0x887A_0020 | 0x8876_0868 | 0x8876_0870 | 0x8876_0874 => {
            (DeviceLost, "the device was lost; make a new one")
        }
        _ => (Other, "the driver failed"),
    };
    Error::new(kind, message).with_call(call, code.0)
}

/// `error`, with the call and the code of `cause`.
pub(crate) fn reworded(cause: &Error, error: Error) -> Error {
    match cause.call().zip(cause.native_code()) {
        Some((call, code)) => error.with_call(call, code),
        None => error,
    }
}
