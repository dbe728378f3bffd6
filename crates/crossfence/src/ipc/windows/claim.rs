//! The kernel object that takes a name, and leads to its record.
//!
//! It is a symbolic link. Creating one is atomic, it lasts as long as a handle to it, and following
//! it takes no such handle: so one who only looks never keeps a name alive.
//!
//! A link in `Global\` takes `SeCreateGlobalPrivilege`, as a section does. Without that the claim is
//! a semaphore, whose two counts say where the record is.

use std::os::windows::io::OwnedHandle;

use siphasher::sip128::SipHasher24;

use super::record::Location;
use crate::sys::windows::descriptor::Descriptor;
use crate::sys::windows::nt::{self, DELETE, Path, QUERY};
use crate::sys::windows::section::READ;
use crate::{ErrorKind, Result};

pub(super) const PREFIX: &str = "crossfence-name-";

/// The right that only writers have over a claim that is a semaphore, so that only they keep the name
/// alive. It is harmless: deleting affects permanent objects alone. A link needs no such right, since
/// readers follow it without opening it.
const HOLD: u32 = DELETE;

/// A hash fits any name into a path, and keeps case apart where the kernel does not.
pub(super) fn key(text: &str) -> String {
    format!("{:032x}", SipHasher24::new().hash(text.as_bytes()).as_u128())
}

pub(super) struct Claim(pub Path);

impl Claim {
    pub fn of(directory: &Path, text: &str) -> Self {
        Self(directory.join(&format!("{PREFIX}{}", key(text))))
    }

    pub fn create(&self, record: Location, descriptor: &Descriptor) -> Result<OwnedHandle> {
        match self.0.create_link(&record.path(), &descriptor.translated(0, QUERY)) {
            Err(error) if error.kind() == ErrorKind::AccessDenied => {
                self.create_unprivileged(record, descriptor)
            }
            link => link,
        }
    }

    fn create_unprivileged(
        &self,
        record: Location,
        descriptor: &Descriptor,
    ) -> Result<OwnedHandle> {
        self.0.create_semaphore(record.session, record.id, &descriptor.translated(QUERY, HOLD))
    }

    /// Opens the record's section for reading.
    pub fn follow(&self) -> Result<OwnedHandle> {
        or_if_semaphore(self.0.open_section(READ), || {
            let [session, id] = nt::semaphore_counts(self.0.open_semaphore(QUERY)?)?;
            Location { session, id }.path().open_section(READ)
        })
    }

    /// Keeps the name alive. Gives `None` to a user who may only read.
    pub fn hold(&self) -> Result<Option<OwnedHandle>> {
        match or_if_semaphore(self.0.open_link(QUERY), || self.0.open_semaphore(HOLD)) {
            Err(error) if error.kind() == ErrorKind::AccessDenied => Ok(None),
            held => held.map(Some),
        }
    }
}

fn or_if_semaphore<T>(result: Result<T>, other: impl FnOnce() -> Result<T>) -> Result<T> {
    match result {
        Err(error) if error.kind() == ErrorKind::InvalidHandle => other(),
        result => result,
    }
}

#[cfg(test)]
mod tests {
    use crossfence_testkit::unique_name;

    use super::super::messages::{Endpoint, Listing};
    use super::super::record::Record;
    use super::*;
    use crate::{CreateOptions, Fence, Name};

    #[test]
    fn a_claim_without_the_global_privilege_leads_to_its_record_and_ends_with_its_holders() {
        let text = unique_name("claim");
        let descriptor = Descriptor::private().unwrap();
        let fence = Fence::create(&CreateOptions::any_adapter()).unwrap();
        let listing = Listing {
            id: 7,
            name: Name::new(&text).unwrap(),
            description: fence.handle().unwrap().description(),
            endpoint: Endpoint::Stream { pipe: 1, pid: 2 },
        };
        let record = Record::create(&listing, &descriptor).unwrap();
        let claim = Claim::of(&Path::global(), &text);
        let first = claim.create_unprivileged(record.location, &descriptor).unwrap();

        let taken = claim.create(record.location, &descriptor).unwrap_err();
        assert_eq!(taken.kind(), ErrorKind::NameTaken);
        let second = claim.hold().unwrap().unwrap();
        drop(first);
        assert_eq!(Listing::read(&claim.follow().unwrap()).unwrap().id, 7);
        drop(second);
        assert_eq!(claim.follow().unwrap_err().kind(), ErrorKind::NotFound);

        let _link = claim.create(record.location, &descriptor).unwrap();
        let taken = claim.create_unprivileged(record.location, &descriptor).unwrap_err();
        assert_eq!(taken.kind(), ErrorKind::NameTaken);
    }
}
