//! src/bin/lend.rs

use std::time::Duration;

use crossfence::{Device, Format, Mode, PublishOptions, Sender, SenderOptions, TextureDesc};

const TIMEOUT: Duration = Duration::from_secs(60);

fn main() -> crossfence::Result<()> {
    let desc = TextureDesc::new(640, 360, Format::Rgba8);
    let options = SenderOptions::new().mode(Mode::Lossless);
    let mut sender = Sender::with_options(&Device::cpu(), "colours", desc, &options)?;
    println!("waiting for a receiver");
    sender.wait_for_receivers(1, Duration::MAX)?;

    // A decoder makes its pictures in another order than it shows them.
    let mut slots = Vec::new();
    for grey in [10, 30, 20] {
        let slot = sender.lend(TIMEOUT)?;
        let texture = slot.texture().expect("a lent slot has a texture");
        texture.write(&[grey, grey, grey, 255].repeat(640 * 360))?;
        slots.push(slot);
    }
    for index in [0, 2, 1] {
        sender.publish(&slots[index], &PublishOptions::new(), TIMEOUT)?;
    }
    for slot in &slots {
        slot.wait_free(TIMEOUT)?;
    }
    println!("all three can be written again");
    Ok(())
}
