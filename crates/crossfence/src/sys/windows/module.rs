//! The program or DLL that this code is in.

use std::ffi::c_void;

use windows::Win32::Foundation::HMODULE;
use windows::Win32::System::LibraryLoader::{
    GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS, GET_MODULE_HANDLE_EX_FLAG_PIN, GetModuleHandleExW,
};
use windows::core::PCWSTR;

/// Has `FreeLibrary` leave the module that holds `address`.
pub(in crate::sys) fn pin_module(address: *const c_void) {
    let flags = GET_MODULE_HANDLE_EX_FLAG_PIN | GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS;
    // SAFETY: with these flags the address is not read.
    _ = unsafe { GetModuleHandleExW(flags, PCWSTR(address.cast()), &mut HMODULE::default()) };
}
