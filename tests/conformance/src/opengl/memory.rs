//! What lies behind an OpenGL texture or buffer, and what is refused.

use std::fs::File;
use std::os::fd::OwnedFd;

use crossfence::{
    Access, Buffer, BufferDesc, CreateOptions, Device, ErrorKind, Format, Handle, HandleType,
    NativeAllocation, NativeHandle, NativeMemory, Receiver, Route, Sender, Texture, TextureDesc,
};
use crossfence_gl::glow::{self, HasContext};
use crossfence_gl::{DeviceOptions, GlDevice};
use crossfence_testkit::{LONG, open_handles, unique_name};
use rustix::fs::{MemfdFlags, ftruncate, memfd_create};

use super::{create, device, find};
use crate::contents::{assert_filled, fill};
use crate::side::Side;
use crate::vulkan;

const DESC: TextureDesc = TextureDesc::new(64, 48, Format::Rgba8);

/// Neither side acquires or releases between the steps, so no copy can carry the bytes.
#[test]
fn a_mapped_buffer_is_the_shared_memory_itself() {
    Side::OpenGl.run(|parent| {
        let device = device(parent);
        let buffer = create(&device, BufferDesc::new(8), Route::Mapped);
        let on_cpu = Buffer::import(&Device::cpu(), &buffer.handle().unwrap()).unwrap();
        let (memory, name) = (on_cpu.host_memory().unwrap(), device.buffer(&buffer).unwrap());
        let _turn = buffer.acquire(Access::ReadWrite).unwrap();
        memory.write_at(0, b"ping").unwrap();
        // SAFETY: the context is current, and both ranges lie in the buffer.
        let double = |gl: &glow::Context| unsafe {
            gl.bind_buffer(glow::ARRAY_BUFFER, Some(name));
            gl.copy_buffer_sub_data(glow::ARRAY_BUFFER, glow::ARRAY_BUFFER, 0, 4, 4);
            gl.finish();
        };
        device.with_context(double).unwrap();
        assert_eq!(on_cpu.to_vec().unwrap(), b"pingping");
    });
}

#[test]
fn without_vulkan_it_sends_by_copy_and_still_imports() {
    Side::OpenGl.run(|_| {
        let options = DeviceOptions::new().adapter(find().unwrap()).without_vulkan();
        let (device, name) = (GlDevice::with_options(&options).unwrap(), unique_name("alone"));
        let abilities = device.abilities().unwrap();
        assert_eq!(abilities.memory_export, []);
        assert_eq!(abilities.memory_import, [HandleType::OpaqueFd]);

        let mut sender = Sender::new(&device, &name, DESC).unwrap();
        let route = sender.memory_route();
        assert_eq!(route.taken, Route::Copied);
        assert!(route.rejected[0].reason.contains("needs a Vulkan device"), "{route}");
        let mut receiver = Receiver::open(&Device::cpu(), &name).unwrap();
        let frame = sender.acquire(LONG).unwrap();
        fill(frame.texture(), 1);
        frame.publish().unwrap();
        assert_filled(receiver.next(LONG).unwrap().texture(), 1);

        let theirs = create(&vulkan::open(Side::Lavapipe), DESC, Route::Native);
        fill(&theirs, 2);
        assert_filled(&Texture::import(&device, &theirs.handle().unwrap()).unwrap(), 2);
    });
}

#[test]
fn it_finds_the_vulkan_device_of_its_own_driver_and_takes_no_other() {
    Side::OpenGl.run(|_| {
        let options = DeviceOptions::new().adapter(find().unwrap());
        let device = GlDevice::with_options(&options).unwrap();
        let texture = Texture::create(&device, DESC, &CreateOptions::same_adapter()).unwrap();
        assert_eq!(texture.route().taken, Route::Native);

        if vulkan::find(Side::SwiftShader).is_none() {
            crossfence_testkit::missing("SwiftShader");
        }
        let stranger = vulkan::open(Side::SwiftShader);
        let theirs = create(&stranger, DESC, Route::Native).handle().unwrap();
        let errors = [
            GlDevice::with_options(&options.vulkan(&stranger)).unwrap_err(),
            GlDevice::with_options(&DeviceOptions::new().adapter(stranger.adapter())).unwrap_err(),
            Texture::import(&device, &theirs).unwrap_err(),
        ];
        for error in errors {
            assert_eq!(error.kind(), ErrorKind::WrongAdapter, "{error}");
            assert!(error.to_string().contains("SwiftShader"), "{error}");
        }
    });
}

#[test]
fn bad_memory_is_refused_and_no_descriptor_leaks() {
    Side::OpenGl.run(|parent| {
        let device = device(parent);
        let real = create(&device, DESC, Route::Native);
        let handle = real.handle().unwrap();
        let allocation = &handle.native_memory().unwrap().allocations()[0];
        let real_fd = || allocation.handle.object().unwrap().try_clone_to_owned().unwrap();
        let import = |fd: OwnedFd, desc: TextureDesc, size| {
            let fd = NativeHandle::new(HandleType::OpaqueFd, fd).unwrap();
            let memory = NativeMemory::new(vec![NativeAllocation::new(fd, size)]).unwrap();
            let handle = Handle::from_native_memory(
                desc,
                memory,
                device.adapter().clone(),
                &CreateOptions::same_adapter(),
            );
            Texture::import(&device, &handle.unwrap()).map(drop).map_err(|error| error.kind())
        };
        let memfd = |size| {
            let fd = memfd_create("stranger", MemfdFlags::CLOEXEC).unwrap();
            ftruncate(&fd, size).map(|()| fd).unwrap()
        };
        let (size, larger) = (allocation.size, TextureDesc::new(640, 480, Format::Rgba8));
        let before = open_handles();
        for _ in 0..100 {
            let (pipe, _writer) = rustix::pipe::pipe().unwrap();
            let file = File::open("/proc/self/exe").unwrap().into();
            for fd in [pipe, file, memfd(0), memfd(2 * size)] {
                assert_eq!(import(fd, DESC, size), Err(ErrorKind::InvalidHandle));
            }
            assert_eq!(import(real_fd(), larger, size), Err(ErrorKind::InvalidHandle));
            assert_eq!(import(real_fd(), larger, 1 << 21), Err(ErrorKind::InvalidHandle));
            let one_image = TextureDesc::new(16, 16, Format::Nv12);
            assert_eq!(import(real_fd(), one_image, size), Err(ErrorKind::Unsupported));
            assert_eq!(import(real_fd(), DESC, size), Ok(()));
        }
        device.finish(LONG).and_then(|()| device.finish(LONG)).unwrap();
        assert_eq!(open_handles(), before);
        fill(&real, 1);
        assert_filled(&real, 1);
    });
}

#[test]
fn a_texture_too_large_or_of_another_device_is_refused() {
    Side::OpenGl.run(|parent| {
        let (device, other) = (device(parent), super::open());
        let wide = TextureDesc::new(TextureDesc::MAX_SIDE, 1, Format::R8);
        let error = Texture::create(&device, wide, &CreateOptions::same_adapter()).unwrap_err();
        assert!(error.to_string().contains("largest texture is"), "{error}");
        let error = device.texture(&create(&other, DESC, Route::Copied)).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::InvalidArgument);
    });
}
