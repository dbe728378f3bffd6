use std::os::windows::io::{AsHandle, BorrowedHandle, OwnedHandle};

use windows::Win32::System::Threading::{CreateEventW, SetEvent};

use super::{During, own, raw};
use crate::Result;

/// A manual-reset event.
pub(crate) struct Event(pub(crate) OwnedHandle);

impl Event {
    pub fn new() -> Result<Self> {
        // SAFETY: the call makes a handle.
        unsafe { Ok(Self(own(CreateEventW(None, true, false, None).during("CreateEventW")?))) }
    }

    pub fn set(&self) {
        // SAFETY: the handle is open.
        _ = unsafe { SetEvent(raw(&self.0)) };
    }

    pub fn object(&self) -> BorrowedHandle<'_> {
        self.0.as_handle()
    }
}
