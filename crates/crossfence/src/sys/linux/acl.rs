//! Who may open a name, decided from the credentials that the kernel gives for a connection.

use std::ffi::{CStr, CString, c_char, c_int};
use std::mem::MaybeUninit;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::ptr;

use super::During;
use crate::ipc::wire::{wire_enum, wire_record};
use crate::sys::Security;
use crate::types::access::Grantee;
use crate::types::error::err;
use crate::types::name::Quoted;
use crate::{Access, Result};

const MAX_GRANTS: usize = 256;

#[derive(Clone)]
pub(super) struct Acl {
    pub owner: u32,
    rules: Vec<Rule>,
}
wire_record!(Acl { owner, rules });

#[derive(Clone)]
struct Rule {
    class: Class,
    id: u32,
    access: Access,
}
wire_record!(Rule { class, id, access });

#[derive(Clone, Copy)]
enum Class {
    User,
    Group,
    Everyone,
}
wire_enum!(Class, "grantee", { User = 1, Group = 2, Everyone = 3 });

impl Acl {
    pub fn new(security: &Security) -> Result<Self> {
        let Security { grants, os: super::OsSecurity {} } = security;
        if grants.len() > MAX_GRANTS {
            return Err(err!(TooManyObjects, "an object has at most {MAX_GRANTS} grants"));
        }
        let rule = |grant: &crate::Grant| {
            let (class, id) = match &grant.to {
                Grantee::User(name) => {
                    (Class::User, id_of("user", name, libc::getpwnam_r, |user| user.pw_uid)?)
                }
                Grantee::Group(name) => {
                    (Class::Group, id_of("group", name, libc::getgrnam_r, |group| group.gr_gid)?)
                }
                Grantee::Everyone => (Class::Everyone, 0),
            };
            Ok(Rule { class, id, access: grant.access })
        };
        let rules = grants.iter().map(rule).collect::<Result<_>>()?;
        Ok(Self { owner: own_uid(), rules })
    }

    pub fn has_grants(&self) -> bool {
        !self.rules.is_empty()
    }

    pub fn has_writers(&self) -> bool {
        self.rules.iter().any(|rule| rule.access == Access::ReadWrite)
    }

    /// The most that the peer of `socket` may do.
    pub fn access_of_peer(&self, socket: BorrowedFd<'_>) -> Result<Option<Access>> {
        let (uid, gid) = peer_ids(socket)?;
        if uid == self.owner {
            return Ok(Some(Access::ReadWrite));
        }
        let groups = peer_groups(socket);
        let applies = |rule: &&Rule| match rule.class {
            Class::User => rule.id == uid,
            Class::Group => rule.id == gid || groups.contains(&rule.id),
            Class::Everyone => true,
        };
        Ok(self.rules.iter().filter(applies).map(|rule| rule.access).max())
    }
}

pub(super) fn own_uid() -> u32 {
    rustix::process::geteuid().as_raw()
}

/// The user and group at the other end. Unlike rustix's call, it allows for a peer in another pid namespace.
pub(super) fn peer_ids(socket: BorrowedFd<'_>) -> Result<(u32, u32)> {
    match socket_option(socket, libc::SO_PEERCRED).during("getsockopt(SO_PEERCRED)")?[..] {
        [_pid, uid, gid] => Ok((uid, gid)),
        _ => Err(err!(Other, "the kernel gave no credentials for the peer")),
    }
}

fn peer_groups(socket: BorrowedFd<'_>) -> Vec<u32> {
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
pub(super) fn user_name(uid: u32) -> String {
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
        let (mut record, mut found) = (MaybeUninit::uninit(), ptr::null_mut());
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
