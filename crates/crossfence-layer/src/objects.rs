//! Whose payload each fence or semaphore has at the moment: the driver's, or the layer's.

use std::collections::HashMap;
use std::hash::Hash;
use std::mem;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex};

use ash::prelude::VkResult;
use ash::vk;

use crate::lock;
use crate::payload::{INVALID_USAGE, Payload};
use crate::sys::Shareable;

/// A payload of the layer's, or `None` for whatever the driver's own object holds.
pub type SharedPayload = Option<Arc<Payload>>;

#[derive(Clone, Default)]
pub struct Object {
    pub is_timeline: bool,
    pub permanent: SharedPayload,
    pub temporary: Option<SharedPayload>,
    /// For a fence that the driver will signal: set once nothing but the driver holds that back.
    pub due: Option<Arc<AtomicBool>>,
}

impl Object {
    pub fn payload(self) -> SharedPayload {
        self.temporary.unwrap_or(self.permanent)
    }
}

#[derive(Default)]
pub struct Objects<H>(Mutex<HashMap<H, Object>>);

impl<H: Copy + Eq + Hash> Objects<H> {
    pub fn insert(&self, handle: H, is_timeline: bool, permanent: SharedPayload) {
        lock(&self.0).insert(handle, Object { is_timeline, permanent, ..Object::default() });
    }

    pub fn remove(&self, handle: H) {
        let _dropped_unlocked = lock(&self.0).remove(&handle);
    }

    pub fn get(&self, handle: H) -> Object {
        lock(&self.0).get(&handle).cloned().unwrap_or_default()
    }

    pub fn payload(&self, handle: H) -> SharedPayload {
        self.get(handle).payload()
    }

    /// What `change` gives back is dropped without the lock.
    fn update<T>(&self, handle: H, change: impl FnOnce(&mut Object) -> T) -> Option<T> {
        lock(&self.0).get_mut(&handle).map(change)
    }

    pub fn replace(&self, handle: H, source: SharedPayload, is_temporary: bool) {
        self.update(handle, |object| {
            let mut new = Object { is_timeline: object.is_timeline, ..Object::default() };
            match is_temporary {
                true => (new.permanent, new.temporary) = (object.permanent.take(), Some(source)),
                false => new.permanent = source,
            }
            mem::replace(object, new)
        });
    }

    /// Ends a temporary import.
    pub fn restore(&self, handle: H) {
        self.update(handle, |object| (object.temporary.take(), object.due.take()));
    }

    pub fn set_due(&self, handle: H, due: Arc<AtomicBool>) {
        self.update(handle, |object| object.due = Some(due));
    }

    /// Imports a payload: the layer's if `open` is given, or else the driver's, by `pass_down`.
    pub fn import(
        &self,
        handle: H,
        is_temporary: bool,
        open: Option<impl FnOnce() -> VkResult<Arc<Payload>>>,
        pass_down: impl FnOnce() -> VkResult<()>,
    ) -> VkResult<()> {
        let source = match open {
            Some(_) if is_temporary && self.get(handle).is_timeline => {
                return Err(vk::Result::ERROR_INVALID_EXTERNAL_HANDLE);
            }
            Some(open) => Some(open()?),
            None => pass_down().map(|()| None)?,
        };
        self.replace(handle, source, is_temporary);
        Ok(())
    }

    /// Exports the present payload: by `export` if the handle type is the layer's, else by
    /// `pass_down`. The two sides cannot export each other's.
    pub fn export(
        &self,
        handle: H,
        export: Option<impl FnOnce(&Shareable) -> VkResult<()>>,
        pass_down: impl FnOnce() -> VkResult<()>,
    ) -> VkResult<()> {
        match (self.payload(handle), export) {
            (Some(payload), Some(export)) => export(&payload.shareable),
            (None, None) => pass_down(),
            _ => Err(INVALID_USAGE),
        }
    }
}
