use std::fmt;

/// What a handle, or a user, may do with an object.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Access {
    /// Read pixels and wait.
    Read,
    /// Also write pixels and signal.
    ReadWrite,
}

impl fmt::Display for Access {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Read => "read",
            Self::ReadWrite => "read-write",
        })
    }
}

/// Permission for someone other than the creating user to open a named object.
///
/// On Linux every user has a `Local\` namespace of their own, so a grant is of use on a `Global\`
/// or private name.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Grant {
    pub(crate) to: Grantee,
    pub(crate) access: Access,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Grantee {
    User(String),
    Group(String),
    Everyone,
}

impl Grant {
    /// Grants to a user, by name or id.
    pub fn user(user: impl Into<String>, access: Access) -> Self {
        Self { to: Grantee::User(user.into()), access }
    }

    /// Grants to the members of a group, by name or id.
    pub fn group(group: impl Into<String>, access: Access) -> Self {
        Self { to: Grantee::Group(group.into()), access }
    }

    /// Grants to every user of the machine.
    pub fn everyone(access: Access) -> Self {
        Self { to: Grantee::Everyone, access }
    }
}
