//! NT handles, KMT values and names, on their way to and from the driver.

use std::os::windows::io::{AsRawHandle, FromRawHandle, OwnedHandle};

use crossfence::internal::backend::{ExportAttributes, ExportRequest};
use crossfence::{
    Adapter, Api, CreateOptions, Error, Handle, HandleType, NativeAllocation, NativeHandle,
    NativeMemory, NativeSync, ResourceDesc, Result, SyncKind,
};
use windows::Win32::Foundation::HANDLE;
use windows::Win32::Graphics::Dxgi::{IDXGIResource, IDXGIResource1};
use windows::Win32::Security::SECURITY_ATTRIBUTES;
use windows::core::{HSTRING, Interface, PCWSTR};

use crate::error::{During, err, reworded};

/// `DXGI_SHARED_RESOURCE_READ | DXGI_SHARED_RESOURCE_WRITE`.
pub(crate) const READ_AND_WRITE: u32 = 0x8000_0001;

/// A handle as the driver takes it. Each form has a call of its own.
pub(crate) enum DriverHandle {
    Nt(HANDLE),
    Kmt(HANDLE),
    Name(HSTRING),
}

impl DriverHandle {
    /// An NT handle is valid while `handle` lives.
    pub fn of(handle: &NativeHandle) -> Result<Self> {
        let handle_type = handle.handle_type();
        match (handle.object().map(|it| it.as_raw_handle()), handle.kmt_value(), handle.name()) {
            (Some(value), ..) if value as usize & 0xC000_0000 != 0 => Err(err!(
                InvalidHandle,
                "{value:?} is a KMT value, and {handle_type} is an NT handle; use NativeHandle::kmt"
            )),
            (Some(value), ..) => Ok(Self::Nt(HANDLE(value))),
            (_, Some(value), _) => Ok(Self::Kmt(HANDLE(value as i32 as isize as _))),
            (.., Some(name)) => Ok(Self::Name(name.to_win32()?.into())),
            _ => Err(err!(InvalidHandle, "Direct3D cannot open a {handle_type} handle")),
        }
    }

    /// The KMT value, for Direct3D 9 and 10, which open nothing else.
    pub fn kmt(api: Api, handle: &NativeHandle) -> Result<HANDLE> {
        match Self::of(handle)? {
            Self::Kmt(value) => Ok(value),
            _ => Err(only_kmt(api, handle.handle_type())),
        }
    }
}

pub(crate) fn only_kmt(api: Api, handle_type: HandleType) -> Error {
    let kind = if handle_type.is_nt() { "an NT handle" } else { "not Direct3D's" };
    err!(
        Unsupported,
        "{api} opens only the KMT handles of Direct3D textures, and {handle_type} is {kind}; \
         create the texture with the handle type {}",
        HandleType::D3d11TextureKmt
    )
}

pub(crate) fn not_openable(api: Api, handle_type: HandleType) -> Error {
    err!(
        Unsupported,
        "{api} cannot open a {handle_type} handle; let a Direct3D 11 device allocate the texture, \
         as SenderOptions::allocator does"
    )
}

pub(crate) fn check_is_fence(handle: &NativeHandle) -> Result<()> {
    match handle.handle_type() {
        HandleType::D3d12Fence => Ok(()),
        other => Err(err!(InvalidHandle, "a {other} handle is not a Direct3D fence's")),
    }
}

/// Takes over what `call` exported. Where sharing is missing, it can succeed and give nothing.
///
/// # Safety
///
/// An NT handle in `exported` is the caller's to close.
pub(crate) unsafe fn take(
    handle_type: HandleType,
    call: &'static str,
    exported: windows::core::Result<HANDLE>,
) -> Result<NativeHandle> {
    match exported.during(call)? {
        handle if handle.is_invalid() => {
            Err(err!(Unsupported, "the driver reports success, and gives no handle")
                .with_call(call, 0))
        }
        handle if handle_type.is_kmt() => NativeHandle::kmt(handle_type, handle.0 as usize as u32),
        // SAFETY: the caller's promise.
        handle => NativeHandle::new(handle_type, unsafe { OwnedHandle::from_raw_handle(handle.0) }),
    }
}

/// The security attributes and name of a `CreateSharedHandle`, valid while `attributes` lives.
pub(crate) fn arguments(
    attributes: &ExportAttributes,
) -> (Option<*const SECURITY_ATTRIBUTES>, PCWSTR) {
    let name = attributes.name().map_or(PCWSTR::null(), |name| PCWSTR(name.as_ptr()));
    (Some(attributes.security_attributes().cast()), name)
}

/// Exports a Direct3D 10 or 11 texture that was made for `handle_type`.
pub(crate) fn export_texture(
    texture: &impl Interface,
    handle_type: HandleType,
    attributes: &ExportAttributes,
) -> Result<NativeHandle> {
    if handle_type.is_kmt() {
        let resource = texture.cast::<IDXGIResource>().during("QueryInterface(IDXGIResource)")?;
        // SAFETY: a KMT value is not closed.
        return unsafe {
            take(handle_type, "IDXGIResource::GetSharedHandle", resource.GetSharedHandle())
        };
    }
    let resource = texture.cast::<IDXGIResource1>().during("QueryInterface(IDXGIResource1)")?;
    let (security, name) = arguments(attributes);
    // SAFETY: the pointers outlive the call, which gives a new handle.
    unsafe {
        let exported = resource.CreateSharedHandle(security, READ_AND_WRITE, name);
        take(handle_type, "IDXGIResource1::CreateSharedHandle", exported)
    }
}

/// Rewords a refused export, to say that the program's object lacks one of `flags`.
pub(crate) fn blame_flags(error: Error, flags: &str) -> Error {
    match error.native_code().map(|code| code as u32) {
        // E_INVALIDARG
        Some(0x8007_0057) => {
            reworded(&error, err!(NotShareable, "the object was not created with {flags}"))
        }
        // DXGI_ERROR_INVALID_CALL, which stands for any bad argument.
        Some(0x887A_0001) => error.context(format_args!("the object may lack {flags}")),
        _ => error,
    }
}

/// A Direct3D resource is its own allocation, of a size that only the driver knows.
pub(crate) fn dedicated(handle: NativeHandle) -> NativeAllocation {
    let mut allocation = NativeAllocation::new(handle, 0);
    allocation.dedicated = true;
    allocation
}

pub(crate) fn wrap_memory(
    desc: impl Into<ResourceDesc>,
    allocation: NativeAllocation,
    adapter: &Adapter,
    options: &CreateOptions,
) -> Result<Handle> {
    Handle::from_native_memory(desc, NativeMemory::new(vec![allocation])?, adapter.clone(), options)
}

pub(crate) fn wrap_fence(
    handle: NativeHandle,
    adapter: &Adapter,
    options: &CreateOptions,
) -> Result<Handle> {
    Handle::from_native_sync(NativeSync::new(SyncKind::Timeline, handle), adapter.clone(), options)
}

pub(crate) fn check_demand(options: &CreateOptions, actual: HandleType) -> Result<()> {
    match ExportRequest::new(options).handle_type {
        Some(demanded) if demanded != actual => {
            Err(err!(Unsupported, "{demanded} was demanded, and this object's handle is {actual}"))
        }
        _ => Ok(()),
    }
}
