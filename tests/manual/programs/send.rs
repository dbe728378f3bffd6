//! src/bin/send.rs

use std::time::Duration;

use crossfence::{Format, Sender, TextureDesc};
use crossfence_vulkan::VulkanDevice;

fn main() -> crossfence::Result<()> {
    let device = VulkanDevice::new()?; // or adopt your own, or Device::cpu()
    let mut sender = Sender::new(&device, "hello", TextureDesc::new(640, 360, Format::Rgba8))?;
    println!("sending");
    loop {
        let frame = sender.acquire(Duration::from_secs(5))?; // a texture that nobody is reading
        // Or draw into its VkImage: device.image(frame.texture())?
        frame.texture().write(&[255, 128, 0, 255].repeat(640 * 360))?;
        frame.publish()?; // goes out after the GPU's work, without waiting for it
        std::thread::sleep(Duration::from_millis(16));
    }
}
