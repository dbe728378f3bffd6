//! What a program that has never heard of crossfence does with the kernel.

use std::fs::{self, File};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd};
use std::os::unix::fs::FileExt;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fs::{MemfdFlags, OFlags, SealFlags, SeekFrom};
use rustix::io::Errno;
use rustix::ioctl::{Ioctl, IoctlOutput, Opcode, opcode};
use rustix::mm::{MapFlags, ProtFlags};

/// A call whose struct is given as 32-bit words.
struct Call<'a>(Opcode, &'a mut [u32]);

// SAFETY: the calls below give as many words as their codes say.
unsafe impl Ioctl for Call<'_> {
    type Output = IoctlOutput;
    const IS_MUTATING: bool = true;

    fn opcode(&self) -> Opcode {
        self.0
    }

    fn as_ptr(&mut self) -> *mut std::ffi::c_void {
        self.1.as_mut_ptr().cast()
    }

    unsafe fn output_from_ptr(out: IoctlOutput, _: *mut std::ffi::c_void) -> Result<i32, Errno> {
        Ok(out)
    }
}

pub fn call(fd: impl AsFd, code: Opcode, words: &mut [u32]) -> Result<i32, Errno> {
    // SAFETY: the structs hold no pointers.
    unsafe { rustix::ioctl::ioctl(fd, Call(code, words)) }
}

pub fn own(fd: i32) -> OwnedFd {
    // SAFETY: callers pass what the kernel has just opened.
    unsafe { OwnedFd::from_raw_fd(fd) }
}

/// A dma-buf whose bytes are also those of a plain file.
pub struct Udmabuf {
    file: File,
    dma_buf: OwnedFd,
}

impl Udmabuf {
    /// `bytes` is a whole number of pages.
    pub fn new(bytes: &[u8]) -> Self {
        let flags = MemfdFlags::CLOEXEC | MemfdFlags::ALLOW_SEALING;
        let file = File::from(rustix::fs::memfd_create("camera", flags).unwrap());
        file.write_all_at(bytes, 0).unwrap();
        rustix::fs::fcntl_add_seals(&file, SealFlags::SHRINK).unwrap();
        let mut create = [file.as_raw_fd() as u32, 1, 0, 0, bytes.len() as u32, 0];
        let device = File::open("/dev/udmabuf").unwrap();
        let dma_buf = call(device, opcode::write::<[u32; 6]>(b'u', 0x42), &mut create);
        Self { file, dma_buf: own(dma_buf.unwrap()) }
    }

    pub fn fd(&self) -> OwnedFd {
        self.dma_buf.try_clone().unwrap()
    }

    pub fn write(&self, bytes: &[u8]) {
        self.file.write_all_at(bytes, 0).unwrap();
    }

    pub fn bytes(&self) -> Vec<u8> {
        let mut bytes = vec![0; self.file.metadata().unwrap().len() as usize];
        self.file.read_exact_at(&mut bytes, 0).unwrap();
        bytes
    }

    /// Whether implicit synchronisation lets it be read (`IN`) or written (`OUT`) now.
    pub fn is_ready(&self, flags: PollFlags) -> bool {
        poll(&mut [PollFd::new(&self.dma_buf, flags)], Some(&Timespec::default())).unwrap() == 1
    }
}

/// A dma-buf of zeros that is exported read-only, as V4L2 does unless asked.
pub fn read_only_dma_buf(len: u32) -> OwnedFd {
    let mut allocate = [len, 0, 0, (OFlags::RDONLY | OFlags::CLOEXEC).bits(), 0, 0];
    let heap = File::open("/dev/dma_heap/system").unwrap();
    call(heap, opcode::read_write::<[u32; 6]>(b'H', 0), &mut allocate).unwrap();
    own(allocate[2] as i32)
}

pub fn mapped_bytes(dma_buf: BorrowedFd<'_>) -> Vec<u8> {
    let len = rustix::fs::seek(dma_buf, SeekFrom::End(0)).unwrap() as usize;
    let (null, read) = (std::ptr::null_mut(), ProtFlags::READ);
    // SAFETY: the mapping is new, has `len` bytes, and is not written meanwhile.
    unsafe {
        let start = rustix::mm::mmap(null, len, read, MapFlags::SHARED, dma_buf, 0).unwrap();
        let bytes = std::slice::from_raw_parts(start.cast::<u8>(), len).to_vec();
        rustix::mm::munmap(start, len).unwrap();
        bytes
    }
}

#[derive(Clone, Copy)]
pub enum Use {
    Reading = 0,
    Writing = 1,
}

/// Runs `observe` while a device is busy with `buffer`, through an implicit fence of vgem's.
///
/// The kernel ends such a fence after ten seconds. If it did, all is done again, so `observe` must
/// give what it saw and not judge it.
pub fn while_busy<T>(buffer: &Udmabuf, how: Use, mut observe: impl FnMut() -> T) -> T {
    let nodes = fs::read_dir("/sys/devices/platform/vgem/drm").unwrap();
    let mut nodes = nodes.map(|node| node.unwrap().file_name().into_string().unwrap());
    let node = nodes.find(|name| name.starts_with("render")).unwrap();
    let vgem = File::open(format!("/dev/dri/{node}")).unwrap();
    let mut import = [0, 0, buffer.dma_buf.as_raw_fd() as u32];
    call(&vgem, opcode::read_write::<[u32; 3]>(b'd', 0x2E), &mut import).unwrap();
    for _ in 0..5 {
        let mut attach = [import[0], how as u32, 0, 0];
        call(&vgem, opcode::read_write::<[u32; 4]>(b'd', 0x41), &mut attach).unwrap();
        let seen = observe();
        match call(&vgem, opcode::write::<[u32; 2]>(b'd', 0x42), &mut [attach[2], 0]) {
            Err(Errno::TIMEDOUT) => {}
            signalled => return signalled.map(|_| seen).unwrap(),
        }
    }
    panic!("the fence always ran out: something waits for it that should not");
}
