//! What goes with a lent or registered frame.

use std::ffi::c_void;
use std::time::Duration;

use crossfence::{
    Adapter, CreateOptions, Handle, HandleType, NativeSync, PublishOptions, Result, SyncKind,
};

use crate::border::array;
use crate::constants::{ALPHA_MODES, COLOR_SPACES, xf_alpha_mode, xf_color_space};
use crate::error::err;
use crate::fence::xf_fence;
use crate::handle::xf_os_object;
use crate::native::native_handle;
use crate::versioned::{Versioned, end_of, read_optional};

/// What goes with a frame that `xf_sender_publish` sends.
#[repr(C)]
pub struct xf_publish_options {
    struct_size: usize,
    /// Optional: the frame's time. The default is `xf_now_ns()` at publishing.
    timestamp_ns: *const u64,
    color_space: xf_color_space,
    alpha_mode: xf_alpha_mode,
    /// Up to `XF_MAX_METADATA_LEN` bytes, which are copied.
    metadata: *const c_void,
    metadata_size: usize,
    /// Optional: a Linux sync file that holds the frame back as `fence` does. It stays yours. -1 is
    /// one that has signalled.
    sync_file: *const xf_os_object,
    /// Optional: holds the frame back, and all later ones, until it reaches `fence_value`. If it is
    /// abandoned, the frame is not sent, and receivers count it as missed.
    fence: *const xf_fence,
    fence_value: u64,
}

// SAFETY: it is as the trait asks.
unsafe impl Versioned for xf_publish_options {
    const FIRST_SIZE: usize = end_of!(fence_value);
}

impl xf_publish_options {
    /// `sync_file` is where the result's sync file is kept.
    ///
    /// # Safety
    ///
    /// As for [`read_optional`], and the struct's pointers are as it says during `'a`.
    pub(crate) unsafe fn parse<'a>(
        options: *const Self,
        sync_file: &'a mut Option<Handle>,
    ) -> Result<PublishOptions<'a>> {
        // SAFETY: the caller's promise.
        unsafe {
            let theirs = read_optional(options, "options")?;
            let mut options = PublishOptions::new()
                .color_space(COLOR_SPACES.parse(theirs.color_space)?)
                .alpha_mode(ALPHA_MODES.parse(theirs.alpha_mode)?)
                .metadata(array(theirs.metadata.cast(), theirs.metadata_size, "metadata")?);
            if !theirs.timestamp_ns.is_null() {
                let timestamp_ns = theirs.timestamp_ns.read_unaligned();
                options = options.timestamp(Duration::from_nanos(timestamp_ns));
            }
            if let Some(fence) = theirs.fence.as_ref() {
                options = options.after(fence.host(), theirs.fence_value);
            } else if theirs.fence_value != 0 {
                return Err(err!(InvalidArgument, "`fence` is NULL, and `fence_value` is set"));
            }
            if !theirs.sync_file.is_null() {
                let file = wrap_sync_file(theirs.sync_file.read_unaligned())?;
                options = options.after_sync_file(sync_file.insert(file));
            }
            Ok(options)
        }
    }
}

/// # Safety
///
/// As for [`native_handle`].
unsafe fn wrap_sync_file(file: xf_os_object) -> Result<Handle> {
    // SAFETY: the caller's promise.
    let file = unsafe { native_handle(HandleType::SyncFd, file) }?;
    let sync = NativeSync::new(SyncKind::BinarySemaphore, file);
    Handle::from_native_sync(sync, Adapter::new(""), &CreateOptions::any_adapter())
}
