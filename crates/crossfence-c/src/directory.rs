//! Listing, following and inspecting names.

use std::ffi::{CString, c_char};
use std::mem::MaybeUninit;

use crossfence::{Change, Description, Directory, DirectoryWatch, Entry, Result};

use crate::border::{c_string, destroy, duration, give, make, non_null, text};
use crate::constants::{ACCESSES, KINDS, MODES, SHARINGS, xf_access, xf_kind, xf_mode, xf_sharing};
use crate::desc::{Details, xf_adapter, xf_desc};
use crate::error::{err, guard, xf_result};
use crate::versioned::{Output, Versioned, end_of};

/// A pool of names: one of `XF_NAMESPACE_*`.
pub type xf_namespace = u32;
/// The user's session, where a name with no prefix lies.
pub const XF_NAMESPACE_LOCAL: xf_namespace = 0;
/// The machine.
pub const XF_NAMESPACE_GLOBAL: xf_namespace = 1;

/// What happened to a name: one of `XF_CHANGE_*`.
pub type xf_change = u32;
/// It has appeared.
pub const XF_CHANGE_ADDED: xf_change = 1;
/// Its description is another, as when a stream changes size.
pub const XF_CHANGE_CHANGED: xf_change = 2;
/// It has gone.
pub const XF_CHANGE_REMOVED: xf_change = 3;

/// The named objects of a namespace at one moment, sorted by name.
pub struct xf_listing(Vec<Listed>);

/// The changes in a namespace.
pub struct xf_directory_watch {
    changes: DirectoryWatch,
    /// What the last `xf_entry` points into.
    last: Option<Listed>,
}

/// One named object.
#[repr(C)]
pub struct xf_entry {
    struct_size: usize,
    /// As the calls that open it take it.
    name: *const c_char,
    /// The user who created it.
    owner: *const c_char,
    kind: xf_kind,
    sharing: xf_sharing,
}

// SAFETY: it is as the trait asks.
unsafe impl Versioned for xf_entry {
    const FIRST_SIZE: usize = end_of!(sharing);
}

/// What the holders of a name say of it. The fields from `mode` on are a stream's, or else zero.
#[repr(C)]
pub struct xf_inspection {
    struct_size: usize,
    kind: xf_kind,
    /// The most that this user may do with it.
    access: xf_access,
    mode: xf_mode,
    /// The receivers that are attached.
    receivers: u32,
    /// The frames published so far.
    frames: u64,
    /// Frames a second of late, or 0 before the second frame.
    frame_rate: f64,
}

// SAFETY: it is as the trait asks.
unsafe impl Versioned for xf_inspection {
    const FIRST_SIZE: usize = end_of!(frame_rate);
}

struct Listed {
    name: CString,
    owner: CString,
    description: Description,
}

impl Listed {
    fn new(Entry { name, owner, description, .. }: Entry) -> Self {
        Self { name: c_string(&name.to_string()), owner: c_string(&owner), description }
    }

    fn fill(&self, entry: Output<xf_entry>, details: Details) {
        details.fill(&self.description);
        entry.fill(xf_entry {
            struct_size: 0,
            name: self.name.as_ptr(),
            owner: self.owner.as_ptr(),
            kind: KINDS.code(self.description.kind),
            sharing: SHARINGS.code(self.description.sharing),
        });
    }
}

fn directory(scope: xf_namespace) -> Result<Directory> {
    match scope {
        XF_NAMESPACE_LOCAL => Ok(Directory::local()),
        XF_NAMESPACE_GLOBAL => Ok(Directory::global()),
        _ => Err(err!(InvalidArgument, "{scope} is no valid XF_NAMESPACE_* here")),
    }
}

/// Lists the objects that exist now. No holder is asked, so none can stall it.
#[unsafe(no_mangle)]
pub extern "C" fn xf_directory_list(
    scope: xf_namespace,
    listing: Option<&mut MaybeUninit<*mut xf_listing>>,
) -> xf_result {
    make(listing, "listing", || {
        Ok(xf_listing(directory(scope)?.list()?.into_iter().map(Listed::new).collect()))
    })
}

