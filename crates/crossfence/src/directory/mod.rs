//! Finding named objects: listings, watches and private namespaces.

use std::collections::VecDeque;
use std::thread;
use std::time::{Duration, Instant};

use crate::ipc::{Listed, Opened, names};
use crate::stream::{self, Greeting};
use crate::types::deadline::{ANSWER_TIME, Deadline};
use crate::types::error::err;
use crate::types::name::Scope;
use crate::{Access, Description, Device, Handle, Name, Result, StreamStatus, ToName};

mod namespace;

pub use namespace::PrivateNamespace;

/// The named objects of one namespace.
///
/// ```
/// for entry in crossfence::Directory::local().list()? {
///     println!("{:?} is a {}", entry.name, entry.description.kind);
/// }
/// # Ok::<(), crossfence::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Directory(Scope);

/// One named object.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Entry {
    /// Its name.
    pub name: Name,
    /// The user who created it.
    pub owner: String,
    /// What it is.
    pub description: Description,
}

/// What the holders of a name say of it when asked.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Inspection {
    /// What it is.
    pub description: Description,
    /// The most that this user may do with it.
    pub access: Access,
    /// How a stream is doing.
    pub stream: Option<StreamStatus>,
}

impl Directory {
    /// The `Local\` namespace: the user's session.
    pub fn local() -> Self {
        Self(Scope::Local)
    }

    /// The `Global\` namespace: the machine.
    pub fn global() -> Self {
        Self(Scope::Global)
    }

    pub(crate) fn of(scope: Scope) -> Self {
        Self(scope)
    }

    /// The objects that exist now, sorted by name. No holder is asked, so none can stall it.
    pub fn list(&self) -> Result<Vec<Entry>> {
        let entry = |Listed { name, owner, description }| Entry { name, owner, description };
        Ok(names::list(&self.0)?.into_iter().map(entry).collect())
    }

    /// Follows the directory. The objects that exist now come first, as [`Change::Added`].
    pub fn watch(&self) -> DirectoryWatch {
        DirectoryWatch {
            directory: self.clone(),
            known: Vec::new(),
            changes: VecDeque::new(),
            next_look: Instant::now(),
        }
    }

    /// Asks the holders of `name` about it. A stream does not count this as a receiver.
    pub fn inspect(name: impl ToName) -> Result<Inspection> {
        let deadline = Deadline::after(ANSWER_TIME);
        match names::open(&name.to_name()?, deadline)? {
            Opened::Object { contents, .. } => {
                let (description, access) = Handle::describe(contents)?;
                Ok(Inspection { description, access, stream: None })
            }
            Opened::Stream(channel) => {
                let Greeting { description, access, status, .. } =
                    Greeting::receive(&channel, deadline)?;
                Ok(Inspection { description, access, stream: Some(status) })
            }
        }
    }

    /// Tries a stream's memory and fence on `device`, and gives its status with the routes that a
    /// receiver there would take. The stream does not count this as a receiver.
    pub fn probe(device: &Device, name: impl ToName) -> Result<StreamStatus> {
        let name = name.to_name()?;
        let deadline = Deadline::after(ANSWER_TIME);
        let Opened::Stream(channel) = names::open(&name, deadline)? else {
            return Err(err!(InvalidHandle, "{name:?} is not a stream"));
        };
        stream::probe(device, Greeting::receive(&channel, deadline)?)
    }
}

/// A change in a directory.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Change {
    /// A name has appeared.
    Added(Entry),
    /// A name's description is another, as when a stream changes size.
    Changed(Entry),
    /// A name has gone.
    Removed(Entry),
}

/// The changes in a [`Directory`].
///
/// Neither system announces the end of a name, so it compares listings: ten a second, or fewer
/// where there are so many names that this would take over 2% of a core. A name that comes and goes
/// between two listings is not reported.
#[derive(Debug)]
#[must_use = "a watch does nothing unless it is asked for changes"]
pub struct DirectoryWatch {
    directory: Directory,
    known: Vec<Entry>,
    changes: VecDeque<Change>,
    next_look: Instant,
}

impl DirectoryWatch {
    const INTERVAL: Duration = Duration::from_millis(100);

    /// Waits for the next change.
    pub fn next(&mut self, timeout: Duration) -> Result<Change> {
        let deadline = Deadline::after(timeout);
        loop {
            if let Some(change) = self.changes.pop_front() {
                return Ok(change);
            }
            let pause = self.next_look.saturating_duration_since(Instant::now());
            if pause > deadline.remaining() {
                thread::sleep(deadline.remaining());
                return Err(err!(Timeout, "the directory did not change in time"));
            }
            thread::sleep(pause);
            self.look()?;
        }
    }

    fn look(&mut self) -> Result<()> {
        let started = Instant::now();
        let present = self.directory.list()?;
        self.next_look = started + Self::INTERVAL.max(started.elapsed() * 50);

        let find = |entries: &[Entry], name: &Name| {
            entries.binary_search_by(|entry| entry.name.cmp(name)).ok()
        };
        let gone = self.known.iter().filter(|entry| find(&present, &entry.name).is_none());
        self.changes.extend(gone.cloned().map(Change::Removed));
        for entry in &present {
            match find(&self.known, &entry.name) {
                None => self.changes.push_back(Change::Added(entry.clone())),
                Some(index) if self.known[index] != *entry => {
                    self.changes.push_back(Change::Changed(entry.clone()));
                }
                Some(_) => {}
            }
        }
        self.known = present;
        Ok(())
    }
}
