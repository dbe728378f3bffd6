//! Which process is which, and when it ends.
//!
//! Windows reuses process ids at once. So each process holds a *token*: a named object that goes
//! with it, and whose name anyone can test. A process handle that was opened by id is the right one
//! if the token is still there afterwards.

use std::collections::BTreeMap;
use std::os::windows::io::OwnedHandle;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, OnceLock, Weak};
use std::time::Duration;

use super::free_id::with_free_id;
use crate::Result;
use crate::sys::Callback;
use crate::sys::lock::lock;
use crate::sys::windows::descriptor::Descriptor;
use crate::sys::windows::nt::Path;
use crate::sys::windows::peer_process::{open_for_handles, open_for_waiting};
use crate::sys::windows::pool::{self, Timer, Wait};
use crate::sys::windows::wait;

/// How often a token is tested when there is no process handle to wait on.
const POLL_INTERVAL: Duration = Duration::from_millis(40);

/// An id that is never reused. The high half is a process id, or 0 for a token that travels with a
/// message. The low half is random.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct ProcessToken(pub u64);

impl ProcessToken {
    pub fn own() -> Result<Self> {
        static OWN: OnceLock<(ProcessToken, OwnedHandle)> = OnceLock::new();
        if let Some((token, _)) = OWN.get() {
            return Ok(*token);
        }
        let new = Self::create(std::process::id())?;
        Ok(OWN.get_or_init(|| new).0)
    }

    /// A token for a message, which lasts while any process has the handle.
    pub fn in_transit() -> Result<(Self, OwnedHandle)> {
        Self::create(0)
    }

    fn create(pid: u32) -> Result<(Self, OwnedHandle)> {
        let descriptor = Descriptor::private()?;
        with_free_id(|id| {
            let token = Self(u64::from(pid) << 32 | u64::from(id));
            Ok((token, token.path().create_semaphore(0, 1, &descriptor)?))
        })
    }

    fn path(self) -> Path {
        Path::global().join(&format!("crossfence-life-{:016x}", self.0))
    }

    fn pid(self) -> u32 {
        (self.0 >> 32) as u32
    }

    pub fn is_in_transit(self) -> bool {
        self.pid() == 0
    }

    pub fn is_own(self) -> bool {
        self.pid() == std::process::id() && Self::own().is_ok_and(|own| own == self)
    }

    pub fn has_ended(self) -> bool {
        !self.is_own() && !self.path().exists()
    }

    /// The process, to duplicate handles from. Gives `None` if it has ended.
    pub fn open(self) -> Result<Option<OwnedHandle>> {
        let process = open_for_handles(self.pid());
        (!self.has_ended()).then_some(process).transpose()
    }

    /// Calls back once when the token ends, if the watch and the callback still live then. Check
    /// [`ExitWatch::has_ended`] after this.
    pub fn watch(self, callback: &Callback) -> Result<Arc<ExitWatch>> {
        let mut watches = lock(&WATCHES);
        let watch = match watches.get(&self).and_then(Weak::upgrade) {
            Some(watch) => watch,
            None => {
                let watch = ExitWatch::new(self)?;
                watches.retain(|_, watch| watch.strong_count() > 0);
                watches.insert(self, Arc::downgrade(&watch));
                watch
            }
        };
        let mut callbacks = lock(&watch.callbacks);
        callbacks.retain(|it| it.strong_count() > 0 && !it.ptr_eq(&Arc::downgrade(callback)));
        callbacks.push(Arc::downgrade(callback));
        drop(callbacks);
        Ok(watch)
    }
}

/// One for each peer, however many objects are shared with it.
static WATCHES: Mutex<BTreeMap<ProcessToken, Weak<ExitWatch>>> = Mutex::new(BTreeMap::new());

pub(super) struct ExitWatch {
    pub token: ProcessToken,
    process: Option<Arc<OwnedHandle>>,
    is_over: AtomicBool,
    callbacks: Mutex<Vec<Weak<dyn Fn() + Send + Sync>>>,
    task: Mutex<Option<Box<dyn Send>>>,
}

impl ExitWatch {
    fn new(token: ProcessToken) -> Result<Arc<Self>> {
        let process = open_for_waiting(token.pid()).map(Arc::new);
        let is_over = token.has_ended();
        let process = process.filter(|_| !is_over);
        let watch = Arc::new(Self {
            token,
            process,
            is_over: is_over.into(),
            callbacks: Mutex::default(),
            task: Mutex::default(),
        });
        let weak = Arc::downgrade(&watch);
        let look = Arc::new(move || weak.upgrade().map_or((), |watch| watch.report()));
        match &watch.process {
            Some(process) => {
                let wait = Wait::new(process.clone(), look)?;
                wait.arm();
                *lock(&watch.task) = Some(Box::new(wait));
            }
            None if is_over => {}
            None => *lock(&watch.task) = Some(Box::new(Timer::every(POLL_INTERVAL, look)?)),
        }
        Ok(watch)
    }

    pub fn has_ended(&self) -> bool {
        self.is_over.load(Ordering::SeqCst)
            || match &self.process {
                Some(process) => wait(&**process, Duration::ZERO),
                None => self.token.has_ended(),
            }
    }

    fn report(&self) {
        if self.has_ended() {
            self.is_over.store(true, Ordering::SeqCst);
            *lock(&self.task) = None;
            let callbacks = std::mem::take(&mut *lock(&self.callbacks));
            callbacks.iter().filter_map(Weak::upgrade).for_each(|it| pool::call(|| it()));
        }
    }
}
