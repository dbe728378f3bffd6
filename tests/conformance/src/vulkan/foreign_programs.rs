//! Bare file descriptors, to and from programs that use only Vulkan.

use std::fs::File;
use std::io::{Read, Seek, Write};
use std::os::fd::{AsFd, FromRawFd, IntoRawFd, OwnedFd};

use ash::{khr, vk};
use crossfence::{
    CreateOptions, ErrorKind, Format, Handle, HandleType, NativeAllocation, NativeHandle,
    NativeMemory, NativeSync, Route, SyncKind, Texture, TextureDesc,
};
use crossfence_testkit::{Parent, open_handles};
use crossfence_vulkan::{BinarySemaphore, Permanence, VulkanDevice};
use rustix::fs::{MemfdFlags, memfd_create};

use super::{COLOR, Work, clear, device, drivers};
use crate::contents::{assert_filled, fill};
use crate::scenarios::start;
use crate::side::Side;

const DESC: TextureDesc = TextureDesc::new(333, 77, Format::Rgba8);
const OPAQUE_FD: vk::ExternalMemoryHandleTypeFlags = vk::ExternalMemoryHandleTypeFlags::OPAQUE_FD;
const INVALID_EXTERNAL_HANDLE: i32 = vk::Result::ERROR_INVALID_EXTERNAL_HANDLE.as_raw();

/// Makes `DESC` by hand, as the manual describes it, clears it, and gives its memory's descriptor.
fn clear_by_hand(
    device: &VulkanDevice,
    import: Option<&NativeAllocation>,
    rgba: [u8; 4],
) -> NativeAllocation {
    use vk::ImageUsageFlags as Usage;
    let raw = device.raw();
    // SAFETY: plain Vulkan, which validation checks.
    unsafe {
        let mut external = vk::ExternalMemoryImageCreateInfo::default().handle_types(OPAQUE_FD);
        let info = vk::ImageCreateInfo::default()
            .image_type(vk::ImageType::TYPE_2D)
            .format(vk::Format::R8G8B8A8_UNORM)
            .extent(vk::Extent3D { width: 333, height: 77, depth: 1 })
            .mip_levels(1)
            .array_layers(1)
            .samples(vk::SampleCountFlags::TYPE_1)
            .usage(
                Usage::TRANSFER_SRC
                    | Usage::TRANSFER_DST
                    | Usage::SAMPLED
                    | Usage::COLOR_ATTACHMENT,
            )
            .push_next(&mut external);
        let image = raw.create_image(&info, None).unwrap();
        let size = import.map_or(raw.get_image_memory_requirements(image).size, |it| it.size);
        let memory_type = import.map_or(0, |it| it.memory_type.unwrap());
        let mut dedicated = vk::MemoryDedicatedAllocateInfo::default().image(image);
        let info = vk::MemoryAllocateInfo::default()
            .allocation_size(size)
            .memory_type_index(memory_type)
            .push_next(&mut dedicated);
        let fd = import.map(|it| it.handle.object().unwrap().try_clone_to_owned().unwrap());
        let mut export = vk::ExportMemoryAllocateInfo::default().handle_types(OPAQUE_FD);
        let memory = match &fd {
            Some(fd) => {
                let given = fd.try_clone().unwrap().into_raw_fd();
                let mut import =
                    vk::ImportMemoryFdInfoKHR::default().handle_type(OPAQUE_FD).fd(given);
                raw.allocate_memory(&info.push_next(&mut import), None)
            }
            None => raw.allocate_memory(&info.push_next(&mut export), None),
        }
        .unwrap();
        raw.bind_image_memory(image, memory, 0).unwrap();

        drop(Work::submit(device, |raw, commands| {
            let barrier = |old, from, to| {
                let all = vk::PipelineStageFlags::ALL_COMMANDS;
                let barrier = vk::ImageMemoryBarrier::default()
                    .src_access_mask(vk::AccessFlags::MEMORY_WRITE)
                    .dst_access_mask(vk::AccessFlags::MEMORY_WRITE)
                    .old_layout(old)
                    .new_layout(vk::ImageLayout::GENERAL)
                    .src_queue_family_index(from)
                    .dst_queue_family_index(to)
                    .image(image)
                    .subresource_range(COLOR);
                raw.cmd_pipeline_barrier(
                    commands,
                    all,
                    all,
                    Default::default(),
                    &[],
                    &[],
                    &[barrier],
                );
            };
            barrier(vk::ImageLayout::UNDEFINED, 0, 0);
            clear(raw, commands, image, rgba);
            barrier(vk::ImageLayout::GENERAL, 0, vk::QUEUE_FAMILY_EXTERNAL);
        }));

        let fd = fd.unwrap_or_else(|| {
            let info = vk::MemoryGetFdInfoKHR::default().memory(memory).handle_type(OPAQUE_FD);
            let calls = khr::external_memory_fd::Device::new(device.instance(), raw);
            OwnedFd::from_raw_fd(calls.get_memory_fd(&info).unwrap())
        });
        raw.destroy_image(image, None);
        raw.free_memory(memory, None);
        allocation(fd, size, Some(memory_type))
    }
}

