//! src/bin/cpu_receiver.rs

use std::time::Duration;

use crossfence::{Device, ErrorKind, Receiver, ReceiverOptions, TextureDesc};

const TIMEOUT: Duration = Duration::from_secs(60);

fn main() -> crossfence::Result<()> {
    let options = ReceiverOptions::new().wait_for_sender(TIMEOUT);
    let mut receiver = Receiver::with_options(&Device::cpu(), "colours", &options)?;
    loop {
        let frame = match receiver.next(TIMEOUT) {
            Ok(frame) => frame,
            Err(error) if error.kind() == ErrorKind::Ended => return Ok(()),
            Err(error) => return Err(error),
        };
        let TextureDesc { width, height, .. } = frame.texture().desc();
        let pixels = frame.texture().to_vec()?;
        let route = receiver.memory_route().taken;
        println!("frame {}: {width}x{height}, {:?}, {route}", frame.number(), &pixels[..4]);
    }
}
