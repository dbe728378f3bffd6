//! What fences and keyed mutexes have in common: a shared page, a bell, and the rule that no wait
//! outlives its peers.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, Weak};

use super::shared_word;
use crate::ipc::page::Magic;
use crate::ipc::spin::Spinner;
use crate::ipc::wire::{Reader, Writer};
use crate::sync::Watches;
use crate::sys::Security;
use crate::sys::lock::lock;
use crate::sys::{Callback, Mapping, Notifier, PerProcess, Process, Section};
use crate::types::deadline::Deadline;
use crate::types::error::err;
use crate::{Access, Result};

const PAGE_LEN: usize = 128;
/// The last seat that was handed out.
const LAST_SEAT: usize = 1;
/// Below, the writable handles that were opened and not closed; above, a count of changes.
const MEMBERS: usize = 2;
/// The object's own state has the second cache line to itself.
const STATE: usize = 8;

const ONE_CHANGE: u64 = 1 << 32;

pub(crate) struct SyncObject {
    section: Section,
    page: Mapping,
    pub bell: Notifier,
    /// Only handles that can signal have one.
    seat: Option<Seat>,
    spinner: Spinner,
    /// The bell's count of departures when a peer was last found seated.
    accompanied_at: AtomicU64,
    pub watches: PerProcess<Mutex<Watches>>,
}

struct Seat {
    number: u32,
    holder: Process,
    /// The seat that a forked child takes when it first writes. It is not among the members: such a
    /// child often exits with no clean-up, which must not abandon its parent's later waits.
    heirs: PerProcess<Mutex<Option<u32>>>,
    has_signed_out: AtomicBool,
}

impl SyncObject {
    pub fn create(magic: Magic, security: &Security) -> Result<Arc<Self>> {
        let section = Section::create(PAGE_LEN, security)?;
        let page = section.map(Access::ReadWrite)?;
        magic.stamp(&page);
        Self::join(section, page, Notifier::create_with_seats(security)?)
    }

    /// Reads an object that was exported with `granted`, for use with `access`.
    pub fn import(
        from: &mut Reader,
        magic: Magic,
        granted: Access,
        access: Access,
    ) -> Result<Arc<Self>> {
        let section = Section::import(from, PAGE_LEN)?;
        let page = section.map(access)?;
        magic.check(&page)?;
        Notifier::import_with_seats(from, granted, access, |bell| Self::join(section, page, bell))
    }

    fn join(section: Section, page: Mapping, bell: Notifier) -> Result<Arc<Self>> {
        let mut seat = None;
        if page.access() == Access::ReadWrite {
            // Seated first and counted second, so that the count never shows a death too early.
            let number = take_seat(&page, &bell)?;
            page.words()[MEMBERS].fetch_add(ONE_CHANGE + 1, Ordering::SeqCst);
            let (heirs, has_signed_out) = Default::default();
            seat = Some(Seat { number, holder: Process::current(), heirs, has_signed_out });
        }
        let (spinner, accompanied_at, watches) = Default::default();
        Ok(Arc::new(Self { section, page, bell, seat, spinner, accompanied_at, watches }))
    }

    /// Makes the end of this seat a clean close. The handle does this as it closes, since another
    /// thread may be holding the object when the process exits.
    pub fn sign_out(&self) {
        if let Some(seat) = self.seat.as_ref().filter(|seat| seat.holder.is_current())
            && !seat.has_signed_out.swap(true, Ordering::Relaxed)
        {
            self.page.words()[MEMBERS].fetch_add(ONE_CHANGE - 1, Ordering::SeqCst);
        }
    }

    /// Counts for the peers as a death, though the process lives on.
    pub fn resign(&self) {
        if let Some(seat) = &self.seat {
            seat.has_signed_out.store(true, Ordering::Relaxed);
            self.bell.leave_seat();
        }
    }

    /// If `seated`, the message counts as a handle that can signal until it is read or dropped.
    pub fn export(&self, to: &mut Writer, access: Access, seated: bool) -> Result<()> {
        self.section.export(to, access)?;
        match access {
            Access::Read => self.bell.export_to_reader(to),
            Access::ReadWrite => self.bell.export(to, seated),
        }
    }

    /// Reads a word of the state, also through a read-only mapping.
    #[inline]
    pub fn load(&self, index: usize) -> u64 {
        self.load_word(STATE + index)
    }

