//! Which process is which, and when it ends.
//!
//! Windows reuses process ids at once. So each process holds a *token*: a named object that goes
//! with it, and whose name anyone can test. A process handle that was opened by id is the right one
//! if the token is still there afterwards.

use std::collections::BTreeMap;
use std::os::windows::io::{AsHandle, OwnedHandle};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, OnceLock, Weak};
use std::time::Duration;

use windows::Win32::System::Threading::{
    GetProcessId, OpenProcess, PROCESS_ACCESS_RIGHTS, PROCESS_DUP_HANDLE,
    PROCESS_QUERY_LIMITED_INFORMATION,
};

use super::descriptor::Descriptor;
use super::nt::{Path, SYNCHRONIZE};
use super::pool::{self, Timer, Wait};
use super::{During, duplicate_from, own, raw, this_process, wait, with_free_id};
use crate::Result;
use crate::sys::Callback;
use crate::sys::lock::lock;

/// How often a token is tested when there is no process handle to wait on.
const BLIND_INTERVAL: Duration = Duration::from_millis(40);

/// The life of a token: a process id, or 0 for a token that travels, above a random number.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Life(pub u64);

impl Life {
    pub fn own() -> Result<Self> {
        static OWN: OnceLock<(Life, OwnedHandle)> = OnceLock::new();
        if let Some((life, _)) = OWN.get() {
            return Ok(*life);
        }
        let new = Self::begin(std::process::id())?;
        Ok(OWN.get_or_init(|| new).0)
    }

    /// A life that lasts while any process has the handle.
    pub fn travelling() -> Result<(Self, OwnedHandle)> {
        Self::begin(0)
    }

    fn begin(pid: u32) -> Result<(Self, OwnedHandle)> {
        let descriptor = Descriptor::private()?;
        with_free_id(|id| {
            let life = Self(u64::from(pid) << 32 | u64::from(id));
            Ok((life, life.token().create_semaphore(0, 1, &descriptor)?))
        })
    }

    fn token(self) -> Path {
        Path::global().join(&format!("crossfence-life-{:016x}", self.0))
    }

    fn pid(self) -> u32 {
        (self.0 >> 32) as u32
    }

    pub fn is_travelling(self) -> bool {
        self.pid() == 0
    }

    pub fn is_own(self) -> bool {
        self.pid() == std::process::id() && Self::own().is_ok_and(|own| own == self)
    }

    pub fn has_ended(self) -> bool {
        !self.is_own() && !self.token().exists()
    }

    /// The process, to duplicate handles from. Gives `None` if it has ended.
    pub fn open(self) -> Result<Option<OwnedHandle>> {
        let process = open_for_handles(self.pid());
        (!self.has_ended()).then_some(process).transpose()
    }

    /// Calls back once when the life ends, if the watch and the callback still live then. Check
    /// [`Watch::has_ended`] after this.
    pub fn watch(self, callback: &Callback) -> Result<Arc<Watch>> {
        let mut watches = lock(&WATCHES);
        let watch = match watches.get(&self).and_then(Weak::upgrade) {
            Some(watch) => watch,
            None => {
                let watch = Watch::new(self)?;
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

/// Opens a process with the right to duplicate handles, and no other.
pub(super) fn open_for_handles(pid: u32) -> Result<OwnedHandle> {
    open_process(pid, PROCESS_DUP_HANDLE.0)
}

fn open_process(pid: u32, access: u32) -> Result<OwnedHandle> {
    // SAFETY: the call makes a handle.
    unsafe {
        Ok(own(OpenProcess(PROCESS_ACCESS_RIGHTS(access), false, pid).during("OpenProcess")?))
    }
}

fn open_for_waiting(pid: u32) -> Option<OwnedHandle> {
    open_process(pid, SYNCHRONIZE).ok().or_else(|| {
        // In the other process's table, the pseudo-handle stands for that process.
        let (table, access) =
            (open_for_handles(pid).ok()?, SYNCHRONIZE | PROCESS_QUERY_LIMITED_INFORMATION.0);
        let process = duplicate_from(table.as_handle(), raw(this_process()), Some(access)).ok()?;
        // SAFETY: the handle is open. Under Wine it is to this process, and of no use.
        (unsafe { GetProcessId(raw(&process)) } == pid).then_some(process)
    })
}

/// One for each peer, however many objects are shared with it.
static WATCHES: Mutex<BTreeMap<Life, Weak<Watch>>> = Mutex::new(BTreeMap::new());

pub(super) struct Watch {
    pub life: Life,
    process: Option<Arc<OwnedHandle>>,
    is_over: AtomicBool,
    callbacks: Mutex<Vec<Weak<dyn Fn() + Send + Sync>>>,
    task: Mutex<Option<Box<dyn Send>>>,
}

impl Watch {
    fn new(life: Life) -> Result<Arc<Self>> {
        let process = open_for_waiting(life.pid()).map(Arc::new);
        let (is_over, callbacks, task) = (life.has_ended(), Mutex::default(), Mutex::default());
        let process = process.filter(|_| !is_over);
        let watch = Arc::new(Self { life, process, is_over: is_over.into(), callbacks, task });
        let weak = Arc::downgrade(&watch);
        let look = Arc::new(move || weak.upgrade().map_or((), |watch| watch.report()));
        match &watch.process {
            Some(process) => {
                let wait = Wait::new(process.clone(), look)?;
                wait.arm();
                *lock(&watch.task) = Some(Box::new(wait));
            }
            None if is_over => {}
            None => *lock(&watch.task) = Some(Box::new(Timer::every(BLIND_INTERVAL, look)?)),
        }
        Ok(watch)
    }

    pub fn has_ended(&self) -> bool {
        self.is_over.load(Ordering::SeqCst)
            || match &self.process {
                Some(process) => wait(&**process, Duration::ZERO),
                None => self.life.has_ended(),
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
