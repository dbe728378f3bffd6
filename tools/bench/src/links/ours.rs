//! crossfence, through its public API and with its default settings.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use crossfence::{
    CreateOptions, Device, ErrorKind, Fence, Format, Receiver, Route, SendFrame, Sender, Texture,
    TextureDesc,
};
use crossfence_testkit::LONG;

use super::{Link, Numbering, Objects, is_stamped};
use crate::side::Side;

pub struct Fences {
    own: Fence,
    other: Fence,
    numbering: Numbering,
    timeout: Duration,
}

impl Fences {
    pub fn new(side: &mut Side, objects: Objects, timeout: Duration) -> Result<Self> {
        let (own, other) = side.names();
        let own = Fence::create(&CreateOptions::any_adapter().name(own))?;
        side.barrier();
        let other = Fence::open(other)?;
        side.barrier();
        let (own, other) = match objects {
            Objects::OneEachWay => (own, other),
            Objects::OneForBoth if side.is_first() => (own.clone(), own),
            Objects::OneForBoth => (other.clone(), other),
        };
        Ok(Self { own, other, numbering: Numbering::new(objects, side.is_first()), timeout })
    }
}

impl Link for Fences {
    #[inline]
    fn send(&mut self, number: u64) -> Result<()> {
        Ok(self.own.signal(self.numbering.sent(number))?)
    }

    #[inline]
    fn receive(&mut self, number: u64) -> Result<u64> {
        Ok(self.numbering.number(self.other.wait(self.numbering.awaited(number), self.timeout)?))
    }
}

/// A stream of RGBA8 frames each way, on the CPU device.
pub struct Streams {
    acquired: Option<SendFrame>,
    sender: Sender,
    receiver: Receiver,
    timeout: Duration,
}

impl Streams {
    /// With a timeout of zero, the receiver polls.
    pub fn new(side: &mut Side, (width, height): (u32, u32), timeout: Duration) -> Result<Self> {
        let (device, desc) = (Device::cpu(), TextureDesc::new(width, height, Format::Rgba8));
        let (own, other) = side.names();
        let sender = Sender::new(&device, own, desc)?;
        side.barrier();
        let receiver = Receiver::open(&device, other)?;
        sender.wait_for_receivers(1, LONG)?;
        ensure!(receiver.desc() == desc, "the frames are {:?}", receiver.desc());
        ensure!(receiver.memory_route().taken == Route::Mapped, "the frames are not mapped");
        Ok(Self { acquired: None, sender, receiver, timeout })
    }
}

impl Link for Streams {
    #[inline]
    fn prepare(&mut self, number: u64) -> Result<()> {
        let frame = self.sender.acquire(LONG)?;
        if is_stamped(number) {
            let (memory, at) = last_pixels(frame.texture())?;
            memory.write_at(at, &number.to_le_bytes())?;
        }
        self.acquired = Some(frame);
        Ok(())
    }

    #[inline]
    fn send(&mut self, _: u64) -> Result<()> {
        self.acquired.take().context("no frame is acquired")?.publish()?;
        Ok(())
    }

    #[inline]
    fn receive(&mut self, _: u64) -> Result<u64> {
        loop {
            match self.receiver.next(self.timeout) {
                Ok(frame) => {
                    if is_stamped(frame.number()) {
                        let ((memory, at), mut stamp) = (last_pixels(frame.texture())?, [0; 8]);
                        memory.read_at(at, &mut stamp)?;
                        ensure!(stamp == frame.number().to_le_bytes(), "a frame has wrong pixels");
                    }
                    return Ok(frame.number());
                }
                Err(error) if error.kind() == ErrorKind::Timeout && self.timeout.is_zero() => {}
                Err(error) => return Err(error.into()),
            }
        }
    }
}

fn last_pixels(texture: &Texture) -> Result<(&crossfence::HostMemory, u64)> {
    let memory = texture.host_memory().context("the frame is not in host memory")?;
    Ok((memory, memory.layout().size() - 8))
}
