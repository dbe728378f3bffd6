//! One OpenGL context, and the proof that it is current on the calling thread.

use std::marker::PhantomData;
use std::ops::Deref;
use std::sync::atomic::AtomicUsize;
use std::sync::{Arc, Mutex, MutexGuard, TryLockError};
use std::thread::{self, ThreadId};

use crossfence::{Adapter, Result};
use glow::HasContext;

use crate::calls::Calls;
use crate::error::{err, gl_error, lacks};
use crate::features::{Features, check_version, identify};
use crate::objects::Retired;
use crate::{lock, os};

pub(crate) struct Context {
    pub gl: glow::Context,
    pub calls: Calls,
    pub os_calls: os::Calls,
    pub features: Features,
    pub adapter: Adapter,
    pub retired: Mutex<Retired>,
    /// How many copies of the program's state are waiting to be put back.
    pub saved_states: AtomicUsize,
    /// Held by the thread on which a context of our own is current.
    exclusive: Mutex<()>,
    holder: Mutex<Option<ThreadId>>,
    pub binding: os::Binding,
}

impl Context {
    /// # Safety
    ///
    /// An adopted context is current, and outlives the result.
    pub unsafe fn new(binding: os::Binding) -> Result<Arc<Self>> {
        let previous = binding.is_own().then(|| binding.make_current()).transpose()?;
        let load = |name: &str| binding.load(name);
        // SAFETY: the context is current, and the functions are its own.
        let (gl, calls, os_calls, features, adapter) = unsafe {
            let calls = Calls::load(load);
            check_version(&calls)?;
            let gl = glow::Context::from_loader_function(load);
            let (features, adapter) = (Features::of(&gl)?, identify(&gl, &calls));
            (gl, calls, os::Calls::load(load), features, adapter)
        };
        drop(previous);
        Ok(Arc::new(Self {
            gl,
            calls,
            os_calls,
            features,
            adapter,
            retired: Mutex::default(),
            saved_states: AtomicUsize::new(0),
            exclusive: Mutex::default(),
            holder: Mutex::default(),
            binding,
        }))
    }

    pub fn has(&self, extension: &str) -> bool {
        self.gl.supported_extensions().contains(extension)
    }

    pub fn require(&self, extension: &str) -> Result<()> {
        if self.has(extension) { Ok(()) } else { Err(lacks(extension)) }
    }

    /// Checks that an adopted context is current, or makes our own current once it is free.
    pub fn enter(&self) -> Result<Current<'_>> {
        self.enter_with(|| Ok(lock(&self.exclusive)))
    }

    /// As [`enter`](Self::enter), without waiting for another thread.
    pub fn try_enter(&self) -> Option<Current<'_>> {
        let lock_exclusive = || match self.exclusive.try_lock() {
            Ok(exclusive) => Ok(exclusive),
            Err(TryLockError::Poisoned(exclusive)) => Ok(exclusive.into_inner()),
            Err(TryLockError::WouldBlock) => Err(err!(Timeout, "the context is in use")),
        };
        self.enter_with(lock_exclusive).ok()
    }

    fn enter_with<'a>(
        &'a self,
        lock_exclusive: impl FnOnce() -> Result<MutexGuard<'a, ()>>,
    ) -> Result<Current<'a>> {
        let mut current =
            Current { context: self, previous: None, exclusive: None, _on_one_thread: PhantomData };
        if self.binding.is_current() {
            return Ok(current);
        }
        if !self.binding.is_own() {
            return Err(err!(
                InvalidState,
                "the device's OpenGL context is not current on this thread; make it current, or \
                 make this call on the thread where it is"
            ));
        }
        let this_thread = Some(thread::current().id());
        if *lock(&self.holder) != this_thread {
            current.exclusive = Some(lock_exclusive()?);
            *lock(&self.holder) = this_thread;
        }
        current.previous = Some(self.binding.make_current()?);
        Ok(current)
    }
}

impl Drop for Context {
    fn drop(&mut self) {
        let retired = std::mem::take(&mut *lock(&self.retired));
        if retired.is_empty() {
            return;
        }
        match self.enter() {
            Ok(current) => retired.delete_all(&current),
            Err(error) => {
                tracing::warn!(%error, "OpenGL objects are left until their context is destroyed");
                // The driver may still use the memory behind them.
                std::mem::forget(retired);
            }
        }
    }
}

/// A context that is current on this thread for as long as this lives.
pub(crate) struct Current<'a> {
    context: &'a Context,
    previous: Option<os::Previous>,
    exclusive: Option<MutexGuard<'a, ()>>,
    _on_one_thread: PhantomData<*const ()>,
}

impl Current<'_> {
    /// Fails if a call since the last check did.
    pub fn check(&self, call: &'static str) -> Result<()> {
        self.take_error().map_or(Ok(()), |code| Err(gl_error(call, code)))
    }

    /// Clears the error flags, and gives the first.
    pub fn take_error(&self) -> Option<u32> {
        // SAFETY: the context is current.
        let codes = std::iter::repeat_with(|| unsafe { self.gl.get_error() });
        // A lost context may report itself for ever.
        codes.take(8).take_while(|&code| code != glow::NO_ERROR).reduce(|first, _| first)
    }

    /// Orders what shaders have stored before whatever comes next.
    pub fn memory_barrier(&self) {
        if self.features.has_memory_barrier {
            // SAFETY: the context is current, and has the call.
            unsafe { self.gl.memory_barrier(glow::ALL_BARRIER_BITS) }
        }
    }

    /// Waits on this thread for all work so far.
    pub fn finish(&self) {
        // SAFETY: the context is current.
        unsafe { self.gl.finish() }
    }
}

impl Deref for Current<'_> {
    type Target = Context;

    fn deref(&self) -> &Context {
        self.context
    }
}

impl Drop for Current<'_> {
    fn drop(&mut self) {
        self.previous = None;
        if self.exclusive.is_some() {
            *lock(&self.context.holder) = None;
        }
    }
}
