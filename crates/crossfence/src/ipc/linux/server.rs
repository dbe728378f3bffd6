//! Answers those who connect to a name.

use std::os::fd::{AsFd, OwnedFd};
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use rustix::event::epoll::EventFlags;
use rustix::io::Errno;
use rustix::net::{self, SocketFlags};

use super::acl::Acl;
use super::namespace::as_answered;
use super::{Channel, channel};
use crate::ipc::refusal::Refusal;
use crate::ipc::wire::{MessageType, Reader, Writer, wire_enum};
use crate::ipc::{Acceptor, Exporter, InTransit};
use crate::sys::linux::credentials::{own_uid, peer_ids};
use crate::sys::linux::os_error;
use crate::sys::linux::reactor::Reactor;
use crate::sys::lock::lock;
use crate::sys::{Callback, Subscription, duplicate, thread};
use crate::types::deadline::{ANSWER_TIME, Deadline};
use crate::types::error::err;
use crate::{Access, Error, Name, Result};

/// Connections answered before the thread goes on to other names.
const BATCH: usize = 32;
const RETRY_DELAY: Duration = Duration::from_millis(20);

/// The first byte of an answer.
#[derive(Clone, Copy)]
pub(super) enum AnswerKind {
    Denied,
    Failed,
    Object,
    Stream,
}
wire_enum!(AnswerKind, "answer", { Denied = 0, Failed = 1, Object = 2, Stream = 3 });

pub(super) enum Service {
    /// Every holder with full access keeps the name alive.
    Object(Exporter),
    /// Only the creator keeps the name alive.
    CreatorsObject(Exporter),
    Stream(Acceptor),
}

/// The listening socket of a name, and what its holder needs to answer on it.
#[derive(Clone)]
pub(crate) struct NameTicket {
    pub(super) name: Name,
    pub(super) acl: Acl,
    pub(super) listener: Arc<OwnedFd>,
}

impl NameTicket {
    pub fn name(&self) -> &Name {
        &self.name
    }

    /// Whether a process that opens the object read-only may also hold the name, and answer those
    /// who open it. Only the owner's may: another user could not give a fence's later signallers
    /// the writing end of its [`HangupPipe`](super::hangup_pipe::HangupPipe).
    pub fn can_reader_hold(&self) -> bool {
        self.acl.owner == own_uid()
    }

    pub(super) fn export(ticket: Option<&Self>, to: &mut Writer) -> Result<()> {
        to.put(&ticket.is_some());
        if let Some(ticket) = ticket {
            to.put(&ticket.name).put(&ticket.acl).object(duplicate(ticket.listener.as_fd())?);
        }
        Ok(())
    }

    pub fn import(from: &mut Reader) -> Result<Option<Self>> {
        if !from.get::<bool>()? {
            return Ok(None);
        }
        let ticket = Self { name: from.get()?, acl: from.get()?, listener: from.object()?.into() };
        match net::sockopt::socket_acceptconn(&ticket.listener) {
            Ok(true) => Ok(Some(ticket)),
            _ => Err(err!(InvalidHandle, "the handle of a name is not a listening socket")),
        }
    }
}

/// Answers on a name until dropped. The socket is closed by the time that `drop` returns.
pub(super) struct Server {
    subscription: Subscription,
    accept_loop: Arc<AcceptLoop>,
}

struct AcceptLoop {
    reactor: &'static Reactor,
    state: Mutex<Option<(NameTicket, Service)>>,
    /// Whether another user may have the socket. All its holders share its `O_NONBLOCK` flag, so
    /// that user could make `accept` block. The call is then made on a thread of its own.
    is_exposed: AtomicBool,
    /// How often the socket has become readable without that thread having accepted since. The thread
    /// runs for as long as this is not 0.
    pending_events: AtomicUsize,
}

#[derive(Clone, Copy, PartialEq)]
enum Attempt {
    First,
    /// After `accept` has failed, and [`RETRY_DELAY`] has passed.
    Retry,
}

impl Server {
    pub fn start(ticket: NameTicket, service: Service) -> Result<Self> {
        let reactor = Reactor::get()?;
        let listener = ticket.listener.clone();
        let is_ours = peer_ids(listener.as_fd()).is_ok_and(|(creator, _)| creator == own_uid());
        let is_shared = matches!(service, Service::Object(_));
        let accept_loop = Arc::new(AcceptLoop {
            reactor,
            is_exposed: (is_shared && (ticket.acl.has_writers() || !is_ours)).into(),
            state: Mutex::new(Some((ticket, service))),
            pending_events: AtomicUsize::new(0),
        });
        Ok(Self {
            subscription: reactor.subscribe(
                listener,
                EventFlags::IN,
                accept_loop.callback(Attempt::First),
            )?,
            accept_loop,
        })
    }

    /// False in a forked child.
    pub fn is_ours(&self) -> bool {
        self.subscription.is_ours()
    }

