//! Names with no daemon: each is a listening socket that all its holders share, so that any of them
//! can answer, and the kernel ends the name with the last of them.

use std::os::fd::{AsFd, OwnedFd};
use std::thread;
use std::time::Duration;

use rustix::net::RecvFlags;

use super::acl::Acl;
use super::folder::{Folder, Key, Locked, Visibility};
use super::namespace::{as_answered, as_listed};
pub(crate) use super::server::NameTicket;
use super::server::{AnswerKind, Server, Service};
use super::{Channel, channel};
use crate::ipc::refusal::Refusal;
use crate::ipc::wire::{MessageType, Reader, Writer};
use crate::ipc::{Acceptor, Exporter, Listed, Opened};
use crate::sys::Security;
use crate::sys::linux::credentials::{own_uid, peer_ids, user_name};
use crate::sys::linux::random;
use crate::types::deadline::Deadline;
use crate::types::error::err;
use crate::types::name::Scope;
use crate::{Description, Error, ErrorKind, Name, Result};

/// How long a connection waits for its holder before another is tried, in case that one has
/// stopped between accepting and answering. It doubles with each try.
const FIRST_ANSWER_TIMEOUT: Duration = Duration::from_millis(100);

/// Keeps a name alive. In a forked child it holds nothing.
pub(crate) struct NameGuard {
    name: Name,
    server: Option<Server>,
    /// Nobody else is given the socket, so the name ends with this guard.
    is_sole: bool,
    visibility: Visibility,
}

/// Names an object. Fails if the name is taken.
pub(crate) fn publish(
    name: &Name,
    security: &Security,
    description: &Description,
    export: Exporter,
) -> Result<NameGuard> {
    create(name, security, Some(description), Service::Object(export))
}

/// Names a stream. Fails if the name is taken.
pub(crate) fn listen(
    name: &Name,
    security: &Security,
    description: &Description,
    accept: Acceptor,
) -> Result<NameGuard> {
    create(name, security, Some(description), Service::Stream(accept))
}

pub(super) fn create(
    name: &Name,
    security: &Security,
    description: Option<&Description>,
    service: Service,
) -> Result<NameGuard> {
    let acl = Acl::new(security)?;
    let is_public = name.scope == Scope::Global || acl.has_grants();
    let mut guard = NameGuard {
        name: name.clone(),
        server: None,
        is_sole: !matches!(service, Service::Object(_)),
        visibility: if is_public { Visibility::Everyone } else { Visibility::Owner },
    };
    let listener = guard.claim(description)?.into();
    guard.server = Some(Server::start(NameTicket { name: name.clone(), acl, listener }, service)?);
    Ok(guard)
}

impl NameGuard {
    /// Becomes one of a name's holders, with the ticket that a peer has sent.
    pub fn join(ticket: NameTicket, export: Exporter) -> Result<Self> {
        let name = ticket.name.clone();
        let server = Some(Server::start(ticket, Service::Object(export))?);
        Ok(Self { name, server, is_sole: false, visibility: Visibility::Owner })
    }

    /// Writes the right to keep the name alive, for [`NameTicket::import`].
    pub fn export(guard: Option<&Self>, to: &mut Writer) -> Result<()> {
        match guard.and_then(|guard| guard.server.as_ref()).filter(|server| server.is_ours()) {
            Some(server) => server.export_ticket(to),
            None => NameTicket::export(None, to),
        }
    }

    /// Changes what a listing says of a stream.
    pub fn describe(&self, description: &Description) -> Result<()> {
        let folder = Folder::create_own(&self.name.scope)?;
        folder.change(Key::of(&self.name), |locked| self.write_listing(locked, description))
    }

    fn write_listing(&self, locked: &Locked<'_>, description: &Description) -> Result<()> {
        let mut listing = Writer::new(MessageType::Listing);
        listing.put(&as_listed(&self.name)).put(description);
        locked.write_listing(&listing.finish()?.0, self.visibility)
    }

    fn claim(&self, description: Option<&Description>) -> Result<OwnedFd> {
        let name = &self.name;
        let key = Key::of(name);
        let folder = Folder::create_own(&name.scope)?;
        let check_free = || if holders(name)?.is_empty() { Ok(()) } else { Err(name.taken()) };
        // Check without the lock first, so that a try at a taken name never delays its holder.
        check_free()?;
        folder.change(key, |locked| {
            loop {
                check_free()?;
                locked.remove();
                if let Some(description) = description {
                    self.write_listing(locked, description)?;
                }
                let listener = locked.listen()?;
                // Users share no lock. If two claimed the name at once, whoever sees the other steps
                // back and tries again.
                if holders(name)?.iter().all(|holder| holder.owner == folder.owner) {
                    return Ok(listener);
                }
                locked.remove();
                thread::sleep(Duration::from_micros(random()? as u64 % 2000));
            }
        })
    }
}

