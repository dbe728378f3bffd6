//! What only Windows has. An unnamed or named section stands in for a driver's handle.

#![allow(unsafe_code)]

use std::ffi::c_void;
use std::os::windows::io::{AsHandle, AsRawHandle, FromRawHandle, OwnedHandle};

use crossfence::internal::backend::ExportAttributes;
use crossfence::{
    CreateOptions, Device, Format, Handle, HandleType, NativeAllocation, NativeHandle,
    NativeMemory, TextureDesc,
};
use windows::Win32::Foundation::{HANDLE, INVALID_HANDLE_VALUE};
use windows::Win32::Security::Authorization::ConvertStringSecurityDescriptorToSecurityDescriptorW;
use windows::Win32::Security::PSECURITY_DESCRIPTOR;
use windows::Win32::System::Memory::{
    CreateFileMappingW, FILE_MAP, FILE_MAP_READ, FILE_MAP_WRITE, MapViewOfFile,
    PAGE_PROTECTION_FLAGS, PAGE_READWRITE, UnmapViewOfFile,
};
use windows::core::{HSTRING, PCWSTR};

mod driver_handles;
mod limits;
mod malformed_peers;
mod packed;
mod process_rights;
mod security;
mod waits;

fn raw(handle: impl AsHandle) -> HANDLE {
    HANDLE(handle.as_handle().as_raw_handle())
}

/// Takes over the handle that a call has just made.
fn own(made: windows::core::Result<HANDLE>) -> windows::core::Result<OwnedHandle> {
    // SAFETY: the handle is new.
    made.map(|handle| unsafe { OwnedHandle::from_raw_handle(handle.0) })
}

fn wide(text: &str) -> Vec<u16> {
    text.encode_utf16().collect()
}

/// A descriptor that is never freed.
fn descriptor(sddl: &str) -> PSECURITY_DESCRIPTOR {
    let mut parsed = PSECURITY_DESCRIPTOR::default();
    // SAFETY: the text is live.
    unsafe {
        ConvertStringSecurityDescriptorToSecurityDescriptorW(
            &HSTRING::from(sddl),
            1,
            &mut parsed,
            None,
        )
    }
    .unwrap();
    parsed
}

fn section(flags: PAGE_PROTECTION_FLAGS, len: u32, attributes: &ExportAttributes) -> OwnedHandle {
    let name = attributes.name().map_or(PCWSTR::null(), |name| PCWSTR(name.as_ptr()));
    let security = Some(attributes.security_attributes().cast());
    // SAFETY: the name and the attributes are live.
    own(unsafe { CreateFileMappingW(INVALID_HANDLE_VALUE, security, flags, 0, len, name) }).unwrap()
}

/// Runs `action` on a view of the whole section, if the handle allows one.
fn with_view<T>(
    section: impl AsHandle,
    mode: FILE_MAP,
    action: impl FnOnce(*mut c_void) -> T,
) -> Option<T> {
    // SAFETY: the view is used only between the two calls.
    unsafe {
        let view = MapViewOfFile(raw(&section), mode, 0, 0, 0);
        let result = (!view.Value.is_null()).then(|| action(view.Value))?;
        UnmapViewOfFile(view).unwrap();
        Some(result)
    }
}

const MARKS: [u64; 2] = [0x1111_2222_3333, 0x4444_5555_6666];

/// A texture with one allocation for each plane, exported as a backend does it.
fn two_planes(options: &CreateOptions) -> crossfence::Result<Handle> {
    let plane = |index: usize| {
        let section =
            section(PAGE_READWRITE, 4096, &ExportAttributes::for_allocation(options, index)?);
        // SAFETY: the view is writable.
        with_view(&section, FILE_MAP_WRITE, |at| unsafe { at.cast::<u64>().write(MARKS[index]) })
            .unwrap();
        Ok(NativeAllocation::new(NativeHandle::new(HandleType::OpaqueWin32, section)?, 4096))
    };
    wrap_planes(vec![plane(0)?, plane(1)?], options)
}

fn wrap_planes(
    planes: Vec<NativeAllocation>,
    options: &CreateOptions,
) -> crossfence::Result<Handle> {
    let (desc, adapter) = (TextureDesc::new(4, 4, Format::Nv12), Device::cpu().adapter().clone());
    Handle::from_native_memory(desc, NativeMemory::new(planes)?, adapter, options)
}

/// As [`two_planes`], but the driver's objects have no names.
fn two_unnamed_planes(options: &CreateOptions) -> Handle {
    let unnamed = two_planes(&CreateOptions::same_adapter()).unwrap();
    let planes = unnamed.native_memory().unwrap().allocations().iter();
    let planes = planes.map(|it| NativeAllocation::new(it.handle.try_clone().unwrap(), it.size));
    wrap_planes(planes.collect(), options).unwrap()
}

fn mark(section: impl AsHandle) -> u64 {
    // SAFETY: the view is readable.
    with_view(section, FILE_MAP_READ, |at| unsafe { at.cast::<u64>().read() }).unwrap()
}

#[track_caller]
fn assert_two_planes(handle: &Handle) {
    let planes = handle.native_memory().unwrap().allocations().iter();
    assert_eq!(planes.map(|it| mark(it.handle.object().unwrap())).collect::<Vec<_>>(), MARKS);
}
