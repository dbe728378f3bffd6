// src/bin/pool.rs

use std::fs::File;
use std::os::{fd::AsFd, unix::fs::FileExt};
use std::time::Duration;

use crossfence::{Device, Format, Layout, Mode, PublishOptions};
use crossfence::{Sender, SenderOptions, TextureDesc};
use rustix::fs::{MemfdFlags, memfd_create};

const TIMEOUT: Duration = Duration::from_secs(60);

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let desc = TextureDesc::new(640, 360, Format::Rgba8);
    let options = SenderOptions::new().mode(Mode::Lossless);
    let mut sender = Sender::with_options(&Device::cpu(), "colours", desc, &options)?;

    // The producer's own buffers. Each is registered once.
    let layout = Layout::packed(desc);
    let mut pool = Vec::new();
    for _ in 0..3 {
        let flags = MemfdFlags::CLOEXEC | MemfdFlags::ALLOW_SEALING;
        let file = File::from(memfd_create("picture", flags)?);
        file.set_len(layout.size())?;
        let slot = sender.register_shared_memory(file.as_fd(), &layout)?;
        pool.push((file, slot));
    }
    println!("waiting for a receiver");
    sender.wait_for_receivers(1, Duration::MAX)?;

    for grey in [10, 20, 30, 40, 50] {
        // Receivers never get to keep the whole pool.
        let (file, slot) = pool.iter().find(|(_, slot)| slot.is_free()).ok_or("none is free")?;
        file.write_all_at(&[grey, grey, grey, 255].repeat(640 * 360), 0)?;
        sender.publish(slot, &PublishOptions::new(), TIMEOUT)?;
        // Without this pause, a frame that outruns the receiver would go out as a copy.
        sender.flush(TIMEOUT)?;
    }
    Ok(())
}
