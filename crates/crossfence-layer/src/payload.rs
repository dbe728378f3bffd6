//! The state behind a shared fence or semaphore: a crossfence fence.
//!
//! A timeline's value is the fence's value. A binary payload is signalled while the value is odd,
//! so that signalling and resetting both raise it by one.

use std::env;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use ash::prelude::VkResult;
use ash::vk;
use crossfence::{Access, ErrorKind, Fence, FenceCallback};

use crate::lock;
use crate::sys::{ExportOptions, Shareable};

/// How many milliseconds a wait on a binary semaphore gives its signal.
const TIME_LIMIT_VARIABLE: &str = "CROSSFENCE_LAYER_BINARY_WAIT_MS";
const DEFAULT_TIME_LIMIT: Duration = Duration::from_secs(120);

/// The code for a call that breaks a rule of Vulkan's for which there is no other.
pub const INVALID_USAGE: vk::Result = vk::Result::ERROR_VALIDATION_FAILED_EXT;

#[derive(Clone, Copy, PartialEq)]
pub enum Ending {
    Reached,
    /// A peer died, and nobody is left who could signal.
    Abandoned,
}

type Callback = Box<dyn FnOnce(Ending) + Send>;

pub struct Payload {
    fence: Fence,
    pub shareable: Shareable,
    /// Whether a binary semaphore takes values, as one behind a Direct3D fence does.
    pub takes_values: bool,
    own: Mutex<OwnSignals>,
}

/// A wait is not abandoned while a signal of our own that will end it is still on a queue.
#[derive(Default)]
struct OwnSignals {
    highest: u64,
    awaited: Vec<(u64, Callback)>,
}

impl Payload {
    pub fn create(value: u64, options: &ExportOptions, takes_values: bool) -> VkResult<Arc<Self>> {
        let fence = Fence::create(&options.creation).map_err(creation_error)?;
        fence.signal(value).map_err(creation_error)?;
        let shareable = Shareable::new(fence.handle().map_err(creation_error)?, options);
        Ok(Arc::new(Self { fence, shareable, takes_values, own: Mutex::default() }))
    }

    pub fn import(shareable: Shareable, takes_values: bool) -> VkResult<Arc<Self>> {
        let fence = Fence::import(shareable.handle()).map_err(import_error)?;
        Ok(Arc::new(Self { fence, shareable, takes_values, own: Mutex::default() }))
    }

    pub fn value(&self) -> u64 {
        self.fence.value()
    }

    /// The value at which a binary payload is, or will next be, signalled.
    pub fn signalled_value(&self) -> u64 {
        self.value() | 1
    }

    pub fn check_writable(&self) -> VkResult<()> {
        if self.fence.access() == Access::ReadWrite { Ok(()) } else { Err(INVALID_USAGE) }
    }

    /// Losing a race to a peer's higher value is no error: the calls then took the other order.
    pub fn raise(&self, value: u64) {
        _ = self.fence.signal(value);
        let now = self.value();
        let ended: Vec<_> = lock(&self.own).awaited.extract_if(.., |it| it.0 <= now).collect();
        ended.into_iter().for_each(|(_, callback)| callback(Ending::Reached));
    }

    pub fn reset(&self) {
        let value = self.value();
        if value % 2 == 1 {
            self.raise(value.saturating_add(1));
        }
    }

    /// Notes that a queue of this process will raise the value.
    pub fn promise(&self, value: u64) {
        let mut own = lock(&self.own);
        own.highest = own.highest.max(value);
    }

    /// Calls back once, on any thread, perhaps this one.
    pub fn watch(
        self: &Arc<Self>,
        value: u64,
        callback: impl FnOnce(Ending) + Send + 'static,
    ) -> VkResult<FenceCallback> {
        let payload = self.clone();
        let on_end = move |_| {
            let mut own = lock(&payload.own);
            let is_reached = payload.value() >= value;
            if !is_reached && own.highest >= value {
                return own.awaited.push((value, Box::new(callback)));
            }
            drop(own);
            callback(if is_reached { Ending::Reached } else { Ending::Abandoned });
        };
        self.fence.on_reached(value, on_end).map_err(creation_error)
    }

    /// Gives `TIMEOUT` as its error if the time runs out.
    pub fn wait(self: &Arc<Self>, value: u64, timeout: Duration) -> VkResult<Ending> {
        let started = std::time::Instant::now();
        match self.fence.wait(value, timeout).map_err(|error| (error.kind(), error)) {
            Ok(_) => Ok(Ending::Reached),
            Err((ErrorKind::Timeout, _)) => Err(vk::Result::TIMEOUT),
            Err((ErrorKind::Abandoned, _)) => {
                let (report, ending) = std::sync::mpsc::channel();
                let _watch = self.watch(value, move |ending| _ = report.send(ending))?;
                let left = timeout.saturating_sub(started.elapsed());
                ending.recv_timeout(left).or(Err(vk::Result::TIMEOUT))
            }
            Err((_, error)) => Err(creation_error(error)),
        }
    }

    /// A whole wait on a binary semaphore, done before its submission returns.
    ///
    /// Vulkan pairs a wait with the signal that was submitted last, in any process, which one
    /// shared value cannot record. But it also has that signal submitted first, so it must come.
    pub fn consume(self: &Arc<Self>) -> VkResult<()> {
        self.check_writable()?;
        let value = self.signalled_value();
        match self.wait(value, time_limit()) {
            Ok(Ending::Reached) => self.raise(value.saturating_add(1)),
            Ok(Ending::Abandoned) => {}
            Err(vk::Result::TIMEOUT) => return Err(vk::Result::ERROR_INITIALIZATION_FAILED),
            Err(error) => return Err(error),
        }
        Ok(())
    }
}

fn time_limit() -> Duration {
    static TIME_LIMIT: OnceLock<Duration> = OnceLock::new();
    *TIME_LIMIT.get_or_init(|| {
        let milliseconds = env::var(TIME_LIMIT_VARIABLE).ok().and_then(|it| it.parse().ok());
        milliseconds.map_or(DEFAULT_TIME_LIMIT, Duration::from_millis)
    })
}

pub fn creation_error(error: crossfence::Error) -> vk::Result {
    match error.kind() {
        ErrorKind::OutOfMemory | ErrorKind::TooManyObjects => vk::Result::ERROR_OUT_OF_HOST_MEMORY,
        ErrorKind::NameTaken | ErrorKind::AccessDenied => vk::Result::ERROR_INITIALIZATION_FAILED,
        ErrorKind::InvalidArgument => INVALID_USAGE,
        _ => vk::Result::ERROR_UNKNOWN,
    }
}

pub fn export_error(error: crossfence::Error) -> vk::Result {
    match error.kind() {
        ErrorKind::OutOfMemory => vk::Result::ERROR_OUT_OF_HOST_MEMORY,
        ErrorKind::TooManyObjects => vk::Result::ERROR_TOO_MANY_OBJECTS,
        _ => vk::Result::ERROR_UNKNOWN,
    }
}

pub fn import_error(error: crossfence::Error) -> vk::Result {
    match error.kind() {
        ErrorKind::OutOfMemory | ErrorKind::TooManyObjects => vk::Result::ERROR_OUT_OF_HOST_MEMORY,
        _ => vk::Result::ERROR_INVALID_EXTERNAL_HANDLE,
    }
}
