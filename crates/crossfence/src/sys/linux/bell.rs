//! Sleeping and waking across processes, and knowing which peers are still there.
//!
//! A *seat* is a lock on one byte of the bell's file. The kernel drops it however its holder ends.
//! A *reader*, who was granted read access only, can disturb neither the seats nor a sleep.

use std::os::fd::{AsFd, OwnedFd};
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use rustix::event::epoll::EventFlags;
use rustix::fs::Mode;
use rustix::net::{self, AddressFamily, Shutdown, SocketFlags, SocketType, sockopt};
use rustix::thread::futex;

use super::bell_word::{self, LISTENER, READERS, SLEEPER};
use super::departures::DepartureWatch;
use super::lifeline::Lifeline;
use super::reactor::{Reactor, Subscription};
use super::{During, Section, duplicate, file_lock, fork, timespec};
use crate::ipc::wire::{Reader, Writer};
use crate::sys::Security;
use crate::sys::lock::lock;
use crate::sys::{Callback, Mapping, PerProcess};
use crate::types::deadline::Deadline;
use crate::types::error::err;
use crate::{Access, Result};

const LEN: usize = 64;
/// The word that counts seats given up without a close, which inotify does not report.
const RESIGNATIONS: usize = 1;

/// The seat of a handle that is on its way to a peer.
const IN_TRANSIT: u32 = 0;

pub(crate) struct Notifier {
    listening: PerProcess<Mutex<Option<Listening>>>,
    /// A description of its own, so that its seat is told from all others. A reader has none.
    file: Option<Section>,
    /// A reader's is a page of its own, which its callbacks ring.
    mapping: Mapping,
    /// A socket that carries nothing. Each `shutdown` of it wakes every `epoll` set that holds it
    /// edge-triggered, and no holder can undo that or make it block, as one could with an eventfd.
    doorbell: Arc<OwnedFd>,
    /// Only a bell with seats has one.
    lifeline: Option<Arc<Lifeline>>,
    /// Counts the reports of a departure.
    departures: Arc<AtomicU64>,
}

struct Listening {
    _rings: Subscription,
    _departures: Option<DepartureWatch>,
    _last_departure: Option<Subscription>,
}

/// The word as it stood when a sleeper set its flag.
pub(crate) struct Ticket(u32);

impl Notifier {
    /// A bell between two peers, who both write it.
    pub fn create(_: &Security) -> Result<Self> {
        let doorbell =
            net::socket_with(AddressFamily::UNIX, SocketType::DGRAM, SocketFlags::CLOEXEC, None);
        Self::new(&create_page()?, doorbell.during("socket")?)
    }

    pub fn create_with_seats(security: &Security) -> Result<Self> {
        Ok(Self { lifeline: Some(Lifeline::create()?.into()), ..Self::create(security)? })
    }

    /// The seat that the message holds lasts until `join` returns, so that it can take its own.
    pub fn import<T>(from: &mut Reader, join: impl FnOnce(Self) -> Result<T>) -> Result<T> {
        let file = Section::import(from, LEN)?;
        join(Self::new(&file, import_doorbell(from)?)?)
    }

    /// As [`import`](Self::import), of a bell that was exported with `granted`, for use with `access`.
    pub fn import_with_seats<T>(
        from: &mut Reader,
        granted: Access,
        access: Access,
        join: impl FnOnce(Self) -> Result<T>,
    ) -> Result<T> {
        let file =
            (granted == Access::ReadWrite).then(|| Section::import(from, LEN)).transpose()?;
        let doorbell = import_doorbell(from)?;
        let lifeline = Lifeline::import(from, file.as_ref().map(AsFd::as_fd))?;
        if access == Access::Read {
            lifeline.let_go()?;
        }
        let bell = match &file {
            Some(file) => Self::new(file, doorbell)?,
            None => Self { file: None, ..Self::new(&create_page()?, doorbell)? },
        };
        join(Self { lifeline: Some(lifeline.into()), ..bell })
    }

