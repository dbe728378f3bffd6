//! Where names lie in the file system: a socket and a listing file each, under a hash of the name.
//!
//! Every user keeps their entries in folders that only they can write, so nobody can plant or
//! remove another's. `Local\` is one private folder. `Global\` and the private namespaces span one
//! readable folder for each user.

use std::cell::OnceCell;
use std::env;
use std::ffi::OsStr;
use std::os::fd::OwnedFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use rustix::fs::{self, AtFlags, FileType, Mode, OFlags};
use rustix::io::Errno;
use rustix::net::{self, AddressFamily, SocketAddrUnix, SocketFlags, SocketType};
use siphasher::sip128::SipHasher24;

use super::fork_safety;
use super::name_lock::NameLock;
use crate::ipc::wire;
use crate::sys::linux::credentials::own_uid;
use crate::sys::linux::{During, os_error, proc_path};
use crate::types::error::err;
use crate::types::name::Scope;
use crate::{ErrorKind, Name, Result};

const SHARED_PREFIX: &str = "crossfence-global-";

/// The extension of a name's lock, and of the file that is being made in it.
const LOCK_EXTENSION: &str = "new";

/// How long another process may spend on a change before it counts as stopped and loses the lock.
/// This doubles each time that this process loses the lock, so that two slow ones do not keep
/// undoing each other.
const FIRST_LOCK_TIMEOUT: Duration = Duration::from_millis(50);
const LAST_LOCK_TIMEOUT: Duration = Duration::from_secs(60);

/// The hash that a name's files lie under.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Key(u128);

impl Key {
    pub fn of(name: &Name) -> Self {
        let namespace = match name.scope {
            Scope::Private { id, .. } => id,
            Scope::Local | Scope::Global => 0,
        };
        let hasher = SipHasher24::new_with_key(&namespace.to_le_bytes());
        Self(hasher.hash(name.text().as_bytes()).as_u128())
    }

    fn file(self, extension: &str) -> String {
        format!("{:032x}.{extension}", self.0)
    }
}

pub(super) struct Folder {
    fd: OwnedFd,
    pub owner: u32,
    /// The socket that tests whether names are live. One for each name would take much of a
    /// listing's time.
    probe: OnceCell<OwnedFd>,
}

impl Folder {
    /// This user's folder for `scope`, made if need be.
    pub fn create_own(scope: &Scope) -> Result<Self> {
        let (path, mode) = own_path(scope);
        let made = path
            .parent()
            .map_or(Ok(()), std::fs::create_dir_all)
            .map_err(|error| Errno::from_io_error(&error).unwrap_or(Errno::IO))
            .and_then(|()| fs::mkdir(&path, mode));
        match made {
            // The umask must not hide the folder from the users it is for.
            Ok(()) => fs::chmod(&path, mode).during("chmod")?,
            Err(Errno::EXIST) => {}
            Err(errno) => return Err(os_error("mkdir", errno).context(path.display())),
        }
        Self::open(&path, own_uid())?
            .ok_or_else(|| err!(Other, "{} was removed as it was made", path.display()))
    }

    /// This user's folder for `scope`, if it exists.
    pub fn own(scope: &Scope) -> Result<Option<Self>> {
        Self::open(&own_path(scope).0, own_uid())
    }

    /// Every folder that holds names of `scope`.
    pub fn all(scope: &Scope) -> Result<Vec<Self>> {
        if *scope == Scope::Local {
            return Self::own(scope).map(Vec::from_iter);
        }
        let root = shared_root();
        let mut folders = Vec::new();
        let entries = match std::fs::read_dir(&root).map_err(|it| Errno::from_io_error(&it)) {
            Err(Some(Errno::NOENT)) => return Ok(folders),
            entries => entries.map_err(|errno| errno.unwrap_or(Errno::IO)).during("opendir")?,
        };
        // Accept only one spelling of each uid, so that no user has more than one folder.
        let owner = |file: &OsStr| {
            let id = file.to_str()?.strip_prefix(SHARED_PREFIX)?;
            id.parse().ok().filter(|uid: &u32| uid.to_string() == id)
        };
        for entry in entries.flatten() {
            let Some(uid) = owner(&entry.file_name()) else { continue };
            match Self::open(&entry.path(), uid) {
                // A folder with the wrong owner or mode holds no names, and must not hide the
                // others.
                Err(error) if error.kind() == ErrorKind::AccessDenied => {}
                folder => folders.extend(folder?),
            }
        }
        Ok(folders)
    }

