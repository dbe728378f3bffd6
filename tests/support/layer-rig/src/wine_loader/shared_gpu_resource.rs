//! DXVK keeps a shared texture's description in `\\.\SharedGpuResource`, a device that only Proton
//! has. This answers its calls in that device's place, and keeps each description in a file.
//!
//! The layer's memory is a section whose name ends with its KMT value, so both kinds of handle lead
//! to the same file.
//!
//! DXVK looks a KMT value up twice: here for the description, and then in Vulkan for the memory. It
//! crashes if only the second fails. So the first holds the memory until the second has succeeded.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::ffi::{CStr, c_char, c_void};
use std::os::windows::io::{FromRawHandle, OwnedHandle};
use std::path::PathBuf;
use std::sync::Mutex;
use std::{env, fs, ptr, slice};

use windows::Win32::Foundation::UNICODE_STRING;
use windows::Win32::System::LibraryLoader::{GetModuleHandleA, GetProcAddress};
use windows::Win32::System::Memory::{
    FILE_MAP_READ, OpenFileMappingW, PAGE_READWRITE, VirtualProtect,
};
use windows::Win32::System::Threading::CreateEventW;
use windows::core::{HSTRING, PCSTR, link, s};

type Pointer = *mut c_void;

link!("kernel32.dll" "system" fn CreateFileA(name: *const c_char, access: u32, sharing: u32, security: Pointer, creation: u32, flags: u32, template: Pointer) -> Pointer);
link!("kernel32.dll" "system" fn DeviceIoControl(file: Pointer, code: u32, input: *const u8, input_len: u32, output: *mut u8, output_len: u32, returned: *mut u32, overlapped: Pointer) -> i32);
link!("ntdll.dll" "system" fn NtQueryObject(object: Pointer, class: u32, into: Pointer, len: u32, needed: *mut u32) -> i32);

const SECTION_PREFIX: &str = "crossfence-memory-";
const FILE_DEVICE_VIDEO: u32 = 0x23;
const BIND: u32 = 1;
const STORE: u32 = 4;
const LOAD: u32 = 5;

/// The KMT value that each open "file" was last bound to.
static BOUND: Mutex<BTreeMap<usize, String>> = Mutex::new(BTreeMap::new());

thread_local! {
    /// The memory whose description this thread has read, and which it has yet to import.
    static HELD: Cell<Option<OwnedHandle>> = const { Cell::new(None) };
    static BETWEEN_LOOKUPS: Cell<Option<extern "system" fn()>> = const { Cell::new(None) };
}

/// The DLL's side of [`between_dxvk_lookups`](crate::between_dxvk_lookups).
#[unsafe(export_name = "crossfence_between_lookups")]
extern "system" fn set_between_lookups(hook: extern "system" fn()) {
    BETWEEN_LOOKUPS.set(Some(hook));
}

/// For when this thread has allocated memory, which the layer then holds itself.
pub fn release_held_memory() {
    HELD.take();
}

/// Redirects the two calls in those of DXVK's libraries that are loaded by now.
pub fn install() {
    static ALONE: Mutex<()> = Mutex::new(());
    let _alone = ALONE.lock();
    let replacements =
        [(s!("CreateFileA"), create_file as Pointer), (s!("DeviceIoControl"), control as Pointer)];
    for library in [s!("d3d9.dll"), s!("d3d11.dll")] {
        // SAFETY: a loaded library is a valid image, and each replacement has its original's type.
        unsafe {
            let Ok(module) = GetModuleHandleA(library) else { continue };
            replacements.into_iter().for_each(|(name, with)| redirect(module.0.cast(), name, with));
        }
    }
}

unsafe fn redirect(image: *mut u8, function: PCSTR, with: Pointer) {
    const PE_HEADER: usize = 0x3C;
    /// From the PE header to the directory entry of the import address table, in a 64-bit image.
    const ADDRESS_TABLE: usize = 24 + 112 + 12 * 8;
    // SAFETY: the caller passes an image, whose headers lead to its table.
    unsafe {
        let word = |at: usize| image.add(at).cast::<u32>().read_unaligned() as usize;
        let entry = word(PE_HEADER) + ADDRESS_TABLE;
        let (table, len) = (image.add(word(entry)).cast::<Pointer>(), word(entry + 4));
        let original =
            GetProcAddress(GetModuleHandleA(s!("kernel32.dll")).unwrap_or_default(), function);
        for slot in (0..len / size_of::<Pointer>()).map(|index| table.add(index)) {
            if original.is_some_and(|it| *slot == it as Pointer) {
                let (len, mut before) = (size_of::<Pointer>(), Default::default());
                VirtualProtect(slot.cast(), len, PAGE_READWRITE, &mut before)
                    .expect("it is mapped");
                *slot = with;
                _ = VirtualProtect(slot.cast(), len, before, &mut before);
            }
        }
    }
}

