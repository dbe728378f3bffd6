//! Sleeping and waking across processes: a futex for sleepers, and a socket for callbacks.

use std::ffi::CStr;
use std::marker::PhantomData;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::atomic::AtomicU64;
use std::sync::{Arc, Mutex};

use rustix::event::epoll::EventFlags;
use rustix::fs::Mode;
use rustix::net::{self, AddressFamily, Shutdown, SocketFlags, SocketType, sockopt};

use super::fork_safety;
use super::notifier_word::{self, LISTENER, READERS, SLEEPER};
use crate::Result;
use crate::ipc::wire::{Reader, Writer};
use crate::sys::linux::During;
use crate::sys::linux::futex::FutexPage;
use crate::sys::linux::reactor::Reactor;
use crate::sys::lock::lock;
use crate::sys::{Callback, PerProcess, Section, Security, Subscription, duplicate};
use crate::types::deadline::Deadline;
use crate::types::error::err;

pub(super) const PAGE_LEN: usize = 64;
/// A forked child knows the page's file by this name, also if a peer made it. So it never changes.
pub(super) const PAGE_NAME: &CStr = c"crossfence-bell";

/// A *reader*, who was granted read access only, gets the socket and no part of the page. Even with
/// a read-only view, it could move the others' sleeps to another futex.
pub(crate) struct Notifier {
    subscription: PerProcess<Mutex<Option<Subscription>>>,
    /// The page's file, with an open file description of its own. A reader has none.
    file: Option<Section>,
    /// A reader has a private page instead, which its own callbacks notify.
    page: FutexPage,
    /// A socket that carries nothing. Each `shutdown` of it wakes every `epoll` set that holds it
    /// edge-triggered, and no holder can undo that or make it block, as one could with an eventfd.
    wake_socket: Arc<OwnedFd>,
}

/// A sleep that has been announced.
pub(crate) struct PreparedSleep<'a> {
    /// The futex as it stood when the sleeper set its flag.
    word: u32,
    notifier: PhantomData<&'a Notifier>,
}

impl Notifier {
    /// Only a holder can pass a notifier on, so grants play no part here.
    pub fn create(_: &Security) -> Result<Self> {
        let socket =
            net::socket_with(AddressFamily::UNIX, SocketType::DGRAM, SocketFlags::CLOEXEC, None);
        Self::new(&create_page()?, socket.during("socket")?)
    }

    pub fn import(from: &mut Reader) -> Result<Self> {
        let file = Section::import(from, PAGE_LEN)?;
        Self::import_with(&file, from)
    }

    /// Reads the rest of a notifier whose file has been read.
    pub(super) fn import_with(file: &Section, from: &mut Reader) -> Result<Self> {
        Self::new(file, import_wake_socket(from)?)
    }

    /// Reads what [`export_to_reader`](Self::export_to_reader) wrote.
    pub(super) fn import_as_reader(from: &mut Reader) -> Result<Self> {
        let socket = import_wake_socket(from)?;
        Ok(Self { file: None, ..Self::new(&create_page()?, socket)? })
    }

    fn new(file: &Section, wake_socket: OwnedFd) -> Result<Self> {
        // The page is mapped through a description that never has locks: a mapping would keep them
        // alive, also in a forked child.
        let page = FutexPage::map(&file.reopened()?)?;
        Ok(Self {
            subscription: PerProcess::default(),
            file: Some(file.reopened()?),
            page,
            wake_socket: Arc::new(wake_socket),
        })
    }

    pub fn export(&self, to: &mut Writer) -> Result<()> {
        self.export_with(self.file()?.reopened()?, to)
    }

    /// Writes the notifier with this description of its file.
    pub(super) fn export_with(&self, file: Section, to: &mut Writer) -> Result<()> {
        to.object(file.into());
        to.object(duplicate(self.wake_socket.as_fd())?);
        Ok(())
    }

    /// A reader cannot say when it waits, so from here on each notification makes a system call.
    pub(super) fn export_to_reader(&self, to: &mut Writer) -> Result<()> {
        if !self.is_reader() {
            notifier_word::set_flag(self.page.futex(), READERS);
        }
        to.object(duplicate(self.wake_socket.as_fd())?);
        Ok(())
    }

    pub(super) fn is_reader(&self) -> bool {
        self.file.is_none()
    }

    pub(super) fn file(&self) -> Result<&Section> {
        self.file.as_ref().ok_or_else(|| err!(AccessDenied, "the handle is read-only"))
    }

    /// A word of the page that the notifier itself does not use.
    #[inline]
    pub(super) fn spare_word(&self) -> &AtomicU64 {
        self.page.second_word()
    }

    /// Wakes whoever waits, after a change to their condition.
    #[inline]
    pub fn notify(&self) {
        notifier_word::notify(self.page.futex(), |waiting| self.wake(waiting));
    }

    /// Wakes this process's sleepers, whatever a peer has done to their flag.
    pub fn wake_local(&self) {
        notifier_word::wake_local(self.page.futex(), |waiting| self.wake(waiting));
    }

    #[inline]
    fn wake(&self, waiting: u32) {
        if waiting & SLEEPER != 0 {
            self.page.wake_all();
        }
        if waiting & (LISTENER | READERS) != 0 {
            _ = net::shutdown(&self.wake_socket, Shutdown::Both);
        }
    }

    /// Announces a sleep. Check the condition after this, then call [`sleep`](Self::sleep).
    #[inline]
    pub fn prepare_sleep(&self) -> Result<PreparedSleep<'_>> {
        let word = notifier_word::set_flag(self.page.futex(), SLEEPER);
        Ok(PreparedSleep { word, notifier: PhantomData })
    }

    /// Returns after a notification since the sleep was prepared, at the deadline, or for no reason.
    #[inline]
    pub fn sleep(&self, prepared: PreparedSleep<'_>, deadline: Deadline) {
        self.page.wait(prepared.word, deadline);
    }

    /// Asks for the callback of [`on_notify`](Self::on_notify) at the next notification. Check the
    /// condition after this.
    pub fn prepare_callback(&self) {
        notifier_word::set_flag(self.page.futex(), LISTENER);
    }

    /// Sets the callback for the notifications that [`prepare_callback`](Self::prepare_callback)
    /// asks for. Call it once.
    pub fn on_notify(&self, callback: Callback) -> Result<()> {
        let subscription = self.subscribe(callback)?;
        *lock(&self.subscription) = Some(subscription);
        Ok(())
    }

    /// As [`on_notify`](Self::on_notify), for a caller that keeps the subscription.
    pub(super) fn subscribe(&self, callback: Callback) -> Result<Subscription> {
        Reactor::get()?.subscribe(self.wake_socket.clone(), EventFlags::HUP, callback)
    }
}

/// Its mode lets a peer of any user reopen it. Only those who may write are given it.
fn create_page() -> Result<Section> {
    fork_safety::enable();
    Section::with_mode(PAGE_NAME, PAGE_LEN, Mode::from_raw_mode(0o666) | fork_safety::MARK)
}

fn import_wake_socket(from: &mut Reader) -> Result<OwnedFd> {
    let socket = from.object()?;
    match (sockopt::socket_domain(&socket), sockopt::socket_type(&socket)) {
        (Ok(AddressFamily::UNIX), Ok(SocketType::DGRAM)) => Ok(socket),
        _ => Err(err!(InvalidHandle, "the handle is not a Unix datagram socket")),
    }
}
