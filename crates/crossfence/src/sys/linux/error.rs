//! Errors that name the call that failed, and a remedy where there is one.

use rustix::io::Errno;
use rustix::process::{Resource, Rlimit, getrlimit};

use crate::{Error, ErrorKind, Result};

pub(crate) fn last_errno() -> Errno {
    Errno::from_io_error(&std::io::Error::last_os_error()).unwrap_or(Errno::IO)
}

pub(crate) fn os_error(call: &'static str, errno: Errno) -> Error {
    let kind = match errno {
        Errno::ACCESS | Errno::PERM | Errno::ROFS => ErrorKind::AccessDenied,
        Errno::NOMEM | Errno::NOSPC | Errno::NOBUFS | Errno::FBIG => ErrorKind::OutOfMemory,
        Errno::MFILE | Errno::NFILE | Errno::TOOMANYREFS => ErrorKind::TooManyObjects,
        Errno::BADF | Errno::NOTSOCK => ErrorKind::InvalidHandle,
        Errno::NOSYS => ErrorKind::Unsupported,
        _ => ErrorKind::Other,
    };
    let remedy = match errno {
        Errno::MFILE | Errno::TOOMANYREFS => format!("; {}", remedy_for_descriptors()),
        Errno::NFILE => "; close some objects, or raise fs.file-max".into(),
        Errno::NOMEM if getrlimit(Resource::As).current.is_some() => {
            "; drop some objects, or raise `ulimit -v`".into()
        }
        _ => String::new(),
    };
    let text = errno.to_string();
    let text = text.split(" (os error").next().unwrap_or_default().to_lowercase();
    Error::new(kind, format!("{text}{remedy}")).with_call(call, errno.raw_os_error())
}

/// The library leaves the limit alone: a program that uses `select` needs it to stay at 1,024.
pub(crate) fn remedy_for_descriptors() -> String {
    let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
    let [soft, hard] = [current, maximum].map(|limit| limit.unwrap_or(u64::MAX));
    let how = if soft < hard {
        format!("with `ulimit -n {hard}`")
    } else {
        "(`ulimit -n`) as root, or with a service's LimitNOFILE".into()
    };
    format!("close some objects, or raise the limit of {soft} descriptors {how}")
}

/// Turns an `errno` into an [`Error`] that names the call.
pub(crate) trait During<T> {
    fn during(self, call: &'static str) -> Result<T>;
}

impl<T> During<T> for Result<T, Errno> {
    fn during(self, call: &'static str) -> Result<T> {
        self.map_err(|errno| os_error(call, errno))
    }
}