    fn open(path: &Path, owner: u32) -> Result<Option<Self>> {
        let refuse = |fault: &str| {
            err!(
                AccessDenied,
                "the namespace folder {} {fault}; remove it, or set CROSSFENCE_DIR to another place",
                path.display()
            )
        };
        let flags = OFlags::DIRECTORY | OFlags::NOFOLLOW | OFlags::CLOEXEC;
        let fd = match fs::open(path, flags, Mode::empty()) {
            Ok(fd) => fd,
            Err(Errno::NOENT) => return Ok(None),
            Err(Errno::NOTDIR | Errno::LOOP) => return Err(refuse("is not a directory")),
            Err(errno) => return Err(os_error("open", errno).context(path.display())),
        };
        let stat = fs::fstat(&fd).during("fstat")?;
        if stat.st_uid != owner {
            return Err(refuse("belongs to another user"));
        }
        if stat.st_mode & 0o022 != 0 {
            return Err(refuse("can be written by other users"));
        }
        Ok(Some(Self { fd, owner, probe: OnceCell::new() }))
    }

    /// If some process holds the socket, gives the time at which it appeared.
    pub fn live_since(&self, key: Key) -> Result<Option<(i64, i64)>> {
        let file = key.file("sock");
        let since = match fs::statat(&self.fd, &file, AtFlags::SYMLINK_NOFOLLOW) {
            Ok(stat) if FileType::from_raw_mode(stat.st_mode) == FileType::Socket => {
                (stat.st_ctime as _, stat.st_ctime_nsec as _)
            }
            _ => return Ok(None),
        };
        let probe = match self.probe.get() {
            Some(probe) => probe,
            None => socket(SocketType::DGRAM).map(|new| self.probe.get_or_init(|| new))?,
        };
        // Connecting with the wrong socket type fails differently for a live socket and a stale
        // file, and wakes no holder.
        let found = net::connect(probe, &address(&self.fd, &file)?);
        Ok((found == Err(Errno::PROTOTYPE)).then_some(since))
    }

    /// Gives `None` if the name has just gone, or too many peers wait for a stopped holder.
    pub fn connect(&self, key: Key) -> Result<Option<OwnedFd>> {
        let socket = connection_socket()?;
        match net::connect(&socket, &address(&self.fd, &key.file("sock"))?) {
            Ok(()) => Ok(Some(socket)),
            Err(Errno::NOENT | Errno::CONNREFUSED | Errno::AGAIN) => Ok(None),
            Err(errno) => Err(os_error("connect", errno)),
        }
    }

    /// Runs `change` while this user's other processes cannot change the files of `key`. It runs
    /// again if one of them took this one for stopped, and took over.
    pub fn change<T>(&self, key: Key, change: impl Fn(&Locked<'_>) -> Result<T>) -> Result<T> {
        let mut timeout = FIRST_LOCK_TIMEOUT;
        loop {
            let lock = NameLock::take(&self.fd, key.file(LOCK_EXTENSION), timeout)?;
            match change(&Locked { folder: self, key, lock }) {
                Err(error) if NameLock::may_be_lost(&error) && timeout < LAST_LOCK_TIMEOUT => {
                    timeout *= 2
                }
                changed => return changed,
            }
        }
    }

    /// Removes the files of `key` if nobody holds it. What cannot be done now is left to the next
    /// sweep.
    pub fn sweep(&self, key: Key) {
        let is_stale = || matches!(self.live_since(key), Ok(None));
        if is_stale()
            && let Ok(Some(lock)) = NameLock::try_take(&self.fd, key.file(LOCK_EXTENSION))
            && is_stale()
        {
            Locked { folder: self, key, lock }.remove();
        }
    }

    /// The keys that have files here, live or stale.
    pub fn keys(&self) -> Result<Vec<Key>> {
        let key = |entry: fs::DirEntry| {
            let (hash, _) = entry.file_name().to_str().ok()?.split_once('.')?;
            u128::from_str_radix(hash, 16).ok()
        };
        let entries = match fs::Dir::read_from(&self.fd) {
            // Its owner has closed it to us.
            Err(Errno::ACCESS) if self.owner != own_uid() => return Ok(Vec::new()),
            entries => entries.during("opendir")?,
        };
        let mut keys: Vec<_> = entries.map_while(Result::ok).filter_map(key).collect();
        keys.sort_unstable();
        keys.dedup();
        Ok(keys.into_iter().map(Key).collect())
    }

    /// Gives `None` if the file has gone or is not for us.
    pub fn read_listing(&self, key: Key) -> Result<Option<Vec<u8>>> {
        let flags = OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
        let file = match fs::openat(&self.fd, key.file("info"), flags, Mode::empty()) {
            Ok(file) => file,
            Err(errno @ (Errno::MFILE | Errno::NFILE | Errno::NOMEM)) => {
                return Err(os_error("open", errno));
            }
            Err(_) => return Ok(None),
        };
        let mut bytes = Vec::with_capacity(wire::MAX_LEN);
        let read = rustix::io::read(file, rustix::buffer::spare_capacity(&mut bytes));
        Ok(read.ok().map(|_| bytes))
    }
}

/// Who can read a listing.
#[derive(Clone, Copy)]
pub(super) enum Visibility {
    Owner,
    Everyone,
}

/// The right to change the files of one key.
pub(super) struct Locked<'a> {
    folder: &'a Folder,
    key: Key,
    lock: NameLock<'a>,
}

