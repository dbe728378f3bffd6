//! Who may open a name, decided from the credentials that the kernel gives for a connection.

use std::os::fd::BorrowedFd;

use crate::ipc::wire::{wire_enum, wire_record};
use crate::sys::linux::credentials::{group_id, own_uid, peer_groups, peer_ids, user_id};
use crate::sys::{OsSecurity, Security};
use crate::types::access::Grantee;
use crate::types::error::err;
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
        let Security { grants, os: OsSecurity {} } = security;
        if grants.len() > MAX_GRANTS {
            return Err(err!(TooManyObjects, "an object has at most {MAX_GRANTS} grants"));
        }
        let rule = |grant: &crate::Grant| {
            let (class, id) = match &grant.to {
                Grantee::User(name) => (Class::User, user_id(name)?),
                Grantee::Group(name) => (Class::Group, group_id(name)?),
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
