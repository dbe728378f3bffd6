//! src/bin/resize.rs

use std::time::Duration;

use crossfence::{ColorSpace, Device, Format, Mode, Sender, SenderOptions, TextureDesc};

const TIMEOUT: Duration = Duration::from_secs(60);

fn main() -> crossfence::Result<()> {
    let desc = TextureDesc::new(320, 180, Format::Rgba8);
    let options = SenderOptions::new().mode(Mode::Lossless);
    let mut sender = Sender::with_options(&Device::cpu(), "colours", desc, &options)?;
    println!("waiting for a receiver");
    sender.wait_for_receivers(1, Duration::MAX)?;

    for (width, height) in [(320, 180), (1280, 720)] {
        sender.set_desc(TextureDesc::new(width, height, Format::Rgba8))?;
        let mut frame = sender.acquire(TIMEOUT)?;
        frame.texture().write(&[255, 128, 0, 255].repeat((width * height) as usize))?;
        frame.set_color_space(ColorSpace::Srgb);
        frame.publish()?;
    }
    sender.flush(TIMEOUT)
}
