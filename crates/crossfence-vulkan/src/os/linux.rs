//! File descriptors.

use std::ffi::CStr;
use std::os::fd::{AsRawFd, BorrowedFd, FromRawFd, IntoRawFd, OwnedFd, RawFd};
use std::sync::Arc;

use ash::{ext, khr, vk};
use crossfence::{Adapter, CreateOptions, HandleType, NativeHandle, Result, SyncKind};
use rustix::fs::{self, FileType, OFlags, SealFlags};

use super::{Extension, no_such_type};
use crate::abilities::Direction;
use crate::context::{Context, Raw};
use crate::error::{During, err};

pub(crate) const EXTENSIONS: &[&CStr] = &[
    khr::external_memory_fd::NAME,
    khr::external_semaphore_fd::NAME,
    khr::external_fence_fd::NAME,
    ext::external_memory_dma_buf::NAME,
    ext::image_drm_format_modifier::NAME,
    // The modifiers need it before Vulkan 1.2.
    khr::image_format_list::NAME,
];

/// The first is the one that memory is exported by, unless another is demanded.
pub(crate) const MEMORY_TYPES: &[HandleType] = &[HandleType::OpaqueFd, HandleType::DmaBuf];
pub(crate) const SYNC_TYPES: &[HandleType] = &[HandleType::OpaqueFd, HandleType::SyncFd];

pub(crate) const HOW_TO_GET_VULKAN: &str = "install your GPU's Vulkan driver, or Mesa's, which also \
    runs without a GPU: `apt install mesa-vulkan-drivers`, `dnf install mesa-vulkan-drivers` or \
    `pacman -S vulkan-swrast`";

pub(crate) fn hides_host_memory_support() -> bool {
    false
}

pub(crate) fn usual_sync_types(_: SyncKind) -> &'static [HandleType] {
    &[HandleType::OpaqueFd]
}

pub(crate) fn check_known_faults(
    _: &Context,
    _: SyncKind,
    _: HandleType,
    _: Direction,
) -> Result<()> {
    Ok(())
}

/// Empty: a file descriptor has no name or security of its own. The core's name supplies both.
pub(crate) struct Attributes;

impl Attributes {
    pub fn new(_: &CreateOptions, _: HandleType, _index: usize) -> Result<Self> {
        Ok(Self)
    }

    pub fn allocate(
        &self,
        context: &Arc<Context>,
        info: vk::MemoryAllocateInfo<'_>,
    ) -> Result<Raw<vk::DeviceMemory>> {
        context.allocate(&info)
    }

