use ash::prelude::VkResult;
use ash::vk;
pub(crate) use crossfence::internal::util::err;
use crossfence::{Error, ErrorKind, Result};

/// Turns a `VkResult` into an [`Error`] that names the call.
pub(crate) trait During<T> {
    fn during(self, call: &'static str) -> Result<T>;
}

impl<T> During<T> for VkResult<T> {
    fn during(self, call: &'static str) -> Result<T> {
        self.map_err(|code| {
            use vk::Result as Code;
            let (kind, message) = match code {
                Code::TIMEOUT => (ErrorKind::Timeout, "the time ran out"),
                Code::ERROR_OUT_OF_HOST_MEMORY => (ErrorKind::OutOfMemory, "out of host memory"),
                Code::ERROR_OUT_OF_DEVICE_MEMORY => (ErrorKind::OutOfMemory, "out of GPU memory"),
                Code::ERROR_TOO_MANY_OBJECTS => {
                    (ErrorKind::TooManyObjects, "the driver has too many objects or handles")
                }
                Code::ERROR_DEVICE_LOST => (ErrorKind::DeviceLost, "the device was lost"),
                Code::ERROR_INVALID_EXTERNAL_HANDLE => {
                    (ErrorKind::InvalidHandle, "the driver does not accept the handle")
                }
                Code::ERROR_FORMAT_NOT_SUPPORTED
                | Code::ERROR_FEATURE_NOT_PRESENT
                | Code::ERROR_EXTENSION_NOT_PRESENT
                | Code::ERROR_LAYER_NOT_PRESENT
                | Code::ERROR_INCOMPATIBLE_DRIVER => {
                    (ErrorKind::Unsupported, "the driver does not support it")
                }
                _ => (ErrorKind::Other, "the driver failed"),
            };
            Error::new(kind, message).with_call(call, code.as_raw())
        })
    }
}

/// The error for a call whose extension the device lacks.
pub(crate) fn not_enabled(extension: &std::ffi::CStr) -> Error {
    let extension = extension.to_string_lossy();
    err!(Unsupported, "the driver lacks {extension}, or the device was made without it")
}
