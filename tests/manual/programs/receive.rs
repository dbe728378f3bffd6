//! src/bin/receive.rs

use std::time::Duration;

use crossfence::Receiver;
use crossfence_vulkan::VulkanDevice;

fn main() -> crossfence::Result<()> {
    let device = VulkanDevice::new()?; // or a device of any other API
    let mut receiver = Receiver::open(&device, "hello")?; // one of up to 256
    let frame = receiver.next(Duration::from_secs(30))?; // whole, and unchanged until dropped
    let pixels = frame.texture().to_vec()?; // or sample its VkImage
    println!("{:?} by the {} route", &pixels[..4], receiver.memory_route().taken);
    Ok(())
}
