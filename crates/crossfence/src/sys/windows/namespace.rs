//! The object directories that names lie in. A private namespace is Windows' own.

use std::collections::BTreeMap;
use std::os::windows::io::{BorrowedHandle, OwnedHandle};
use std::sync::{Arc, Mutex, Weak};

use siphasher::sip128::SipHasher24;
use windows::Win32::Foundation::HANDLE;
use windows::Win32::System::Threading::{
    AddSIDToBoundaryDescriptor, ClosePrivateNamespace, CreateBoundaryDescriptorW,
    CreatePrivateNamespaceW, DeleteBoundaryDescriptor, OpenPrivateNamespaceW,
    PRIVATE_NAMESPACE_FLAG_DESTROY,
};
use windows::core::PCWSTR;

use super::account::{Identity, Sid};
use super::descriptor::Descriptor;
use super::nt::{Path, READ_CONTROL};
use super::{During, duplicate, from_bits, last_error, random, reworded, to_bits, wide};
use crate::sys::Security;
use crate::sys::lock::lock;
use crate::types::error::err;
use crate::types::name::{Quoted, Scope};
use crate::{ErrorKind, Result};

/// `DIRECTORY_QUERY` and `DIRECTORY_TRAVERSE`.
const LOOK: u32 = 0x3;
/// `DIRECTORY_CREATE_OBJECT` and `DIRECTORY_CREATE_SUBDIRECTORY`.
const CREATE: u32 = 0xC;

/// The private namespaces that this process has open.
static OPEN: Mutex<BTreeMap<u128, Vec<Weak<Private>>>> = Mutex::new(BTreeMap::new());

pub(super) struct Private {
    root: Arc<OwnedHandle>,
    /// What leads a Win32 name in it. Win32 allows each alias once in a process, so it is made up.
    alias: String,
}

#[derive(Clone)]
pub(super) enum Directory {
    Session(u32),
    Private(Arc<Private>),
}

impl Directory {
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

pub(crate) struct Namespace {
    id: u128,
    _private: Arc<Private>,
    _entered: Option<Entered>,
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
        let entered = Entered::new(&identity, &prefix, create).map_err(|cause| {
            let alias = Quoted(alias);
            let error = match cause.kind() {
                ErrorKind::NameTaken => err!(NameTaken, "the private namespace {alias} exists"),
                ErrorKind::NotFound => err!(NotFound, "there is no private namespace {alias}"),
                _ => return cause,
            };
            reworded(&cause, error)
        })?;
        // SAFETY: the handle is open until `entered` is dropped.
        let root = duplicate(unsafe { BorrowedHandle::borrow_raw(from_bits(entered.handle).0) })?;
        Ok(Self { _entered: Some(entered), ..Self::within(&identity, prefix, root) })
    }

    fn within(identity: &str, alias: String, root: OwnedHandle) -> Self {
        let id = SipHasher24::new().hash(identity.as_bytes()).as_u128();
        let private = Arc::new(Private { root: root.into(), alias });
        let mut open = lock(&OPEN);
        open.values_mut().for_each(|it| it.retain(|private| private.strong_count() > 0));
        open.retain(|_, it| !it.is_empty());
        open.entry(id).or_default().push(Arc::downgrade(&private));
        Self { id, _private: private, _entered: None }
    }

    pub fn id(&self) -> u128 {
        self.id
    }
}

/// Win32's handle to a private namespace.
struct Entered {
    handle: u32,
    is_creator: bool,
}

impl Entered {
    fn new(boundary: &str, alias: &str, create: Option<&Descriptor>) -> Result<Self> {
        let (boundary, alias) = (Boundary::new(boundary)?, wide(alias));
        let (inside, alias) = (boundary.0.0.cast_const(), PCWSTR(alias.as_ptr()));
        // SAFETY: the boundary, the alias and the attributes are live.
        let (call, handle) = unsafe {
            match create.map(Descriptor::attributes) {
                Some(it) => {
                    ("CreatePrivateNamespaceW", CreatePrivateNamespaceW(Some(&it), inside, alias))
                }
                None => ("OpenPrivateNamespaceW", OpenPrivateNamespaceW(inside, alias)),
            }
        };
        match handle.is_invalid() {
            true => Err(last_error(call)),
            false => Ok(Self { handle: to_bits(handle), is_creator: create.is_some() }),
        }
    }
}

impl Drop for Entered {
    fn drop(&mut self) {
        let flags = if self.is_creator { PRIVATE_NAMESPACE_FLAG_DESTROY } else { 0 };
        // SAFETY: this is the handle's last use.
        unsafe { ClosePrivateNamespace(from_bits(self.handle), flags) };
    }
}

struct Boundary(HANDLE);

impl Boundary {
    fn new(name: &str) -> Result<Self> {
        let (name, everyone) = (wide(name), Sid::everyone());
        // SAFETY: the name is live.
        let handle = unsafe { CreateBoundaryDescriptorW(PCWSTR(name.as_ptr()), 0) };
        if handle.is_invalid() {
            let lacking = err!(
                Unsupported,
                r"this system, like Wine, has no private namespaces; use a Local\ or Global\ name"
            );
            return Err(reworded(&last_error("CreateBoundaryDescriptorW"), lacking));
        }
        // Every user must name the same boundary. It is the descriptor that keeps strangers out.
        let mut boundary = Self(handle);
        // SAFETY: the boundary and the identifier are valid.
        unsafe { AddSIDToBoundaryDescriptor(&mut boundary.0, everyone.as_ptr()) }
            .during("AddSIDToBoundaryDescriptor")?;
        Ok(boundary)
    }
}

impl Drop for Boundary {
    fn drop(&mut self) {
        // SAFETY: this is the boundary's last use.
        unsafe { DeleteBoundaryDescriptor(self.0) }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use crossfence_testkit::unique_name;
    use windows::Win32::Foundation::NTSTATUS;
    use windows::core::link;

    use super::super::ExportAttributes;
    use super::super::nt::Attributes;
    use super::*;
    use crate::{CreateOptions, Fence, Name};

    link!("ntdll.dll" "system" fn NtCreateDirectoryObject(out: *mut HANDLE, access: u32, at: *const Attributes) -> NTSTATUS);

    /// An object directory, which is what `CreatePrivateNamespaceW` gives.
    fn stand_in(identity: &str) -> (Namespace, Scope) {
        let path = Identity::get().unwrap().home().join(&unique_name("directory"));
        // SAFETY: the call makes a handle.
        let root =
            unsafe { path.call("", None, |out, at| NtCreateDirectoryObject(out, 0xF000F, at)) };
        let namespace = Namespace::within(identity, "xf0".into(), root.unwrap());
        let scope = Scope::Private { alias: "player".into(), id: namespace.id() };
        (namespace, scope)
    }

    #[test]
    fn each_boundary_is_a_pool_of_its_own_that_lasts_while_an_object_in_it_is_held() {
        let ((first, here), (_second, there)) = (stand_in(r"player\a"), stand_in(r"player\b"));
        let text = unique_name("private");
        let (name, other) =
            (Name::within(here.clone(), &text).unwrap(), Name::within(there, &text).unwrap());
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