fn allocation(fd: OwnedFd, size: u64, memory_type: Option<u32>) -> NativeAllocation {
    let mut allocation =
        NativeAllocation::new(NativeHandle::new(HandleType::OpaqueFd, fd).unwrap(), size);
    (allocation.memory_type, allocation.dedicated) = (memory_type, true);
    allocation
}

fn wrap(
    device: &VulkanDevice,
    desc: TextureDesc,
    allocation: NativeAllocation,
    options: &CreateOptions,
) -> Handle {
    let memory = NativeMemory::new(vec![allocation]).unwrap();
    Handle::from_native_memory(desc, memory, device.adapter().clone(), options).unwrap()
}

#[test]
fn a_bare_descriptor_passes_both_ways() {
    let stranger: fn(&mut Parent) = |parent| {
        let (device, name) = (device(parent), parent.receive::<String>());
        let exported = clear_by_hand(&device, None, [255, 0, 0, 255]);
        let _named = wrap(&device, DESC, exported, &CreateOptions::same_adapter().name(&name));
        parent.send("exported").expect("import");
        let handle = Handle::open(name + "/back").unwrap();
        let ours = &handle.native_memory().unwrap().allocations()[0];
        assert!(ours.dedicated, "an exported image has its allocation to itself");
        let flags = rustix::io::fcntl_getfd(ours.handle.object().unwrap()).unwrap();
        assert!(flags.contains(rustix::io::FdFlags::CLOEXEC));
        clear_by_hand(&device, Some(ours), [0, 0, 255, 255]);
    };
    let user: fn(&mut Parent) = |parent| {
        let (device, name) = (device(parent), parent.receive::<String>());
        parent.expect("open");
        let theirs = Texture::open(&device, &name).unwrap();
        assert_eq!(theirs.route().taken, Route::Native);
        assert!(theirs.to_vec().unwrap() == [255, 0, 0, 255].repeat(333 * 77));
        let ours =
            Texture::create(&device, DESC, &CreateOptions::same_adapter().name(name + "/back"))
                .unwrap();
        parent.send("created").expect("check");
        assert!(ours.to_vec().unwrap() == [0, 0, 255, 255].repeat(333 * 77));
    };
    for side in drivers() {
        let (mut stranger, mut user, _) = start((side, stranger), (side, user));
        stranger.expect("exported");
        user.send("open").expect("created");
        stranger.send("import");
        stranger.join();
        user.send("check");
        user.join();
    }
}

/// A pipe, an empty memfd, a plain file, and a socket.
fn junk() -> Vec<OwnedFd> {
    let (pipe, writer) = rustix::pipe::pipe().unwrap();
    let (socket, other_end) = std::os::unix::net::UnixStream::pair().unwrap();
    // Kept open, so that a driver that reads would hang.
    std::mem::forget((writer, other_end));
    let file = File::open(std::env::current_exe().unwrap()).unwrap();
    vec![pipe, memfd_create("empty", MemfdFlags::CLOEXEC).unwrap(), file.into(), socket.into()]
}

