//! The program or shared library that this code is in.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// Keeps the module that this code is in loaded for good. A host may unload a plugin or a Vulkan
/// layer, and the background thread outlives every object.
#[inline]
pub fn stay_loaded() {
    // No lock: one would be held while the loader's is taken.
    static IS_PINNED: AtomicBool = AtomicBool::new(false);
    if !IS_PINNED.load(Relaxed) {
        super::os::pin_module((&raw const IS_PINNED).cast());
        IS_PINNED.store(true, Relaxed);
    }
}
