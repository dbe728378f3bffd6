//! Messages over a named pipe, with objects from a stream's sender to a receiver.
//!
//! A sender that may duplicate handles into the receiver *pushes* them, so they outlive it as they
//! do in a socket. Any other *lends* them: it keeps them until the receiver has fetched them, by
//! name or by duplication, and says so.

use std::collections::VecDeque;
use std::os::windows::io::{AsHandle, OwnedHandle};
use std::sync::{Arc, Condvar, Mutex, PoisonError, Weak};
use std::time::Duration;

use super::messages::{Hello, PipeMessage, PullMessage, Reference};
use super::pull_message::MAX_OBJECTS;
use crate::ipc::wire::{self, MessageType, Reader, Writer};
use crate::sys::lock::lock;
use crate::sys::windows::account::{Identity, Sid};
use crate::sys::windows::descriptor::Descriptor;
use crate::sys::windows::nt::{Path, READ_CONTROL, WRITE_DAC};
use crate::sys::windows::peer_process::{Pushed, open_for_handles, pull};
use crate::sys::windows::pipe::Pipe;
use crate::sys::windows::{from_bits, own, pool, raw, reworded, semaphore, to_bits, wait};
use crate::sys::{Callback, Event, Subscription};
use crate::types::deadline::Deadline;
use crate::types::error::err;
use crate::{Access, Error, ErrorKind, Result};

/// More than an honest peer leaves unread.
const MAX_UNREAD: usize = 64;
/// How long a receiver that closes waits for a push that is under way.
const PUSH_TIME: Duration = Duration::from_millis(200);

/// Two objects of the receiver's, which only a sender that can push can reach.
struct PushGate {
    /// The sender sets it, to prove that it can reach into the receiver's handle table. The receiver
    /// takes over and closes the handles that a push names, so it accepts a push only from a sender
    /// that could close them by itself.
    proof: Event,
    /// A semaphore, held for each push, and by the receiver as it closes, so that none is lost.
    push_lock: OwnedHandle,
}

enum End {
    Sender { receiver: Option<(OwnedHandle, PushGate)>, user: Sid },
    Receiver { sender: Option<OwnedHandle>, gate: PushGate, user: Sid },
}

/// The name of the pipe on which the stream with this id listens.
pub(super) fn pipe_name(id: u128) -> String {
    format!("crossfence-{id:032x}")
}

/// One end of a connection between a stream's sender and a receiver.
pub(crate) struct Channel(Arc<ChannelInner>);

struct ChannelInner {
    pipe: Pipe,
    end: End,
    state: Mutex<State>,
    changed: Condvar,
}

type Message = (Vec<u8>, Vec<OwnedHandle>);

#[derive(Default)]
struct State {
    /// The start of a message.
    partial: Vec<u8>,
    inbox: VecDeque<Result<Message>>,
    /// Why nothing more will come.
    ending: Option<Error>,
    lent: VecDeque<Vec<OwnedHandle>>,
    /// Keeps the connection open after the channel is dropped, until the lent objects are fetched.
    lingering: Option<Arc<ChannelInner>>,
    on_message: Weak<Callback>,
    on_hang_up: Weak<Callback>,
}

impl Channel {
    /// Connects to the sender in the process `pid`.
    pub(super) fn connect(id: u128, pid: u32, deadline: Deadline) -> Result<Self> {
        let pipe = Pipe::connect(&pipe_name(id), deadline)?;
        if pipe.server_id()? != pid {
            return Err(err!(NotFound, "the sender has gone, and another has taken its pipe"));
        }
        let sender = open_for_handles(pid).ok();
        let user = Descriptor::of_object(&pipe)?.owner()?;
        let gate = PushGate { proof: Event::new()?, push_lock: semaphore::create_released()? };
        let proof = to_bits(raw(&gate.proof.0));
        let push_lock = to_bits(raw(&gate.push_lock));
        let mut hello = Writer::new(MessageType::Answer);
        hello.put(&Hello { proof, push_lock, can_pull: sender.is_some() });
        // If this write works, the sender is still alive, so `pid` had not been reused above.
        pipe.write(&hello.finish()?.0)?;
        Self::start(pipe, End::Receiver { sender, gate, user })
    }

    /// Takes a client that has said hello, if `rights` let it in, and gives what it may do.
    pub(super) fn accept(pipe: Pipe, rights: &Descriptor) -> Result<(Self, Access)> {
        let process = open_for_handles(pipe.client_id()?);
        let mut bytes = Vec::new();
        pipe.read(&mut bytes, wire::MAX_LEN)?;
        let hello = Reader::new(MessageType::Answer, bytes, Vec::new())?.get::<Hello>()?;
        let token = pipe.client_token()?;
        let access = rights.access_of(&token)?;
        let access = access.ok_or_else(|| err!(AccessDenied, "the peer has no access"))?;
        let receiver = process.ok().and_then(|process| {
            let proof = Event(pull(&process, hello.proof).ok()?);
            let push_lock = pull(&process, hello.push_lock).ok()?;
            proof.set();
            Some((process, PushGate { proof, push_lock }))
        });
        // A frame's driver handle has no name, so one side must be able to duplicate it.
        let access = if receiver.is_some() || hello.can_pull { access } else { Access::Read };
        Ok((Self::start(pipe, End::Sender { receiver, user: Sid::user_of(&token)? })?, access))
    }

