//! Semaphores that count to one. Those with a name are made by [`Path`](super::nt::Path).

use std::os::windows::io::{AsHandle, OwnedHandle};

use windows::Win32::System::Threading::{
    CreateSemaphoreW, ReleaseSemaphore, SEMAPHORE_MODIFY_STATE,
};

use super::{During, own, raw};
use crate::Result;

/// The right to release a semaphore.
pub(crate) const RELEASE: u32 = SEMAPHORE_MODIFY_STATE.0;

/// An unnamed semaphore that the first wait takes.
pub(crate) fn create_released() -> Result<OwnedHandle> {
    // SAFETY: the call makes a handle.
    unsafe { Ok(own(CreateSemaphoreW(None, 1, 1, None).during("CreateSemaphoreW")?)) }
}

pub(crate) fn release(semaphore: impl AsHandle) {
    // SAFETY: the handle is open. The call fails if a release is already waiting, which will do.
    _ = unsafe { ReleaseSemaphore(raw(&semaphore), 1, None) };
}
