//! A notifier as on Linux, over a model of the futex.

use loom::sync::{Condvar, Mutex};

use crate::Result;
use crate::atomic::{AtomicU32, Ordering::Relaxed};
use crate::notifier_word::{self, LISTENER, SLEEPER};
use crate::time::Deadline;

#[derive(Default)]
pub struct Notifier {
    pub word: AtomicU32,
    /// The kernel's lock, and the count of shutdowns of the wake socket.
    kernel: Mutex<u32>,
    woken: Condvar,
}

impl Notifier {
    pub fn notify(&self) {
        notifier_word::notify(&self.word, |waiting| self.wake(waiting));
    }

    pub fn wake_local(&self) {
        notifier_word::wake_local(&self.word, |waiting| self.wake(waiting));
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
        Ok(notifier_word::set_flag(&self.word, SLEEPER))
    }

    pub fn sleep(&self, prepared: u32, _: Deadline) {
        let kernel = self.kernel.lock().unwrap();
        if self.word.load(Relaxed) == prepared {
            drop(self.woken.wait(kernel));
        }
    }
}
