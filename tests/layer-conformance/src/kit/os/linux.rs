use std::ffi::{CStr, c_void};
use std::fs::File;
use std::io::{IoSlice, IoSliceMut};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, IntoRawFd, OwnedFd};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::sync::LazyLock;
use std::{process, ptr};

use ash::prelude::VkResult;
use ash::{khr, vk};
use rustix::net::{self, RecvAncillaryMessage, SendAncillaryMessage};

use crate::kit::{Gpu, Kind, Memory, Sync, Via};

pub const DRIVERS: &[&str] = &["llvmpipe", "SwiftShader"];

pub const EXTENSIONS: &[&CStr] = &[
    khr::external_fence_fd::NAME,
    khr::external_semaphore_fd::NAME,
    khr::external_memory_fd::NAME,
];

pub const OPAQUE: Via = Via { bit: 1, by_name: false };

pub fn sync_vias(_: Kind) -> &'static [Via] {
    &[OPAQUE]
}

pub fn memory_vias(_is_dedicated_image: bool) -> &'static [Via] {
    &[OPAQUE]
}

pub struct Exporter {
    pub via: Via,
}

impl Exporter {
    pub fn new(via: Via) -> Self {
        Self { via }
    }

    pub(crate) fn attributes(&self, _: vk::StructureType) -> *const c_void {
        ptr::null()
    }

    pub(crate) fn export(&self, export: impl FnOnce(Via) -> VkResult<Handle>) -> Handle {
        export(self.via).unwrap()
    }
}

pub struct Handle {
    pub via: Via,
    pub object: OwnedFd,
}

fn mailbox_address(process: u32) -> SocketAddr {
    SocketAddr::from_abstract_name(format!("layer-conformance-{process}")).unwrap()
}

static MAILBOX: LazyLock<UnixDatagram> =
    LazyLock::new(|| UnixDatagram::bind_addr(&mailbox_address(process::id())).unwrap());

/// Lets this process receive handles.
pub fn open_mailbox() {
    LazyLock::force(&MAILBOX);
}

impl Handle {
    pub fn new(object: OwnedFd) -> Self {
        Self { via: OPAQUE, object }
    }

    /// Handles to things that are no fence, semaphore or memory.
    pub fn junk() -> Vec<Self> {
        let (packets, flags) = (net::SocketType::SEQPACKET, net::SocketFlags::CLOEXEC);
        let pair = || net::socketpair(net::AddressFamily::UNIX, packets, flags, None).unwrap();
        let ((empty, _), (filled, writer)) = (pair(), pair());
        rustix::io::write(writer, b"not a handle, though long enough for the header of one")
            .unwrap();
        let file = File::open(std::env::current_exe().unwrap()).unwrap();
        [std::io::pipe().unwrap().0.into(), file.into(), empty, filled].map(Self::new).into()
    }

    pub fn borrow(&self) -> BorrowedFd<'_> {
        self.object.as_fd()
    }

    pub fn duplicate(&self) -> Self {
        Self::new(self.object.try_clone().unwrap())
    }

    /// Sends a duplicate over a socket, and gives what the process passes to `receive`.
    pub fn send(&self, process: u32) -> String {
        open_mailbox();
        let socket = UnixDatagram::unbound().unwrap();
        socket.connect_addr(&mailbox_address(process)).unwrap();
        let (mut space, fds) = ([MaybeUninit::uninit(); 64], [self.object.as_fd()]);
        let mut control = net::SendAncillaryBuffer::new(&mut space);
        control.push(SendAncillaryMessage::ScmRights(&fds));
        net::sendmsg(socket, &[IoSlice::new(b"h")], &mut control, net::SendFlags::empty()).unwrap();
        "sent".into()
    }

    pub fn receive(_token: &str) -> Self {
        let (mut space, mut byte) = ([MaybeUninit::uninit(); 64], [0]);
        let mut control = net::RecvAncillaryBuffer::new(&mut space);
        let flags = net::RecvFlags::CMSG_CLOEXEC;
        net::recvmsg(&*MAILBOX, &mut [IoSliceMut::new(&mut byte)], &mut control, flags).unwrap();
        match control.drain().next() {
            Some(RecvAncillaryMessage::ScmRights(mut fds)) => Self::new(fds.next().unwrap()),
            _ => panic!("the message has no descriptor"),
        }
    }

    /// Lends a duplicate to an import, which keeps it if it succeeds and only then.
    fn lend<T>(&self, import: impl FnOnce(i32) -> VkResult<T>) -> VkResult<T> {
        let duplicate = self.duplicate().object;
        let result = import(duplicate.as_raw_fd());
        match result {
            Ok(_) => _ = duplicate.into_raw_fd(),
            Err(_) => {
                _ = rustix::io::fcntl_getfd(&duplicate).expect("a failed import leaves it open")
            }
        }
        result
    }
}

