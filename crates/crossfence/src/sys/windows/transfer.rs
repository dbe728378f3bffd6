//! Handles without a name: by inheritance, or by duplication into a process.
//!
//! Either way the other process comes to have the message's objects, and an *envelope*: an unnamed
//! section with the message and their values. The token is the envelope's value and a secret in it.

use std::os::windows::io::{AsHandle, OwnedHandle};
use std::process::{self, Command};
use std::sync::Mutex;

use windows::Win32::Foundation::{HANDLE_FLAG_INHERIT, HANDLE_FLAGS, SetHandleInformation};

use super::descriptor::Descriptor;
use super::layouts::Envelope;
pub(crate) use super::packed::{PACKS_TIMELINES, pack, prepare_pack, unpack};
use super::parcel::{Pushed, pull};
use super::record::read_message;
use super::section::create_by_win32;
use super::{During, Section, from_bits, nt, own, random, raw, this_process, to_bits};
use crate::ipc::wire::{self, MessageType, Reader, Writer};
use crate::sys::lock::lock;
use crate::types::error::err;
use crate::types::name::Quoted;
use crate::{Access, Handle, Result};

impl Envelope {
    fn seal(&self) -> Result<OwnedHandle> {
        let mut message = Writer::new(MessageType::Answer);
        message.put(self);
        let section = create_by_win32(None, wire::MAX_LEN as u64, &Descriptor::private()?)?;
        let section = Section::adopt(section, wire::MAX_LEN)?;
        section.map(Access::ReadWrite)?.write(0, &message.finish()?.0)?;
        section.duplicate(Access::Read)
    }

    fn read(handle: u32) -> Result<Self> {
        let section = Section::adopt(pull(this_process(), handle)?, wire::MAX_LEN)?;
        // Memory that a peer can write has a name.
        if !nt::path_of(&section)?.is_empty() {
            return Err(err!(InvalidHandle, "the section is not an envelope"));
        }
        let bytes = read_message(&section.map(Access::Read)?, 0)?;
        Reader::new(MessageType::Answer, bytes, Vec::new())?.get()
    }

    fn token(&self, handle: u32) -> String {
        format!("{handle}:{:032x}", self.secret)
    }
}

impl Handle {
    /// Duplicates the handle into a running process, and gives the token that it passes to
    /// [`inherit`](Self::inherit). Windows only.
    ///
    /// `process`, such as a [`Child`](std::process::Child), needs `PROCESS_DUP_HANDLE` and no other
    /// right. The duplicate is that process's from now on, whether or not it takes it, and whether
    /// or not this one ends.
    pub fn duplicate_into(&self, process: impl AsHandle) -> Result<String> {
        let (bytes, objects) = self.to_message()?.finish()?;
        let mut pushed = Pushed::new(process.as_handle());
        let handles = objects.iter().map(|object| pushed.push(object)).collect::<Result<_>>()?;
        let envelope = Envelope { secret: random(), testator: 0, handles, bytes };
        let token = envelope.token(pushed.push(envelope.seal()?)?);
        pushed.hand_over();
        Ok(token)
    }
}

/// What a child inherits, if it starts while this lives.
pub(crate) type Estate = Vec<OwnedHandle>;

/// Makes the message inheritable, and gives the token that finds it. A `Command` passes every
/// inheritable handle on, so there is nothing to tell it.
pub(crate) fn bequeath(message: Writer, _: &mut Command) -> Result<(String, Estate)> {
    let (bytes, mut objects) = message.finish()?;
    let handles = objects.iter().map(|object| to_bits(raw(object))).collect();
    let envelope = Envelope { secret: random(), testator: process::id(), handles, bytes };
    let sealed = envelope.seal()?;
    let token = envelope.token(to_bits(raw(&sealed)));
    objects.push(sealed);
    objects.iter().try_for_each(|object| let_inherit(object, true))?;
    Ok((token, objects))
}

pub(crate) fn inherit(token: &str) -> Result<Reader> {
    // Only one caller may find the envelope open.
    static TAKING: Mutex<()> = Mutex::new(());
    let _alone = lock(&TAKING);
    let find = || {
        let handle = token.split_once(':')?.0.parse().ok()?;
        let envelope = Envelope::read(handle).ok()?;
        let is_meant = envelope.token(handle) == token && envelope.testator != process::id();
        is_meant.then_some((handle, envelope))
    };
    let (handle, Envelope { handles, bytes, .. }) = find().ok_or_else(|| {
        err!(InvalidHandle, "this process holds no inherited handle {}", Quoted(token))
    })?;
    // SAFETY: the envelope with this secret was put here together with the handles that it lists,
    // and nothing in this process knows of them. Closing it makes this the only time.
    let take = |handle| unsafe { own(from_bits(handle)) };
    drop(take(handle));
    let objects: Vec<_> = handles.into_iter().map(take).collect();
    objects.iter().try_for_each(|object| let_inherit(object, false))?;
    Reader::new(MessageType::Handle, bytes, objects)
}

pub(super) fn let_inherit(object: &OwnedHandle, inheritable: bool) -> Result<()> {
    let flags = if inheritable { HANDLE_FLAG_INHERIT } else { HANDLE_FLAGS(0) };
    // SAFETY: the handle is open.
    unsafe { SetHandleInformation(raw(object), HANDLE_FLAG_INHERIT.0, flags) }
        .during("SetHandleInformation")
}