    pub fn chain_semaphore<T>(
        &self,
        info: vk::SemaphoreCreateInfo<'_>,
        create: impl FnOnce(vk::SemaphoreCreateInfo<'_>) -> T,
    ) -> T {
        create(info)
    }

    pub fn chain_fence<T>(
        &self,
        info: vk::FenceCreateInfo<'_>,
        create: impl FnOnce(vk::FenceCreateInfo<'_>) -> T,
    ) -> T {
        create(info)
    }
}

pub(crate) struct Calls {
    memory: Extension<khr::external_memory_fd::Device>,
    dma_buf: Extension<()>,
    semaphore: Extension<khr::external_semaphore_fd::Device>,
    fence: Extension<khr::external_fence_fd::Device>,
}

impl Calls {
    pub fn new(
        instance: &ash::Instance,
        device: &ash::Device,
        has: impl Fn(&CStr) -> bool,
    ) -> Self {
        use khr::{
            external_fence_fd as fence, external_memory_fd as memory,
            external_semaphore_fd as semaphore,
        };
        Self {
            memory: Extension::load(memory::NAME, &has, || memory::Device::new(instance, device)),
            dma_buf: Extension::load(ext::external_memory_dma_buf::NAME, &has, || ()),
            semaphore: Extension::load(semaphore::NAME, &has, || {
                semaphore::Device::new(instance, device)
            }),
            fence: Extension::load(fence::NAME, &has, || fence::Device::new(instance, device)),
        }
    }

    pub fn memory_flags(
        &self,
        handle_type: HandleType,
    ) -> Result<vk::ExternalMemoryHandleTypeFlags> {
        self.memory.get()?;
        match handle_type {
            HandleType::OpaqueFd => Ok(vk::ExternalMemoryHandleTypeFlags::OPAQUE_FD),
            HandleType::DmaBuf => {
                self.dma_buf.get().map(|()| vk::ExternalMemoryHandleTypeFlags::DMA_BUF_EXT)
            }
            _ => Err(no_such_type(handle_type, "memory")),
        }
    }

    pub fn semaphore_flags(
        &self,
        handle_type: HandleType,
    ) -> Result<vk::ExternalSemaphoreHandleTypeFlags> {
        self.semaphore.get()?;
        match handle_type {
            HandleType::OpaqueFd => Ok(vk::ExternalSemaphoreHandleTypeFlags::OPAQUE_FD),
            HandleType::SyncFd => Ok(vk::ExternalSemaphoreHandleTypeFlags::SYNC_FD),
            _ => Err(no_such_type(handle_type, "semaphores")),
        }
    }

    pub fn fence_flags(&self, handle_type: HandleType) -> Result<vk::ExternalFenceHandleTypeFlags> {
        self.fence.get()?;
        match handle_type {
            HandleType::OpaqueFd => Ok(vk::ExternalFenceHandleTypeFlags::OPAQUE_FD),
            HandleType::SyncFd => Ok(vk::ExternalFenceHandleTypeFlags::SYNC_FD),
            _ => Err(no_such_type(handle_type, "fences")),
        }
    }

    pub fn export_memory(
        &self,
        memory: &Raw<vk::DeviceMemory>,
        handle_type: HandleType,
    ) -> Result<NativeHandle> {
        let info = vk::MemoryGetFdInfoKHR::default()
            .memory(memory.handle)
            .handle_type(self.memory_flags(handle_type)?);
        // SAFETY: the memory was allocated for export by this type, and the descriptor is ours.
        unsafe {
            take(handle_type, self.memory.get()?.get_memory_fd(&info).during("vkGetMemoryFdKHR")?)
        }
    }

    pub fn export_semaphore(
        &self,
        semaphore: &Raw<vk::Semaphore>,
        handle_type: HandleType,
    ) -> Result<NativeHandle> {
        let flags = self.semaphore_flags(handle_type)?;
        let info =
            vk::SemaphoreGetFdInfoKHR::default().semaphore(semaphore.handle).handle_type(flags);
        // SAFETY: the caller has checked the rules of export, and the descriptor is ours.
        unsafe {
            take(
                handle_type,
                self.semaphore.get()?.get_semaphore_fd(&info).during("vkGetSemaphoreFdKHR")?,
            )
        }
    }

    pub fn export_fence(
        &self,
        fence: &Raw<vk::Fence>,
        handle_type: HandleType,
    ) -> Result<NativeHandle> {
        let info = vk::FenceGetFdInfoKHR::default()
            .fence(fence.handle)
            .handle_type(self.fence_flags(handle_type)?);
        // SAFETY: the caller has checked the rules of export, and the descriptor is ours.
        unsafe {
            take(handle_type, self.fence.get()?.get_fence_fd(&info).during("vkGetFenceFdKHR")?)
        }
    }

    /// The memory types that a handle which is not opaque can be imported as.
    pub fn memory_types_of(&self, handle: &NativeHandle) -> Result<u32> {
        let (HandleType::DmaBuf, Some(fd)) = (handle.handle_type(), handle.object()) else {
            return Err(no_such_type(handle.handle_type(), "memory"));
        };
        let (calls, flags) = (self.memory.get()?, self.memory_flags(HandleType::DmaBuf)?);
        let mut properties = vk::MemoryFdPropertiesKHR::default();
        // SAFETY: the core has checked that the descriptor is a dma-buf, and it stays ours.
        unsafe { calls.get_memory_fd_properties(flags, fd.as_raw_fd(), &mut properties) }
            .during("vkGetMemoryFdPropertiesKHR")?;
        Ok(properties.memory_type_bits)
    }
}

/// # Safety
///
/// The driver has just given `fd` to the caller.
unsafe fn take(handle_type: HandleType, fd: RawFd) -> Result<NativeHandle> {
    if fd < 0 {
        return match handle_type {
            HandleType::SyncFd => Ok(NativeHandle::signalled()),
            _ => Err(err!(Other, "the driver exported no file descriptor")),
        };
    }
    // SAFETY: the caller's promise.
    let fd = unsafe { OwnedFd::from_raw_fd(fd) };
    // Vulkan promises `CLOEXEC`, but not every driver sets it. The seal works on a software
    // driver's memfd, which a peer could otherwise shrink to give us a `SIGBUS`.
    _ = rustix::io::fcntl_setfd(&fd, rustix::io::FdFlags::CLOEXEC);
    _ = fs::fcntl_add_seals(&fd, SealFlags::SHRINK);
    NativeHandle::new(handle_type, fd)
}

pub(crate) fn import_memory(
    context: &Arc<Context>,
    info: vk::MemoryAllocateInfo<'_>,
    handle: &NativeHandle,
) -> Result<Raw<vk::DeviceMemory>> {
    let flags = context.os.memory_flags(handle.handle_type())?;
    let fd = handle.object().ok_or_else(|| no_such_type(handle.handle_type(), "memory"))?;
    let is_software = context.properties.device_type == vk::PhysicalDeviceType::CPU;
    lend_memory(fd, info.allocation_size, &context.adapter, is_software, |fd| {
        let mut import = vk::ImportMemoryFdInfoKHR::default().handle_type(flags).fd(fd);
        context.allocate(&info.push_next(&mut import))
    })
}

/// Checks that `fd` can be a driver's memory of `least` bytes, and gives `import` a duplicate,
/// which is the driver's if the import succeeds.
pub fn lend_memory<T>(
    fd: BorrowedFd<'_>,
    least: u64,
    importer: &Adapter,
    is_software: bool,
    import: impl FnOnce(RawFd) -> Result<T>,
) -> Result<T> {
    // Sealed before it is measured. SwiftShader makes none that can be.
    _ = fs::fcntl_add_seals(fd, SealFlags::SHRINK);
    let can_shrink = fs::fcntl_get_seals(fd).is_ok_and(|it| !it.contains(SealFlags::SHRINK));
    match classify(fd)? {
        File::Memory { .. } if can_shrink && !importer.name.contains("SwiftShader") => Err(err!(
            InvalidHandle,
            "the descriptor is memory that a peer could shrink under the driver"
        )),
        File::Memory { size } | File::DmaBuf { size } if size >= least => lend(fd, import),
        File::Device if !is_software => lend(fd, import),
        _ => Err(err!(InvalidHandle, "the descriptor is not a driver's memory of that size")),
    }
}

pub(crate) fn import_semaphore(
    context: &Context,
    semaphore: &Raw<vk::Semaphore>,
    handle: &NativeHandle,
    flags: vk::SemaphoreImportFlags,
) -> Result<()> {
    let info = vk::ImportSemaphoreFdInfoKHR::default()
        .semaphore(semaphore.handle)
        .flags(flags)
        .handle_type(context.os.semaphore_flags(handle.handle_type())?);
    let calls = context.os.semaphore.get()?;
    lend_sync(handle, |fd| {
        // SAFETY: the caller has checked the rules of import, and the descriptor is given up.
        unsafe { calls.import_semaphore_fd(&info.fd(fd)) }.during("vkImportSemaphoreFdKHR")
    })
}

pub(crate) fn import_fence(
    context: &Context,
    fence: &Raw<vk::Fence>,
    handle: &NativeHandle,
    flags: vk::FenceImportFlags,
) -> Result<()> {
    let info = vk::ImportFenceFdInfoKHR::default()
        .fence(fence.handle)
        .flags(flags)
        .handle_type(context.os.fence_flags(handle.handle_type())?);
    let calls = context.os.fence.get()?;
    lend_sync(handle, |fd| {
        // SAFETY: the caller has checked the rules of import, and the descriptor is given up.
        unsafe { calls.import_fence_fd(&info.fd(fd)) }.during("vkImportFenceFdKHR")
    })
}

/// As [`lend_memory`], for a fence or semaphore.
pub fn lend_sync(handle: &NativeHandle, import: impl FnOnce(RawFd) -> Result<()>) -> Result<()> {
    let Some(fd) = handle.object() else { return import(-1) };
    match classify(fd)? {
        File::Memory { size: 0 } | File::Ordinary => {
            Err(err!(InvalidHandle, "the descriptor is not a driver's fence or semaphore"))
        }
        _ => lend(fd, import),
    }
}

/// Drivers must vet a handle, but some read from whatever they are given, and hang or fault.
enum File {
    Memory {
        size: u64,
    },
    DmaBuf {
        size: u64,
    },
    Device,
    /// A pipe, a terminal, a directory or a file on a disk.
    Ordinary,
    Other,
}

fn classify(fd: BorrowedFd<'_>) -> Result<File> {
    const DMA_BUF_MAGIC: u32 = 0x444D_4142;
    const ANON_INODE_FS_MAGIC: u32 = 0x0904_1934;
    let (stat, file_system) = fs::fstat(fd)
        .and_then(|stat| Ok((stat, fs::fstatfs(fd)?.f_type as u32)))
        .map_err(|errno| err!(InvalidHandle, "the descriptor cannot be examined: {errno}"))?;
    Ok(match FileType::from_raw_mode(stat.st_mode) {
        _ if file_system == DMA_BUF_MAGIC => File::DmaBuf { size: stat.st_size as u64 },
        _ if file_system == ANON_INODE_FS_MAGIC => File::Other,
        FileType::RegularFile if fs::fcntl_get_seals(fd).is_ok() => {
            File::Memory { size: stat.st_size as u64 }
        }
        FileType::CharacterDevice if !rustix::termios::isatty(fd) => File::Device,
        FileType::Socket => File::Other,
        _ => File::Ordinary,
    })
}

/// Gives the driver a duplicate of `fd`, which is the driver's if the import succeeds.
fn lend<T>(fd: BorrowedFd<'_>, import: impl FnOnce(RawFd) -> Result<T>) -> Result<T> {
    /// The kernel hands out low numbers first, so no other thread is likely to get this one.
    const RARELY_USED: RawFd = 768;
    // lavapipe seeks and reads its memfd, so importers must not share one file offset.
    let reopened = matches!(classify(fd)?, File::Memory { .. })
        .then(|| {
            fs::open(
                format!("/proc/self/fd/{}", fd.as_raw_fd()),
                OFlags::RDWR | OFlags::CLOEXEC,
                fs::Mode::empty(),
            )
            .ok()
        })
        .flatten()
        .filter(|_| fs::fcntl_getfl(fd).is_ok_and(|flags| flags.contains(OFlags::RDWR)));
    let source = reopened.as_ref().map_or(fd, std::os::fd::AsFd::as_fd);
    let duplicate = rustix::io::fcntl_dupfd_cloexec(source, RARELY_USED)
        .or_else(|_| rustix::io::fcntl_dupfd_cloexec(source, 0))
        .map_err(|errno| err!(TooManyObjects, "the descriptor cannot be duplicated: {errno}"))?
        .into_raw_fd();

    import(duplicate).inspect_err(|_| {
        // A failed import leaves the descriptor with the caller, but some drivers close it anyway.
        let identity =
            |fd| fs::stat(format!("/proc/self/fd/{fd}")).map(|it| (it.st_dev, it.st_ino)).ok();
        if identity(duplicate) == identity(fd.as_raw_fd()) {
            // SAFETY: the number still refers to our file, so the driver has not taken it.
            drop(unsafe { OwnedFd::from_raw_fd(duplicate) });
        }
    })
}
