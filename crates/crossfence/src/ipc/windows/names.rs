//! Names: a [claim](super::claim) takes one, and leads to a [record](super::record) that tells how
//! to reach the object. Only a stream needs a thread of its creator's to be opened.

use std::collections::HashMap;
use std::os::windows::io::{AsHandle, OwnedHandle};
use std::sync::Arc;

use super::Channel;
use super::accept_loop::AcceptLoop;
use super::claim::{self, Claim};
use super::holders::Holders;
use super::messages::{Endpoint, Listing, PullMessage, Reference};
use super::namespace::ObjectDirectory;
use super::pull_message::MAX_OBJECTS;
use super::record::Record;
use crate::ipc::wire::{MessageType, Reader, Writer};
use crate::ipc::{Acceptor, Exporter, InTransit, Listed, Opened};
use crate::sys::windows::account::{Identity, Sid};
use crate::sys::windows::descriptor::Descriptor;
use crate::sys::windows::{random, reworded};
use crate::sys::{Security, duplicate};
use crate::types::deadline::Deadline;
use crate::types::error::err;
use crate::types::name::Scope;
use crate::{Access, Description, Error, ErrorKind, Name, Result};

/// The handles that keep a name alive.
pub(crate) struct NameTicket {
    /// First, so that it never leads to a record that has gone.
    claim: OwnedHandle,
    record: OwnedHandle,
    holders: Option<Box<Holders>>,
    name: Name,
    /// A private namespace's names can be reached while one of them is held here.
    _directory: Option<ObjectDirectory>,
}

impl NameTicket {
    /// Whether a process that opens the object read-only may also hold the name.
    pub fn can_reader_hold(&self) -> bool {
        true
    }

    pub fn name(&self) -> &Name {
        &self.name
    }

    pub fn import(from: &mut Reader) -> Result<Option<Self>> {
        if !from.get::<bool>()? {
            return Ok(None);
        }
        let name = from.get::<Name>()?;
        let claim = from.object()?;
        let record = from.object()?;
        let holders = from.get::<bool>()?.then(|| Holders::adopt(from.object()?)).transpose()?;
        Ok(Some(Self {
            claim,
            record,
            holders,
            _directory: ObjectDirectory::of(&name.scope).ok(),
            name,
        }))
    }
}

/// Keeps a name alive.
pub(crate) struct NameGuard {
    ticket: NameTicket,
    stream: Option<(Record, Arc<AcceptLoop>)>,
}

/// Names an object. Fails if the name is taken.
pub(crate) fn publish(
    name: &Name,
    security: &Security,
    description: &Description,
    export: Exporter,
) -> Result<NameGuard> {
    let message_for = |access| PullMessage::new(message(&export, access)?);
    let (writers, objects) = message_for(Access::ReadWrite)?;
    let readers = match message_for(Access::Read) {
        Err(error) if error.kind() == ErrorKind::Unsupported => None,
        readers => Some(readers?.0),
    };
    let mut holders = None;
    let mut way_to_holders = None;
    if !writers.references.iter().all(Reference::is_ours) {
        let holders = holders.insert(Holders::create(security)?);
        holders.offer(objects)?;
        way_to_holders = Some(Reference::to(&holders.section.duplicate(Access::ReadWrite)?)?);
    }
    // The driver has taken the plain name for this very object, and would have refused a taken one.
    let has_plain_name = writers.references.iter().any(|it| it.id("") == Some(name.text()));
    let endpoint = Endpoint::Object { writers, readers, holders: way_to_holders };
    if !has_plain_name {
        check_plain_name_is_free(name, description)?;
    }
    let (ticket, _) = claim(name, security, description, endpoint)?;
    Ok(NameGuard { ticket: NameTicket { holders, ..ticket }, stream: None })
}

/// Names a stream. Fails if the name is taken.
pub(crate) fn listen(
    name: &Name,
    security: &Security,
    description: &Description,
    accept: Acceptor,
) -> Result<NameGuard> {
    let accept_loop = AcceptLoop::start(security, accept)?;
    let endpoint = Endpoint::Stream { pipe: accept_loop.id, pid: std::process::id() };
    check_plain_name_is_free(name, description)?;
    let (ticket, record) = claim(name, security, description, endpoint)?;
    Ok(NameGuard { ticket, stream: Some((record, accept_loop)) })
}

