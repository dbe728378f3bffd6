//! A bell as on Linux, over a model of the futex.

use loom::sync::{Condvar, Mutex};

use crate::Result;
use crate::atomic::{AtomicU32, Ordering::Relaxed};
use crate::bell_word::{self, LISTENER, SLEEPER};
use crate::time::Deadline;

#[derive(Default)]
pub struct Notifier {
    pub word: AtomicU32,
    /// The kernel's lock, and the count of rings of the doorbell.
    kernel: Mutex<u32>,
    woken: Condvar,
}

impl Notifier {
    pub fn notify(&self) {
        bell_word::ring(&self.word, |waiting| self.wake(waiting));
    }

    pub fn wake_local(&self) {
        bell_word::wake_local(&self.word, |waiting| self.wake(waiting));
    }

    fn wake(&self, waiting: u32) {
        if waiting & SLEEPER != 0 {
            let _kernel = self.kernel.lock().unwrap();
            self.woken.notify_all();
        }
        if waiting & LISTENER != 0 {
            *self.kernel.lock().unwrap() += 1;
        }
    }

    pub fn callbacks(&self) -> u32 {
        *self.kernel.lock().unwrap()
    }

    pub fn prepare_sleep(&self) -> Result<u32> {
        Ok(bell_word::raise(&self.word, SLEEPER))
    }

    pub fn sleep(&self, ticket: u32, _: Deadline) {
        let kernel = self.kernel.lock().unwrap();
        if self.word.load(Relaxed) == ticket {
            drop(self.woken.wait(kernel));
        }
    }
}
