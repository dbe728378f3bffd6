//! How objects are shared, and with whom.

use std::ffi::c_char;

use crossfence::{CreateOptions, Grant, Result, Route, Sharing};

use crate::border::text;
use crate::constants::{
    ACCESSES, HANDLE_TYPES, ROUTES, SHARINGS, xf_access, xf_handle_type, xf_route, xf_sharing,
};
use crate::error::err;
use crate::versioned::{Versioned, end_of, read_array, read_optional};

/// Whom a grant is for: one of `XF_GRANTEE_*`.
pub type xf_grantee = u32;
/// One user.
pub const XF_GRANTEE_USER: xf_grantee = 1;
/// The members of a group.
pub const XF_GRANTEE_GROUP: xf_grantee = 2;
/// Every user of the machine.
pub const XF_GRANTEE_EVERYONE: xf_grantee = 3;

/// Lets someone other than the creating user open a name. On Linux each user has a `Local\` of
/// their own, so a grant is of use on a `Global\` name.
#[repr(C)]
pub struct xf_grant {
    struct_size: usize,
    grantee: xf_grantee,
    /// A reader gets no handle of the driver's, which cannot be made read-only.
    access: xf_access,
    /// The name or id of the user or group. NULL for everyone.
    name: *const c_char,
}

// SAFETY: it is as the trait asks.
unsafe impl Versioned for xf_grant {
    const FIRST_SIZE: usize = end_of!(name);
}

impl xf_grant {
    /// # Safety
    ///
    /// As for [`read_array`], and each name is null or a string.
    pub(crate) unsafe fn parse(grants: *const Self, count: u32) -> Result<Vec<Grant>> {
        let parse = |Self { grantee, access, name, .. }| {
            let access = ACCESSES.parse(access)?;
            // SAFETY: the caller's promise.
            let named = || unsafe { text(name, "a grant's name") };
            match grantee {
                XF_GRANTEE_USER => Ok(Grant::user(named()?, access)),
                XF_GRANTEE_GROUP => Ok(Grant::group(named()?, access)),
                XF_GRANTEE_EVERYONE if name.is_null() => Ok(Grant::everyone(access)),
                XF_GRANTEE_EVERYONE => {
                    Err(err!(InvalidArgument, "a grant to everyone has no name"))
                }
                _ => Err(err!(InvalidArgument, "{grantee} is no valid XF_GRANTEE_* here")),
            }
        };
        // SAFETY: the caller's promise.
        unsafe { read_array(grants, count as usize, "grants") }?.into_iter().map(parse).collect()
    }
}

/// How a fence, texture or buffer is shared. All of it is fixed at creation.
#[repr(C)]
pub struct xf_create_options {
    struct_size: usize,
    /// Optional. At most 260 UTF-16 units, with no backslash but in a leading `Local\` or `Global\`.
    name: *const c_char,
    sharing: xf_sharing,
    /// Creation fails if this route cannot be had.
    route: xf_route,
    /// Demands the native route with this type of handle.
    handle_type: xf_handle_type,
    grant_count: u32,
    grants: *const xf_grant,
}

// SAFETY: it is as the trait asks.
unsafe impl Versioned for xf_create_options {
    const FIRST_SIZE: usize = end_of!(grants);
}

impl xf_create_options {
    /// # Safety
    ///
    /// As for [`read_optional`], and the struct's pointers are as it says.
    pub(crate) unsafe fn parse(options: *const Self) -> Result<CreateOptions> {
        // SAFETY: the caller's promise.
        unsafe { Self::parse_with_default(options, Sharing::SameAdapter) }
    }

    /// As [`parse`](Self::parse), where a `sharing` of zero stands for `default`.
    ///
    /// # Safety
    ///
    /// As for [`parse`](Self::parse).
    pub(crate) unsafe fn parse_with_default(
        options: *const Self,
        default: Sharing,
    ) -> Result<CreateOptions> {
        // SAFETY: the caller's promise.
        let theirs = unsafe { read_optional(options, "options") }?;
        let sharing = SHARINGS.parse_optional(theirs.sharing)?.unwrap_or(default);
        let mut options = CreateOptions::new(sharing);
        if !theirs.name.is_null() {
            // SAFETY: the caller's promise.
            options = options.name(unsafe { text(theirs.name, "name") }?);
        }
        let route = ROUTES.parse_optional(theirs.route)?;
        options = match (HANDLE_TYPES.parse_optional(theirs.handle_type)?, route) {
            (Some(handle_type), None | Some(Route::Native)) => options.handle_type(handle_type),
            (Some(handle_type), _) => {
                return Err(err!(InvalidArgument, "{handle_type} takes the native route only"));
            }
            (None, Some(route)) => options.route(route),
            (None, None) => options,
        };
        // SAFETY: the caller's promise.
        let grants = unsafe { xf_grant::parse(theirs.grants, theirs.grant_count) }?;
        Ok(grants.into_iter().fold(options, CreateOptions::allow))
    }
}
