//! A private namespace is a random id, which its creator hands to those who may know it. The names
//! in it are hashed with that id.

use std::sync::Arc;

use siphasher::sip128::SipHasher24;

use super::names::{self, NameGuard};
use super::server::Service;
use crate::ipc::Opened;
use crate::ipc::wire::Writer;
use crate::sys::Security;
use crate::sys::linux::random;
use crate::types::deadline::{ANSWER_TIME, Deadline};
use crate::types::error::err;
use crate::types::name::Scope;
use crate::{Name, Result};

pub(crate) struct Namespace {
    id: u128,
    _guard: Option<NameGuard>,
}

impl Namespace {
    pub fn create(alias: &str, boundary: &str, security: &Security) -> Result<Self> {
        let id = random()?;
        let export = Arc::new(move |to: &mut Writer, _, _| {
            to.put(&id);
            Ok(())
        });
        let service = Service::CreatorsObject(export);
        let guard = names::create(&lookup_name(alias, boundary)?, security, None, service)?;
        Ok(Self { id, _guard: Some(guard) })
    }

    pub fn open(alias: &str, boundary: &str) -> Result<Self> {
        match names::open(&lookup_name(alias, boundary)?, Deadline::after(ANSWER_TIME))? {
            Opened::Object { mut contents, .. } => Ok(Self { id: contents.get()?, _guard: None }),
            Opened::Stream(_) => Err(err!(Protocol, "a stream answered for a namespace")),
        }
    }

    pub fn id(&self) -> u128 {
        self.id
    }
}

/// `name` as a listing gives it, which any user may read: without its namespace's id.
pub(super) fn as_listed(name: &Name) -> Name {
    with_id(name, |_| 0)
}

/// `name` as an answer gives it. In place of its namespace's id is proof that the holder knows
/// that, since a user who is granted one object need not be granted the namespace.
pub(super) fn as_answered(name: &Name) -> Name {
    // No name has a backslash, so this is never the hash of a file.
    let text = format!("\\{}", name.text());
    with_id(name, |id| SipHasher24::new_with_key(&id.to_le_bytes()).hash(text.as_bytes()).as_u128())
}

fn with_id(name: &Name, change: impl FnOnce(u128) -> u128) -> Name {
    let mut name = name.clone();
    if let Scope::Private { id, .. } = &mut name.scope {
        *id = change(*id);
    }
    name
}

/// The name at which the id is asked for.
fn lookup_name(alias: &str, boundary: &str) -> Result<Name> {
    let id = SipHasher24::new().hash(boundary.as_bytes()).as_u128();
    Name::within(Scope::Private { alias: "namespace".into(), id }, alias)
}
