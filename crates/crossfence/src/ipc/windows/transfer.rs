//! Messages that travel without a name: by inheritance, or by duplication into a process.
//!
//! Either way the other process comes to have the message's objects, and a *transfer section*: an
//! unnamed section with the message and their values. The token is the value of the section's handle,
//! and a secret that the section holds.

use std::os::windows::io::{BorrowedHandle, OwnedHandle};
use std::process::{self, Command};
use std::sync::Mutex;

use super::messages::TransferSection;
pub(crate) use super::packed::{PACKS_DRIVER_HANDLES, pack, prepare_pack, unpack};
use super::record::read_message;
use crate::ipc::wire::{self, MessageType, Reader, Writer};
use crate::sys::Section;
use crate::sys::lock::lock;
use crate::sys::windows::descriptor::Descriptor;
use crate::sys::windows::peer_process::{Pushed, pull};
use crate::sys::windows::section::create_by_win32;
use crate::sys::windows::{
    from_bits, nt, own, random, raw, set_inheritable, this_process, to_bits,
};
use crate::types::error::err;
use crate::types::name::Quoted;
use crate::{Access, Result};

impl TransferSection {
    fn create(&self) -> Result<OwnedHandle> {
        let mut message = Writer::new(MessageType::Answer);
        message.put(self);
        let section = create_by_win32(None, wire::MAX_LEN as u64, &Descriptor::private()?)?;
        let section = Section::adopt(section, wire::MAX_LEN)?;
        section.map(Access::ReadWrite)?.write(0, &message.finish()?.0)?;
        section.duplicate(Access::Read)
    }

    fn read(handle: u32) -> Result<Self> {
        let section = Section::adopt(pull(this_process(), handle)?, wire::MAX_LEN)?;
        // A transfer section has no name. A named section is shared memory, in which a peer could
        // have forged a transfer.
        if !nt::path_of(&section)?.is_empty() {
            return Err(err!(InvalidHandle, "the section is not a transfer section"));
        }
        let bytes = read_message(&section.map(Access::Read)?, 0)?;
        Reader::new(MessageType::Answer, bytes, Vec::new())?.get()
    }

    fn token(&self, handle: u32) -> String {
        format!("{handle}:{:032x}", self.secret)
    }
}

/// Duplicates the message into a running process, and gives the token that finds it there.
pub(crate) fn duplicate_into(message: Writer, process: BorrowedHandle<'_>) -> Result<String> {
    let (bytes, objects) = message.finish()?;
    let mut pushed = Pushed::new(process);
    let handles = objects.iter().map(|object| pushed.push(object)).collect::<Result<_>>()?;
    let transfer = TransferSection { secret: random(), parent_pid: 0, handles, bytes };
    let token = transfer.token(pushed.push(transfer.create()?)?);
    pushed.hand_over();
    Ok(token)
}

/// What a child inherits, if it starts while this lives.
pub(crate) type InheritedObjects = Vec<OwnedHandle>;

/// Makes the message inheritable, and gives the token that finds it. A `Command` passes every
/// inheritable handle on, so there is nothing to tell it.
pub(crate) fn let_inherit(message: Writer, _: &mut Command) -> Result<(String, InheritedObjects)> {
    let (bytes, mut objects) = message.finish()?;
    let handles = objects.iter().map(|object| to_bits(raw(object))).collect();
    let transfer = TransferSection { secret: random(), parent_pid: process::id(), handles, bytes };
    let section = transfer.create()?;
    let token = transfer.token(to_bits(raw(&section)));
    objects.push(section);
    objects.iter().try_for_each(|object| set_inheritable(object, true))?;
    Ok((token, objects))
}

pub(crate) fn inherit(token: &str) -> Result<Reader> {
    // Only one caller may find the section open.
    static TAKING: Mutex<()> = Mutex::new(());
    let _alone = lock(&TAKING);
    let find = || {
        let handle = token.split_once(':')?.0.parse().ok()?;
        let transfer = TransferSection::read(handle).ok()?;
        let is_meant = transfer.token(handle) == token && transfer.parent_pid != process::id();
        is_meant.then_some((handle, transfer))
    };
    let (handle, TransferSection { handles, bytes, .. }) = find().ok_or_else(|| {
        err!(InvalidHandle, "this process holds no inherited handle {}", Quoted(token))
    })?;
    // SAFETY: the section with this secret was put here together with the handles that it lists,
    // and nothing in this process knows of them. Closing it makes this the only time.
    #[allow(unsafe_code)]
    let take = |handle| unsafe { own(from_bits(handle)) };
    drop(take(handle));
    let objects: Vec<_> = handles.into_iter().map(take).collect();
    objects.iter().try_for_each(|object| set_inheritable(object, false))?;
    Reader::new(MessageType::Handle, bytes, objects)
}
