//! Shared memory as another library makes it: a memfd on Linux, and a section on Windows.

#[cfg(target_os = "linux")]
pub use linux::ForeignMemory;
#[cfg(windows)]
pub use win32::ForeignMemory;

#[cfg(target_os = "linux")]
mod linux {
    use std::fs::File;
    use std::os::fd::{AsFd, BorrowedFd};
    use std::os::unix::fs::FileExt;

    use rustix::fs::{MemfdFlags, memfd_create};

    /// A memfd that has no seals yet, and allows them.
    pub struct ForeignMemory(File);

    impl ForeignMemory {
        /// `len` bytes of zeros.
        pub fn new(len: u64) -> Self {
            let flags = MemfdFlags::CLOEXEC | MemfdFlags::ALLOW_SEALING;
            let file = File::from(memfd_create("producer", flags).expect("a memfd can be made"));
            file.set_len(len).expect("a memfd can grow");
            Self(file)
        }

        /// The descriptor.
        pub fn object(&self) -> BorrowedFd<'_> {
            self.0.as_fd()
        }

        /// Writes as the owner does, with no help from crossfence.
        pub fn write_at(&self, offset: u64, bytes: &[u8]) {
            self.0.write_all_at(bytes, offset).expect("a memfd can be written");
        }
    }
}

#[cfg(windows)]
#[allow(unsafe_code)]
mod win32 {
    use std::os::windows::io::{AsHandle, AsRawHandle, BorrowedHandle, FromRawHandle, OwnedHandle};

    use windows::Win32::Foundation::{HANDLE, INVALID_HANDLE_VALUE};
    use windows::Win32::System::Memory::{
        CreateFileMappingW, FILE_MAP_WRITE, MapViewOfFile, PAGE_READWRITE, UnmapViewOfFile,
    };

    /// A section of the paging file.
    pub struct ForeignMemory {
        section: OwnedHandle,
        len: u64,
    }

    impl ForeignMemory {
        /// `len` bytes of zeros.
        pub fn new(len: u64) -> Self {
            let low = u32::try_from(len).expect("the section is small");
            // SAFETY: no pointer is passed, and the handle is new.
            let section = unsafe {
                let made =
                    CreateFileMappingW(INVALID_HANDLE_VALUE, None, PAGE_READWRITE, 0, low, None);
                OwnedHandle::from_raw_handle(made.expect("a section can be made").0)
            };
            Self { section, len }
        }

        /// The handle.
        pub fn object(&self) -> BorrowedHandle<'_> {
            self.section.as_handle()
        }

        /// Writes as the owner does, with no help from crossfence.
        pub fn write_at(&self, offset: u64, bytes: &[u8]) {
            assert!(offset + bytes.len() as u64 <= self.len);
            // SAFETY: the view spans the whole section, and the range lies in that.
            unsafe {
                let section = HANDLE(self.section.as_raw_handle());
                let view = MapViewOfFile(section, FILE_MAP_WRITE, 0, 0, 0);
                assert!(!view.Value.is_null(), "a section can be mapped");
                let target = view.Value.cast::<u8>().add(offset as usize);
                target.copy_from_nonoverlapping(bytes.as_ptr(), bytes.len());
                UnmapViewOfFile(view).expect("a view can be unmapped");
            }
        }
    }
}
