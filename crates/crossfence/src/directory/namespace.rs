use std::fmt;

use crate::ipc::Namespace;
use crate::sys::Security;
use crate::types::name::{Scope, check_text};
use crate::{Directory, Grant, Name, Result};

/// A pool of names apart from `Local\` and `Global\`, identified by an alias and a boundary.
///
/// Equal aliases with different boundaries are different namespaces. Once the creator drops it or
/// exits, nobody can open it any more, while the objects in it keep working.
///
/// ```no_run
/// use crossfence::{CreateOptions, Fence, PrivateNamespace};
///
/// let namespace = PrivateNamespace::create("player", "my-app", &[])?;
/// let fence = Fence::create(&CreateOptions::any_adapter().name(namespace.name("ready")?))?;
/// # Ok::<(), crossfence::Error>(())
/// ```
pub struct PrivateNamespace {
    scope: Scope,
    _namespace: Namespace,
}

impl PrivateNamespace {
    /// Creates the namespace. Only this user, and those in `grants`, can open it.
    pub fn create(alias: &str, boundary: &str, grants: &[Grant]) -> Result<Self> {
        let security = Security { grants: grants.to_vec(), ..Security::default() };
        Self::new(alias, boundary, || Namespace::create(alias, boundary, &security))
    }

    /// Opens a namespace whose creator still holds it.
    pub fn open(alias: &str, boundary: &str) -> Result<Self> {
        Self::new(alias, boundary, || Namespace::open(alias, boundary))
    }

    fn new(alias: &str, boundary: &str, enter: impl FnOnce() -> Result<Namespace>) -> Result<Self> {
        check_text("alias", alias)?;
        check_text("boundary", boundary)?;
        let namespace = enter()?;
        Ok(Self {
            scope: Scope::Private { alias: alias.to_owned(), id: namespace.id() },
            _namespace: namespace,
        })
    }

    /// The name `alias\text` in this namespace.
    pub fn name(&self, text: &str) -> Result<Name> {
        Name::within(self.scope.clone(), text)
    }

    /// The objects in this namespace.
    pub fn directory(&self) -> Directory {
        Directory::of(self.scope.clone())
    }
}

impl fmt::Debug for PrivateNamespace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PrivateNamespace").finish_non_exhaustive()
    }
}