impl Locked<'_> {
    pub fn write_listing(&self, bytes: &[u8], visibility: Visibility) -> Result<()> {
        let mode = match visibility {
            Visibility::Everyone => 0o644,
            Visibility::Owner => 0o600,
        };
        self.replace("info", mode, || {
            let flags = OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC;
            let file =
                fs::openat(&self.lock.dir, &self.lock.name, flags, Mode::RUSR).during("open")?;
            if rustix::io::write(file, bytes).during("write")? != bytes.len() {
                return Err(os_error("write", Errno::NOSPC));
            }
            Ok(())
        })
    }

    /// Puts a listening socket in place. Anyone may connect: the peer is checked then.
    pub fn listen(&self) -> Result<OwnedFd> {
        self.replace("sock", 0o666, || {
            let listener = connection_socket()?;
            net::bind(&listener, &address(&self.lock.dir, &self.lock.name)?).during("bind")?;
            net::listen(&listener, 1024).during("listen")?;
            Ok(listener)
        })
    }

    /// Makes a file under another name first, so that nobody sees it half made.
    fn replace<T>(
        &self,
        extension: &str,
        mode: u32,
        make: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        let NameLock { dir, name: draft, .. } = &self.lock;
        _ = fs::unlinkat(dir, draft, AtFlags::empty());
        let made = make()?;
        fs::chmodat(dir, draft, Mode::from_raw_mode(mode), AtFlags::empty()).during("chmod")?;
        fs::renameat(dir, draft, &self.folder.fd, self.key.file(extension)).during("rename")?;
        Ok(made)
    }

    /// Does nothing if the lock is lost.
    pub fn remove(&self) {
        for extension in ["sock", "info"] {
            _ = fs::renameat(
                &self.folder.fd,
                self.key.file(extension),
                &self.lock.dir,
                &self.lock.name,
            );
        }
    }
}

/// Through /proc, since a socket address is too short for most paths.
fn address(dir: &OwnedFd, file: &str) -> Result<SocketAddrUnix> {
    SocketAddrUnix::new(format!("{}/{file}", proc_path(dir))).during("socket address")
}

/// Whether a name's listening socket was bound to `path`. It allocates nothing, for a forked child.
///
/// Such a socket is bound to the [`address`] of the file in its lock, and then renamed.
pub(super) fn is_name_address(path: &[u8]) -> bool {
    let stem = path
        .strip_prefix(b"/proc/self/fd/")
        .and_then(|it| it.strip_suffix(LOCK_EXTENSION.as_bytes()))
        .and_then(|it| it.strip_suffix(b"."));
    let hash = stem.and_then(|it| it.rsplit(|&byte| byte == b'/').next());
    hash.is_some_and(|it| it.len() == 32 && it.iter().all(u8::is_ascii_hexdigit))
}

fn socket(kind: SocketType) -> Result<OwnedFd> {
    let flags = SocketFlags::CLOEXEC | SocketFlags::NONBLOCK;
    net::socket_with(AddressFamily::UNIX, kind, flags, None).during("socket")
}

fn connection_socket() -> Result<OwnedFd> {
    fork_safety::marked(Mode::RUSR | Mode::WUSR, || socket(SocketType::SEQPACKET))
}

fn path_variable(name: &str) -> Option<PathBuf> {
    env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from)
}

fn shared_root() -> PathBuf {
    // Unlike /tmp, /dev/shm is neither aged nor made private to a service.
    path_variable("CROSSFENCE_DIR")
        .unwrap_or_else(|| if Path::new("/dev/shm").is_dir() { "/dev/shm" } else { "/tmp" }.into())
}

fn own_path(scope: &Scope) -> (PathBuf, Mode) {
    let uid = own_uid();
    if *scope != Scope::Local {
        return (shared_root().join(format!("{SHARED_PREFIX}{uid}")), Mode::from_raw_mode(0o755));
    }
    // Under cron the variable is missing, and under sudo it may be another user's.
    let is_ours = |dir: &PathBuf| dir.metadata().is_ok_and(|it| it.is_dir() && it.uid() == uid);
    let session = || {
        let usual = PathBuf::from(format!("/run/user/{uid}"));
        path_variable("XDG_RUNTIME_DIR").into_iter().chain([usual]).find(is_ours)
    };
    let root = path_variable("CROSSFENCE_DIR").or_else(session).unwrap_or_else(shared_root);
    (root.join(format!("crossfence-local-{uid}")), Mode::RWXU)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_forked_child_knows_the_address_that_a_name_listens_on() {
        let name: Name = crossfence_testkit::unique_name("address").parse().unwrap();
        let folder = Folder::create_own(&name.scope).unwrap();
        let key = Key::of(&name);
        let listener = folder.change(key, |locked| locked.listen()).unwrap();
        let bound = SocketAddrUnix::try_from(net::getsockname(&listener).unwrap()).unwrap();
        drop(listener);
        folder.sweep(key);
        assert!(is_name_address(bound.path_bytes().unwrap()), "{bound:?}");
        assert!(!is_name_address(b"/proc/self/fd/3/other.new"));
    }
}