    fn start(pipe: Pipe, end: End) -> Result<Self> {
        let connection =
            Arc::new(ChannelInner { pipe, end, state: Mutex::default(), changed: Condvar::new() });
        connection.listen()?;
        Ok(Self(connection))
    }

    /// Never blocks: gives `Timeout` if the peer has stopped reading, `Abandoned` if it is gone.
    pub fn send(&self, message: Writer) -> Result<()> {
        let mut state = lock(&self.0.state);
        if let Some(ending) = &state.ending {
            return Err(ending.clone());
        }
        match &self.0.end {
            End::Sender { receiver: Some((process, gate)), .. } => {
                if !wait(&gate.push_lock, Duration::ZERO) {
                    return Err(hung_up());
                }
                let pushed = self.0.push(&mut state, process, message);
                semaphore::release(&gate.push_lock);
                pushed
            }
            End::Sender { user, .. } | End::Receiver { user, .. } => {
                self.0.lend(&mut state, user, message)
            }
        }
    }

    /// Gives `Abandoned` once the peer is gone and all that it sent has been read.
    pub fn receive(&self, kind: MessageType, deadline: Deadline) -> Result<Reader> {
        let mut state = lock(&self.0.state);
        self.0.read(&mut state);
        let is_silent = |state: &mut State| state.inbox.is_empty() && state.ending.is_none();
        let waited = self.0.changed.wait_timeout_while(state, deadline.remaining(), is_silent);
        let (mut state, waited) = waited.unwrap_or_else(PoisonError::into_inner);
        if waited.timed_out() {
            return Err(err!(Timeout, "the peer does not answer; it may be stopped"));
        }
        let ending = state.ending.clone();
        let (bytes, objects) =
            state.inbox.pop_front().ok_or_else(|| ending.unwrap_or_else(hung_up))??;
        Reader::new(kind, bytes, objects)
    }

    /// Calls back when a message has come or the peer is gone.
    pub fn on_message(&self, callback: Callback) -> Result<Subscription> {
        self.subscribe(callback, |state| &mut state.on_message)
    }

    /// Calls back when the peer is gone.
    pub fn on_hang_up(&self, callback: Callback) -> Result<Subscription> {
        self.subscribe(callback, |state| &mut state.on_hang_up)
    }

    fn subscribe(
        &self,
        callback: Callback,
        place: fn(&mut State) -> &mut Weak<Callback>,
    ) -> Result<Subscription> {
        let subscription = Subscription::new(callback);
        let connection = Arc::downgrade(&self.0);
        *place(&mut lock(&self.0.state)) = subscription.callback();
        // Report any message or hang-up that came before the callback was set.
        pool::post(move || connection.upgrade().map_or((), ChannelInner::report))?;
        Ok(subscription)
    }
}

impl Drop for Channel {
    fn drop(&mut self) {
        let mut state = lock(&self.0.state);
        match &self.0.end {
            End::Receiver { gate, .. } if state.ending.is_none() => {
                wait(&gate.push_lock, PUSH_TIME);
                self.0.read(&mut state);
            }
            End::Sender { .. } if state.ending.is_none() && !state.lent.is_empty() => {
                state.lingering = Some(self.0.clone());
            }
            _ => {}
        }
        state.inbox.clear();
    }
}

impl ChannelInner {
    fn listen(self: &Arc<Self>) -> Result<()> {
        let weak = Arc::downgrade(self);
        self.pipe.when_readable(move || {
            let Some(connection) = weak.upgrade() else { return };
            let mut state = lock(&connection.state);
            connection.read(&mut state);
            if state.ending.is_none() {
                state.ending = connection.listen().err();
            }
            if state.ending.is_some() || state.lent.is_empty() {
                state.lingering = None;
            }
            drop(state);
            connection.report();
        })
    }

    fn report(self: Arc<Self>) {
        let state = lock(&self.state);
        let has_ended = state.ending.is_some();
        let on_message =
            state.on_message.upgrade().filter(|_| has_ended || !state.inbox.is_empty());
        let on_hang_up = state.on_hang_up.upgrade().filter(|_| has_ended);
        drop(state);
        self.changed.notify_all();
        // A callback may drop the channel, and the pipe should close right then.
        drop(self);
        on_message.into_iter().chain(on_hang_up).for_each(|callback| callback());
    }

