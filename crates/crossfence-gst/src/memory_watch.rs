//! Tells when a GStreamer memory is freed, without keeping it alive.

#![allow(unsafe_code)]

use std::sync::{Arc, Weak};

use gst::glib::ffi::gpointer;
use gst::glib::translate::IntoGlib;
use gst::glib::{Quark, gstr};
use parking_lot::Mutex;

pub trait Watcher: Send + Sync {
    /// It is called on the thread that frees the memory.
    fn memory_freed(&self);
}

/// What a watched memory carries. One list serves all sinks, so that it can be kept short.
type Watchers = Vec<Weak<dyn Watcher>>;

/// Tells `watcher` when `memory` is freed, if it lives that long.
pub fn watch(memory: &gst::MemoryRef, watcher: &Arc<impl Watcher + 'static>) {
    /// Two sinks may be given the same memory at once.
    static LOCK: Mutex<()> = Mutex::new(());
    let _guard = LOCK.lock();
    let key = Quark::from_static_str(gstr!("crossfence-watchers")).into_glib();
    let object = memory.as_mut_ptr().cast();
    // SAFETY: the memory is alive, so `notify` is not running, and the lock keeps out other callers.
    // Only this function sets data under the key, and that is a box of `Watchers`.
    let watchers = unsafe {
        let mut data = gst::ffi::gst_mini_object_get_qdata(object, key);
        if data.is_null() {
            data = Box::into_raw(Box::<Watchers>::default()).cast();
            gst::ffi::gst_mini_object_set_qdata(object, key, data, Some(notify));
        }
        &mut *data.cast::<Watchers>()
    };
    watchers.retain(|it| it.strong_count() > 0);
    watchers.push(Arc::downgrade(watcher) as Weak<dyn Watcher>);
}

/// # Safety
///
/// `data` is the box that [`watch`] made, and nothing uses it after this.
unsafe extern "C" fn notify(data: gpointer) {
    // SAFETY: the caller's promise.
    let watchers = unsafe { Box::from_raw(data.cast::<Watchers>()) };
    for watcher in watchers.iter().filter_map(Weak::upgrade) {
        watcher.memory_freed();
    }
}