    fn new(file: &Section, doorbell: OwnedFd) -> Result<Self> {
        // A mapping keeps the locks of its description, also in a forked child.
        let mapping = file.reopened()?.map(Access::ReadWrite)?;
        let (file, doorbell) = (Some(file.reopened()?), Arc::new(doorbell));
        let (listening, lifeline, departures) = Default::default();
        Ok(Self { listening, file, mapping, doorbell, lifeline, departures })
    }

    fn file(&self) -> Result<&Section> {
        self.file.as_ref().ok_or_else(|| err!(AccessDenied, "the handle is read-only"))
    }

    /// Writes the bell for a peer. If `seated`, the message holds a seat until it is dropped.
    pub fn export(&self, to: &mut Writer, seated: bool) -> Result<()> {
        let file = self.file()?.reopened()?;
        if seated {
            take_seat(&file, IN_TRANSIT)?;
        }
        to.object(file.into());
        to.object(duplicate(self.doorbell.as_fd())?);
        self.lifeline.as_ref().map_or(Ok(()), |lifeline| lifeline.export(to, seated))
    }

    /// Writes a bell with seats for a peer who may only wait. It gets no part of the page: even
    /// with a read-only view, it could move the others' sleeps to another futex.
    pub fn export_to_reader(&self, to: &mut Writer) -> Result<()> {
        if self.file.is_some() {
            bell_word::raise(self.word(), READERS);
        }
        to.object(duplicate(self.doorbell.as_fd())?);
        self.lifeline.as_ref().map_or(Ok(()), |lifeline| lifeline.export(to, false))
    }

    /// Holds `seat`, which is not 0, until the bell is dropped or the process ends.
    pub fn take_seat(&self, seat: u32) -> Result<()> {
        self.lifeline.as_ref().map_or(Ok(()), |lifeline| lifeline.hold())?;
        take_seat(self.file()?, seat)
    }

    /// Gives the seat up early, and has the peers look.
    pub fn leave_seat(&self) {
        _ = self.file().map(|file| file_lock(file, libc::F_OFD_SETLK, libc::F_UNLCK, 0, 0));
        _ = self.lifeline.as_ref().map(|lifeline| lifeline.let_go());
        self.mapping.words()[RESIGNATIONS].fetch_add(1, SeqCst);
        self.notify();
    }

    /// What a reader has in place of the seats.
    fn readers_lifeline(&self) -> Option<&Arc<Lifeline>> {
        self.lifeline.as_ref().filter(|_| self.file.is_none())
    }

    /// A number other than 0 that changes in a forked child and, once this process
    /// [listens](Self::listen), soon after any seat is left.
    #[inline]
    pub fn departures(&self) -> Option<u64> {
        let resignations = self.mapping.words()[RESIGNATIONS].load(SeqCst);
        let count = self.departures.load(SeqCst).wrapping_add(resignations) as u32;
        Some(1 << 63 | u64::from(fork::generation()) << 32 | u64::from(count))
    }

    /// Whether another bell holds `seat`, or with `None` any seat.
    pub fn is_seated_elsewhere(&self, seat: Option<u32>) -> Result<bool> {
        if let Some(lifeline) = self.readers_lifeline() {
            return lifeline.is_held();
        }
        let (start, len) = seat.map_or((0, 0), |seat| (seat, 1));
        let found = file_lock(self.file()?, libc::F_OFD_GETLK, libc::F_WRLCK, start, len);
        Ok(found.during("fcntl(F_OFD_GETLK)")? != libc::F_UNLCK)
    }

    #[inline]
    fn word(&self) -> &AtomicU32 {
        // SAFETY: the mapping is writable, page-aligned, and its start is only ever this word.
        unsafe { AtomicU32::from_ptr(self.mapping.as_ptr().cast()) }
    }

    /// Wakes whoever waits, after a change to their condition.
    #[inline]
    pub fn notify(&self) {
        bell_word::ring(self.word(), |waiting| self.wake(waiting));
    }

    /// Wakes this process's sleepers, whatever a peer has done to their flag.
    pub fn wake_local(&self) {
        bell_word::wake_local(self.word(), |waiting| self.wake(waiting));
    }

