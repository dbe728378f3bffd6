use std::borrow::Cow;
use std::fmt;

/// The result of a crossfence call.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The cause of an [`Error`], for callers to match on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A name, size, format or other argument is not valid.
    InvalidArgument,
    /// A handle is of the wrong kind, or is no handle to a shared object at all.
    InvalidHandle,
    /// The call is not allowed in the object's present state.
    InvalidState,
    /// The object was not created shareable.
    NotShareable,
    /// No object has that name.
    NotFound,
    /// Another object has that name.
    NameTaken,
    /// The caller lacks the right.
    AccessDenied,
    /// The time ran out.
    Timeout,
    /// The peer that the wait depended on is gone.
    Abandoned,
    /// The sender closed the stream, and every frame has been received.
    Ended,
    /// The device, driver or system cannot do it.
    Unsupported,
    /// The object belongs to another adapter or driver.
    WrongAdapter,
    /// Host or device memory ran out.
    OutOfMemory,
    /// The process has too many handles, or a stated limit was reached.
    TooManyObjects,
    /// The device was lost.
    DeviceLost,
    /// A peer sent something malformed, or in a format version that this one does not know.
    Protocol,
    /// Any other failure of the system or the driver.
    Other,
}

/// A failure: its kind, a message with the cause and the remedy, and the native call that failed.
///
/// ```
/// use crossfence::{ErrorKind, Fence};
///
/// let error = Fence::open("no such fence").unwrap_err();
/// assert_eq!(error.kind(), ErrorKind::NotFound);
/// ```
#[derive(Clone, Debug)]
pub struct Error {
    kind: ErrorKind,
    message: Cow<'static, str>,
    call: Option<(&'static str, i32)>,
}

impl Error {
    /// Makes an error.
    pub fn new(kind: ErrorKind, message: impl Into<Cow<'static, str>>) -> Self {
        Self { kind, message: message.into(), call: None }
    }

    /// Records the system or driver call that failed, and the code that it gave. It is for
    /// crossfence's own crates.
    #[doc(hidden)]
    #[must_use]
    pub fn with_call(mut self, call: &'static str, code: i32) -> Self {
        self.call = Some((call, code));
        self
    }

    /// Says what was being done, in front of the message.
    #[must_use]
    pub fn context(mut self, what: impl fmt::Display) -> Self {
        self.message = format!("{what}: {}", self.message).into();
        self
    }

    /// The cause.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The system or driver call that failed, if one did.
    pub fn call(&self) -> Option<&'static str> {
        self.call.map(|(call, _)| call)
    }

    /// What that call returned: an `errno`, a Win32 error, an `HRESULT` or a `VkResult`.
    pub fn native_code(&self) -> Option<i32> {
        self.call.map(|(_, code)| code)
    }

    /// The `HRESULT` that Direct3D gives for this cause.
    ///
    /// As in Direct3D, a timeout (`0x102`) and abandonment (`0x80`) are not negative.
    pub fn hresult(&self) -> i32 {
        self.codes().0 as i32
    }

    /// The `VkResult` that Vulkan gives for this cause.
    pub fn vk_result(&self) -> i32 {
        self.codes().1
    }

    fn codes(&self) -> (u32, i32) {
        const DXGI_ERROR_INVALID_CALL: u32 = 0x887A_0001;
        const DXGI_ERROR_NOT_FOUND: u32 = 0x887A_0002;
        const DXGI_ERROR_DEVICE_REMOVED: u32 = 0x887A_0005;
        const DXGI_ERROR_NAME_ALREADY_EXISTS: u32 = 0x887A_002C;
        const E_NOTIMPL: u32 = 0x8000_4001;
        const E_FAIL: u32 = 0x8000_4005;
        const E_ACCESSDENIED: u32 = 0x8007_0005;
        const E_OUTOFMEMORY: u32 = 0x8007_000E;
        const E_INVALIDARG: u32 = 0x8007_0057;
        const E_HANDLE_EOF: u32 = 0x8007_0026;
        const WAIT_ABANDONED: u32 = 0x80;
        const WAIT_TIMEOUT: u32 = 0x102;

        const VK_TIMEOUT: i32 = 2;
        const VK_OUT_OF_HOST_MEMORY: i32 = -1;
        const VK_INITIALIZATION_FAILED: i32 = -3;
        const VK_DEVICE_LOST: i32 = -4;
        const VK_FEATURE_NOT_PRESENT: i32 = -8;
        const VK_TOO_MANY_OBJECTS: i32 = -10;
        const VK_UNKNOWN: i32 = -13;
        const VK_VALIDATION_FAILED: i32 = -1_000_011_001;
        const VK_INVALID_EXTERNAL_HANDLE: i32 = -1_000_072_003;

        use ErrorKind::*;
        match self.kind {
            InvalidArgument | InvalidState => (DXGI_ERROR_INVALID_CALL, VK_VALIDATION_FAILED),
            InvalidHandle | Protocol => (DXGI_ERROR_INVALID_CALL, VK_INVALID_EXTERNAL_HANDLE),
            NotShareable => (E_INVALIDARG, VK_VALIDATION_FAILED),
            NotFound => (DXGI_ERROR_NOT_FOUND, VK_INVALID_EXTERNAL_HANDLE),
            NameTaken => (DXGI_ERROR_NAME_ALREADY_EXISTS, VK_INITIALIZATION_FAILED),
            AccessDenied => (E_ACCESSDENIED, VK_INVALID_EXTERNAL_HANDLE),
            Timeout => (WAIT_TIMEOUT, VK_TIMEOUT),
            Abandoned => (WAIT_ABANDONED, VK_DEVICE_LOST),
            Ended => (E_HANDLE_EOF, VK_UNKNOWN),
            Unsupported => (E_NOTIMPL, VK_FEATURE_NOT_PRESENT),
            WrongAdapter => (E_INVALIDARG, VK_INVALID_EXTERNAL_HANDLE),
            OutOfMemory => (E_OUTOFMEMORY, VK_OUT_OF_HOST_MEMORY),
            TooManyObjects => (E_OUTOFMEMORY, VK_TOO_MANY_OBJECTS),
            DeviceLost => (DXGI_ERROR_DEVICE_REMOVED, VK_DEVICE_LOST),
            Other => (E_FAIL, VK_UNKNOWN),
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)?;
        match self.call {
            // HRESULTs are known by their hexadecimal form, every other code by its decimal one.
            Some((call, code)) if (0x8000_0000..0x8900_0000).contains(&(code as u32)) => {
                write!(f, " ({call} gave {code:#010X})")
            }
            Some((call, code)) => write!(f, " ({call} gave {code})"),
            None => Ok(()),
        }
    }
}

impl std::error::Error for Error {}

/// Makes an [`Error`] of a kind from a format string. A plain string allocates nothing.
#[doc(hidden)]
#[macro_export]
macro_rules! __err {
    ($kind:ident, $($format:tt)+) => {
        $crate::Error::new($crate::ErrorKind::$kind, match format_args!($($format)+) {
            message => match message.as_str() {
                Some(text) => ::std::borrow::Cow::Borrowed(text),
                None => ::std::borrow::Cow::Owned(message.to_string()),
            },
        })
    };
}
pub(crate) use __err as err;