fn message(export: &Exporter, access: Access) -> Result<Writer> {
    let mut message = Writer::new(MessageType::Handle);
    export(&mut message, access, InTransit::Passive)?;
    Ok(message)
}

/// Fails if a kernel object that is not crossfence's has the name itself.
fn check_plain_name_is_free(name: &Name, description: &Description) -> Result<()> {
    let directory = ObjectDirectory::of(&name.scope)?;
    // Objects in a private namespace have no path, so there is no telling whether one with this
    // name is the driver's object for this very handle.
    let may_be_drivers = directory.alias().is_some() && description.handle_type.is_some();
    if !may_be_drivers && directory.path().join(name.text()).exists() {
        return Err(name.taken());
    }
    Ok(())
}

fn claim(
    name: &Name,
    security: &Security,
    description: &Description,
    endpoint: Endpoint,
) -> Result<(NameTicket, Record)> {
    let directory = ObjectDirectory::of(&name.scope)?;
    let descriptor = Descriptor::of(security)?;
    let name = name.clone();
    let description = description.clone();
    let listing = Listing { id: random(), name, description, endpoint };
    let record = Record::create(&listing, &descriptor)?;
    let claim =
        Claim::of(&directory.path(), listing.name.text()).create(record.location, &descriptor);
    let claim = claim.map_err(|cause| match cause.kind() {
        ErrorKind::NameTaken => reworded(&cause, listing.name.taken()),
        _ => cause.context(format_args!("{:?} cannot be created", listing.name)),
    })?;
    let handle = record.section.duplicate(Access::Read)?;
    let ticket = NameTicket {
        claim,
        record: handle,
        holders: None,
        name: listing.name,
        _directory: Some(directory),
    };
    Ok((ticket, record))
}

impl NameGuard {
    /// Joins the holders of a name.
    pub fn join(mut ticket: NameTicket, export: Exporter) -> Result<Self> {
        if let Some(holders) = &mut ticket.holders {
            holders.offer(message(&export, Access::ReadWrite)?.finish()?.1)?;
        }
        Ok(Self { ticket, stream: None })
    }

    /// Writes the right to keep the name alive, for [`NameTicket::import`].
    pub fn export(guard: Option<&Self>, to: &mut Writer) -> Result<()> {
        to.put(&guard.is_some());
        let Some(Self { ticket, .. }) = guard else { return Ok(()) };
        to.put(&ticket.name).object(duplicate(ticket.claim.as_handle())?);
        to.put(&ticket.holders.is_some()).object(duplicate(ticket.record.as_handle())?);
        ticket.holders.iter().try_for_each(|holders| holders.section.export(to, Access::ReadWrite))
    }

    /// Changes what a listing says of a stream.
    pub fn describe(&self, description: &Description) -> Result<()> {
        let Some((record, _)) = &self.stream else { return Ok(()) };
        record.write(&Listing {
            description: description.clone(),
            ..Listing::read(&self.ticket.record)?
        })
    }
}

pub(crate) fn open(name: &Name, deadline: Deadline) -> Result<Opened> {
    let directory = ObjectDirectory::of(&name.scope)?;
    loop {
        match open_once(name, &directory, deadline) {
            Ok(Some(opened)) => return Ok(opened),
            Ok(None) if !deadline.has_passed() => {}
            Ok(None) => return Err(err!(Timeout, "{name:?} keeps changing hands")),
            Err(cause) => return Err(explain(name, &directory, cause)),
        }
    }
}

