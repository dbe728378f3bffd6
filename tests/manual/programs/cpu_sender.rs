//! src/bin/cpu_sender.rs

use std::time::Duration;

use crossfence::{Device, Format, Mode, Sender, SenderOptions, TextureDesc};

const TIMEOUT: Duration = Duration::from_secs(60);

fn main() -> crossfence::Result<()> {
    let desc = TextureDesc::new(640, 360, Format::Rgba8);
    let options = SenderOptions::new().mode(Mode::Lossless);
    let mut sender = Sender::with_options(&Device::cpu(), "colours", desc, &options)?;
    println!("waiting for a receiver");
    sender.wait_for_receivers(1, Duration::MAX)?;

    for colour in [[255, 0, 0, 255], [0, 255, 0, 255], [0, 0, 255, 255]] {
        let frame = sender.acquire(TIMEOUT)?;
        frame.texture().write(&colour.repeat(640 * 360))?;
        frame.publish()?;
    }
    sender.flush(TIMEOUT)
}