/// The number of entries. NULL has none.
#[unsafe(no_mangle)]
pub extern "C" fn xf_listing_count(listing: Option<&xf_listing>) -> usize {
    listing.map_or(0, |listing| listing.0.len())
}

/// Fills `entry`, whose strings last as long as the listing, and `desc` and `adapter`, both
/// optional. Past the last it gives `XF_ERROR_NOT_FOUND`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xf_listing_get_entry(
    listing: Option<&xf_listing>,
    index: usize,
    entry: *mut xf_entry,
    desc: *mut xf_desc,
    adapter: *mut xf_adapter,
) -> xf_result {
    guard(|| {
        let entries = &non_null(listing, "listing")?.0;
        // SAFETY: the header's contract.
        let (entry, details) =
            unsafe { (Output::new(entry, "entry")?, Details::new(desc, adapter)?) };
        let past_the_last = || err!(NotFound, "the listing has no entry {index}");
        entries.get(index).ok_or_else(past_the_last)?.fill(entry, details);
        Ok(())
    })
}

/// Ends a listing.
#[unsafe(no_mangle)]
pub extern "C" fn xf_listing_destroy(listing: Option<Box<xf_listing>>) {
    destroy(listing);
}

/// Asks the holders of `name` about it, and fills `inspection`, `desc` and `adapter`, all optional.
/// A stream does not count this as a receiver.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xf_directory_inspect(
    name: *const c_char,
    inspection: *mut xf_inspection,
    desc: *mut xf_desc,
    adapter: *mut xf_adapter,
) -> xf_result {
    guard(|| {
        // SAFETY: the header's contract.
        let (name, inspection, details) = unsafe {
            let name = text(name, "name")?;
            (name, Output::optional(inspection, "inspection")?, Details::new(desc, adapter)?)
        };
        let found = Directory::inspect(name)?;
        let stream = found.stream.as_ref();
        details.fill(&found.description);
        inspection.fill(xf_inspection {
            struct_size: 0,
            kind: KINDS.code(found.description.kind),
            access: ACCESSES.code(found.access),
            mode: stream.map_or(0, |it| MODES.code(it.mode)),
            receivers: stream.map_or(0, |it| it.receivers),
            frames: stream.map_or(0, |it| it.frames),
            frame_rate: stream.map_or(0.0, |it| it.frame_rate()),
        });
        Ok(())
    })
}

/// Follows a namespace, by comparing up to ten listings a second. The objects that exist now come
/// first, as added.
#[unsafe(no_mangle)]
pub extern "C" fn xf_directory_watch_create(
    scope: xf_namespace,
    watch: Option<&mut MaybeUninit<*mut xf_directory_watch>>,
) -> xf_result {
    make(watch, "watch", || {
        Ok(xf_directory_watch { changes: directory(scope)?.watch(), last: None })
    })
}

/// Waits for the next `change`. Fills `entry`, whose strings last until the next call on the watch,
/// and `desc` and `adapter`, both optional.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xf_directory_watch_next(
    watch: Option<&mut xf_directory_watch>,
    timeout_ns: u64,
    change: Option<&mut MaybeUninit<xf_change>>,
    entry: *mut xf_entry,
    desc: *mut xf_desc,
    adapter: *mut xf_adapter,
) -> xf_result {
    give(change, "change", || {
        let watch = non_null(watch, "watch")?;
        // SAFETY: the header's contract.
        let (entry, details) =
            unsafe { (Output::new(entry, "entry")?, Details::new(desc, adapter)?) };
        let (change, changed) = match watch.changes.next(duration(timeout_ns))? {
            Change::Added(it) => (XF_CHANGE_ADDED, it),
            Change::Changed(it) => (XF_CHANGE_CHANGED, it),
            Change::Removed(it) => (XF_CHANGE_REMOVED, it),
            other => return Err(err!(Unsupported, "no XF_CHANGE_* stands for {other:?}")),
        };
        watch.last.insert(Listed::new(changed)).fill(entry, details);
        Ok(change)
    })
}

/// Ends a watch.
#[unsafe(no_mangle)]
pub extern "C" fn xf_directory_watch_destroy(watch: Option<Box<xf_directory_watch>>) {
    destroy(watch);
}
