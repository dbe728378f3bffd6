pub(crate) use crossfence::internal::util::err;
use crossfence::{Error, ErrorKind};

/// The error for what `glGetError` gave after `call`.
pub(crate) fn gl_error(call: &'static str, code: u32) -> Error {
    let (kind, message) = match code {
        glow::OUT_OF_MEMORY => (ErrorKind::OutOfMemory, "out of GPU memory"),
        glow::CONTEXT_LOST => (ErrorKind::DeviceLost, "the OpenGL context was lost"),
        _ => (ErrorKind::Unsupported, "the OpenGL driver refused"),
    };
    Error::new(kind, message).with_call(call, code as i32)
}

/// The error for a call whose extension the context lacks.
pub(crate) fn lacks(extension: &str) -> Error {
    err!(Unsupported, "the OpenGL context lacks {extension}")
}
