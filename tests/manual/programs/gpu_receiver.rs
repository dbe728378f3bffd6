//! src/bin/gpu_receiver.rs

use std::time::Duration;

use crossfence::{Receiver, ReceiverOptions};
use crossfence_wgpu::WgpuDevice;

const TIMEOUT: Duration = Duration::from_secs(60);

fn main() -> crossfence::Result<()> {
    let device = WgpuDevice::new()?;
    let options = ReceiverOptions::new().wait_for_sender(TIMEOUT);
    let mut receiver = Receiver::with_options(&device, "colours", &options)?;
    println!("the route is {}", receiver.memory_route().taken);

    for _ in 0..3 {
        let frame = receiver.next(TIMEOUT)?;
        // A renderer would sample this wgpu::Texture, and submit before it drops the frame.
        let texture = device.texture(frame.texture())?;
        let pixels = frame.texture().to_vec()?;
        println!("frame {}: {:?}, {:?}", frame.number(), texture.format(), &pixels[..4]);
    }
    Ok(())
}
