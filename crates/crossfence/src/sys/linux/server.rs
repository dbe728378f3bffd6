//! Answers those who connect to a name.

use std::os::fd::{AsFd, OwnedFd};
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use rustix::event::epoll::EventFlags;
use rustix::io::Errno;
use rustix::net::{self, SocketFlags};

use super::acl::{Acl, own_uid, peer_ids};
use super::namespace::as_answered;
use super::reactor::{Reactor, Subscription};
use super::{Channel, channel, duplicate, os_error, thread};
use crate::ipc::refusal::Refusal;
use crate::ipc::wire::{MessageType, Reader, Writer, wire_enum};
use crate::sys::lock::lock;
use crate::sys::{Acceptor, Callback, Exporter};
use crate::types::deadline::{ANSWER_TIME, Deadline};
use crate::types::error::err;
use crate::{Access, Error, Name, Result};

/// Connections answered before other names get their turn.
const BATCH: usize = 32;
const RETRY_DELAY: Duration = Duration::from_millis(20);

/// The first byte of an answer.
#[derive(Clone, Copy)]
pub(super) enum Verdict {
    Denied,
    Failed,
    Object,
    Stream,
}
wire_enum!(Verdict, "answer", { Denied = 0, Failed = 1, Object = 2, Stream = 3 });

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

    /// Whether one who opens the object read-only keeps the name, and so answers for it. Another
    /// user could not give a fence's later signallers their [`Lifeline`](super::lifeline::Lifeline).
    pub fn suits_reader(&self) -> bool {
        self.acl.owner == own_uid()
    }

    pub(super) fn export(lease: Option<&Self>, to: &mut Writer) -> Result<()> {
        to.put(&lease.is_some());
        if let Some(lease) = lease {
            to.put(&lease.name).put(&lease.acl).object(duplicate(lease.listener.as_fd())?);
        }
        Ok(())
    }

    pub fn import(from: &mut Reader) -> Result<Option<Self>> {
        if !from.get::<bool>()? {
            return Ok(None);
        }
        let lease = Self { name: from.get()?, acl: from.get()?, listener: from.object()?.into() };
        match net::sockopt::socket_acceptconn(&lease.listener) {
            Ok(true) => Ok(Some(lease)),
            _ => Err(err!(InvalidHandle, "the handle of a name is not a listening socket")),
        }
    }
}

/// Answers on a name until dropped. The socket is closed by the time that `drop` returns.
pub(super) struct Server {
    subscription: Subscription,
    desk: Arc<Desk>,
}

struct Desk {
    reactor: &'static Reactor,
    state: Mutex<Option<(NameTicket, Service)>>,
    /// Another user may have the socket. All its holders share its flags, and `accept` has none of
    /// its own, so that user can make the call block. It is then made on a thread of its own.
    is_exposed: AtomicBool,
    /// The calls that such a thread has yet to follow up. There is one while this is not 0.
    knocks: AtomicUsize,
}

impl Server {
    pub fn start(lease: NameTicket, service: Service) -> Result<Self> {
        let (reactor, listener) = (Reactor::get()?, lease.listener.clone());
        let is_ours = peer_ids(listener.as_fd()).is_ok_and(|(creator, _)| creator == own_uid());
        let is_lent = matches!(service, Service::Object(_));
        let desk = Arc::new(Desk {
            reactor,
            is_exposed: (is_lent && (lease.acl.has_writers() || !is_ours)).into(),
            state: Mutex::new(Some((lease, service))),
            knocks: AtomicUsize::new(0),
        });
        Ok(Self {
            subscription: reactor.subscribe(listener, EventFlags::IN, desk.knocker(false))?,
            desk,
        })
    }

    /// False in a forked child.
    pub fn is_ours(&self) -> bool {
        self.subscription.is_ours()
    }