    #[inline]
    fn wake(&self, waiting: u32) {
        if waiting & SLEEPER != 0 {
            _ = futex::wake(self.word(), futex::Flags::empty(), i32::MAX as u32);
        }
        if waiting & (LISTENER | READERS) != 0 {
            _ = net::shutdown(&self.doorbell, Shutdown::Both);
        }
    }

    /// Announces a sleep. Check the condition after this, then call [`sleep`](Self::sleep).
    #[inline]
    pub fn prepare_sleep(&self) -> Result<Ticket> {
        Ok(Ticket(bell_word::raise(self.word(), SLEEPER)))
    }

    /// Returns after a ring since the ticket was made, at the deadline, or for no reason.
    #[inline]
    pub fn sleep(&self, ticket: Ticket, deadline: Deadline) {
        let timeout = timespec(deadline.remaining());
        _ = futex::wait(self.word(), futex::Flags::empty(), ticket.0, timeout.as_ref());
    }

    /// Asks for the callback of [`listen`](Self::listen) at the next ring. Check the condition
    /// after this.
    pub fn prepare_callback(&self) {
        bell_word::raise(self.word(), LISTENER);
    }

    /// From now on calls `callback` at each notification that
    /// [`prepare_callback`](Self::prepare_callback) asked for.
    pub fn on_notify(&self, callback: Callback) -> Result<()> {
        let _rings = Reactor::get()?.subscribe(self.doorbell.clone(), EventFlags::HUP, callback)?;
        let listening = Listening { _rings, _departures: None, _last_departure: None };
        *lock(&self.listening) = Some(listening);
        Ok(())
    }

    /// From now on calls `on_ring` after a prepared ring, and `on_departure` when a seat may have
    /// been left. Only the first call in a process counts.
    pub fn listen(&self, callbacks: impl FnOnce() -> (Callback, Callback)) -> Result<()> {
        let mut listening = lock(&self.listening);
        if listening.is_some() {
            return Ok(());
        }
        let (reactor, lifeline) = (Reactor::get()?, self.readers_lifeline());
        let (on_ring, on_departure) = callbacks();
        // Nothing else wakes a reader's sleepers.
        let on_ring = if lifeline.is_some() { on_departure.clone() } else { on_ring };
        let _rings = reactor.subscribe(self.doorbell.clone(), EventFlags::HUP, on_ring)?;
        let departures = self.departures.clone();
        let on_departure: Callback = Arc::new(move || {
            departures.fetch_add(1, SeqCst);
            on_departure();
        });
        let _last_departure = lifeline
            .map(|it| reactor.subscribe(it.clone(), EventFlags::HUP, on_departure.clone()))
            .transpose()?;
        let seats = lifeline.map_or_else(|| self.file().map(AsFd::as_fd), |it| Ok(it.as_fd()))?;
        let _departures = Some(DepartureWatch::new(seats, on_departure)?);
        *listening = Some(Listening { _rings, _departures, _last_departure });
        Ok(())
    }
}

/// Of a mode that lets a peer of any user reopen it. Only those who may write are given it.
fn create_page() -> Result<Section> {
    fork::follow_forks();
    Section::with_mode(c"crossfence-bell", LEN, Mode::from_raw_mode(0o666) | fork::MARK)
}

fn import_doorbell(from: &mut Reader) -> Result<OwnedFd> {
    let doorbell = from.object()?;
    match (sockopt::socket_domain(&doorbell), sockopt::socket_type(&doorbell)) {
        (Ok(AddressFamily::UNIX), Ok(SocketType::DGRAM)) => Ok(doorbell),
        _ => Err(err!(InvalidHandle, "the handle is not a Unix datagram socket")),
    }
}

fn take_seat(file: &Section, seat: u32) -> Result<()> {
    file_lock(file, libc::F_OFD_SETLK, libc::F_RDLCK, seat, 1)
        .map(drop)
        .during("fcntl(F_OFD_SETLK)")
}
