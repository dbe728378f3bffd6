//! Under Wine, chooses DXVK for one process. Every other has Wine's own Direct3D.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{fs, process};

use crate::wine::is_wine;

/// Where lane `windows` puts DXVK's libraries.
const DIRECTORY: &str = r"C:\dxvk";
const VARIABLE: &str = "CROSSFENCE_TEST_DXVK";

/// Has a test's peer use DXVK, once it has called `load_dxvk_if_asked`. On Windows it does nothing.
///
/// DXVK shares only [over the layer](crate::over_layer).
pub fn on_dxvk(command: &mut Command) {
    if is_wine() {
        command.env(VARIABLE, "1");
    }
}

/// Call this before anything loads Direct3D, which then finds DXVK's libraries already there.
#[cfg(windows)]
#[allow(unsafe_code)]
pub fn load_dxvk_if_asked() {
    use windows::Win32::System::LibraryLoader::LoadLibraryW;

    // Each needs those before it.
    let libraries = ["dxgi.dll", "d3d11.dll", "d3d10core.dll", "d3d9.dll"];
    for name in libraries.into_iter().filter(|_| std::env::var_os(VARIABLE).is_some()) {
        let path = windows::core::HSTRING::from(Path::new(DIRECTORY).join(name).as_path());
        // SAFETY: the path outlives the call.
        unsafe { LoadLibraryW(&path) }.expect("DXVK loads; `cargo xtask test` sets it up");
    }
}

/// Runs `hook` once, when DXVK on this thread has next read the description behind a KMT value, and
/// has yet to import its memory. The process must have made a device over the layer.
#[cfg(windows)]
#[allow(unsafe_code)]
pub fn between_dxvk_lookups(hook: extern "system" fn()) {
    use windows::Win32::System::LibraryLoader::{GetModuleHandleA, GetProcAddress};
    use windows::core::s;

    // SAFETY: the names are strings, and this crate's DLL exports that function with this type.
    let set_hook: extern "system" fn(extern "system" fn()) = unsafe {
        let loader = GetModuleHandleA(s!("winevulkan.dll")).expect("DXVK has loaded it");
        let function = GetProcAddress(loader, s!("crossfence_between_lookups"));
        std::mem::transmute(function.expect("it is this crate's DLL"))
    };
    set_hook(hook);
}

/// Under Wine, a copy of any program that has DXVK beside it, and so uses that. On Windows,
/// the program itself.
pub fn copy_beside_dxvk(program: &Path) -> PathBuf {
    static COPYING: std::sync::Mutex<()> = std::sync::Mutex::new(());
    if !is_wine() {
        return program.to_owned();
    }
    let _alone = COPYING.lock();
    let name = program.file_name().expect("a program is a file").to_string_lossy();
    let copy = Path::new(DIRECTORY).join(format!("{}-{name}", process::id()));
    if !copy.exists() {
        fs::copy(program, &copy).expect("DXVK is there; `cargo xtask test` sets it up");
    }
    copy
}