    pub fn export_lease(&self, to: &mut Writer) -> Result<()> {
        self.desk.is_exposed.store(true, SeqCst);
        NameTicket::export(lock(&self.desk.state).as_ref().map(|(lease, _)| lease), to)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if !self.is_ours() {
            return;
        }
        let Some((lease, _)) = lock(&self.desk.state).take() else { return };
        // Beside the lease and the subscription, only a call of `accept` has the socket.
        let deadline = Deadline::after(ANSWER_TIME);
        while Arc::strong_count(&lease.listener) > 2 && !deadline.has_passed() {
            std::thread::sleep(Duration::from_micros(100));
        }
    }
}

impl Desk {
    fn knocker(self: &Arc<Self>, has_waited: bool) -> Callback {
        let weak = Arc::downgrade(self);
        Arc::new(move || weak.upgrade().map_or((), |desk| desk.knock(has_waited)))
    }

    fn knock(self: Arc<Self>, has_waited: bool) {
        if !self.is_exposed.load(SeqCst) {
            return self.accept(has_waited);
        }
        let desk = self.clone();
        let follow_up = move || {
            let mut knocks = 1;
            while knocks > 0 {
                desk.accept(has_waited);
                knocks = desk.knocks.fetch_sub(knocks, SeqCst) - knocks;
            }
        };
        if self.knocks.fetch_add(1, SeqCst) == 0 && thread::spawn(follow_up).is_err() {
            self.knocks.store(0, SeqCst);
            self.reactor.after(RETRY_DELAY, self.knocker(has_waited));
        }
    }

    /// A holder with no descriptor left leaves the openers to other holders, and `has_waited` for
    /// those before it turns them away.
    fn accept(self: &Arc<Self>, has_waited: bool) {
        let mut delay = Duration::ZERO;
        for _ in 0..BATCH {
            let answered = match self.next_connection() {
                Err(errno @ (Errno::MFILE | Errno::NFILE)) if has_waited => {
                    let turn_away = |socket| refuse(&socket, &os_error("accept", errno));
                    self.reactor.with_spare_descriptor(|| self.next_connection().map(turn_away))
                }
                accepted => accepted.map(|socket| match &*lock(&self.state) {
                    Some((lease, service)) => answer(lease, service, socket),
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
        self.reactor.after(delay, self.knocker(!delay.is_zero()));
    }

    fn next_connection(&self) -> Result<OwnedFd, Errno> {
        let listener = lock(&self.state).as_ref().ok_or(Errno::INVAL)?.0.listener.clone();
        rustix::io::ioctl_fionbio(&listener, true)?;
        net::accept_with(&listener, SocketFlags::CLOEXEC | SocketFlags::NONBLOCK)
    }
}

fn begin(verdict: Verdict) -> Writer {
    let mut message = Writer::new(MessageType::Answer);
    message.put(&verdict);
    message
}

fn refuse(socket: &OwnedFd, error: &Error) -> Result<()> {
    let mut message = begin(Verdict::Failed);
    message.put(&Refusal::of(error));
    channel::send(socket.as_fd(), message, Deadline::after(Duration::ZERO))
}

fn answer(lease: &NameTicket, service: &Service, socket: OwnedFd) -> Result<()> {
    let send = |message| channel::send(socket.as_fd(), message, Deadline::after(Duration::ZERO));
    let Some(access) = lease.acl.access_of_peer(socket.as_fd())? else {
        return send(begin(Verdict::Denied));
    };
    let lease = &NameTicket { name: as_answered(&lease.name), ..lease.clone() };
    let (export, lent) = match service {
        Service::Object(export) => (export, Some(lease).filter(|_| access == Access::ReadWrite)),
        Service::CreatorsObject(export) => (export, None),
        Service::Stream(accept) => {
            let mut message = begin(Verdict::Stream);
            message.put(&lease.name);
            send(message)?;
            accept(Channel::new(socket), access);
            return Ok(());
        }
    };
    let mut message = begin(Verdict::Object);
    message.put(&lease.name);
    let written =
        NameTicket::export(lent, &mut message).and_then(|()| export(&mut message, access, true));
    written.and_then(|()| send(message)).or_else(|error| refuse(&socket, &error))
}