impl Drop for NameGuard {
    fn drop(&mut self) {
        if self.server.as_ref().is_some_and(|server| !server.is_ours()) {
            return;
        }
        let key = Key::of(&self.name);
        let Ok(Some(folder)) = Folder::own(&self.name.scope) else { return };
        // The files go first: a child that is being started holds the socket for a moment, and
        // would keep the name alive.
        if self.is_sole && self.server.is_some() {
            _ = folder.change(key, |locked| {
                locked.remove();
                Ok(())
            });
        }
        self.server = None;
        folder.sweep(key);
    }
}

/// The folders in which `name` is live, the best claim first.
fn holders(name: &Name) -> Result<Vec<Folder>> {
    let mut live = Vec::new();
    for folder in Folder::all(&name.scope)? {
        live.extend(rank(&folder, Key::of(name))?.map(|rank| (rank, folder)));
    }
    live.sort_by_key(|(rank, _)| *rank);
    Ok(live.into_iter().map(|(_, folder)| folder).collect())
}

/// Orders the live claims to one name: this user's, and then the oldest. Another user can keep an
/// older claim hidden until this user has made theirs.
fn rank(folder: &Folder, key: Key) -> Result<Option<impl Ord + Copy + use<>>> {
    Ok(folder.live_since(key)?.map(|since| (folder.owner != own_uid(), since)))
}

pub(crate) fn open(name: &Name, deadline: Deadline) -> Result<Opened> {
    let mut timeout = FIRST_ANSWER_TIMEOUT;
    loop {
        let Some(folder) = holders(name)?.into_iter().next() else {
            return Err(err!(NotFound, "no object is named {name:?}"));
        };
        let answer = folder.connect(Key::of(name))?.map(|socket| {
            if peer_ids(socket.as_fd())?.0 != folder.owner {
                return Err(err!(
                    AccessDenied,
                    "{name:?} is answered by a user who does not own it"
                ));
            }
            read_answer(name, socket, deadline.at_most(timeout))
        });
        match answer.map(|answer| answer.map_err(|error| (error.kind(), error))) {
            Some(Err((ErrorKind::Timeout, _))) => timeout *= 2,
            None | Some(Err((ErrorKind::Abandoned, _))) => thread::sleep(Duration::from_millis(1)),
            Some(answer) => return answer.map_err(|(_, error)| error),
        }
        if deadline.has_passed() {
            return Err(err!(Timeout, "no holder of {name:?} answers; they may all be stopped"));
        }
    }
}

fn read_answer(name: &Name, socket: OwnedFd, deadline: Deadline) -> Result<Opened> {
    let mut answer =
        channel::receive(socket.as_fd(), MessageType::Answer, deadline, RecvFlags::empty())?;
    let wrong_name = || err!(Protocol, "the holder of {name:?} answered for another name");
    match answer.get()? {
        AnswerKind::Denied => Err(denied(name)),
        AnswerKind::Failed => {
            Err(answer.get::<Refusal>()?.into_error(format_args!("the holder of {name:?}")))
        }
        _ if answer.get::<Name>()? != as_answered(name) => Err(wrong_name()),
        AnswerKind::Stream => answer.finish().map(|()| Opened::Stream(Channel::new(socket))),
        AnswerKind::Object => match NameTicket::import(&mut answer)? {
            Some(ticket) if ticket.name != as_answered(name) => Err(wrong_name()),
            ticket => {
                let ticket = ticket.map(|ticket| NameTicket { name: name.clone(), ..ticket });
                Ok(Opened::Object { contents: answer, ticket })
            }
        },
    }
}

fn denied(name: &Name) -> Error {
    let user = user_name(own_uid());
    err!(AccessDenied, "{name:?} belongs to another user, who has not granted {user} access")
}

/// Lists the live names of `scope`, without asking their holders, and clears away stale ones.
pub(crate) fn list(scope: &Scope) -> Result<Vec<Listed>> {
    let mut found = Vec::new();
    for folder in Folder::all(scope)? {
        let owner = user_name(folder.owner);
        for key in folder.keys()? {
            let Some(rank) = rank(&folder, key)? else {
                if folder.owner == own_uid() {
                    folder.sweep(key);
                }
                continue;
            };
            let listing = folder.read_listing(key)?.and_then(|bytes| read_listing(bytes).ok());
            if let Some((listed, description)) = listing
                && let Ok(name) = Name::within(scope.clone(), listed.text())
                && as_listed(&name) == listed
                && Key::of(&name) == key
            {
                found.push((rank, Listed { name, owner: owner.clone(), description }));
            }
        }
    }
    found.sort_by(|(a_rank, a), (b_rank, b)| (&a.name, a_rank).cmp(&(&b.name, b_rank)));
    found.dedup_by(|(_, later), (_, first)| later.name == first.name);
    Ok(found.into_iter().map(|(_, listed)| listed).collect())
}

fn read_listing(bytes: Vec<u8>) -> Result<(Name, Description)> {
    let mut listing = Reader::new(MessageType::Listing, bytes, Vec::new())?;
    Ok((listing.get()?, listing.get()?))
}