/// Gives `None` if the name passed to another object meanwhile.
fn open_once(
    name: &Name,
    directory: &ObjectDirectory,
    deadline: Deadline,
) -> Result<Option<Opened>> {
    let claim = Claim::of(&directory.path(), name.text());
    let record = claim.follow()?;
    let listing = Listing::read(&record)?;
    if listing.name.text() != name.text() {
        return Err(err!(Protocol, "the record of {name:?} is another name's"));
    }
    let (writers, readers, holders) = match listing.endpoint {
        Endpoint::Object { writers, readers, holders } => (writers, readers, holders),
        Endpoint::Stream { pipe, pid } => {
            return Ok(Some(Opened::Stream(Channel::connect(pipe, pid, deadline)?)));
        }
    };
    let owner = Descriptor::of_object(&record)?.owner()?;
    let Some(held) = claim.hold()? else {
        let readers = readers.ok_or_else(|| {
            err!(
                Unsupported,
                "{name:?} may only be read, and a driver's handle cannot be made read-only"
            )
        })?;
        return Ok(Some(Opened::Object { contents: fetch(readers, &owner, None)?, ticket: None }));
    };
    if Listing::read(&claim.follow()?)?.id != listing.id {
        return Ok(None);
    }
    let holders = holders.map(|holders| Holders::adopt(holders.open(&owner)?)).transpose()?;
    let contents = fetch(writers, &owner, holders.as_deref())?;
    let name = name.clone();
    let _directory = Some(directory.clone());
    let ticket = Some(NameTicket { claim: held, record, holders, name, _directory });
    Ok(Some(Opened::Object { contents, ticket }))
}

fn fetch(message: PullMessage, owner: &Sid, holders: Option<&Holders>) -> Result<Reader> {
    if message.references.len() > MAX_OBJECTS {
        return Err(err!(Protocol, "the peer lists more than {MAX_OBJECTS} handles"));
    }
    let fetch = |(position, reference): (usize, &Reference)| {
        let Some(holders) = holders.filter(|_| !reference.is_ours()) else {
            return reference.open(owner);
        };
        holders.fetch(position).or_else(|cause| match cause.kind() {
            _ if reference.has_way_by_name() => reference.open(owner),
            ErrorKind::AccessDenied => {
                let why = "the driver's handle has no name, and no holder lets this process \
                           duplicate it; create the object for any adapter";
                Err(reworded(&cause, Error::new(ErrorKind::Unsupported, why)))
            }
            _ => Err(cause),
        })
    };
    let objects = message.references.iter().enumerate().map(fetch).collect::<Result<_>>()?;
    Reader::new(MessageType::Handle, message.bytes, objects)
}

fn explain(name: &Name, directory: &ObjectDirectory, cause: Error) -> Error {
    let error = match cause.kind() {
        ErrorKind::NotFound | ErrorKind::Abandoned => {
            if directory.path().join(name.text()).exists() {
                err!(NotFound, "{name:?} names a kernel object that is not crossfence's")
            } else {
                err!(NotFound, "no object is named {name:?}")
            }
        }
        ErrorKind::AccessDenied if cause.call().is_some() => {
            let user = Identity::get().map(|it| it.user.name()).unwrap_or_default();
            err!(AccessDenied, "the creator of {name:?} has not granted {user} access")
        }
        _ => return cause,
    };
    reworded(&cause, error)
}

/// Lists the names of `scope` that this user may open, without asking their holders.
pub(crate) fn list(scope: &Scope) -> Result<Vec<Listed>> {
    let directory = ObjectDirectory::of(scope)?.path();
    let mut owners = HashMap::new();
    let mut read = |entry: &str| -> Result<Option<Listed>> {
        let record = Claim(directory.join(entry)).follow()?;
        let Listing { name, description, .. } = Listing::read(&record)?;
        let owner =
            owners.entry(Descriptor::of_object(&record)?.owner()?).or_insert_with_key(Sid::name);
        // In session 0 the local namespace is the global one.
        let name = Name::within(scope.clone(), name.text())?;
        let is_its_own = entry.ends_with(&claim::key(name.text()));
        Ok(is_its_own.then(|| Listed { name, owner: owner.clone(), description }))
    };
    let mut found = Vec::new();
    for entry in directory.list(claim::PREFIX)? {
        match read(&entry) {
            Err(error)
                if matches!(error.kind(), ErrorKind::OutOfMemory | ErrorKind::TooManyObjects) =>
            {
                return Err(error);
            }
            listed => found.extend(listed.ok().flatten()),
        }
    }
    found.sort_by(|a, b| a.name.cmp(&b.name));
    found.dedup_by(|a, b| a.name == b.name);
    Ok(found)
}
