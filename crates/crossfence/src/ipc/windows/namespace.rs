//! The object directories that names lie in. A private namespace is Windows' own.

use std::collections::BTreeMap;
use std::os::windows::io::OwnedHandle;
use std::sync::{Arc, Mutex, Weak};

use siphasher::sip128::SipHasher24;

use crate::sys::Security;
use crate::sys::lock::lock;
use crate::sys::windows::account::Identity;
use crate::sys::windows::descriptor::Descriptor;
use crate::sys::windows::nt::{Path, READ_CONTROL};
use crate::sys::windows::private_namespace::NamespaceHandle;
use crate::sys::windows::{random, reworded};
use crate::types::error::err;
use crate::types::name::{Quoted, Scope};
use crate::{ErrorKind, Name, Result};

/// `DIRECTORY_QUERY` and `DIRECTORY_TRAVERSE`.
const LOOK: u32 = 0x3;
/// `DIRECTORY_CREATE_OBJECT` and `DIRECTORY_CREATE_SUBDIRECTORY`.
const CREATE: u32 = 0xC;

/// The private namespaces that this process has open.
static OPEN: Mutex<BTreeMap<u128, Vec<Weak<Private>>>> = Mutex::new(BTreeMap::new());

pub(crate) struct Private {
    root: Arc<OwnedHandle>,
    /// What leads a Win32 name in it. Win32 allows each alias once in a process, so it is made up.
    alias: String,
}

#[derive(Clone)]
pub(crate) enum ObjectDirectory {
    Session(u32),
    Private(Arc<Private>),
}

impl ObjectDirectory {
    pub fn of(scope: &Scope) -> Result<Self> {
        match scope {
            Scope::Local => Ok(Self::Session(Identity::get()?.session)),
            Scope::Global => Ok(Self::Session(0)),
            Scope::Private { alias, id } => {
                let open =
                    lock(&OPEN).get(id).and_then(|it| it.iter().rev().find_map(Weak::upgrade));
                open.map(Self::Private).ok_or_else(|| {
                    err!(
                        NotFound,
                        "this process has closed the private namespace {}",
                        Quoted(alias)
                    )
                })
            }
        }
    }

    pub fn path(&self) -> Path {
        match self {
            Self::Session(id) => Path::session(*id),
            Self::Private(private) => Path::directory(private.root.clone()),
        }
    }

    pub fn alias(&self) -> Option<&str> {
        match self {
            Self::Session(_) => None,
            Self::Private(private) => Some(&private.alias),
        }
    }
}

impl Name {
    /// The name as this process gives it to Win32, which knows a private namespace by another alias.
    pub fn to_win32(&self) -> Result<String> {
        Ok(match ObjectDirectory::of(&self.scope)?.alias() {
            Some(alias) => format!(r"{alias}\{}", self.text()),
            None => self.to_string(),
        })
    }
}

pub(crate) struct Namespace {
    id: u128,
    _private: Arc<Private>,
    _handle: Option<NamespaceHandle>,
}

impl Namespace {
    pub fn create(alias: &str, boundary: &str, security: &Security) -> Result<Self> {
        let descriptor = Descriptor::of(security)?.translated(LOOK | READ_CONTROL, CREATE);
        Self::enter(alias, boundary, Some(&descriptor))
    }

    pub fn open(alias: &str, boundary: &str) -> Result<Self> {
        Self::enter(alias, boundary, None)
    }

    fn enter(alias: &str, boundary: &str, create: Option<&Descriptor>) -> Result<Self> {
        // The kernel knows a namespace by its boundary alone.
        let identity = format!(r"{alias}\{boundary}");
        let prefix = format!("xf{:08x}", random() as u32);
        let handle = NamespaceHandle::new(&identity, &prefix, create).map_err(|cause| {
            let alias = Quoted(alias);
            let error = match cause.kind() {
                ErrorKind::NameTaken => err!(NameTaken, "the private namespace {alias} exists"),
                ErrorKind::NotFound => err!(NotFound, "there is no private namespace {alias}"),
                _ => return cause,
            };
            reworded(&cause, error)
        })?;
        let root = handle.directory()?;
        Ok(Self { _handle: Some(handle), ..Self::within(&identity, prefix, root) })
    }

    fn within(identity: &str, alias: String, root: OwnedHandle) -> Self {
        let id = SipHasher24::new().hash(identity.as_bytes()).as_u128();
        let private = Arc::new(Private { root: root.into(), alias });
        let mut open = lock(&OPEN);
        open.values_mut().for_each(|it| it.retain(|private| private.strong_count() > 0));
        open.retain(|_, it| !it.is_empty());
        open.entry(id).or_default().push(Arc::downgrade(&private));
        Self { id, _private: private, _handle: None }
    }

    pub fn id(&self) -> u128 {
        self.id
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use crossfence_testkit::unique_name;

    use super::*;
    use crate::handle::ExportAttributes;
    use crate::sys::windows::private_namespace::create_directory;
    use crate::sys::windows::wide;
    use crate::{CreateOptions, Fence};

    /// An object directory, which is what `CreatePrivateNamespaceW` gives.
    fn stand_in(identity: &str) -> (Namespace, Scope) {
        let path = Identity::get().unwrap().home().join(&unique_name("directory"));
        let root = create_directory(&path);
        let namespace = Namespace::within(identity, "xf0".into(), root.unwrap());
        let scope = Scope::Private { alias: "player".into(), id: namespace.id() };
        (namespace, scope)
    }

    #[test]
    fn each_boundary_is_a_pool_of_its_own_that_lasts_while_an_object_in_it_is_held() {
        let (first, here) = stand_in(r"player\a");
        let (_second, there) = stand_in(r"player\b");
        let text = unique_name("private");
        let name = Name::within(here.clone(), &text).unwrap();
        let other = Name::within(there, &text).unwrap();
        let options = CreateOptions::any_adapter().name(&name);
        let fence = Fence::create(&options).unwrap();
        fence.signal(3).unwrap();

        assert_eq!(Fence::create(&options).unwrap_err().kind(), ErrorKind::NameTaken);
        assert_eq!(Fence::open(&other).unwrap_err().kind(), ErrorKind::NotFound);
        assert_eq!(Fence::open(&text).unwrap_err().kind(), ErrorKind::NotFound);
        let listed = crate::Directory::of(here).list().unwrap();
        assert_eq!(listed.iter().map(|entry| &entry.name).collect::<Vec<_>>(), [&name]);
        let for_driver = ExportAttributes::new(&options).unwrap().name().map(<[u16]>::to_vec);
        assert_eq!(for_driver, Some(wide(&format!(r"xf0\{text}"))));

        drop(first);
        assert_eq!(Fence::open(&name).unwrap().wait(3, Duration::ZERO).unwrap(), 3);
        drop(fence);
        assert_eq!(Fence::open(&name).unwrap_err().kind(), ErrorKind::NotFound);
    }
}