unsafe extern "system" fn create_file(
    name: *const c_char,
    access: u32,
    sharing: u32,
    security: Pointer,
    creation: u32,
    flags: u32,
    template: Pointer,
) -> Pointer {
    // SAFETY: the arguments are the caller's. Any handle that can be closed serves as the device's.
    unsafe {
        match CStr::from_ptr(name) == cr"\\.\SharedGpuResource" {
            true => CreateEventW(None, false, false, None).unwrap_or_default().0,
            false => CreateFileA(name, access, sharing, security, creation, flags, template),
        }
    }
}

unsafe extern "system" fn control(
    file: Pointer,
    code: u32,
    input: *const u8,
    input_len: u32,
    output: *mut u8,
    output_len: u32,
    returned: *mut u32,
    overlapped: Pointer,
) -> i32 {
    // SAFETY: the arguments are the caller's, so each buffer that the function uses has its length.
    let done = unsafe {
        match (code >> 16, code >> 2 & 0xFFF) {
            (FILE_DEVICE_VIDEO, BIND) => bind(file, input.cast::<u32>().read_unaligned()),
            (FILE_DEVICE_VIDEO, STORE) => path_of(file).and_then(|path| {
                fs::create_dir_all(path.parent()?).ok()?;
                fs::write(path, slice::from_raw_parts(input, input_len as usize)).ok()
            }),
            (FILE_DEVICE_VIDEO, LOAD) => path_of(file).and_then(|path| {
                let stored = fs::read(path).ok().filter(|it| it.len() <= output_len as usize)?;
                hold_memory(file)?;
                output.copy_from(stored.as_ptr(), stored.len());
                returned.write(stored.len() as u32);
                Some(())
            }),
            _ => {
                return DeviceIoControl(
                    file, code, input, input_len, output, output_len, returned, overlapped,
                );
            }
        }
    };
    done.is_some().into()
}

fn bind(file: Pointer, value: u32) -> Option<()> {
    let value = format!("{value:08x}");
    open_section(&value)?;
    BOUND.lock().ok()?.insert(file as usize, value);
    Some(())
}

/// Fails if `handle` stands for a KMT value whose memory has gone. An NT handle holds its own.
fn hold_memory(handle: Pointer) -> Option<()> {
    if name_of(handle)?.is_empty() {
        HELD.set(Some(open_section(&bound_value(handle)?)?));
        if let Some(hook) = BETWEEN_LOOKUPS.take() {
            hook();
        }
    }
    Some(())
}

fn open_section(value: &str) -> Option<OwnedHandle> {
    let name = HSTRING::from(format!("{SECTION_PREFIX}{value}"));
    // SAFETY: the name outlives the call, and the handle is ours.
    unsafe {
        let section = OpenFileMappingW(FILE_MAP_READ.0, false, &name).ok()?;
        Some(OwnedHandle::from_raw_handle(section.0))
    }
}

fn bound_value(file: Pointer) -> Option<String> {
    BOUND.lock().ok()?.get(&(file as usize)).cloned()
}

fn path_of(handle: Pointer) -> Option<PathBuf> {
    let value = match name_of(handle)?.as_str() {
        "" => bound_value(handle)?,
        name => name.split_once(SECTION_PREFIX)?.1.to_owned(),
    };
    Some(env::temp_dir().join("shared-gpu-resources").join(value))
}

/// Empty for an object with no name, such as the stand-in for the device.
fn name_of(handle: Pointer) -> Option<String> {
    const NAME: u32 = 1;
    let mut answer = [0usize; 128];
    // SAFETY: the buffer has that size, and then starts with a string that lies in it.
    unsafe {
        let into = answer.as_mut_ptr().cast();
        (NtQueryObject(handle, NAME, into, size_of_val(&answer) as u32, ptr::null_mut()) == 0)
            .then_some(())?;
        match into.cast::<UNICODE_STRING>().read() {
            UNICODE_STRING { Length: 0, .. } => Some(String::new()),
            it => Some(String::from_utf16_lossy(slice::from_raw_parts(
                it.Buffer.0,
                usize::from(it.Length) / 2,
            ))),
        }
    }
}
