//! Where the planes of a buffer lie, if its memory is in files: memfds, other shared memory, or dma-bufs.

use crossfence::{
    Adapter, BorrowedOsObject, CreateOptions, DrmModifier, Error, ErrorKind, FrameSlot, Handle,
    Layout, NativeMemory, PlaneLayout, ResourceDesc, Result, Sender, TextureDesc,
};

/// A file's device and inode, which do not change with its descriptor.
type FileId = (u64, u64);

/// Tells one frame's memory from another's: each plane's file, and its place there.
pub type FrameId = Vec<(FileId, PlaneLayout)>;

struct File<'a> {
    descriptor: BorrowedOsObject<'a>,
    id: FileId,
    size: u64,
    is_dma_buf: bool,
}

struct Plane<'a> {
    memory: &'a gst::MemoryRef,
    file: File<'a>,
    /// Counted from the start of the file.
    place: PlaneLayout,
}

pub struct FdPlanes<'a>(Vec<Plane<'a>>);

impl<'a> FdPlanes<'a> {
    /// `None` unless each plane lies within one fd-backed memory. `layout` counts from the start of
    /// `buffer`.
    ///
    /// A plane that reaches past the end of its file is an error, since copying it would crash.
    pub fn find(
        buffer: &'a gst::BufferRef,
        desc: TextureDesc,
        layout: &Layout,
    ) -> Result<Option<Self>> {
        let mut planes = Vec::new();
        for (place, size) in layout.planes().iter().zip(ResourceDesc::from(desc).planes()) {
            let len = place.stride * u64::from(size.rows - 1) + size.row_bytes;
            let range = place.offset as usize..(place.offset + len) as usize;
            let Some((indices, skip)) = buffer.find_memory(range).filter(|it| it.0.len() == 1)
            else {
                continue;
            };
            let memory = buffer.peek_memory(indices.start);
            let Some(file) = file_of(memory) else { continue };
            let offset = (memory.offset() + skip) as u64;
            if offset + len > file.size {
                let cause = format!(
                    "a buffer's plane of {len} bytes at offset {offset} reaches past the end of its \
                     file, which has {} bytes",
                    file.size
                );
                return Err(Error::new(ErrorKind::InvalidArgument, cause));
            }
            planes.push(Plane {
                memory,
                file,
                place: PlaneLayout { offset, stride: place.stride },
            });
        }
        Ok((planes.len() == layout.planes().len()).then_some(Self(planes)))
    }

    pub fn id(&self) -> FrameId {
        self.0.iter().map(|plane| (plane.file.id, plane.place)).collect()
    }

    /// The memories that own the files. A part of one may be made anew for each buffer.
    pub fn owners(&self) -> impl Iterator<Item = &gst::MemoryRef> {
        self.0.iter().map(|plane| plane.memory.parent().unwrap_or(plane.memory))
    }

    pub fn register(&self, sender: &mut Sender) -> Result<FrameSlot> {
        if self.0.iter().all(|plane| plane.file.is_dma_buf) {
            let handle = self.dma_buf(sender.desc())?;
            return sender.register(&handle);
        }
        let file = &self.0[0].file;
        if self.0.iter().any(|plane| plane.file.id != file.id) {
            return Err(Error::new(ErrorKind::Unsupported, "its planes lie in different files"));
        }
        let places = self.0.iter().map(|plane| plane.place).collect();
        let layout = Layout::new(sender.desc(), places, file.size)?;
        sender.register_shared_memory(file.descriptor, &layout)
    }

    /// The sink takes only the caps of system memory, under which a dma-buf is linear.
    fn dma_buf(&self, desc: TextureDesc) -> Result<Handle> {
        let mut planes = Vec::new();
        for plane in &self.0 {
            let duplicate = plane.file.descriptor.try_clone_to_owned();
            let failed = |cause: std::io::Error| Error::new(ErrorKind::Other, cause.to_string());
            planes.push((duplicate.map_err(failed)?, plane.place));
        }
        let memory = NativeMemory::dma_buf(DrmModifier::LINEAR, planes)?;
        Handle::from_native_memory(desc, memory, Adapter::new(""), &CreateOptions::any_adapter())
    }
}

#[cfg(target_os = "linux")]
fn file_of(memory: &gst::MemoryRef) -> Option<File<'_>> {
    use gst_allocators::FdMemory;
    use rustix::fs::FileType;

    let raw = memory.downcast_memory_ref::<FdMemory>()?.fd();
    if raw < 0 {
        return None;
    }
    #[allow(unsafe_code)]
    // SAFETY: a memory's descriptor is open for as long as the memory lives.
    let descriptor = unsafe { BorrowedOsObject::borrow_raw(raw) };
    let status = rustix::fs::fstat(descriptor).ok()?;
    // Producers also put memfds in dma-buf memory, and dma-bufs in plain fd memory.
    let is_dma_buf = rustix::fs::fstatfs(descriptor).ok()?.f_type == DMA_BUF_MAGIC;
    // A device, such as a frame buffer, has no size to tell.
    if !is_dma_buf && FileType::from_raw_mode(status.st_mode) != FileType::RegularFile {
        return None;
    }
    let id = (status.st_dev, status.st_ino);
    Some(File { descriptor, id, size: status.st_size as u64, is_dma_buf })
}

/// The file system that dma-bufs lie in.
#[cfg(target_os = "linux")]
const DMA_BUF_MAGIC: rustix::fs::FsWord = 0x444D_4142;

/// GStreamer has fd-backed memory on Unix only.
#[cfg(not(target_os = "linux"))]
fn file_of(_: &gst::MemoryRef) -> Option<File<'_>> {
    None
}