fn own(fd: i32) -> Handle {
    Handle::new(unsafe { OwnedFd::from_raw_fd(fd) })
}

pub fn export_sync(sync: &Sync, via: Via) -> VkResult<Handle> {
    let Gpu { instance, device, .. } = &*sync.gpu;
    let fence = vk::FenceGetFdInfoKHR::default()
        .fence(sync.fence)
        .handle_type(vk::ExternalFenceHandleTypeFlags::from_raw(via.bit));
    let semaphore = vk::SemaphoreGetFdInfoKHR::default()
        .semaphore(sync.semaphore)
        .handle_type(vk::ExternalSemaphoreHandleTypeFlags::from_raw(via.bit));
    unsafe {
        match sync.kind {
            Kind::Fence => {
                khr::external_fence_fd::Device::new(instance, device).get_fence_fd(&fence)
            }
            _ => khr::external_semaphore_fd::Device::new(instance, device)
                .get_semaphore_fd(&semaphore),
        }
    }
    .map(own)
}

pub(crate) fn import_sync(sync: &Sync, handle: &Handle, flags: u32) -> VkResult<()> {
    handle.lend(|fd| import_fd(sync, fd, flags))
}

pub fn import_fd(sync: &Sync, fd: i32, flags: u32) -> VkResult<()> {
    let Gpu { instance, device, .. } = &*sync.gpu;
    let fence = vk::ImportFenceFdInfoKHR::default()
        .fence(sync.fence)
        .flags(vk::FenceImportFlags::from_raw(flags))
        .handle_type(vk::ExternalFenceHandleTypeFlags::OPAQUE_FD)
        .fd(fd);
    let semaphore = vk::ImportSemaphoreFdInfoKHR::default()
        .semaphore(sync.semaphore)
        .flags(vk::SemaphoreImportFlags::from_raw(flags))
        .handle_type(vk::ExternalSemaphoreHandleTypeFlags::OPAQUE_FD)
        .fd(fd);
    unsafe {
        match sync.kind {
            Kind::Fence => {
                khr::external_fence_fd::Device::new(instance, device).import_fence_fd(&fence)
            }
            _ => khr::external_semaphore_fd::Device::new(instance, device)
                .import_semaphore_fd(&semaphore),
        }
    }
}

pub fn export_memory(memory: &Memory, via: Via) -> VkResult<Handle> {
    let info = vk::MemoryGetFdInfoKHR::default()
        .memory(memory.raw)
        .handle_type(vk::ExternalMemoryHandleTypeFlags::from_raw(via.bit));
    let functions = khr::external_memory_fd::Device::new(&memory.gpu.instance, &memory.gpu.device);
    unsafe { functions.get_memory_fd(&info) }.map(own)
}

pub fn import_memory(
    gpu: &Gpu,
    info: vk::MemoryAllocateInfo,
    handle: &Handle,
) -> VkResult<vk::DeviceMemory> {
    handle.lend(|fd| {
        let opaque = vk::ExternalMemoryHandleTypeFlags::OPAQUE_FD;
        let mut import = vk::ImportMemoryFdInfoKHR::default().handle_type(opaque).fd(fd);
        unsafe { gpu.device.allocate_memory(&info.push_next(&mut import), None) }
    })
}