    #[inline]
    fn load_word(&self, index: usize) -> u64 {
        shared_word::load(&self.page.words()[index])
    }

    /// This handle's seat and the words of the state, if it may change them.
    #[inline]
    pub fn writable(&self) -> Result<(u32, &[AtomicU64])> {
        let number = match &self.seat {
            Some(seat) if seat.holder.is_current() => seat.number,
            Some(seat) => self.heirs_seat(seat)?,
            None => {
                return Err(err!(
                    AccessDenied,
                    "the handle is read-only: it can wait, and no more"
                ));
            }
        };
        Ok((number, &self.page.words()[STATE..]))
    }

    #[cold]
    fn heirs_seat(&self, inherited: &Seat) -> Result<u32> {
        let mut seat = lock(&inherited.heirs);
        let number = seat.map_or_else(|| take_seat(&self.page, &self.bell), Ok)?;
        Ok(*seat.insert(number))
    }

    /// Gives `Abandoned` if nobody is left who could end a wait.
    ///
    /// A caller that `will_sleep` is woken by the next departure, so an earlier answer will do.
    #[inline]
    pub fn check_peers(&self, will_sleep: bool) -> Result<()> {
        if will_sleep && self.is_still_accompanied() { Ok(()) } else { self.ask_seats(will_sleep) }
    }

    /// Whether a peer was seated at an earlier sleep of this process, and none has left since.
    #[inline]
    fn is_still_accompanied(&self) -> bool {
        self.bell.departures().is_some_and(|now| now == self.accompanied_at.load(Ordering::Relaxed))
    }

    #[cold]
    fn ask_seats(&self, is_listening: bool) -> Result<()> {
        let members = self.load_word(MEMBERS);
        let is_member = self.seat.as_ref().is_some_and(|seat| seat.holder.is_current());
        let may_have_died = members as u32 > u32::from(is_member);
        if (self.seat.is_some() && !may_have_died) || self.is_accompanied(is_listening)? {
            return Ok(());
        }
        match self.seat {
            None => Err(err!(Abandoned, "no handle that can signal is left")),
            // Whoever came or went meanwhile causes another check when they go.
            Some(_) if self.load_word(MEMBERS) != members => Ok(()),
            Some(_) => Err(err!(Abandoned, "a peer died, and no other handle can signal")),
        }
    }

    fn is_accompanied(&self, is_listening: bool) -> Result<bool> {
        let now = self.bell.departures().filter(|_| is_listening);
        let is_accompanied = self.bell.is_seated_elsewhere(None)?;
        if let Some(now) = now.filter(|_| is_accompanied) {
            self.accompanied_at.store(now, Ordering::Relaxed);
        }
        Ok(is_accompanied)
    }

    /// As [`Spinner::wait`], woken also when a peer leaves.
    #[inline(always)]
    pub fn wait<T>(
        self: &Arc<Self>,
        deadline: Deadline,
        poll: impl FnMut() -> Option<T>,
        mut check_peers: impl FnMut(bool) -> Result<()>,
    ) -> Result<Option<T>> {
        self.spinner.wait(&self.bell, deadline, poll, |will_sleep| {
            if will_sleep && !self.is_still_accompanied() {
                self.listen()?;
            }
            check_peers(will_sleep)
        })
    }

    /// Starts to follow rings and departures in the background, if this process does not yet.
    #[cold]
    pub fn listen(self: &Arc<Self>) -> Result<()> {
        let callback = |action: fn(&Self)| -> Callback {
            let object: Weak<Self> = Arc::downgrade(self);
            Arc::new(move || object.upgrade().map_or((), |object| action(&object)))
        };
        let on_departure = |object: &Self| {
            object.bell.wake_local();
            object.settle_watches();
        };
        self.bell.listen(|| (callback(Self::settle_watches), callback(on_departure)))
    }
}

fn take_seat(page: &Mapping, bell: &Notifier) -> Result<u32> {
    let last = page.words()[LAST_SEAT].fetch_add(1, Ordering::Relaxed);
    let number = (last % u64::from(u32::MAX - 1)) as u32 + 1;
    bell.take_seat(number).map(|()| number)
}

impl Drop for SyncObject {
    fn drop(&mut self) {
        self.sign_out();
    }
}