    pub fn export_ticket(&self, to: &mut Writer) -> Result<()> {
        self.accept_loop.is_exposed.store(true, SeqCst);
        NameTicket::export(lock(&self.accept_loop.state).as_ref().map(|(ticket, _)| ticket), to)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if !self.is_ours() {
            return;
        }
        let Some((ticket, _)) = lock(&self.accept_loop.state).take() else { return };
        // The ticket and the subscription have one reference each. Any other belongs to a call of
        // `accept` that is under way.
        let deadline = Deadline::after(ANSWER_TIME);
        while Arc::strong_count(&ticket.listener) > 2 && !deadline.has_passed() {
            std::thread::sleep(Duration::from_micros(100));
        }
    }
}

impl AcceptLoop {
    fn callback(self: &Arc<Self>, attempt: Attempt) -> Callback {
        let weak = Arc::downgrade(self);
        Arc::new(move || weak.upgrade().map_or((), |accept_loop| accept_loop.on_readable(attempt)))
    }

    fn on_readable(self: Arc<Self>, attempt: Attempt) {
        if !self.is_exposed.load(SeqCst) {
            return self.accept(attempt);
        }
        let accept_loop = self.clone();
        let accept_until_idle = move || {
            let mut pending_events = 1;
            while pending_events > 0 {
                accept_loop.accept(attempt);
                pending_events =
                    accept_loop.pending_events.fetch_sub(pending_events, SeqCst) - pending_events;
            }
        };
        if self.pending_events.fetch_add(1, SeqCst) == 0
            && thread::spawn(accept_until_idle).is_err()
        {
            self.pending_events.store(0, SeqCst);
            self.reactor.after(RETRY_DELAY, self.callback(attempt));
        }
    }

    /// Answers a batch of connections. With no descriptor left, a first attempt leaves them to the
    /// name's other holders, and a retry refuses those that still wait.
    fn accept(self: &Arc<Self>, attempt: Attempt) {
        let mut delay = Duration::ZERO;
        for _ in 0..BATCH {
            let answered = match self.next_connection() {
                Err(errno @ (Errno::MFILE | Errno::NFILE)) if attempt == Attempt::Retry => {
                    let refuse_connection = |socket| refuse(&socket, &os_error("accept", errno));
                    self.reactor
                        .with_spare_descriptor(|| self.next_connection().map(refuse_connection))
                }
                accepted => accepted.map(|socket| match &*lock(&self.state) {
                    Some((ticket, service)) => answer(ticket, service, socket),
                    None => Ok(()),
                }),
            };
            match answered {
                Ok(Ok(())) => {}
                Ok(Err(error)) => tracing::debug!(%error, "an opener got no answer"),
                Err(Errno::AGAIN | Errno::INVAL) => return,
                Err(_) => {
                    delay = RETRY_DELAY;
                    break;
                }
            }
        }
        let next = if delay.is_zero() { Attempt::First } else { Attempt::Retry };
        self.reactor.after(delay, self.callback(next));
    }

    fn next_connection(&self) -> Result<OwnedFd, Errno> {
        let listener = lock(&self.state).as_ref().ok_or(Errno::INVAL)?.0.listener.clone();
        rustix::io::ioctl_fionbio(&listener, true)?;
        net::accept_with(&listener, SocketFlags::CLOEXEC | SocketFlags::NONBLOCK)
    }
}

fn begin(kind: AnswerKind) -> Writer {
    let mut message = Writer::new(MessageType::Answer);
    message.put(&kind);
    message
}

fn refuse(socket: &OwnedFd, error: &Error) -> Result<()> {
    let mut message = begin(AnswerKind::Failed);
    message.put(&Refusal::of(error));
    channel::send(socket.as_fd(), message, Deadline::Immediate)
}

fn answer(ticket: &NameTicket, service: &Service, socket: OwnedFd) -> Result<()> {
    let send = |message| channel::send(socket.as_fd(), message, Deadline::Immediate);
    let Some(access) = ticket.acl.access_of_peer(socket.as_fd())? else {
        return send(begin(AnswerKind::Denied));
    };
    let ticket = &NameTicket { name: as_answered(&ticket.name), ..ticket.clone() };
    let (export, shared_ticket) = match service {
        Service::Object(export) => (export, Some(ticket).filter(|_| access == Access::ReadWrite)),
        Service::CreatorsObject(export) => (export, None),
        Service::Stream(accept) => {
            let mut message = begin(AnswerKind::Stream);
            message.put(&ticket.name);
            send(message)?;
            accept(Channel::new(socket), access);
            return Ok(());
        }
    };
    let mut message = begin(AnswerKind::Object);
    message.put(&ticket.name);
    let written = NameTicket::export(shared_ticket, &mut message)
        .and_then(|()| export(&mut message, access, InTransit::Signaller));
    written.and_then(|()| send(message)).or_else(|error| refuse(&socket, &error))
}
