//! The `copied` route. Each contender has one end that copies, and one that maps.

use std::hint::black_box;
use std::time::Duration;

use anyhow::{Result, ensure};
use crossfence::Device;
use crossfence::Route::{Copied, Mapped};
use crossfence_testkit::noise;
use crossfence_vulkan::VulkanDevice;

use crate::gpu;
use crate::links::{FRAME_4K_LEN, Link, StreamEnd};
use crate::one_way::{Contender, WARM_UP, one_way};
use crate::row::Row;
use crate::side::Side;

pub fn run(side: &mut Side) -> Result<Vec<Row>> {
    let vulkan = gpu::device()?;
    let memcpy = Memcpy { from: noise(FRAME_4K_LEN, 0), to: vec![0; FRAME_4K_LEN] };
    let mut contenders = vec![Contender::new("memcpy", 1, memcpy)];
    for (name, senders_route, vulkan) in [
        ("CPU sender", Copied, None),
        ("CPU receiver", Mapped, None),
        ("Vulkan sender", Copied, Some(vulkan)),
        ("Vulkan receiver", Mapped, Some(vulkan)),
    ] {
        let is_copying_end = side.is_first() == (senders_route == Copied);
        let vulkan = vulkan.filter(|_| is_copying_end);
        let device = vulkan.map_or_else(Device::cpu, |it| it.clone().into());
        let end = StreamEnd::new(side, &device, (senders_route, Copied))?;
        contenders.push(Contender::new(name, 1, Copying { end, vulkan }));
    }
    one_way(side, contenders, Duration::from_secs(5))
}

struct Memcpy {
    from: Vec<u8>,
    to: Vec<u8>,
}

impl Link for Memcpy {
    fn send(&mut self, number: u64) -> Result<()> {
        self.from[FRAME_4K_LEN - 1] = number as u8;
        black_box(&mut self.to).copy_from_slice(&self.from);
        ensure!(black_box(&self.to)[FRAME_4K_LEN - 1] == number as u8, "nothing was copied");
        Ok(())
    }

    fn receive(&mut self, number: u64) -> Result<u64> {
        Ok(number)
    }
}

/// Filling and comparing a frame are copies too, so only the warm-up does them.
struct Copying {
    end: StreamEnd,
    vulkan: Option<&'static VulkanDevice>,
}

impl Link for Copying {
    fn send(&mut self, number: u64) -> Result<()> {
        let frame = self.end.acquire()?;
        if number <= WARM_UP {
            frame.texture().write(&noise(FRAME_4K_LEN, number))?;
        }
        frame.publish()?;
        Ok(())
    }

    fn receive(&mut self, number: u64) -> Result<u64> {
        let frame = self.end.next()?;
        self.vulkan.map(gpu::wait_idle).transpose()?;
        if number <= WARM_UP {
            ensure!(frame.texture().to_vec()? == noise(FRAME_4K_LEN, number), "wrong pixels");
        }
        Ok(frame.number())
    }
}
