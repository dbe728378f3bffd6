//! Users and groups, and who is at the other end of a socket.

use std::ffi::{CStr, CString, c_char, c_int};
use std::mem::MaybeUninit;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::ptr;

use super::During;
use crate::Result;
use crate::types::error::err;
use crate::types::name::Quoted;

pub(crate) fn own_uid() -> u32 {
    rustix::process::geteuid().as_raw()
}

/// The user and group at the other end. Unlike rustix's call, it allows for a peer in another pid
/// namespace.
pub(crate) fn peer_ids(socket: BorrowedFd<'_>) -> Result<(u32, u32)> {
    match socket_option(socket, libc::SO_PEERCRED).during("getsockopt(SO_PEERCRED)")?[..] {
        [_pid, uid, gid] => Ok((uid, gid)),
        _ => Err(err!(Other, "the kernel gave no credentials for the peer")),
    }
}

pub(crate) fn peer_groups(socket: BorrowedFd<'_>) -> Vec<u32> {
    socket_option(socket, libc::SO_PEERGROUPS).unwrap_or_default()
}

fn socket_option(socket: BorrowedFd<'_>, option: c_int) -> rustix::io::Result<Vec<u32>> {
    let mut words = vec![0u32; 16];
    loop {
        let mut len = size_of_val(&words[..]) as libc::socklen_t;
        let buffer = words.as_mut_ptr().cast();
        // SAFETY: `len` is the size of the buffer in bytes.
        let status = unsafe {
            libc::getsockopt(socket.as_raw_fd(), libc::SOL_SOCKET, option, buffer, &mut len)
        };
        let errno = super::last_errno();
        words.resize(len as usize / 4, 0);
        match status {
            0 => return Ok(words),
            _ if errno == rustix::io::Errno::RANGE => {}
            _ => return Err(errno),
        }
    }
}

type Lookup<Key, Record> =
    unsafe extern "C" fn(Key, *mut Record, *mut c_char, usize, *mut *mut Record) -> c_int;

/// The id of a user who is given by name or number.
pub(crate) fn user_id(user: &str) -> Result<u32> {
    id_of("user", user, libc::getpwnam_r, |record| record.pw_uid)
}

/// The id of a group that is given by name or number.
pub(crate) fn group_id(group: &str) -> Result<u32> {
    id_of("group", group, libc::getgrnam_r, |record| record.gr_gid)
}

fn id_of<Record>(
    what: &str,
    name: &str,
    lookup: Lookup<*const c_char, Record>,
    id: impl Fn(&Record) -> u32,
) -> Result<u32> {
    // SAFETY: the key is a C string that outlives the call.
    let by_name = |key: CString| unsafe { look_up(lookup, key.as_ptr(), id) };
    CString::new(name).ok().and_then(by_name).or_else(|| name.parse().ok()).ok_or_else(|| {
        err!(InvalidArgument, "there is no {what} {}; give a name or a numeric id", Quoted(name))
    })
}

/// The user's name, or the id where it has none.
pub(crate) fn user_name(uid: u32) -> String {
    // SAFETY: a record that was found has its name as a C string.
    let name = |user: &libc::passwd| unsafe { CStr::from_ptr(user.pw_name) }.to_owned();
    // SAFETY: any id is a valid key.
    let found = unsafe { look_up(libc::getpwuid_r, uid, name) };
    found.map_or_else(|| uid.to_string(), |name| name.to_string_lossy().into_owned())
}

/// # Safety
///
/// `lookup` is one of the `get*_r` functions, and `key` is valid for it.
unsafe fn look_up<Key: Copy, Record, T>(
    lookup: Lookup<Key, Record>,
    key: Key,
    read: impl FnOnce(&Record) -> T,
) -> Option<T> {
    let mut strings = vec![0; 4096];
    loop {
        let mut record = MaybeUninit::uninit();
        let mut found = ptr::null_mut();
        // SAFETY: the caller vouches for the function and key; the buffers have the sizes given.
        match unsafe {
            lookup(key, record.as_mut_ptr(), strings.as_mut_ptr(), strings.len(), &mut found)
        } {
            libc::ERANGE if strings.len() < 1 << 24 => strings.resize(strings.len() * 4, 0),
            // SAFETY: `found` is null, or points at `record`, which the call has filled.
            _ => return unsafe { found.as_ref() }.map(read),
        }
    }
}
