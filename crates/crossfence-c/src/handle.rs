//! Handles, and the ways in which they travel.

use std::ffi::c_char;
use std::mem::MaybeUninit;

use crossfence::{Access, Handle};

use crate::border::{c_array, destroy, duration, give, make, non_null, text};
use crate::constants::{
    ACCESSES, HANDLE_TYPES, KINDS, SHARINGS, XF_HANDLE_TYPE_NONE, xf_access, xf_handle_type,
    xf_kind, xf_sharing,
};
use crate::desc::{Details, xf_adapter, xf_desc};
use crate::error::{guard, xf_result};
use crate::os;
use crate::versioned::{Output, Versioned, end_of};

/// The bytes of a token, with its NUL.
pub const XF_TOKEN_SIZE: usize = 128;

/// `cbindgen.toml` declares it, as cbindgen would make it a `ptrdiff_t`.
pub type xf_os_object = isize;

/// A shared object apart from any device. Importing borrows it, so it imports any number of times.
/// While a handle to a named object lives, so does the name.
///
/// To give one to another process, use `xf_handle_send` on Linux, `xf_handle_duplicate_into` on
/// Windows, or `xf_handle_pack` and a transport of your own.
pub struct xf_handle(pub(crate) Handle);

/// What a handle is.
#[repr(C)]
pub struct xf_handle_info {
    struct_size: usize,
    kind: xf_kind,
    sharing: xf_sharing,
    access: xf_access,
    handle_type: xf_handle_type,
}

// SAFETY: it is as the trait asks.
unsafe impl Versioned for xf_handle_info {
    const FIRST_SIZE: usize = end_of!(handle_type);
}

/// Opens an object by name, with no more than `access` and than this user has. A process that only
/// waits for a fence should ask for `XF_ACCESS_READ`, so as not to count as a possible signaller.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xf_handle_open(
    name: *const c_char,
    access: xf_access,
    handle: Option<&mut MaybeUninit<*mut xf_handle>>,
) -> xf_result {
    make(handle, "handle", || {
        // SAFETY: the header's contract.
        let name = unsafe { text(name, "name") }?;
        Ok(xf_handle(match ACCESSES.parse(access)? {
            Access::Read => Handle::open_read_only(name)?,
            Access::ReadWrite => Handle::open(name)?,
        }))
    })
}

/// Fills `info`, `desc` and the `adapter` that made the object, all optional. It needs no device.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xf_handle_describe(
    handle: Option<&xf_handle>,
    info: *mut xf_handle_info,
    desc: *mut xf_desc,
    adapter: *mut xf_adapter,
) -> xf_result {
    guard(|| {
        let handle = &non_null(handle, "handle")?.0;
        // SAFETY: the header's contract.
        let (info, details) =
            unsafe { (Output::optional(info, "info")?, Details::new(desc, adapter)?) };
        let description = handle.description();
        details.fill(&description);
        info.fill(xf_handle_info {
            struct_size: 0,
            kind: KINDS.code(description.kind),
            sharing: SHARINGS.code(description.sharing),
            access: ACCESSES.code(handle.access()),
            handle_type: description
                .handle_type
                .map_or(XF_HANDLE_TYPE_NONE, |it| HANDLE_TYPES.code(it)),
        });
        Ok(())
    })
}

/// Makes a handle to the same object that the system holds to reading. It keeps no name alive.
#[unsafe(no_mangle)]
pub extern "C" fn xf_handle_to_read_only(
    handle: Option<&xf_handle>,
    read_only: Option<&mut MaybeUninit<*mut xf_handle>>,
) -> xf_result {
    make(read_only, "read_only", || non_null(handle, "handle")?.0.to_read_only().map(xf_handle))
}

/// Gives the whole object as one descriptor or NT handle, for you to pass on and to close. It is
/// not inheritable, keeps the object alive but not its name, and is not a fence's signaller.
///
/// On Windows a fence is packed without the driver's timeline, and a texture or buffer in the
/// driver's memory gives `XF_ERROR_UNSUPPORTED`.
#[unsafe(no_mangle)]
pub extern "C" fn xf_handle_pack(
    handle: Option<&xf_handle>,
    packed: Option<&mut MaybeUninit<xf_os_object>>,
) -> xf_result {
    give(packed, "packed", || non_null(handle, "handle")?.0.pack().map(os::into_raw))
}

/// Opens what `xf_handle_pack` made, any number of times. `packed` stays yours.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xf_handle_unpack(
    packed: xf_os_object,
    handle: Option<&mut MaybeUninit<*mut xf_handle>>,
) -> xf_result {
    // SAFETY: the header's contract.
    make(handle, "handle", || Handle::unpack(unsafe { os::borrow(packed) }?).map(xf_handle))
}

/// Sends a duplicate over a connected Unix socket of any type. Linux only.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xf_handle_send(
    handle: Option<&xf_handle>,
    socket: xf_os_object,
    timeout_ns: u64,
) -> xf_result {
    guard(|| {
        // SAFETY: the header's contract.
        os::send(
            &non_null(handle, "handle")?.0,
            unsafe { os::borrow(socket) }?,
            duration(timeout_ns),
        )
    })
}

/// Receives what `xf_handle_send` sent, and nothing that follows it. Linux only.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xf_handle_receive(
    socket: xf_os_object,
    timeout_ns: u64,
    handle: Option<&mut MaybeUninit<*mut xf_handle>>,
) -> xf_result {
    make(handle, "handle", || {
        // SAFETY: the header's contract.
        os::receive(unsafe { os::borrow(socket) }?, duration(timeout_ns)).map(xf_handle)
    })
}

/// Duplicates the handle into `process`, for which it needs only `PROCESS_DUP_HANDLE`, and writes
/// the string that that process gives to `xf_handle_inherit`. Windows only.
///
/// `token` has room for `XF_TOKEN_SIZE` bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xf_handle_duplicate_into(
    handle: Option<&xf_handle>,
    process: xf_os_object,
    token: *mut c_char,
) -> xf_result {
    // SAFETY: the header's contract.
    let token = unsafe { token.cast::<MaybeUninit<[c_char; XF_TOKEN_SIZE]>>().as_mut() };
    give(token, "token", || {
        // SAFETY: the header's contract.
        Ok(c_array(&os::duplicate_into(&non_null(handle, "handle")?.0, unsafe {
            os::borrow(process)
        }?)?))
    })
}

/// Takes a handle that was duplicated into this process, or that a Rust parent bequeathed to it.
/// It works once.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xf_handle_inherit(
    token: *const c_char,
    handle: Option<&mut MaybeUninit<*mut xf_handle>>,
) -> xf_result {
    // SAFETY: the header's contract.
    make(handle, "handle", || Handle::inherit(unsafe { text(token, "token") }?).map(xf_handle))
}

/// Ends a handle. What was imported from it goes on working.
#[unsafe(no_mangle)]
pub extern "C" fn xf_handle_destroy(handle: Option<Box<xf_handle>>) {
    destroy(handle);
}
