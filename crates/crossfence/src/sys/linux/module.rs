//! The program or shared library that this code is in.

use std::ffi::c_void;

/// Has `dlclose` leave the module that holds `address`.
pub(in crate::sys) fn pin_module(address: *const c_void) {
    // SAFETY: the struct is valid as zero. The address is not read, and nothing new is loaded.
    unsafe {
        let mut module: libc::Dl_info = std::mem::zeroed();
        if libc::dladdr(address, &mut module) == 0 {
            return;
        }
        let pin = libc::RTLD_LAZY | libc::RTLD_NOLOAD | libc::RTLD_NODELETE;
        // This fails for the main program, which is never unloaded. Clear the error, so that the
        // program's own `dlerror` does not find it.
        if libc::dlopen(module.dli_fname, pin).is_null() {
            libc::dlerror();
        }
    }
}
