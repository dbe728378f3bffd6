//! A 4K frame is drawn by one pipeline and sampled by another, one frame at a time.

#![allow(unsafe_code)]

use std::io::{Read, Write};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixListener, UnixStream};
use std::time::Duration;

use anyhow::Result;
use crossfence::Route;
use crossfence_vulkan::VulkanDevice;
use crossfence_vulkan::ash::vk;

use crate::gpu::{self, Gpu, HostBuffer, Step};
use crate::links::{FRAME_4K_LEN, Link, StreamEnd};
use crate::one_way::{Contender, one_way};
use crate::row::Row;
use crate::side::Side;

pub fn run(side: &mut Side) -> Result<Vec<Row>> {
    let device = gpu::device()?;
    let mut contenders = vec![Contender::new("one process", 1, Local::new(device)?)];
    for (name, route) in
        [("native", Route::Native), ("mapped", Route::Mapped), ("copied", Route::Copied)]
    {
        let end = StreamEnd::new(side, device, (route, route))?;
        contenders.push(Contender::new(name, 1, Shared { end, gpu: Gpu::new(device)?, device }));
    }
    contenders.push(Contender::new("read-back, socket, upload", 1, Socket::new(side, device)?));
    one_way(side, contenders, Duration::from_secs(20))
}

/// One image and one submission, all on the first side.
struct Local {
    gpu: Gpu,
    image: vk::Image,
}

impl Local {
    fn new(device: &'static VulkanDevice) -> Result<Self> {
        let mut gpu = Gpu::new(device)?;
        Ok(Self { image: gpu.image()?, gpu })
    }
}

impl Link for Local {
    fn send(&mut self, number: u64) -> Result<()> {
        self.gpu.submit(&[Step::Draw(self.image, number), Step::Sample(self.image)])?;
        self.gpu.check_sampled(number)
    }

    fn receive(&mut self, number: u64) -> Result<u64> {
        Ok(number)
    }
}

struct Shared {
    end: StreamEnd,
    gpu: Gpu,
    device: &'static VulkanDevice,
}

impl Link for Shared {
    fn send(&mut self, number: u64) -> Result<()> {
        let frame = self.end.acquire()?;
        self.gpu.submit(&[Step::Draw(self.device.image(frame.texture())?, number)])?;
        frame.publish()?;
        Ok(())
    }

    fn receive(&mut self, _: u64) -> Result<u64> {
        let frame = self.end.next()?;
        let number = frame.number();
        self.gpu.submit(&[Step::Sample(self.device.image(frame.texture())?)])?;
        drop(frame);
        self.gpu.check_sampled(number)?;
        Ok(number)
    }
}

/// The socket reads and writes the staging buffers themselves.
struct Socket {
    socket: UnixStream,
    staging: HostBuffer,
    local: Local,
}

impl Socket {
    fn new(side: &mut Side, device: &'static VulkanDevice) -> Result<Self> {
        let address = SocketAddr::from_abstract_name(side.name())?;
        let listener = side.is_first().then(|| UnixListener::bind_addr(&address)).transpose()?;
        side.barrier();
        let socket = match listener {
            Some(listener) => listener.accept()?.0,
            None => UnixStream::connect_addr(&address)?,
        };
        // The kernel cuts this down to the most that it allows.
        rustix::net::sockopt::set_socket_send_buffer_size(&socket, FRAME_4K_LEN)?;
        let local = Local::new(device)?;
        Ok(Self { socket, staging: local.gpu.staging()?, local })
    }
}

impl Link for Socket {
    fn send(&mut self, number: u64) -> Result<()> {
        let Local { gpu, image } = &mut self.local;
        gpu.submit(&[Step::Draw(*image, number), Step::ReadBack(*image, &self.staging)])?;
        gpu.wait()?;
        // SAFETY: the GPU is done.
        Ok(self.socket.write_all(unsafe { self.staging.bytes() })?)
    }

    fn receive(&mut self, number: u64) -> Result<u64> {
        let Local { gpu, image } = &mut self.local;
        // SAFETY: the last frame's check has waited for the GPU.
        self.socket.read_exact(unsafe { self.staging.bytes() })?;
        gpu.submit(&[Step::Upload(*image, &self.staging), Step::Sample(*image)])?;
        gpu.check_sampled(number)?;
        Ok(number)
    }
}