    fn write(&self, state: &mut State, message: &PipeMessage) -> Result<()> {
        let mut outer = Writer::new(MessageType::Answer);
        outer.put(message);
        let written = self.pipe.write(&outer.finish()?.0);
        if written.as_ref().is_err_and(|error| error.kind() == ErrorKind::Timeout) {
            // Half a message may have gone, so nothing can follow it.
            state.ending = Some(hung_up());
        }
        written
    }

    fn push(&self, state: &mut State, process: &OwnedHandle, message: Writer) -> Result<()> {
        let (bytes, objects) = message.finish()?;
        let mut pushed = Pushed::new(process.as_handle());
        for object in &objects {
            pushed.push(object).map_err(|cause| match cause.kind() {
                // This is what duplicating into a process gives while it exits.
                ErrorKind::AccessDenied => reworded(&cause, hung_up()),
                _ => cause,
            })?;
        }
        self.write(state, &PipeMessage::Pushed { bytes, handles: pushed.handles.clone() })?;
        pushed.hand_over();
        Ok(())
    }

    fn lend(&self, state: &mut State, user: &Sid, message: Writer) -> Result<()> {
        let (message, objects) = PullMessage::new(message)?;
        if *user != Identity::get()?.user {
            for reference in message.references.iter().filter(|it| it.is_ours()) {
                let section =
                    Path::parse(&reference.path)?.open_section(READ_CONTROL | WRITE_DAC)?;
                Descriptor::admit(section, user, reference.access)?;
            }
        }
        self.write(state, &PipeMessage::Lent(message))?;
        if !objects.is_empty() {
            state.lent.push_back(objects);
        }
        Ok(())
    }

    /// Moves what is in the pipe to the inbox.
    fn read(&self, state: &mut State) {
        if state.ending.is_none() {
            state.ending = self.read_all(state).err().map(|cause| match cause.kind() {
                ErrorKind::Abandoned => reworded(&cause, hung_up()),
                _ => cause,
            });
        }
    }

    fn read_all(&self, state: &mut State) -> Result<()> {
        while self.pipe.read(&mut state.partial, wire::MAX_LEN)? {
            while state.partial.len() >= wire::HEADER_LEN {
                let len = wire::message_len(&state.partial)?;
                if len > state.partial.len() {
                    break;
                }
                let bytes = state.partial.drain(..len).collect();
                self.open(state, Reader::new(MessageType::Answer, bytes, Vec::new())?)?;
            }
        }
        Ok(())
    }

    fn open(&self, state: &mut State, mut outer: Reader) -> Result<()> {
        let unexpected = || err!(Protocol, "the peer's message is out of turn");
        if state.inbox.len() == MAX_UNREAD {
            return Err(unexpected());
        }
        let message = match (outer.get()?, &self.end) {
            (PipeMessage::Fetched, _) => {
                return state.lent.pop_front().map(drop).ok_or_else(unexpected);
            }
            (PipeMessage::Pushed { bytes, handles }, End::Receiver { gate, .. })
                if wait(&gate.proof.0, Duration::ZERO) =>
            {
                // SAFETY: the sender made these handles for this process. One that lies has proved
                // that it has the right to close any handle here, and so is trusted by the system.
                #[allow(unsafe_code)]
                let adopt = |handle| unsafe { own(from_bits(handle)) };
                Ok((bytes, handles.into_iter().map(adopt).collect()))
            }
            (PipeMessage::Pushed { .. }, _) => return Err(unexpected()),
            (PipeMessage::Lent(message), end) => match (message, end) {
                (PullMessage { bytes, references }, _) if references.is_empty() => {
                    Ok((bytes, Vec::new()))
                }
                (PullMessage { bytes, references }, End::Receiver { sender, user, .. })
                    if references.len() <= MAX_OBJECTS =>
                {
                    let objects = references.iter().map(|it| fetch(it, sender.as_ref(), user));
                    let objects = objects.collect::<Result<_>>();
                    // A sender that has gone needs no answer, and may have left more to read.
                    _ = self.write(state, &PipeMessage::Fetched);
                    objects.map(|objects| (bytes, objects))
                }
                _ => return Err(err!(Protocol, "the peer sent handles too many")),
            },
        };
        state.inbox.push_back(message);
        Ok(())
    }
}

fn fetch(reference: &Reference, sender: Option<&OwnedHandle>, owner: &Sid) -> Result<OwnedHandle> {
    // `gone` is the kind of error that each way gives if the sender has ended.
    let (fetched, gone) = match sender {
        Some(sender) => (pull(sender, reference.handle), ErrorKind::AccessDenied),
        None => (reference.open(owner), ErrorKind::NotFound),
    };
    fetched.map_err(|cause| {
        if cause.kind() != gone {
            return cause;
        }
        reworded(&cause, err!(Abandoned, "the sender went before it handed over its memory"))
    })
}

fn hung_up() -> Error {
    err!(Abandoned, "the peer closed the connection")
}