#[test]
fn junk_in_place_of_memory_is_refused_and_leaks_nothing() {
    for side in drivers() {
        side.run(|parent| {
            let side: Side = parent.receive();
            let device = super::open(side);
            let real = Texture::create(&device, DESC, &CreateOptions::same_adapter()).unwrap();
            let size = real.handle().unwrap().native_memory().unwrap().allocations()[0].size;
            let mut junk = junk();
            if side == Side::Lavapipe {
                // Only the driver can tell that this is not its own.
                let zeros = memfd_create("zeros", MemfdFlags::ALLOW_SEALING).unwrap();
                rustix::fs::ftruncate(&zeros, 1 << 20).unwrap();
                junk.push(zeros);
            }
            let handles = junk.into_iter().map(|fd| {
                wrap(&device, DESC, allocation(fd, size, Some(0)), &CreateOptions::same_adapter())
            });
            let handles: Vec<_> = handles.collect();
            let before = open_handles();
            for handle in handles.iter().cycle().take(2000) {
                let error = Texture::import(&device, handle).unwrap_err();
                assert_eq!(
                    (error.kind(), error.vk_result()),
                    (ErrorKind::InvalidHandle, INVALID_EXTERNAL_HANDLE),
                    "{error}"
                );
            }
            assert_eq!(open_handles(), before);
        });
    }
}

#[test]
fn junk_in_place_of_a_semaphore_is_refused_and_leaks_nothing() {
    Side::SwiftShader.run(|parent| {
        let device = device(parent);
        let mut semaphore = BinarySemaphore::new(&device).unwrap();
        let wrap = |fd| {
            let sync = NativeSync::new(
                SyncKind::BinarySemaphore,
                NativeHandle::new(HandleType::OpaqueFd, fd).unwrap(),
            );
            Handle::from_native_sync(sync, device.adapter().clone(), &CreateOptions::same_adapter())
                .unwrap()
        };
        let handles: Vec<_> = junk().into_iter().take(3).map(wrap).collect();
        let before = open_handles();
        for handle in handles.iter().cycle().take(2000) {
            let error = semaphore.import(handle, Permanence::Permanent).unwrap_err();
            assert_eq!(error.vk_result(), INVALID_EXTERNAL_HANDLE, "{error}");
        }
        assert_eq!(open_handles(), before);
    });
}

#[test]
fn false_facts_about_real_memory_are_refused_before_the_driver_sees_them() {
    for side in drivers() {
        side.run(|parent| {
            let device = device(parent);
            let texture = Texture::create(&device, DESC, &CreateOptions::same_adapter()).unwrap();
            let handle = texture.handle().unwrap();
            let real = &handle.native_memory().unwrap().allocations()[0];
            let larger = TextureDesc::new(3330, 770, Format::Rgba8);
            for (desc, size, memory_type) in [
                (larger, real.size, real.memory_type),
                (larger, real.size * 200, real.memory_type),
                (DESC, real.size / 2, real.memory_type),
                (DESC, real.size, Some(31)),
                (DESC, real.size, Some(4000)),
                (DESC, real.size, None),
            ] {
                let fd = real.handle.object().unwrap().try_clone_to_owned().unwrap();
                let lie = wrap(
                    &device,
                    desc,
                    allocation(fd, size, memory_type),
                    &CreateOptions::same_adapter(),
                );
                let error = Texture::import(&device, &lie).unwrap_err();
                assert_eq!(
                    (error.kind(), error.call()),
                    (ErrorKind::InvalidHandle, None),
                    "{error}"
                );
            }
        });
    }
}

#[test]
fn dropping_imports_closes_no_other_file() {
    for side in drivers() {
        side.run(|parent| {
            let device = device(parent);
            let texture = Texture::create(&device, DESC, &CreateOptions::same_adapter()).unwrap();
            fill(&texture, 3);
            let handle = texture.handle().unwrap();
            let imports = [(); 8].map(|()| Texture::import(&device, &handle).unwrap());
            assert_filled(&imports[7], 3);
            // Low numbers, and the high ones that the driver was given.
            let others: Vec<_> = [0; 16]
                .into_iter()
                .chain([768; 16])
                .zip(0u8..)
                .map(|(least, mark)| {
                    let fd = memfd_create("other", MemfdFlags::CLOEXEC).unwrap();
                    let mut file =
                        File::from(rustix::io::fcntl_dupfd_cloexec(fd.as_fd(), least).unwrap());
                    file.write_all(&[mark]).unwrap();
                    (file, mark)
                })
                .collect();
            drop((imports, handle, texture, device));
            for (mut file, mark) in others {
                let mut read = Vec::new();
                file.rewind().and_then(|()| file.read_to_end(&mut read)).unwrap();
                assert_eq!(read, [mark]);
            }
        });
    }
}
